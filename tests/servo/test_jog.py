"""A jog holds what it does not command, and the limits on the tool's speed and path hold."""

import numpy as np
import pytest

import qpik
from tests.support import drive, pose_distance, random_q

SMOOTH = [qpik.AccelerationLimit(8), qpik.JerkLimit(500)]


def jogs(servo, start, *phases, along="base"):
    """Each phase is a time in s and a twist. Return the tool's poses."""
    calls = [
        (round(time / servo.dt), lambda q, twist=twist: servo.jog(q, twist, along=along))
        for time, twist in phases
    ]
    return servo.robot.fk([step.q for step in drive(start, *calls)])


@pytest.mark.parametrize("name", ["ur5", "panda"])
@pytest.mark.parametrize("along", ["base", "tool"])
@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_rocking_the_tool_for_a_minute_leaves_it_in_place(constraints, along, name):
    robot = qpik.load(name)
    phases = [(1, [0, 0, 0, 0.5 * sign, 0, 0]) for sign in (1, -1, -1, 1) * 15]
    poses = jogs(qpik.Servo(robot, 0.01, constraints=constraints), robot.home, *phases, along=along)
    assert np.linalg.norm(poses[:, :3, 3] - robot.fk(robot.home)[:3, 3], axis=1).max() < 1e-3


@pytest.mark.parametrize("name", ["ur5", "panda"])
@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_a_straight_jog_neither_turns_nor_strays(constraints, name):
    robot, direction = qpik.load(name), np.array([0.36, 0.8, -0.48])
    phases = [(1, [*(0.15 * sign * direction), 0, 0, 0]) for sign in (1, -1, -1, 1) * 10]
    poses, home = (
        jogs(qpik.Servo(robot, 0.01, constraints=constraints), robot.home, *phases),
        robot.fk(robot.home),
    )
    assert max(pose_distance(home, pose)[1] for pose in poses[::10]) < 1e-3
    assert np.linalg.norm(np.cross(poses[:, :3, 3] - home[:3, 3], direction), axis=1).max() < 1e-3


@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_a_blocked_jog_stores_up_no_motion(constraints, ur5):
    floor = qpik.HalfSpace(ur5.fk(ur5.home)[:3, 3] - [0, 0, 0.05], [0, 0, 1])
    servo, push = (
        qpik.Servo(ur5, 0.004, constraints=[qpik.KeepInside(floor), *constraints]),
        [0, 0.02, -0.2, 0, 0, 0],
    )
    q = drive(ur5.home, (1000, lambda q: servo.jog(q, push)))[-1].q
    floor.point = [0, 0, -1]
    assert pose_distance(ur5.fk(q), jogs(servo, q, (1, np.zeros(6)))[-1])[0] < 5e-4


def test_a_released_jog_rests_where_it_has_braked(panda):
    servo = qpik.Servo(panda, constraints=qpik.AccelerationLimit(2))
    sideways = jogs(servo, panda.home, (0.6, [0, 0.3, 0, 0, 0, 0]), (2, np.zeros(6)))[:, 1, 3]
    assert sideways[-1] > sideways[300] + 0.02
    assert sideways.max() - sideways[-1] < 2e-4


@pytest.mark.parametrize("name", ["panda", "ur5"])
@pytest.mark.parametrize("jerk", [20, 500])
@pytest.mark.parametrize("speed", [0.5, 5])
def test_a_kept_jog_stays_on_its_line(speed, jerk, name, rng):
    robot = qpik.load(name)
    servo = qpik.Servo(robot, keep_path=True, constraints=[qpik.AccelerationLimit(8), qpik.JerkLimit(jerk)])
    for direction in (*np.eye(3), *-np.eye(3), *rng.normal(size=(3, 3))):
        servo.reset()
        direction = direction / np.linalg.norm(direction)
        poses = jogs(servo, robot.home, (3, [*(speed * direction), 0, 0, 0]), (1, np.zeros(6)))
        moved = poses[:, :3, 3] - robot.fk(robot.home)[:3, 3]
        assert np.linalg.norm(np.cross(moved, direction), axis=1).max() < 1e-3
        assert moved[-1] @ direction > 0.1


@pytest.mark.parametrize("constraints", [[], SMOOTH])
def test_a_kept_path_leaves_a_singular_start(constraints, ur5):
    servo = qpik.Servo(ur5, keep_path=True, constraints=constraints)
    start, target = ur5.fk(np.zeros(6)), qpik.pose([-0.2, 0.05, 0.15]) @ ur5.fk(np.zeros(6))
    motion = servo.run(np.zeros(6), target)
    line = (target - start)[:3, 3] / np.linalg.norm((target - start)[:3, 3])
    assert motion.arrived
    assert np.linalg.norm(np.cross(ur5.fk(motion.q)[:, :3, 3] - start[:3, 3], line), axis=1).max() < 1e-3


@pytest.mark.parametrize("name", ["panda", "ur5"])
@pytest.mark.parametrize("jerk", [2, 20, 200])
@pytest.mark.parametrize("options", [{}, {"keep_path": True, "recover": True}])
def test_the_tool_speed_limit_holds_under_any_jerk_limit(options, jerk, name, rng):
    robot, limit = qpik.load(name), qpik.ToolSpeedLimit(linear=0.25, angular=1)
    servo = qpik.Servo(
        robot, 0.008, constraints=[limit, qpik.AccelerationLimit(8), qpik.JerkLimit(jerk)], **options
    )
    for start, goal in random_q(robot, rng, 12, 0.8).reshape(6, 2, -1):
        servo.reset()
        twist = rng.normal(size=6)
        steps = drive(
            start,
            (500, lambda q, goal=goal: servo.step(q, robot.fk(goal))),
            (150, lambda q, twist=twist: servo.jog(q, twist)),
            (300, lambda q, start=start: servo.move(q, start)),
            (100, servo.stop),
        )
        poses = robot.fk([step.q for step in steps])
        linear = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).max() / servo.dt
        angular = np.linalg.norm(np.diff(poses[:, :3, :3], axis=0), axis=(1, 2)).max() / np.sqrt(2) / servo.dt
        assert (0.2 if options else 0.8) < max(linear / 0.25, angular) <= 1


def test_keeping_to_the_path_does_not_slow_a_recovery(panda):
    start, goal = random_q(panda, np.random.default_rng(0), 12, 0.8)[-2:]
    limits = [qpik.AccelerationLimit(8), qpik.JerkLimit(2)]
    servo = qpik.Servo(panda, 0.008, constraints=limits, keep_path=True, recover=True)
    steps = drive(start, (300, lambda q: servo.step(q, panda.fk(goal))))
    assert steps[-1].status == "recovering"
    assert np.abs([step.qd for step in steps if step.status == "recovering"]).max() > 0.6


@pytest.mark.parametrize("name", ["ur5", "panda"])
@pytest.mark.parametrize("direction", np.eye(3), ids=str)
def test_a_quick_jog_in_a_slow_loop_does_not_turn_the_tool(direction, name):
    robot = qpik.load(name)
    phases = [(0.8, [*(0.25 * sign * direction), 0, 0, 0]) for sign in (-1, 1) * 5]
    poses = jogs(qpik.Servo(robot, 0.02), robot.home, *phases)
    assert max(pose_distance(robot.fk(robot.home), pose)[1] for pose in poses) < 1e-3
