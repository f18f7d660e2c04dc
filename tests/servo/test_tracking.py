import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import BUNDLED, pose_distance, pose_error


def circle_error(robot, feeds_forward, **options):
    """The worst error on a circle of 0.15 m radius at 0.3 m/s."""
    servo, start, q, errors = qpik.Servo(robot, 0.002, **options), robot.fk(robot.home), robot.home, []
    for angle in 2 * np.arange(0, math.pi, 0.002):
        target = qpik.pose(0.15 * np.array([0, math.sin(angle), math.cos(angle) - 1])) @ start
        twist = [0, 0.3 * math.cos(angle), -0.3 * math.sin(angle), 0, 0, 0]
        errors.append(np.linalg.norm(robot.fk(q)[:3, 3] - target[:3, 3]))
        q = servo.step(q, target, twist=twist if feeds_forward else None).q
    return max(errors)


@pytest.mark.parametrize("name", ["panda", "ur5", "iiwa14"])
def test_feed_forward_tracks_a_circle(name):
    robot = qpik.load(name)
    assert circle_error(robot, True) < 1e-4 < 1e-2 < circle_error(robot, False)


def test_a_twist_in_the_tool_frame(panda):
    servo, twist = qpik.Servo(panda), np.array([0.01, 0.02, 0.1, 0.1, 0, 0.2])
    in_base = (twist.reshape(2, 3) @ panda.fk(panda.home)[:3, :3].T).ravel()
    assert_allclose(servo.jog(panda.home, twist, along="tool").qd, servo.jog(panda.home, in_base).qd)
    with pytest.raises(qpik.InputError, match="Did you mean 'tool'"):
        servo.jog(panda.home, twist, along="tol")


def test_a_trajectory_passes_its_poses_and_its_twist_is_its_derivative():
    poses = [np.eye(4), qpik.pose([0.3, 0, 0], rpy=[1, 0.5, 0]), qpik.pose([0.3, 0.2, 0], rpy=[0, 0, 3])]
    path = qpik.Trajectory(poses, times=[0.5, 2, 3])
    for time, pose in zip([-1, 2, 9], poses, strict=True):
        assert_allclose(path.at(time)[0], pose, atol=1e-12)
    for time in np.linspace(0, 3.5, 30):
        assert_allclose(
            path.at(time)[1], pose_error(path.at(time + 1e-6)[0], path.at(time - 1e-6)[0]) / 2e-6, atol=1e-6
        )
    line = qpik.Trajectory([np.eye(4), qpik.pose([1, 0, 0])], linear_speed=0.2)
    assert line.at(line.duration / 2)[1][0] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("poses", "times", "message"),
    [
        (np.eye(4), None, "two or more"),
        ([np.eye(4)], None, "two or more"),
        ([np.eye(4)] * 2, [1, 1], "must rise"),
    ],
)
def test_a_bad_trajectory_is_refused(poses, times, message):
    with pytest.raises(qpik.InputError, match=message):
        qpik.Trajectory(poses, times=times)


@pytest.mark.parametrize("name", BUNDLED)
@pytest.mark.parametrize("constraints", [[], [qpik.AccelerationLimit(10)]])
def test_run_follows_a_trajectory_there_and_back(name, constraints):
    robot = qpik.load(name)
    path = qpik.Trajectory([robot.fk(robot.home), robot.fk(robot.home + 0.15), robot.fk(robot.home)])
    motion = qpik.Servo(robot, constraints=constraints).run(robot.home, path)
    assert motion.arrived
    assert motion.t[-1] >= path.duration
    for time, q in zip(motion.t[::20], motion.q[::20], strict=True):
        assert pose_distance(path.at(time)[0], robot.fk(q))[0] < 2e-4


POINTING_DOWN = np.array([0, -1.3, 1.6, -1.87079633, -np.pi / 2, 0])
DRILL = qpik.PoseTask(axes="x y z rx ry", along="target")


@pytest.mark.parametrize(
    "task",
    [
        qpik.PoseTask(position_cost=[1, 1, 2]),
        qpik.PoseTask(along="target"),
        qpik.PoseTask(axes="rz ry rx z y x"),
        DRILL,
    ],
)
def test_six_numbers_are_a_twist_along_the_calls_axes(task, ur5):
    start, servo = ur5.fk(POINTING_DOWN), qpik.Servo(ur5, tasks=task, costs=[])
    line = qpik.Trajectory([start, qpik.pose([0.1, 0.1, 0]) @ start @ qpik.pose(rpy=[0.3, 0, 0])])
    motion = servo.run(POINTING_DOWN, line)
    assert (motion.arrived, motion.t[-1] < line.duration + 0.01) == (True, True)
    assert motion.position_error.max() < 1e-4
    # The exception is a jog of six rows that the caller has put along the target's axes.
    own_rows = task is not DRILL and task.along == "target" and not np.ptp(task.weight)
    rising = ur5.jacobian(POINTING_DOWN)[2] @ servo.jog(POINTING_DOWN, [0, 0, 0.05, 0, 0, 0]).qd
    assert rising == pytest.approx(-0.05 if own_rows else 0.05, abs=1e-3)


@pytest.mark.parametrize("form", ["rows", "twist"])
@pytest.mark.parametrize("spin", [0, 1.5, 3])
def test_a_free_spin_does_not_change_how_a_tilt_is_tracked(spin, form, ur5):
    servo, start, turn = (
        qpik.Servo(ur5, tasks=DRILL, costs=[]),
        ur5.fk(POINTING_DOWN),
        qpik.pose(rpy=[0, 0, spin]),
    )
    twists = {"rows": [0, 0, 0, *(turn[0, :2] * 0.5)], "twist": [0, 0, 0, *(start[:3, 0] * 0.5)]}
    q = POINTING_DOWN
    for angle in 0.001 * np.arange(400):
        target = start @ qpik.pose(rpy=[angle, 0, 0]) @ turn
        assert np.linalg.norm(np.cross(ur5.fk(q)[:3, 2], target[:3, 2])) < 5e-4
        q = servo.step(q, target, twist=twists[form]).q


def test_a_trajectory_that_is_too_quick_takes_longer_on_its_line(ur5):
    robot, start = ur5.with_limits(acceleration=8, jerk=200), ur5.fk(POINTING_DOWN)
    line = qpik.Trajectory([start, qpik.pose([0, 0, -0.2]) @ start], linear_speed=0.8)
    motion = qpik.Servo(robot, 0.004, keep_path=True).run(POINTING_DOWN, line)
    moved = robot.fk(motion.q)[:, :3, 3] - start[:3, 3]
    assert (motion.arrived, line.duration < motion.t[-1] < 3 * line.duration) == (True, True)
    assert max(np.abs(moved[:, :2]).max(), -0.2 - moved[:, 2].min()) < 5e-4


def test_runs_can_be_joined(ur5):
    robot, start = ur5.with_limits(acceleration=8, jerk=200), ur5.fk(POINTING_DOWN)
    servo, path = qpik.Servo(robot, 0.004), POINTING_DOWN[None]
    up = qpik.Trajectory([start, qpik.pose([0, 0, 0.2]) @ start], linear_speed=0.5)
    for goal, move in (
        (up, False),
        (POINTING_DOWN + 0.4, True),
        (start, False),
        (start @ qpik.pose([0.1, 0, 0]), False),
    ):
        path = np.r_[path, servo.run(path[-1], goal, move=move).q[1:]]
    assert np.abs(np.diff(path, 3, axis=0)).max() / 0.004**3 <= 200.01
