import numpy as np
import pytest

import qpik
from tests.support import chain, random_q, within_limits


@pytest.mark.parametrize("name", ["ur5", "panda"])
def test_looking_ahead_gets_through_where_the_first_branch_is_cut(name, rng):
    robot = qpik.load(name)
    ik, cut, mended = qpik.IK(robot), 0, 0
    for start, end, q0 in random_q(robot, rng, 36, 0.8).reshape(-1, 3, robot.dof):
        targets = robot.fk(np.linspace(start, start + 0.5 * (end - start), 60))
        plain, path = (ik.solve_path(targets, q0, look_ahead=each) for each in (False, True))
        if plain.success.all():
            assert np.array_equal(plain.q, path.q)
        else:
            cut, mended = cut + 1, mended + path.success.all()
        assert robot.fk(path.q)[path.success] == pytest.approx(targets[path.success], abs=1e-5)
        assert (within_limits(robot, path.q), np.abs(np.diff(path.q, axis=0)).max() <= 0.3 + 1e-9) == (
            True,
            True,
        )
    assert mended >= max(cut - 1, 2)


def test_it_takes_the_elbow_that_misses_a_wall_between_two_rows(load_text):
    robot = load_text(chain({}, {"xyz": (0.5, 0, 0)}, {"kind": "fixed", "xyz": (0.5, 0, 0)}), tip="l3")
    way = np.linspace([0.6, -1.2], [1.0, -1.2], 3)
    post = qpik.Sphere(robot.fk([0.7, 0], "l2")[:3, 3], 0.005)
    avoid = qpik.AvoidCollisions(post, margin=0.001, shapes={"l2": qpik.Sphere([0, 0, 0], 0.01)})
    ik, targets = qpik.IK(robot, tasks=qpik.PositionTask(), constraints=[avoid]), robot.fk(way)
    assert ik.solve_path(targets, way[0]).q == pytest.approx(way, abs=1e-4)
    path = ik.solve_path(targets, way[0], look_ahead=True)
    assert (path.success.all(), path.q[0, 1]) == (True, pytest.approx(1.2, abs=1e-4))
    avoid.add(qpik.Sphere(robot.fk([-0.5, 0], "l2")[:3, 3], 0.005))
    (cut,) = ik.solve_path(targets, way[0], look_ahead=True).cuts
    assert (cut.start, cut.status) == (1, "at_limit")
