"""Limits on acceleration, jerk and tool speed."""

import math

import numpy as np
import pytest

import qpik
from tests.support import drive, random_arm, random_q, within_limits


def peaks(commands, dt, start=0.0):
    """Each joint's largest acceleration and jerk, from a steady start to the last command."""
    velocities = np.vstack([np.broadcast_to(start, (2, len(commands[0]))), commands])
    return (np.abs(np.diff(velocities, order, axis=0)).max(axis=0) / dt**order for order in (1, 2))


@pytest.mark.parametrize("name", ["panda", "ur5"])
@pytest.mark.parametrize("dt", [0.002, 0.02])
@pytest.mark.parametrize("jerk", [math.inf, 100, 10])
@pytest.mark.parametrize("direction", [(0, 1, 0), (0, 0, -1), (0.8, -0.6, 0)])
def test_a_long_step_does_not_overshoot(name, dt, jerk, direction):
    robot = qpik.load(name)
    servo = qpik.Servo(robot, dt, constraints=[qpik.AccelerationLimit(2), qpik.JerkLimit(jerk)])
    target = qpik.pose(0.3 * np.array(direction)) @ robot.fk(robot.home)
    steps = drive(robot.home, (round(8 / dt), lambda q: servo.step(q, target)))
    beyond = (robot.fk([step.q for step in steps])[:, :3, 3] - target[:3, 3]) @ direction
    assert beyond.max() < 1e-3
    assert steps[-1].arrived
    assert {step.status for step in steps} == {"moving", "arrived"}


@pytest.mark.parametrize("jerk", [math.inf, 20])
def test_full_speed_toward_a_joint_limit(jerk, panda):
    servo = qpik.Servo(panda, constraints=[qpik.AccelerationLimit(2), qpik.JerkLimit(jerk)], costs=[])
    start = np.array([1.2, 0, 0, 0, 0, 0, 0]) * 1.8
    servo.reset(start)
    steps = drive(panda.home, (6000, lambda q: servo.jog(q, 5 * panda.jacobian(q)[:, 0])))
    acceleration, jerks = peaks([step.qd for step in steps], servo.dt, start)
    assert within_limits(panda, np.array([step.q for step in steps]))
    assert max(step.q[0] for step in steps) > panda.upper[0] - 0.02
    assert acceleration.max() <= 2 * (1 + 1e-9)
    assert jerks.max() <= jerk * (1 + 1e-6)
    assert {step.status for step in steps} == {"moving"}


@pytest.mark.parametrize("backend", ["native", "quadprog"])
def test_a_reversal_and_a_stop(backend, panda):
    most = np.linspace(3, 6, 7)
    servo = qpik.Servo(
        panda, 0.01, constraints=[qpik.AccelerationLimit(most), qpik.JerkLimit(30)], backend=backend
    )
    there, back = panda.fk(panda.home + 0.6), panda.fk(panda.home - 0.4)
    steps = drive(
        panda.home,
        (50, lambda q: servo.step(q, there)),
        (90, lambda q: servo.step(q, back)),
        (150, servo.stop),
    )
    acceleration, jerk = peaks([step.qd for step in steps], servo.dt)
    assert (acceleration <= most * (1 + 1e-9)).all()
    assert 29 < jerk.max() <= 30 * (1 + 1e-6)
    assert np.abs(steps[139].qd).max() > 0.3
    assert (steps[140].status, steps[-1].status) == ("moving", "stopped")
    assert not steps[-1].qd.any()


def test_a_failing_backend_brakes_within_the_limits(panda):
    servo = qpik.Servo(
        panda, 0.01, constraints=[qpik.AccelerationLimit(4), qpik.JerkLimit(40)], backend=lambda _: None
    )
    motion = servo.run(panda.home, np.eye(4), 1, qd0=np.linspace(-1, 1, 7))
    acceleration, jerk = peaks(motion.qd, 0.01, np.linspace(-1, 1, 7))
    assert (motion.status, motion.qd[-1].any()) == ("solver_failed", False)
    assert acceleration.max() <= 4 * (1 + 1e-9)
    assert jerk.max() <= 40 * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_no_robot_target_or_time_step_breaks_a_limit(seed, load_text):
    rng = np.random.default_rng(seed)
    length, dt = rng.uniform(0.3, 3), 10 ** rng.uniform(-2.7, -1)
    robot = load_text(random_arm(rng, rng.integers(2, 13), length))
    most = 10 ** rng.uniform(0, 1.5, robot.dof) if seed % 5 else np.full(robot.dof, math.inf)
    sharpest = 10 ** rng.uniform(0.5, 3, robot.dof) if seed % 5 != 1 else np.full(robot.dof, math.inf)
    options = {"damper": None} if seed % 2 else {}
    limits = [qpik.AccelerationLimit(most), qpik.JerkLimit(sharpest)]
    servo = qpik.Servo(
        robot, dt, constraints=limits, recover=seed % 3 == 0, keep_path=seed % 7 == 0, **options
    )
    phases = []
    for _ in range(4):
        target, twist = robot.fk(random_q(robot, rng, share=1.3)), 3 * rng.normal(size=6)
        phases += [(rng.integers(300), lambda q, target=target: servo.step(q, target))]
        phases += [
            (rng.integers(300), lambda q, twist=twist: servo.jog(q, twist)),
            (rng.integers(30), servo.stop),
        ]
    steps = drive(random_q(robot, rng), *phases)
    commands = np.array([step.qd for step in steps])
    acceleration, jerk = peaks(commands, dt)
    assert not {step.status for step in steps} & {"infeasible", "solver_failed"}
    assert within_limits(robot, np.array([step.q for step in steps]))
    assert (np.abs(commands) <= robot.velocity_limit).all()
    assert (acceleration <= most * (1 + 1e-9)).all()
    assert (jerk <= sharpest * (1 + 1e-6)).all()


@pytest.mark.parametrize(
    "smoothing", [[], [qpik.AccelerationLimit(5)], [qpik.AccelerationLimit(5), qpik.JerkLimit(50)]]
)
@pytest.mark.parametrize("jogs", [False, True])
def test_the_tool_speed_limit_holds(jogs, smoothing, panda):
    servo = qpik.Servo(panda, 0.004, constraints=[qpik.ToolSpeedLimit(linear=0.1, angular=0.3), *smoothing])
    target = qpik.pose([0.2, 0.35, -0.3]) @ panda.fk(panda.home) @ qpik.pose(rpy=[0, 0, 1])
    steps = drive(
        panda.home, (2200, lambda q: servo.jog(q, [0.5, 1, -1, 0, 0, 2]) if jogs else servo.step(q, target))
    )
    poses = panda.fk([panda.home, *(step.q for step in steps)])
    linear = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) / servo.dt
    angular = np.linalg.norm(np.diff(poses[:, :3, :3], axis=0), axis=(1, 2)) / math.sqrt(2) / servo.dt
    assert 0.095 < linear.max() <= 0.1
    assert angular.max() <= 0.3
    assert jogs or steps[-1].arrived


@pytest.mark.parametrize("smoothing", [[], [qpik.AccelerationLimit(8), qpik.JerkLimit(500)]])
def test_the_tool_speed_limit_holds_on_long_moves_and_in_recovery(smoothing, panda, rng):
    servo = qpik.Servo(panda, 0.008, constraints=[qpik.ToolSpeedLimit(linear=0.25), *smoothing], recover=True)
    for start, goal in random_q(panda, rng, 40, 0.8).reshape(20, 2, 7):
        motion = servo.run(start, panda.fk(goal))
        assert np.linalg.norm(np.diff(panda.fk(motion.q)[:, :3, 3], axis=0), axis=1).max() <= 0.25 * servo.dt


@pytest.mark.parametrize("name", ["panda", "ur5"])
@pytest.mark.parametrize("direction", [*np.eye(3), *-np.eye(3)], ids=str)
def test_a_kept_path_stays_straight_under_an_acceleration_limit(name, direction):
    robot = qpik.load(name)
    servo = qpik.Servo(robot, keep_path=True, constraints=qpik.AccelerationLimit(2))
    steps = drive(robot.home, (1500, lambda q: servo.jog(q, [*direction, 0, 0, 0])))
    moved = robot.fk([step.q for step in steps])[:, :3, 3] - robot.fk(robot.home)[:3, 3]
    assert np.linalg.norm(moved - np.outer(moved @ direction, direction), axis=1).max() < 3e-3
    assert moved[-1] @ direction > 0.1


class Floor(qpik.Constraint):
    def evaluate(self, state):
        return qpik.Rows(state.jacobian()[2], lower=(0.4 - state.pose()[2, 3]) / state.horizon)


def test_a_python_constraint_brakes_in_time_and_leads_back(panda):
    servo = qpik.Servo(panda, constraints=[Floor(), qpik.AccelerationLimit(8)])
    low = qpik.pose([0, 0, -0.4]) @ panda.fk(panda.home)
    assert 0.4 - 1e-4 < panda.fk(servo.run(panda.home, low).q)[:, 2, 3].min() < 0.41
    assert servo.run(qpik.IK(panda).solve(low, panda.home).q, panda.fk(panda.home)).arrived


def test_ik_ignores_limits_on_motion(panda):
    limits, target = (
        [qpik.AccelerationLimit(1), qpik.JerkLimit(1), qpik.ToolSpeedLimit(linear=0.01)],
        panda.fk(panda.home + 0.5),
    )
    assert qpik.IK(panda, constraints=limits).solve(target).success


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda robot: qpik.AccelerationLimit(0), "AccelerationLimit limit must be"),
        (lambda robot: qpik.Servo(robot, constraints=qpik.JerkLimit([1, 2])), "each of the 7 joints"),
        (lambda robot: qpik.ToolSpeedLimit(), "needs linear="),
        (lambda robot: qpik.Servo(robot).reset([9] * 7), "'panda_joint1' at 9"),
    ],
)
def test_bad_limits_are_named(misuse, message, panda):
    with pytest.raises(qpik.InputError, match=message):
        misuse(panda)
