import numpy as np
import pytest

import qpik
from tests.support import random_q

WITHIN = np.radians(1)
LEFT, RIGHT = (qpik.pose([0.5, y, 0.2], rpy=[np.pi, 0, y]) for y in (-0.3, 0.3))


def greatest_tilt(robot, q):
    return np.arccos((-robot.fk(q)[..., 2, 2]).clip(-1, 1)).max()


@pytest.fixture(scope="module")
def cell(panda):
    robot = panda.with_limits(acceleration=10, jerk=500)
    wall = qpik.Box(qpik.pose([0.55, 0, 0.2]), [0.45, 0.04, 0.6])
    constraints = [qpik.AvoidCollisions(wall, margin=0.01), qpik.KeepAxis([0, 0, -1], within=WITHIN)]
    return robot, constraints, qpik.IK(robot, constraints=constraints).solve(LEFT, robot.home).q


def test_ik_keeps_any_axis_of_any_frame_in_its_cone(panda, rng):
    axis, direction = np.array([0.6, 0, 0.8]), np.array([0, 1.0, 0])
    cone = qpik.KeepAxis(
        3 * direction, within=WITHIN, frame="panda_link6", axis=axis, relative_to="panda_link1"
    )
    ik = qpik.IK(panda, tasks=qpik.PositionTask(), constraints=cone)
    for start in random_q(panda, rng, 10):
        result = ik.solve([0.3, 0.2, 0.6], start)
        pose = np.linalg.solve(panda.fk(result.q, "panda_link1"), panda.fk(result.q, "panda_link6"))
        assert result.success
        assert np.arccos(pose[:3, :3] @ axis @ direction) < WITHIN + 1e-8


def test_a_plan_carries_a_cup_round_a_wall(cell):
    robot, constraints, start = cell
    planner = qpik.Planner(robot, constraints=constraints)
    trajectory = planner.plan_program(start, qpik.MotionProgram().move_to(RIGHT))
    assert planner.check(trajectory), trajectory.reason
    assert greatest_tilt(robot, trajectory.at(np.linspace(0, trajectory.duration, 3000))[0]) < WITHIN + 1e-5
    assert planner.plan(start, RIGHT @ qpik.pose(rpy=[0.1, 0, 0])).status == "invalid_goal"


@pytest.mark.parametrize("move", [True, False], ids=["move", "recovery"])
def test_servo_carries_it_too(cell, move):
    robot, constraints, start = cell
    motion = qpik.Servo(robot, 0.004, constraints=constraints, recover=True).run(start, RIGHT, move=move)
    assert motion.arrived
    assert greatest_tilt(robot, motion.q) < WITHIN + 1e-5


def test_servo_brings_back_an_axis_that_is_outside(panda):
    start = panda.home + 0.3 * np.eye(7)[5]
    servo = qpik.Servo(
        panda, 0.01, tasks=qpik.PositionTask(), constraints=qpik.KeepAxis([0, 0, -1], within=0.1)
    )
    q = start
    for _ in range(300):
        q = servo.step(q, panda.fk(start)).q
    assert greatest_tilt(panda, q) < 0.1 + 1e-5 < greatest_tilt(panda, start)


def test_bad_settings_are_named():
    for direction, within, message in [
        ((0, 0, 0), 0.1, "no direction"),
        ((0, 0, 1), 5, "np.radians"),
        ((0, 0, 1), 0, "above 0"),
    ]:
        with pytest.raises(qpik.InputError, match=message):
            qpik.KeepAxis(direction, within=within)
