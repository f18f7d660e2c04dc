"""Whole trajectories as the node's targets, with no ROS."""

import numpy as np
import pytest

import qpik
from qpik.ros.diagnosis import WARNING, diagnose
from qpik.ros.trajectory_target import Sample
from tests.ros.loop import NAMES, ROBOT, Loop

WAYPOINTS = ROBOT.home + np.outer([0, 0.4, -0.2], np.linspace(1, -1, 7) + 0.1)
CURVE = qpik.JointTrajectory(ROBOT, [0, 1, 2], WAYPOINTS)


def samples(times, columns=slice(None), fields=3, pace=1.0):
    states = [each[:, columns] * pace**order for order, each in enumerate(CURVE.at(times))][:fields]
    return [
        Sample(time / pace, *(each[index].tolist() for each in states), *[[]] * (3 - fields))
        for index, time in enumerate(times)
    ]


def distance_from_the_curve(loop):
    path = CURVE.at(np.linspace(0, 2, 4000))[0]
    return max(np.abs(path - each.position).max(axis=1).min() for each in loop.commands[::10])


@pytest.mark.parametrize(("kind", "fields"), [("velocity", 1), ("position", 2), ("trajectory", 3)])
@pytest.mark.parametrize("first", [0.0, 0.1])
def test_a_trajectory_is_followed_by_name_and_in_time(kind, fields, first):
    loop = Loop(kind)
    points = samples(np.linspace(first, 2, 20), slice(None, None, -1), fields)
    loop.supervisor.receive_trajectory(loop.now, NAMES[::-1], points)
    loop.run(1)
    assert float(diagnose(loop.supervisor, loop.now).values["time"]) == pytest.approx(1, abs=0.06)
    loop.run(1.6)
    assert loop.supervisor.step.arrived
    assert loop.arm.q == pytest.approx(WAYPOINTS[-1], abs=1e-3)
    assert distance_from_the_curve(loop) < 2e-3
    loop.assert_smooth()


def test_one_that_is_too_quick_is_slowed_on_its_path():
    loop = Loop("trajectory")
    loop.supervisor.receive_trajectory(loop.now, NAMES, samples(np.linspace(0, 2, 21), pace=10))
    loop.run(2.5)
    assert loop.supervisor.step.arrived
    assert distance_from_the_curve(loop) < 2e-3
    loop.assert_smooth()


def test_one_point_for_one_joint_is_reached_from_its_stamp_on():
    loop = Loop("trajectory")
    loop.supervisor.receive_trajectory(loop.now, NAMES[:1], [Sample(1.0, [0.4], [], [])], loop.now + 0.5)
    loop.run(0.5)
    assert loop.arm.q == pytest.approx(ROBOT.home, abs=1e-4)
    assert loop.run(0.51)[-1].position[0] == pytest.approx(0.2, abs=0.03)
    loop.run(1)
    assert loop.arm.q == pytest.approx([0.4, *ROBOT.home[1:]], abs=1e-3)


def test_the_arm_brakes_before_an_obstacle_on_the_trajectory():
    obstacles = qpik.AvoidCollisions(qpik.Sphere(ROBOT.fk([1.2, *ROBOT.home[1:]])[:3, 3], 0.05))
    loop = Loop("trajectory", constraints=obstacles)
    loop.supervisor.receive_trajectory(loop.now, NAMES[:1], [Sample(2.0, [2.0], [], [])])
    assert not loop.run(2.5)[-1].velocity.any()
    diagnosis = diagnose(loop.supervisor, loop.now)
    assert (diagnosis.level, diagnosis.values["status"]) == (WARNING, "blocked")
    assert "the path is blocked" in diagnosis.values["active"]
    assert loop.arm.q[0] < 1.2
    assert obstacles.clearance(ROBOT, loop.arm.q).distance > 0


@pytest.mark.parametrize(
    ("names", "points", "age", "message"),
    [
        (NAMES, [], 0, "no points"),
        ([], [(1.0, [], [])], 0, "no joint_names"),
        (["fr3_joint9"], [(1.0, [0.1], [])], 0, "Unknown joint"),
        (NAMES[:2], [(1.0, [0.1], [])], 0, "Point 0 has 1 positions for 2 joints"),
        (NAMES[:1], [(1.0, [0.1], [0.1]), (2.0, [0.2], [])], 0, "Point 1 has 0 velocities"),
        (NAMES[:1], [(1.0, [np.nan], [])], 0, "positions"),
        (NAMES[:1], [(1.0, [0.1], []), (1.0, [0.2], [])], 0, "must rise"),
        (NAMES[:1], [(1.0, [0.1], [0.1])], 0, "End it at rest"),
        (NAMES[:1], [(1.0, [0.1], [])], 60, "stamped over 0.25 s ago"),
    ],
)
def test_a_bad_trajectory_stops_the_arm_and_is_named(names, points, age, message):
    loop = Loop().under_way()
    loop.supervisor.receive_trajectory(
        loop.now, names, [Sample(*each, []) for each in points], loop.now - age
    )
    assert not loop.run(1)[-1].velocity.any()
    assert message in loop.supervisor.reason
    loop.assert_smooth()
