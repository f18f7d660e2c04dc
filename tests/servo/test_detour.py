import pickle

import numpy as np
import pytest

import qpik
from qpik.planning import router
from qpik.servo.loop import PLANNING
from tests.support import chain

GOAL = qpik.pose([1, 0, 0])


@pytest.fixture
def gantry(load_text):
    slider = {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-1.5, 1.5)}
    return load_text(chain(*({**slider, "axis": axis} for axis in np.eye(3))), tip="l3")


def trap(width):
    """A cup that opens toward the start, so that every way out first leads away from the goal."""
    walls = [qpik.Box(qpik.pose([0.2, side * width / 2, 0]), [0.6, 0.01, 9]) for side in (-1, 1)]
    walls.append(qpik.Box(qpik.pose([0.5, 0, 0]), [0.01, width, 9]))
    return qpik.AvoidCollisions(walls, shapes={"l3": qpik.Sphere([0, 0, 0], 0.05)})


@pytest.mark.parametrize("extra", [[], [qpik.AccelerationLimit(3)], [qpik.LockJoints(["j3"])]])
def test_recovery_backs_out_of_a_trap(extra, gantry):
    avoid = trap(0.8)
    stuck, freed = (
        qpik.Servo(gantry, 0.01, constraints=[avoid, *extra], recover=recover).run(np.zeros(3), GOAL, 20)
        for recover in (False, True)
    )
    assert (stuck.status, freed.status) == ("stalled", "arrived")
    assert min(avoid.clearance(gantry, q).distance for q in freed.q) > 0.015
    assert np.linalg.norm(np.diff(freed.q, axis=0), axis=1).sum() < 4


def test_with_no_way_round_it_gives_up_and_rests(gantry):
    motion = qpik.Servo(gantry, 0.05, constraints=[trap(9)], recover=True).run(np.zeros(3), GOAL, 60)
    assert motion.status == "stalled"
    assert motion.q[:, 0].max() <= 0.5 - 0.075 + 1e-6


def test_each_tick_does_bounded_work_and_a_copy_goes_on_alike(gantry):
    servo, q, checks = qpik.Servo(gantry, 0.001, constraints=[trap(0.8)], recover=True), np.zeros(3), []
    navigator = servo._binding.stages.supervisor.navigator
    for _ in range(5000):
        q = servo.step(q, GOAL).q
        checks += [navigator.itinerary.progress] * (servo._binding.loop.supervision.state == PLANNING)
        if checks:
            break
    assert 0 < checks[0] <= navigator.budget / router._OVERHEAD
    first, second = (each.run(q, GOAL).arrived for each in (servo, pickle.loads(pickle.dumps(servo))))
    twin, paths = pickle.loads(pickle.dumps(servo)), [q, q]
    for _ in range(1000):
        paths = [each.step(at, GOAL).q for each, at in zip((servo, twin), paths, strict=True)]
    assert (first, second) == (True, True)
    assert paths[0] == pytest.approx(paths[1], abs=1e-9)
    assert np.abs(paths[0] - q).max() > 0.1


def test_the_panda_gets_round_a_wall(panda):
    wall = qpik.Box(qpik.pose([0.6, 0, 0.4]), [0.7, 0.01, 0.8])
    avoid = qpik.AvoidCollisions([wall, qpik.HalfSpace([0, 0, 0], [0, 0, 1])])
    here, there = (qpik.pose([0.5, y, 0.3], rpy=[np.pi, 0, 0]) for y in (0.3, -0.3))
    start = qpik.IK(panda, constraints=[avoid]).solve(here, panda.home).q
    assert not qpik.Servo(panda, 0.004, constraints=[avoid]).run(start, there, 5).arrived
    motion = qpik.Servo(panda, 0.004, constraints=[avoid], recover=True).run(start, there)
    assert motion.arrived
    assert min(avoid.clearance(panda, q).distance for q in motion.q) > 0
