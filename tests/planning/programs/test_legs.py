"""The shape of each kind of leg, its speed, and how legs meet."""

import copy
import pickle

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpik
from tests.planning.programs.support import (
    DT,
    READY,
    between_ramps,
    down,
    keeps_limits,
    off_stadium,
    share_of_limit,
    speeds_of,
    stadium,
    tool_poses,
    ur5e,
)
from tests.planning.support import distance_from_lines
from tests.support import pose_distance

ROBOT = ur5e()
CENTRE = (-0.45, -0.15, 0.2)
A, B, C = down(-0.5, -0.2), down(-0.5, 0.1), down(-0.3, 0.1)


@pytest.fixture(scope="module")
def planner():
    return qpik.Planner(ROBOT)


def start_at(pose):
    return qpik.MotionProgram().move_to(pose)


def run(planner, program):
    """Plan a program, and return its trajectory and the tool's poses after the first leg."""
    trajectory = planner.plan_program(READY, program)
    assert keeps_limits(ROBOT, trajectory)
    assert len(trajectory.leg_ends) == len(program)
    assert trajectory.leg_ends[-1] == pytest.approx(trajectory.duration)
    return trajectory, tool_poses(ROBOT, trajectory, trajectory.leg_ends[0])[1]


def rests_at(trajectory, t):
    return abs(trajectory.at(t)[1]).max() < 1e-6


@pytest.mark.parametrize("tasks", [None, [qpik.PositionTask(), qpik.AxisTask()]], ids=["pose", "free spin"])
def test_a_track_keeps_its_shape_and_its_speed(tasks):
    trajectory, poses = run(qpik.Planner(ROBOT, tasks=tasks), stadium(CENTRE, 0.25))
    assert off_stadium(poses[:, :3, 3], CENTRE) < 1e-4
    assert abs(poses[:, :2, 2]).max() < np.radians(0.1)
    assert between_ramps(speeds_of(poses), 0.25) == pytest.approx(0.25, rel=0.01)
    assert trajectory.slowdowns == ()


def test_a_track_that_is_too_quick_keeps_its_shape_and_says_where_it_slows(planner):
    trajectory, poses = run(planner, stadium(CENTRE, 2.0))
    assert off_stadium(poses[:, :3, 3], CENTRE) < 1e-4
    assert {each.leg for each in trajectory.slowdowns} == {1, 2, 3, 4}
    for slowdown in trajectory.slowdowns:
        assert share_of_limit(ROBOT, trajectory, slowdown) > 0.9
        assert slowdown.joint in str(slowdown)


def test_a_slow_joint_is_named_just_where_it_costs_speed():
    robot = ROBOT.with_limits(velocity={"shoulder_pan_joint": 0.6})
    program = start_at(down(-0.35, -0.45)).line_to(down(-0.35, 0.45), speed=0.25)
    trajectory = qpik.Planner(robot).plan_program(READY, program)
    [slowdown] = trajectory.slowdowns
    assert (slowdown.leg, slowdown.limit, slowdown.joint) == (1, "velocity", "shoulder_pan_joint")
    times, poses = tool_poses(robot, trajectory, trajectory.leg_ends[0] + 0.1, trajectory.duration - 0.1)
    slow = times[1:][speeds_of(poses) < 0.99 * 0.25]
    assert slowdown.start < slow[0] < slowdown.start + 0.15
    assert slowdown.end - 0.15 < slow[-1] < slowdown.end
    assert slowdown.share == pytest.approx(speeds_of(poses).min() / 0.25, abs=0.01)
    twin = pickle.loads(pickle.dumps(trajectory))
    assert (twin.slowdowns, twin.leg_ends) == (trajectory.slowdowns, trajectory.leg_ends)


def test_a_torch_that_turns_with_the_track_runs_on_at_its_speed(planner):
    yaws = np.radians([0, 0, 90, 180, 180, 270, 360])
    trajectory, poses = run(planner, stadium(CENTRE, 0.05, yaws=yaws))
    assert off_stadium(poses[:, :3, 3], CENTRE) < 1e-4
    assert between_ramps(speeds_of(poses), 0.05) == pytest.approx(0.05, rel=0.01)
    heading = np.diff(poses[:, :3, 3], axis=0) / (0.05 * DT)
    assert abs(between_ramps((heading * poses[1:, :3, 0]).sum(axis=1), 1.0) - 1).max() < 0.02
    for time, yaw in zip(trajectory.leg_ends, yaws[[0, 1, 3, 4, 6]], strict=True):
        assert pose_distance(down(0, 0, 0, yaw), ROBOT.fk(trajectory.at(time)[0]))[1] < np.radians(0.1)


def test_a_sharp_corner_is_a_stop_and_a_blend_rounds_it(planner):
    corners = np.array([A, B, C])[:, :3, 3]
    sharp, poses = run(planner, start_at(A).line_to(B, speed=0.2).line_to(C, speed=0.2))
    assert rests_at(sharp, sharp.leg_ends[1])
    assert distance_from_lines(poses[:, :3, 3], corners) < 1e-4
    assert sharp.slowdowns == ()
    _, poses = run(planner, start_at(A).line_to(B, speed=0.2, blend=0.03).line_to(C, speed=0.2))
    points = poses[:, :3, 3]
    near = np.linalg.norm(points - corners[1], axis=1) < 0.03
    assert distance_from_lines(points[~near], corners) < 1e-4
    assert np.linalg.norm(points[near] - corners[1] - [0.03, -0.03, 0], axis=1) == pytest.approx(
        0.03, abs=1e-4
    )
    assert between_ramps(speeds_of(poses), 0.2) == pytest.approx(0.2, rel=0.01)


def test_each_leg_has_its_own_speed(planner):
    program = (
        start_at(A)
        .line_to(down(-0.5, -0.05), speed=0.3)
        .line_to(B, speed=0.05)
        .line_to(down(-0.5, 0.3), speed=0.2)
    )
    trajectory, _ = run(planner, program)
    ends = trajectory.leg_ends
    for start, end, speed in zip(ends, ends[1:], (0.3, 0.05, 0.2), strict=False):
        speeds = speeds_of(tool_poses(ROBOT, trajectory, start, end)[1])
        assert between_ramps(speeds, speed) == pytest.approx(speed, rel=0.01)
    assert not rests_at(trajectory, ends[1])
    assert trajectory.slowdowns == ()


def test_free_moves_blend_with_lines_and_with_each_other(planner):
    above = [down(-0.5, -0.2, 0.35), down(-0.2, 0.4, 0.35)]
    program = start_at(A).line_to(above[0], blend=0.04).move_to(down(-0.5, 0.2, 0.5), blend=0.1)
    trajectory, poses = run(planner, program.move_to(above[1], blend=0.04).line_to(down(-0.2, 0.4)))
    assert min(abs(trajectory.at(time)[1]).max() for time in trajectory.leg_ends[1:4]) > 0.2
    low = poses[poses[:, 2, 3] < 0.31, :2, 3]
    assert np.linalg.norm(low[:, None] - [[-0.5, -0.2], [-0.2, 0.4]], axis=2).min(axis=1).max() < 1e-4


@pytest.mark.parametrize(("normal", "sense"), [(None, 1), ((0, 0, -1), -1)])
def test_a_whole_circle(planner, normal, sense):
    _, poses = run(planner, start_at(A).arc_to([-0.3, -0.2, 0.2], A, speed=0.2, normal=normal))
    x, y, z = (poses[:, :3, 3] - [-0.4, -0.2, 0.2]).T
    assert np.hypot(np.hypot(x, y) - 0.1, z).max() < 1e-4
    assert np.diff(np.unwrap(np.arctan2(y, x))).sum() == pytest.approx(sense * 2 * np.pi, abs=1e-3)
    assert max(pose_distance(A, pose)[1] for pose in poses[::20]) < np.radians(0.1)


def test_a_turn_on_the_spot(planner):
    turned = A @ qpik.pose(rpy=[0.4, 0.3, 1.0])
    trajectory, poses = run(planner, start_at(A).line_to(turned, speed=0.1, angular_speed=0.5))
    assert abs(poses[:, :3, 3] - A[:3, 3]).max() < 1e-4
    turns = Rotation.from_matrix(poses[:, :3, :3])
    assert between_ramps((turns[1:] * turns[:-1].inv()).magnitude() / DT, 0.5) == pytest.approx(0.5, rel=0.01)
    assert max(pose_distance(turned, poses[-1])) < 1e-6
    assert trajectory.slowdowns == ()


def test_a_curve_passes_each_pose(planner):
    wanted = [down(-0.45 + 0.05 * np.sin(9 * u), 0.4 * u - 0.2, yaw=u) for u in np.linspace(0, 1, 25) ** 1.3]
    _, poses = run(planner, start_at(wanted[0]).through(wanted, speed=0.05))
    assert distance_from_lines(np.array(wanted)[:, :3, 3], poses[:, :3, 3]) < 1e-4
    for pose in wanted:
        nearest = poses[np.linalg.norm(poses[:, :3, 3] - pose[:3, 3], axis=1).argmin()]
        assert pose_distance(pose, nearest)[1] < np.radians(0.1)
    assert between_ramps(speeds_of(poses), 0.05) == pytest.approx(0.05, rel=0.01)


def test_waits_and_legs_that_go_nowhere(planner):
    program = start_at(A).line_to(A).wait(0.3).move_to(A).line_to(B, blend=0.05).wait(0.2).line_to(C)
    trajectory, _ = run(planner, program.through([C, C]).arc_to(C, C).wait(0.1))
    assert np.diff(trajectory.leg_ends)[[0, 1, 2, 4, 6, 7, 8]] == pytest.approx([0, 0.3, 0, 0.2, 0, 0, 0.1])
    waiting = trajectory.at(np.linspace(*trajectory.leg_ends[4:6]))[0]
    assert abs(ROBOT.fk(waiting) - B).max() < 1e-6
    for empty, duration in ((qpik.MotionProgram(), 0), (qpik.MotionProgram().wait(2), 2)):
        still = planner.plan_program(READY, empty)
        assert (still.success, still.duration) == (True, duration)
        assert still.at(1.0)[0] == pytest.approx(READY)


def test_a_program_keeps_its_own_copy_of_each_target(planner):
    target = A.copy()
    program = start_at(target)
    target[0, 3] = 9
    longer = copy.copy(pickle.loads(pickle.dumps(program))).line_to(B[:3, 3].tolist())
    assert (len(program), len(longer)) == (1, 2)
    assert abs(run(planner, longer)[1][-1] - B).max() < 1e-6


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda program: program.line_to(B, speed=0), "speed must be a number above 0"),
        (lambda program: program.line_to(B, blend=-1), "blend must be"),
        (lambda program: program.wait(np.nan), "duration must be"),
        (lambda program: program.line_to(B * np.nan), r"target\[0, 0\] is nan"),
        (lambda program: program.line_to(B.T), "Is it transposed"),
        (lambda program: program.line_to("home"), "target must be real numbers"),
        (lambda program: program.line_to(READY), r"leg 1 \(line_to\).*Only move_to takes joints"),
        (lambda program: program.line_to([B, C]), "must be a .4, 4. pose"),
        (lambda program: program.through([]), "targets must be"),
        (lambda program: program.through(B), r"\(N, 4, 4\) poses"),
        (lambda program: program.through(np.array([A, 2 * B])), r"targets\[1\] is not a pose"),
        (lambda program: program.arc_to(down(-0.5, 0), B), "lie on one line"),
        (lambda program: program.arc_to(down(-0.5, -0.2, 0.4), A), "Give a normal="),
        (lambda program: program.move_to({"elbow_joint": 1}), r"leg 1 \(move_to\), goal has no position"),
        (lambda program: [program], "program must be a MotionProgram"),
    ],
)
def test_bad_input_is_named(planner, build, message):
    with pytest.raises(qpik.InputError, match=message):
        planner.plan_program(READY, build(start_at(A)))
