import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from qpik.spatial.coordinates import REPRESENTATIONS, orientation_coordinates
from tests.support import central_difference, chain, random_q, random_tree


def along(function, q, qd):
    return np.tensordot(qd, central_difference(function, q), 1)


@pytest.mark.parametrize("seed", range(8))
def test_every_order_is_the_slope_of_the_one_below(seed, load_text):
    rng = np.random.default_rng(seed)
    robot = load_text(random_tree(rng, 8))
    q, qd = random_q(robot, rng, 2)
    assert_allclose(robot.derivative(q, 1, "l8"), robot.jacobian(q, "l8"), atol=1e-12)
    assert_allclose(robot.derivative(q, 2, "l8"), robot.hessian(q, "l8"), atol=1e-12)
    for order in (2, 3, 4):
        slopes = central_difference(lambda x, order=order: robot.derivative(x, order, "l8"), q)
        assert_allclose(robot.derivative(q, order + 1, "l8"), slopes, atol=1e-6)
    assert_allclose(
        robot.jacobian_dot(q, qd, "l8"), along(lambda x: robot.jacobian(x, "l8"), q, qd), atol=1e-6
    )
    assert not robot.derivative(q, 3, "l0").any()


def assert_analytical_forms_hold(robot, q, qd, representation):
    def coordinates(x):
        return np.r_[robot.fk(x)[:3, 3], orientation_coordinates(robot.fk(x), representation)]

    def jacobian(x):
        return robot.analytical_jacobian(x, representation=representation)

    assert_allclose(jacobian(q), central_difference(coordinates, q).T, atol=1e-6)
    change = robot.analytical_jacobian_dot(q, qd, representation=representation)
    assert_allclose(change, along(jacobian, q, qd), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("representation", REPRESENTATIONS)
def test_analytical_jacobians(representation, panda, rng):
    for q in random_q(panda, rng, 10):
        assert_analytical_forms_hold(panda, q, rng.normal(size=7), representation)


@pytest.mark.parametrize("angle", [0, 1e-9, 1e-4, 3.14])
def test_exponential_coordinates_are_never_singular(angle, load_text):
    wrist = load_text(chain({}, {"axis": (0, 1, 0)}, {"axis": (1, 0, 0)}))
    assert_analytical_forms_hold(wrist, np.array([0, angle, 0]), np.array([1, -2, 0.5]), "exponential")


@pytest.mark.parametrize(
    ("representation", "pitch"),
    [("rpy_zyx", math.pi / 2), ("rpy_xyz", -math.pi / 2), ("zyz", 0), ("zyz", math.pi)],
)
def test_a_singular_representation_is_named(representation, pitch, load_text):
    wrist = load_text(chain({"axis": (0, 1, 0)}))
    with pytest.raises(qpik.InputError, match=f"'{representation}' is singular"):
        wrist.analytical_jacobian([pitch], representation=representation)
    with pytest.raises(qpik.InputError, match="singular"):
        wrist.analytical_jacobian_dot([pitch], [1], representation=representation)


def test_bad_arguments(panda):
    for order in (0, 2.0, True, 12, 10**18):
        with pytest.raises(qpik.InputError, match="order"):
            panda.derivative(panda.home, order)
    for qd in ([1, 2], [math.nan] * 7):
        with pytest.raises(qpik.InputError, match="qd"):
            panda.jacobian_dot(panda.home, qd)
    with pytest.raises(qpik.InputError, match="rpy_zyx"):
        panda.analytical_jacobian(panda.home, representation="rpy")
