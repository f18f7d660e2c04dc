import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import qpik
from qpik.spatial.coordinates import orientation_coordinates
from qpik.spatial.orientation_errors import l_matrix, orientation_error
from tests.support import central_difference

BUILD = {
    "rpy_zyx": lambda angles: Rotation.from_euler("xyz", angles),
    "rpy_xyz": lambda angles: Rotation.from_euler("zyx", angles),
    "zyz": lambda angles: Rotation.from_euler("ZYZ", angles),
    "exponential": Rotation.from_rotvec,
}


@pytest.mark.parametrize("representation", BUILD)
def test_coordinates_give_the_rotation_back_even_where_singular(representation, rng):
    build = BUILD[representation]
    singular = [(0.4, quarters * math.pi / 2, -1.1) for quarters in (-1, 0, 1, 2)]
    for angles in [*rng.uniform(-3, 3, (30, 3)), *singular]:
        rotation = build(angles).as_matrix()
        assert_allclose(
            build(orientation_coordinates(rotation, representation)).as_matrix(), rotation, atol=1e-12
        )


def test_errors_follow_their_definitions(rng):
    for first, second in rng.normal(size=(30, 2, 3)):
        wanted, actual = Rotation.from_rotvec(first), Rotation.from_rotvec(second)
        pair, turn = (wanted.as_matrix(), actual.as_matrix()), wanted * actual.inv()
        assert_allclose(orientation_error(*pair), turn.as_rotvec(), atol=1e-12)
        assert_allclose(orientation_error(*pair, "quaternion"), turn.as_quat(canonical=True)[:3], atol=1e-12)
        assert_allclose(
            orientation_error(*pair, "angle_axis"), np.cross(pair[1].T, pair[0].T).sum(0) / 2, atol=1e-12
        )


def test_euler_errors_go_the_short_way():
    error = orientation_error(qpik.pose(rpy=[0.3, 0.1, -3.1]), qpik.pose(rpy=[0.1, 0.2, 3.1]), "rpy_zyx")
    assert_allclose(error, [0.2, -0.1, math.tau - 6.2])


def test_the_l_matrix_gives_the_rate_of_the_angle_axis_error(rng):
    pair = Rotation.from_rotvec(rng.normal(size=(2, 3)))

    def error(turns):
        return orientation_error(
            *(Rotation.from_rotvec(turns.reshape(2, 3)) * pair).as_matrix(), "angle_axis"
        )

    matrix = l_matrix(*pair.as_matrix())
    assert_allclose(central_difference(error, np.zeros(6)).T, np.hstack([matrix.T, -matrix]), atol=1e-8)


@pytest.mark.parametrize("wanted", [np.eye(2), 2 * np.eye(3), -np.eye(3), np.full((3, 3), math.nan)])
def test_only_rotations_are_taken(wanted):
    with pytest.raises(qpik.InputError, match="wanted"):
        orientation_error(wanted, np.eye(3))
