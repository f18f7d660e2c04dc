import copy
import math

import numpy as np
import pytest

import qpik
from tests.support import BUNDLED, drive, random_arm, random_q, within_limits


@pytest.fixture(scope="module")
def stuck(ur5):
    """A start and a target with a joint limit between them."""
    start, goal = ur5.home.copy(), ur5.home.copy()
    start[0], goal[0] = 2.4, -2.4
    return start, ur5.fk(goal)


def test_a_stall_is_reported_and_recovery_gets_round_it(ur5, stuck):
    start, target = stuck
    plain = qpik.Servo(ur5, 0.01).run(start, target)
    assert (plain.status, plain.arrived, plain.qd[-1].any()) == ("stalled", False, False)
    servo = qpik.Servo(ur5, 0.01, recover=True)
    statuses = [step.status for step in drive(start, (1000, lambda q: servo.step(q, target)))]
    assert list(dict.fromkeys(statuses)) == ["moving", "recovering", "arrived"]


@pytest.mark.parametrize("name", BUNDLED)
@pytest.mark.parametrize("constraints", [[], [qpik.AccelerationLimit(10), qpik.JerkLimit(500)]])
def test_random_moves_arrive(name, constraints, rng):
    robot = qpik.load(name)
    servo = qpik.Servo(robot, 0.02, recover=True, constraints=constraints)
    for start, goal in random_q(robot, rng, 60, 0.8).reshape(30, 2, -1):
        motion = servo.run(start, robot.fk(goal), 20)
        assert motion.arrived
        assert within_limits(robot, motion.q)


@pytest.mark.parametrize("dof", [5, 6, 7, 10])
def test_other_arms_arrive(dof, load_text, rng):
    robot = load_text(random_arm(rng, dof, rng.uniform(0.3, 3)))
    servo = qpik.Servo(robot, 0.02, recover=True)
    for start, goal in random_q(robot, rng, 40, 0.8).reshape(20, 2, -1):
        assert servo.run(start, robot.fk(goal), 30).arrived


@pytest.mark.parametrize("jumps", [False, True])
def test_a_target_that_moves_during_recovery_is_followed(jumps, ur5, stuck):
    servo, (q, target), recovering = qpik.Servo(ur5, 0.01, recover=True), stuck, 0
    for _ in range(1500):
        step = servo.step(q, target)
        q, recovering = step.q, recovering + (step.status == "recovering")
        if jumps and recovering == 40:
            target = ur5.fk(ur5.home)
        elif not jumps and 0 < recovering < 150 and step.status == "recovering":
            target = qpik.pose([0, 0, 5e-4]) @ target
    assert recovering >= 40
    assert step.arrived


def test_an_unreachable_target_leaves_the_arm_at_rest_until_it_moves(panda):
    robot = panda.with_limits(lower={"panda_joint2": -0.9}, upper={"panda_joint2": -0.7})
    servo, low = qpik.Servo(robot, 0.01, recover=True), qpik.pose([0.7, 0, 0], rpy=[math.pi, 0, 0])
    steps = drive(
        robot.home, (1500, lambda q: servo.step(q, low)), (900, lambda q: servo.step(q, robot.fk(robot.home)))
    )
    assert all(step.status == "stalled" and not step.qd.any() for step in steps[1200:1500])
    assert steps[-1].arrived


def test_locked_joints_stay_locked(panda, rng):
    servo = qpik.Servo(panda, 0.02, recover=True, constraints=qpik.LockJoints(["panda_joint3"]))
    for start, goal in random_q(panda, rng, 20, 0.8).reshape(10, 2, -1):
        goal[2] = start[2]
        motion = servo.run(start, panda.fk(goal))
        assert motion.arrived
        assert (motion.q[:, 2] == start[2]).all()


def test_a_copy_carries_on_from_mid_recovery(ur5, stuck):
    servo, (q, target) = qpik.Servo(ur5, 0.01, recover=True, constraints=qpik.JerkLimit(200)), stuck
    recovering = 0
    while recovering < 60:
        step = servo.step(q, target)
        q, recovering = step.q, recovering + (step.status != "moving")
    twin = copy.deepcopy(servo)
    ends = [drive(q, (50, lambda x, each=each: each.step(x, target)))[-1].q for each in (servo, twin)]
    np.testing.assert_allclose(*ends, atol=1e-9)


def test_progress_that_hovers_at_the_threshold_does_not_restart_the_search(panda):
    moves = random_q(panda, np.random.default_rng(0), 2000, 0.8).reshape(1000, 2, 7)
    servo = qpik.Servo(panda, 0.02, recover=True, position_tolerance=1e-3, rotation_tolerance=1e-2)
    assert all(servo.run(start, panda.fk(goal)).arrived for start, goal in moves)
