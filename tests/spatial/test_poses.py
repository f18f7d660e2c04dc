import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import qpik
from qpik.spatial.poses import as_pose
from qpik.spatial.rotations import from_rpy, read_rotation, rotation_error, to_rpy


def test_every_way_to_give_an_orientation_agrees_with_scipy(rng):
    for turn in Rotation.random(30, rng):
        xyzw = turn.as_quat()
        ways = {
            "rpy": turn.as_euler("xyz"),
            "xyzw": xyzw,
            "wxyz": np.roll(xyzw, 1),
            "rotation": turn.as_matrix(),
        }
        for name, value in ways.items():
            pose = qpik.pose([1, 2, 3], **{name: value})
            assert_allclose(pose[:3, :3], turn.as_matrix(), atol=1e-12)
            assert pose[:, 3].tolist() == [1, 2, 3, 1]


@pytest.mark.parametrize("pitch", [0.3, math.pi / 2, -math.pi / 2, math.pi / 2 - 1e-9])
def test_rpy_comes_back_as_the_same_rotation(pitch):
    rotation = from_rpy(np.array([0.7, pitch, -2.0]))
    assert_allclose(from_rpy(to_rpy(rotation)), rotation, atol=1e-12)


@pytest.mark.parametrize("angle", [0, 1e-10, 1, 2.99, 3.01, math.pi - 1e-9, math.pi, math.pi + 1e-9])
def test_the_rotation_error_is_exact_up_to_half_a_turn(angle, rng):
    for axis in [*np.eye(3), *Rotation.random(20, rng).apply([0, 0, 1])]:
        actual = Rotation.random(random_state=rng)
        wanted = Rotation.from_rotvec(angle * axis) * actual
        error = rotation_error(read_rotation(wanted.as_matrix()), read_rotation(actual.as_matrix()))
        assert np.linalg.norm(error) == pytest.approx(min(angle, math.tau - angle), abs=1e-12)
        assert (Rotation.from_rotvec(error) * actual * wanted.inv()).magnitude() < 1e-12


def test_a_rounded_pose_becomes_the_nearest_true_one(rng):
    for turn in Rotation.random(50, rng):
        rounded = qpik.pose(rotation=turn.as_matrix()).round(4)
        left, _, right = np.linalg.svd(rounded[:3, :3])
        assert_allclose(as_pose(rounded, "target")[:3, :3], left @ right, atol=1e-13)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.diag([1, 1, -1, 1]), "mirrored"),
        (np.diag([1.01, 1.01, 1.01, 1]), "scaled"),
        (qpik.pose([1, 2, 3]).T, "transposed"),
        (np.eye(3), r"shape \(4, 4\)"),
        (np.eye(4) * 1j, "real numbers"),
        ([[1, 2], [3]], "regular array"),
    ],
)
def test_a_matrix_that_is_no_pose_is_refused(value, message):
    with pytest.raises(qpik.InputError, match=f"target .*{message}"):
        as_pose(value, "target")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rpy": [0, 0, 0], "wxyz": [1, 0, 0, 0]}, "one orientation"),
        ({"xyzw": [0, 0, 0, 0]}, "xyzw has length 0"),
        ({"rpy": [0, math.nan, 0]}, r"rpy\[1\] is nan"),
    ],
)
def test_a_bad_orientation_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        qpik.pose([0, 0, 0], **options)


def test_many_poses_are_made_at_once(rng):
    turns = Rotation.random(5, random_state=0)
    positions = rng.normal(size=(5, 3))
    expected = [qpik.pose(position, rotation=turn) for position, turn in zip(positions, turns, strict=True)]
    quaternions = turns.as_quat()
    for kind in (
        {"rpy": turns.as_euler("xyz")},
        {"xyzw": quaternions},
        {"wxyz": np.roll(quaternions, 1, 1)},
        {"rotation": turns},
    ):
        np.testing.assert_allclose(qpik.pose(positions, **kind), expected, atol=1e-12)
    np.testing.assert_allclose(qpik.pose(positions[2], xyzw=quaternions)[2], expected[2], atol=1e-12)
    np.testing.assert_allclose(qpik.pose(positions, xyzw=quaternions[2])[2], expected[2], atol=1e-12)
    with pytest.raises(qpik.InputError, match="position has 4 rows, and xyzw has 5"):
        qpik.pose(positions[:4], xyzw=quaternions)
    with pytest.raises(qpik.InputError, match=r"xyzw\[3\] has length 2"):
        qpik.pose(xyzw=quaternions * [[1], [1], [1], [2], [1]])
    with pytest.raises(qpik.InputError, match=r"rotation\[1\] is not a pose"):
        qpik.pose(rotation=[np.eye(3), -np.eye(3)])
