import mink
import numpy as np
import pinocchio as pin
import pytest
import spatialmath
from scipy.spatial import transform

import qpik
from qpik.qp.targets import DirectionTarget, PointTarget, PoseTarget, Target

POSE = qpik.pose([0.4, 0.1, 0.5], rpy=[3, 0.2, 0.3])
OTHER = qpik.pose([0.3, 0, 0.4], rpy=[3, 0, 0])


HOLDERS = {
    "list": np.ndarray.tolist,
    "float32": np.float32,
    "fortran": np.asfortranarray,
    "strided": lambda matrix: np.repeat(matrix, 2, axis=1)[:, ::2],
    "big-endian": lambda matrix: matrix.astype(">f8"),
    "scipy": transform.RigidTransform.from_matrix,
    "pinocchio": pin.SE3,
    "spatialmath": spatialmath.SE3,
    "mink": mink.SE3.from_matrix,
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_pose_is_taken_as_users_hold_it(holder, panda):
    held = HOLDERS[holder](POSE)
    for tasks, target, columns in (
        (None, held, 0),
        ([qpik.PositionTask(), qpik.AxisTask()], [held, held], 2),
    ):
        result = qpik.IK(panda, tasks=tasks).solve(target)
        np.testing.assert_allclose(panda.fk(result.q)[:, columns:], POSE[:, columns:], atol=2e-6)
        assert qpik.Servo(panda, tasks=tasks).step(result.q, target).arrived
    np.testing.assert_allclose(PoseTarget().stack([held, OTHER], "targets"), [POSE, OTHER], atol=1e-7)
    np.testing.assert_allclose(panda.with_base(held).fk(panda.home), POSE @ panda.fk(panda.home), atol=1e-6)


@pytest.mark.parametrize("holder", ["scipy", "spatialmath"])
def test_an_object_of_many_poses_is_many_targets_and_never_its_first(holder, panda):
    many = HOLDERS[holder]([POSE, OTHER])
    np.testing.assert_allclose(PoseTarget().stack(many, "targets"), [POSE, OTHER], atol=1e-12)
    with pytest.raises(qpik.InputError, match=r"got \(2, 4, 4\)"):
        qpik.IK(panda).solve(many)


def test_poses_stand_for_points_and_directions_in_a_stack():
    poses = np.array([POSE, OTHER])
    np.testing.assert_allclose(PointTarget().stack(poses, "targets"), poses[:, :3, 3])
    np.testing.assert_allclose(DirectionTarget(np.eye(3)[1]).stack(iter(poses), "targets"), poses[:, :3, 1])
    assert PointTarget().stack([], "targets").shape == (0, 3)
    assert Target().stack(("a", 1), "targets") == ["a", 1]


def test_a_rotation_object_makes_a_pose():
    np.testing.assert_allclose(
        qpik.pose(POSE[:3, 3], rotation=transform.Rotation.from_matrix(POSE[:3, :3])), POSE, atol=1e-12
    )


@pytest.mark.parametrize(
    ("task", "target", "message"),
    [
        (qpik.PoseTask(), POSE[:3, 3], r"shape \(4, 4\); got \(3,\). Make a pose with qpik.pose"),
        (qpik.PoseTask(), [POSE] * 3, "This takes one pose. IK.solve_batch"),
        (qpik.PoseTask(), pin.SE3, "must be real numbers"),
        (qpik.PositionTask(), [1, 2], r"shape \(3,\); got \(2,\)"),
        (qpik.PositionTask(), [0, np.nan, 0], r"target\[1\] is nan"),
        (qpik.PositionTask(), POSE.T, "transposed"),
        (qpik.LookAtTask(), [0, 0, np.inf], "must be finite"),
        (qpik.AxisTask(), [0, 0, 0], "no direction"),
        (qpik.AxisTask(), POSE @ np.diag([1, 1, -1, 1]), "mirrored"),
    ],
)
def test_a_bad_target_is_named(task, target, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        qpik.IK(panda, tasks=task).solve(target)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (3, "sequence of targets"),
        ([1, 2, 3], r"\(N, 3\); got \(3,\)"),
        (POSE, r"\(N, 3\)"),
        ([POSE, 2 * POSE], r"targets\[1\]"),
    ],
)
def test_a_bad_stack_is_named(values, message):
    with pytest.raises(qpik.InputError, match=message):
        PointTarget().stack(values, "targets")
