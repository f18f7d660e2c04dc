import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from qpik.planning.programs.cubics import evaluate, interpolate
from qpik.planning.programs.turns import as_matrices, turns_between


@pytest.mark.parametrize("count", [3, 4, 5, 30])
def test_a_spline_equals_scipys(count, rng):
    knots = np.cumsum(rng.uniform(0.5, 1, count))
    points = rng.normal(size=(count, 3))
    for ends in ("not-a-knot", ("natural", "not-a-knot"))[: 1 + (count > 3)]:
        knots[0] -= 5 * (ends != "not-a-knot")
        s = rng.uniform(knots[0], knots[-1], 100)
        wanted = CubicSpline(knots, points, bc_type=ends)(s)
        assert_allclose(evaluate(knots, interpolate(knots, points), s), wanted, atol=1e-10)


def test_a_spline_stays_in_its_box(rng):
    knots, points = np.arange(20.0), rng.normal(size=(20, 2)).clip(-0.5, 0.5)
    s = np.linspace(0, 19, 1000)
    assert abs(evaluate(knots, interpolate(knots, points), s)).max() > 0.55
    assert abs(evaluate(knots, interpolate(knots, points, [-0.5] * 2, [0.5] * 2), s)).max() < 0.5 + 1e-12


def test_turns_equal_scipys():
    rotations = Rotation.random(50, random_state=0)
    assert_allclose(as_matrices(rotations.as_rotvec()), rotations.as_matrix(), atol=1e-12)
    assert_allclose(turns_between(np.eye(3), rotations.as_matrix()), rotations.as_rotvec(), atol=1e-10)
