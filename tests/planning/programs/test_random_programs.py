"""Seeded programs of every kind of leg, on arms with and without spare joints and limits on rates."""

import functools
import itertools

import numpy as np
import pytest

import qpik
from tests.planning.programs.support import DT, share_of_limit, speeds_of, tool_poses
from tests.planning.support import distance_from_lines
from tests.support import pose_distance, random_q


@functools.cache
def planner_for(name, limits, free_spin):
    robot = qpik.load(name).with_limits(**dict(limits))
    return qpik.Planner(robot, tasks=[qpik.PositionTask(), qpik.AxisTask()] if free_spin else None)


def random_program(robot, rng):
    """Return a program, and for each leg its kind, its speed, its blend and the pose at its end."""
    pose = robot.fk(random_q(robot, rng, share=0.6))
    program = qpik.MotionProgram().move_to(pose)
    legs = [("move_to", None, 0, pose)]

    def near(pose):
        travel = rng.choice([0, 1e-4, 0.003, 0.03, 0.1, 0.1]) * rng.normal(size=3) / 1.7
        return pose @ qpik.pose(travel, rpy=rng.choice([0, 0, 0.01, 0.2]) * rng.normal(size=3))

    for kind in rng.choice(["line_to"] * 4 + ["arc_to", "through", "move_to", "wait"], rng.integers(1, 7)):
        options = {"speed": rng.choice([0.02, 0.1, 0.25, 2.0]), "blend": rng.choice([0, 0, 0.001, 0.02, 1])}
        if kind == "wait":
            program.wait(0.05)
        elif kind == "arc_to":
            via = pose @ qpik.pose(rng.normal(0, 0.03, 3))
            program.arc_to(via, pose := near(via @ qpik.pose(rng.normal(0, 0.03, 3))), **options)
        elif kind == "through":
            program.through([pose := near(pose) for _ in range(rng.integers(1, 6))], **options)
        else:
            getattr(program, kind)(pose := near(pose), **options)
        legs.append((kind, options["speed"], options["blend"], pose))
    return program, legs


def judge(seed):
    """Plan a program and test it. Return its planner and its trajectory, which may have failed."""
    rng = np.random.default_rng(seed)
    limits = [(), (("acceleration", 10),), (("acceleration", 10), ("jerk", 300))][rng.integers(3)]
    planner = planner_for(
        str(rng.choice(["ur5e", "panda", "fr3", "iiwa14", "gen3"])), limits, rng.random() < 0.3
    )
    robot = planner.robot
    program, legs = random_program(robot, rng)
    trajectory = planner.plan_program(robot.home, program)
    if not trajectory:
        assert trajectory.reason.startswith("On leg")
        return planner, trajectory
    assert (verdict := planner.check(trajectory)), verdict.reason
    ends = trajectory.leg_ends
    for slowdown in trajectory.slowdowns:
        assert share_of_limit(robot, trajectory, slowdown) > 0.8, slowdown
    for index, (kind, speed, blend, pose) in enumerate(legs[1:], 1):
        reach = max(each[2] for each in legs[: index + 1])
        assert pose_distance(pose, robot.fk(trajectory.at(ends[index])[0]))[0] < 1.1e-4 + reach
        if kind == "wait" or ends[index] - ends[index - 1] < 3 * DT:
            continue
        times, poses = tool_poses(robot, trajectory, *ends[index - 1 : index + 1])
        speeds = speeds_of(poses)
        assert speeds.max() < 1.001 * speed
        corners = np.array([legs[index - 1][3], pose])[:, :3, 3]
        if kind == "line_to":
            clear = np.linalg.norm(poses[:, None, :3, 3] - corners, axis=2) >= [reach, blend]
            assert (
                not clear.all(axis=1).any()
                or distance_from_lines(poses[clear.all(axis=1), :3, 3], corners) < 1e-4
            )
        # Between two times at its speed, a leg is at its speed, or else says that it is not.
        at_speed = np.flatnonzero(speeds > 0.995 * speed)
        around = legs[index - 1 : index + 2]
        blends_with_move = any(a[2] and "move_to" in (a[0], b[0]) for a, b in itertools.pairwise(around))
        if kind != "move_to" and len(at_speed) and not blends_with_move:
            inner = slice(at_speed[0], at_speed[-1])
            for time in times[inner][speeds[inner] < 0.99 * speed]:
                assert any(each.start - DT <= time <= each.end + DT for each in trajectory.slowdowns), (
                    index,
                    time,
                )
    return planner, trajectory


@pytest.mark.parametrize("first", [0, 15])
def test_a_program_keeps_its_path_and_the_limits_and_reports_each_loss_of_speed(first):
    assert sum(judge(seed)[1].success for seed in range(first, first + 15)) >= 10
