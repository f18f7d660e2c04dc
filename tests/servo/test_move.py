"""`Servo.move`, beside Ruckig."""

import pickle

import numpy as np
import pytest
import ruckig

import qpik
from tests.servo.arms import broken_limits
from tests.support import drive, pose_distance, random_arm, random_q


def least_time(robot, start, goal, velocity=None):
    given, trajectory = ruckig.InputParameter(robot.dof), ruckig.Trajectory(robot.dof)
    given.current_position, given.target_position = start, goal
    given.current_velocity = np.zeros(robot.dof) if velocity is None else velocity
    given.max_velocity, given.max_acceleration = robot.velocity_limit, robot.acceleration_limit
    given.max_jerk = np.minimum(robot.jerk_limit, 1e7)
    assert ruckig.Ruckig(robot.dof).calculate(given, trajectory) == ruckig.Result.Working
    return trajectory.duration


def finishing_times(motion):
    return np.array([motion.t[np.flatnonzero(np.abs(each) > 1e-7)[-1]] for each in motion.qd.T])


@pytest.mark.parametrize("seed", range(30))
def test_a_move_is_time_optimal_and_synchronised(seed):
    rng = np.random.default_rng(seed)
    robot, dt = qpik.load(random_arm(rng, 6)), 10 ** rng.uniform(-3, -2)
    jerk = 10 ** rng.uniform(1, 3.7, 6) if seed % 3 else np.inf
    robot = robot.with_limits(acceleration=rng.uniform(2, 15, 6), jerk=jerk)
    start, goal = random_q(robot, rng, 2)
    goal = start + (goal - start) * (0.02 if seed % 5 == 0 else 1)
    motion = qpik.Servo(robot, dt).run(start, goal, move=True)
    assert motion.arrived
    assert motion.q[-1] == pytest.approx(goal, abs=1e-8)
    assert broken_limits(robot, motion.q, motion.qd, dt) == []
    assert motion.t[-1] <= 1.005 * least_time(robot, start, goal) + 3 * dt
    assert np.ptp(finishing_times(motion)) <= 3.01 * dt
    assert (np.sign(goal - start) * motion.qd > -1e-6).all()


@pytest.mark.parametrize("seed", range(10))
def test_a_move_from_full_flight_is_as_quick(seed, ur5):
    rng, robot = np.random.default_rng(seed), ur5.with_limits(acceleration=8, jerk=200)
    (start, goal), velocity = random_q(robot, rng, 2, 0.3), rng.uniform(-2, 2, 6)
    motion = qpik.Servo(robot).run(start, goal, qd0=velocity, move=True)
    assert motion.arrived
    assert motion.t[-1] <= least_time(robot, start, goal, velocity) + 0.007
    assert np.ptp(finishing_times(motion)) <= 0.0021


def test_like_joints_go_in_a_straight_line(ur5, rng):
    robot = ur5.with_limits(velocity=2, acceleration=8, jerk=100)
    start, goal = random_q(robot, rng, 2, 0.4)
    done = (qpik.Servo(robot).run(start, goal, move=True).q - start) / (goal - start)
    assert np.ptp(done, axis=1).max() < 1e-6


def test_joints_arrive_together_along_the_fr3s_envelope(rng):
    robot = qpik.load("fr3")
    for start, goal in random_q(robot, rng, 20, 0.9).reshape(10, 2, 7):
        motion = qpik.Servo(robot, 0.001).run(start, goal, move=True)
        assert motion.arrived
        assert broken_limits(robot, motion.q, motion.qd, 0.001) == []
        assert np.ptp(finishing_times(motion)) <= 0.065 * motion.t[-1]
        assert motion.t[-1] <= 1.3 * least_time(robot, start, goal)


def test_a_robot_with_no_limits_on_acceleration_moves_at_full_speed(panda):
    motion = qpik.Servo(panda).run(
        panda.home, dict(zip(panda.joint_names, panda.upper, strict=True)), move=True
    )
    assert motion.arrived
    assert motion.t[-1] == pytest.approx(((panda.upper - panda.home) / panda.velocity_limit).max(), abs=0.006)


@pytest.mark.parametrize("seed", range(8))
def test_a_target_is_met_by_the_soonest_configuration(seed, ur5):
    rng, robot = np.random.default_rng(seed), ur5.with_limits(acceleration=8)
    start, target = random_q(robot, rng, share=0.4), robot.fk(random_q(robot, rng))
    soonest = min(least_time(robot, start, each.q) for each in qpik.IK(robot).solve_all(target, start))
    motion = qpik.Servo(robot, 0.004).run(start, target, move=True)
    assert motion.arrived
    assert max(pose_distance(target, robot.fk(motion.q[-1]))) < 2e-5
    assert motion.t[-1] <= soonest + 0.03


def test_a_target_out_of_reach_is_refused_until_it_comes_back(panda):
    servo, near = qpik.Servo(panda, constraints=qpik.AccelerationLimit(8)), panda.fk(panda.home + 0.4)
    there, away = (lambda q: servo.move(q, near)), (lambda q: servo.move(q, qpik.pose([3, 0, 0])))
    steps = drive(panda.home, (60, there), (200, away), (600, there))
    assert (steps[259].status, steps[259].qd.any(), steps[-1].status) == ("out_of_reach", False, "arrived")


def test_a_moving_goal_is_followed_and_a_copy_goes_on_alike(panda):
    servo, q = qpik.Servo(panda, constraints=[qpik.AccelerationLimit(8), qpik.JerkLimit(500)]), panda.home
    for tick in range(400):
        target = qpik.pose([0, 0.1 + 0.0002 * tick, 0]) @ panda.fk(panda.home)
        q = servo.move(q, target).q
    assert pose_distance(target, panda.fk(q))[0] < 0.02
    one, two = (
        drive(q, (200, lambda q, each=each: each.move(q, target)))[-1]
        for each in (pickle.loads(pickle.dumps(servo)), servo)
    )
    assert (one.arrived, two.arrived) == (True, True)
    assert one.q == pytest.approx(two.q, abs=1e-9)


def test_a_constraint_holds_and_stalls_a_move_that_it_bars(ur5):
    limit = qpik.LinearConstraint({"shoulder_pan_joint": 1}, upper=1)
    servo = qpik.Servo(ur5, constraints=[limit, qpik.AccelerationLimit(8)])
    motion = servo.run(ur5.home, ur5.home + 2 * np.eye(6)[0], 5, move=True)
    assert motion.status == "stalled"
    assert 0.99 < motion.q[:, 0].max() < 1 + 1e-6
    assert motion.rotation_error[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ([0, 0, 0, 1, 0, 1, 0], "'panda_joint4' at 1, outside"),
        ([np.nan] * 7, "goal.0. is nan"),
        ({"panda_joint1": 0}, "no position for 'panda_joint2'"),
        ({"joint1": 0}, "Did you mean"),
        ([0] * 6, "7 joint positions"),
    ],
)
def test_a_bad_goal_is_named(goal, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        qpik.Servo(panda).move(panda.home, goal)
