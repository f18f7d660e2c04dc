"""Programs on robots with spare joints, among obstacles, and those that cannot be done."""

import re

import numpy as np
import pytest

import qpik
from tests.planning.programs.support import (
    READY,
    between_ramps,
    down,
    keeps_limits,
    off_stadium,
    speeds_of,
    stadium,
    tool_poses,
    ur5e,
)
from tests.planning.support import distance_from_lines
from tests.support import joint, urdf

ROBOT = ur5e()
A, B = down(-0.5, -0.2), down(-0.5, 0.2)


def line(start, end, **options):
    return qpik.MotionProgram().move_to(start).line_to(end, **options)


def test_a_track_on_a_part_that_a_positioner_turns():
    table = qpik.load(urdf(joint("turn", "stand", "part", xyz=(0, 0, 0.1), velocity=1.0)))
    cell = ROBOT.with_attached(
        table.with_limits(acceleration=5), parent=ROBOT.base, pose=qpik.pose([-0.55, 0, 0])
    )
    planner = qpik.Planner(cell, tasks=qpik.PoseTask(relative_to="part"))
    trajectory = planner.plan_program(cell.home, stadium((0.05, 0, 0.1), 0.25))
    start = trajectory.leg_ends[0]
    poses = np.linalg.solve(*(tool_poses(cell, trajectory, start, frame=each)[1] for each in ("part", None)))
    assert off_stadium(poses[:, :3, 3], (0.05, 0, 0.1)) < 1e-4
    assert between_ramps(speeds_of(poses), 0.25) == pytest.approx(0.25, rel=0.01)
    assert keeps_limits(cell, trajectory)


def test_a_rail_carries_the_arm_along_a_seam_that_is_longer_than_its_reach():
    rail = qpik.load(
        urdf(joint("rail", "floor", "sled", "prismatic", axis=(0, 1, 0), limits=(0, 3), velocity=1))
    )
    cell = rail.with_limits(acceleration=4).with_attached(ROBOT)
    ends = [down(-0.5, 0), down(-0.5, 3.2)]
    trajectory = qpik.Planner(cell).plan_program(cell.home, line(*ends, speed=0.3))
    poses = tool_poses(cell, trajectory, trajectory.leg_ends[0])[1]
    assert distance_from_lines(poses[:, :3, 3], np.array(ends)[:, :3, 3]) < 1e-4
    assert between_ramps(speeds_of(poses), 0.3) == pytest.approx(0.3, rel=0.01)
    assert keeps_limits(cell, trajectory)


def test_two_arms_arrive_together_and_the_faster_keeps_the_speed():
    cell = ROBOT.with_attached(ROBOT, parent=ROBOT.base, pose=qpik.pose([0, 1.2, 0]), prefix="b_")
    planner = qpik.Planner(cell, tasks=[qpik.PoseTask(), qpik.PoseTask("b_" + ROBOT.tip)])
    program = line([A, down(-0.5, 1.0)], [B, down(-0.5, 1.2)], speed=0.2).line_to([None, [-0.5, 1.2, 0.3]])
    trajectory = planner.plan_program(cell.home, program)
    for frame, speed in ((None, 0.2), ("b_" + ROBOT.tip, 0.1)):
        poses = tool_poses(cell, trajectory, *trajectory.leg_ends[:2], frame)[1]
        assert between_ramps(speeds_of(poses), speed) == pytest.approx(speed, rel=0.01)
    assert abs(tool_poses(cell, trajectory, trajectory.leg_ends[1])[1] - B).max() < 1e-4
    with pytest.raises(qpik.InputError, match="one entry for each of the 2 tasks"):
        planner.plan_program(cell.home, qpik.MotionProgram().line_to(A))


def test_a_free_move_ends_on_the_turn_from_which_the_seam_can_be_finished():
    planner = qpik.Planner(ROBOT)
    spin = [down(-0.5, 0, yaw=yaw) for yaw in np.linspace(0, 3 * np.pi, 30)]
    start = qpik.IK(ROBOT).solve(spin[0], READY).q
    stuck = planner.plan_program(start, qpik.MotionProgram().through(spin))
    assert stuck.status == "at_limit"
    assert re.search(r"leg 0 \(through\), \d+% .* joint 'wrist_3_joint' reaches its limit", stuck.reason)
    assert keeps_limits(
        ROBOT, planner.plan_program(start, qpik.MotionProgram().move_to(spin[0]).through(spin))
    )


def test_a_spare_joint_takes_the_elbow_round_an_obstacle_and_servo_follows(panda):
    robot = panda.with_limits(acceleration=8, jerk=200)
    ends = [down(0.45, -0.3, 0.3), down(0.45, 0.3, 0.3)]
    start = qpik.IK(robot).solve(ends[0], robot.home).q
    program = qpik.MotionProgram().line_to(ends[1], speed=0.2).wait(0.1).line_to(down(0.45, 0.3, 0.4))
    plain = qpik.Planner(robot).plan_program(start, program)
    elbow = robot.fk(plain.at(plain.leg_ends[0])[0], "panda_link4")[:3, 3]
    avoid = qpik.AvoidCollisions(qpik.Sphere(np.add(elbow, [-0.08, 0.1, 0]), 0.05), margin=0.01)
    planner = qpik.Planner(robot, constraints=[avoid])
    assert not planner.check(plain)
    trajectory = planner.plan_program(start, program)
    assert planner.check(trajectory), trajectory.reason

    servo = qpik.Servo(robot, 0.004, constraints=[avoid])
    steps = [servo.follow(start, trajectory)]
    while steps[-1].status == "moving":
        steps.append(servo.follow(steps[-1].q, trajectory))
    assert steps[-1].status == "arrived"
    assert len(steps) * 0.004 < 1.02 * trajectory.duration + 0.1
    corners = np.array([*ends, down(0.45, 0.3, 0.4)])[:, :3, 3]
    assert distance_from_lines(robot.fk([step.q for step in steps])[:, :3, 3], corners) < 1e-4


def test_a_line_may_leave_a_margin_but_not_go_deeper():
    top = qpik.Box(qpik.pose([-0.5, -0.2, 0.13]), [0.3, 0.3, 0.1])
    planner = qpik.Planner(ROBOT, constraints=qpik.AvoidCollisions(top, margin=0.05, self_collision=False))
    start = qpik.IK(ROBOT).solve(A, np.radians([180, -90, 90, -90, -90, 0])).q
    assert planner.check(planner.plan_program(start, qpik.MotionProgram().line_to(down(-0.5, -0.2, 0.25))))
    deeper = planner.plan_program(start, qpik.MotionProgram().line_to(down(-0.5, -0.2, 0.195)))
    assert (deeper.status, "inside the margin" in deeper.reason) == ("infeasible", True)


@pytest.mark.parametrize("degrees", [1, 0.1])
def test_passing_near_a_singularity_costs_only_speed(degrees):
    near = np.radians([0, -90, 90, -90, degrees, 0])
    ends = [ROBOT.fk(near) @ qpik.pose([0.02 * side, 0, 0], rpy=[0.1 * side, 0, 0]) for side in (-1, 1)]
    start = qpik.IK(ROBOT).solve(ends[0], near).q
    trajectory = qpik.Planner(ROBOT).plan_program(READY, line(start, ends[1], speed=0.2))
    poses = tool_poses(ROBOT, trajectory, trajectory.leg_ends[0])[1]
    assert distance_from_lines(poses[:, :3, 3], np.array(ends)[:, :3, 3]) < 1e-4
    assert keeps_limits(ROBOT, trajectory)
    assert any("wrist" in each.joint for each in trajectory.slowdowns)


POST = qpik.AvoidCollisions(
    qpik.Box(qpik.pose([-0.5, 0.05, 0.15]), [0.004, 0.004, 0.2], name="post"), margin=0.005
)
STRAIGHT_WRIST = READY * [1, 1, 1, 1, 0, 1]


@pytest.mark.parametrize(
    ("robot", "constraints", "program", "status", "reason"),
    [
        (ROBOT, [], line(A, down(-1.5, -0.2)), "out_of_reach", r"leg 1 \(line_to\), 3\d% .* out of reach"),
        (ROBOT, [], line(down(3, 0), A), "out_of_reach", r"leg 0 \(move_to\)"),
        (ROBOT, [POST], line(A, B), "infeasible", r"leg 1 \(line_to\), [45]\d% .*'wrist_.*'post'"),
        (
            ROBOT,
            [qpik.KeepAxis([0, 0, -1], within=0.1)],
            line(A, B @ qpik.pose(rpy=[0.4, 0, 0])),
            "infeasible",
            r"25% of the way, at \(-0.500, -0.100, 0.200\) m, KeepAxis",
        ),
        (
            ROBOT,
            [],
            line(STRAIGHT_WRIST, ROBOT.fk(STRAIGHT_WRIST) @ qpik.pose(rpy=[0.3, 0.3, 0])),
            "jump",
            "0% .* singularity, where joint 'wrist",
        ),
        (
            ROBOT.with_payload(12),
            [qpik.TorqueLimit(0.8)],
            line(A, down(-0.8, -0.2)),
            "infeasible",
            r"leg 1 \(line_to\), at .* 'shoulder_lift_joint' cannot hold the load",
        ),
        (
            ROBOT,
            [],
            qpik.MotionProgram().wait(1).move_to(READY + 9),
            "invalid_goal",
            r"leg 1 \(move_to\).* outside",
        ),
    ],
)
def test_a_program_that_cannot_be_done_names_the_leg_the_place_and_the_cause(
    robot, constraints, program, status, reason
):
    trajectory = qpik.Planner(robot, constraints=constraints).plan_program(READY, program)
    assert (bool(trajectory), trajectory.status) == (False, status), trajectory.reason
    assert re.search(reason, trajectory.reason), trajectory.reason
    assert trajectory.at(1.0)[0] == pytest.approx(READY)
