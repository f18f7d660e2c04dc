"""`Planner.check`, on motions whose limits are known in closed form."""

import numpy as np
import pytest

import qpik
from tests.support import chain

SLIDER = {"kind": "prismatic", "xyz": (0, 0, 0), "limits": (-1.5, 1.5), "velocity": 10.0}
GANTRY = qpik.load(chain(*({**SLIDER, "axis": axis} for axis in np.eye(3))), tip="l3")
# The second joint follows 10 t³ − 15 t⁴ + 6 t⁵.
QUINTIC = np.polynomial.Polynomial([0, 0, 0, 10, -15, 6])
TIMES = np.linspace(0, 1, 100_001)
SMOOTH = qpik.JointTrajectory(
    GANTRY, [0, 1], [[0, 0, 0], [0, 1, 0]], qd=np.zeros((2, 3)), qdd=np.zeros((2, 3))
)
POST = qpik.AvoidCollisions(
    qpik.Sphere([0, 0.67, 0], 0.1, name="post"), shapes={"l3": qpik.Sphere([0, 0, 0], 0.05)}
)


def first_time(order, level):
    return TIMES[np.argmax(QUINTIC.deriv(order)(TIMES) > level)]


def test_a_motion_within_the_limits_passes_with_its_shares():
    verdict = qpik.Planner(GANTRY.with_limits(acceleration=10, jerk=100)).check(SMOOTH)
    assert verdict
    assert verdict.shares == pytest.approx(
        {"velocity": 0.1875, "acceleration": 3**-0.5, "jerk": 0.6}, rel=0.01
    )


@pytest.mark.parametrize(
    ("limits", "constraints", "limit", "joint", "time", "words"),
    [
        ({"upper": 0.5}, [], "position", "j2", 0.5, "outside -1.5 to 0.5 m"),
        ({"velocity": 1.5}, [], "velocity", "j2", first_time(1, 1.5), "reaches 125.0%"),
        ({"velocity": 1.5}, [qpik.AccelerationLimit(4)], "acceleration", "j2", first_time(2, 4), "144.3%"),
        ({"jerk": 30}, [], "jerk", "j2", 0.002, "passes its jerk limit"),
        (
            {"envelope_deceleration": 1.125},
            [],
            "envelope",
            "j2",
            first_time(1, 1.5 * np.sqrt(1.5 - QUINTIC(TIMES))),
            "envelope limit",
        ),
        ({}, [qpik.ToolSpeedLimit(linear=1)], "tool speed", None, first_time(1, 1), "linear speed of 'l3'"),
        ({}, [qpik.LockJoints(["j2"])], "constraint", "j2", first_time(0, 1e-6), "locked"),
        ({}, [POST], "constraint", None, 0.5, "'post'"),
    ],
)
def test_the_first_broken_limit_is_named_with_its_time(limits, constraints, limit, joint, time, words):
    verdict = qpik.Planner(GANTRY.with_limits(**limits), constraints=constraints).check(SMOOTH)
    assert (bool(verdict), verdict.limit, verdict.joint) == (False, limit, joint)
    assert verdict.time == pytest.approx(time, abs=0.002)
    assert words in verdict.reason


def test_a_motion_that_does_not_end_at_rest_breaks_the_acceleration_limit():
    trajectory = qpik.JointTrajectory(GANTRY, [0, 20], [[0, 0, 0], [1, 0, 0]], qd=[[0, 0, 0], [0.1, 0, 0]])
    verdict = qpik.Planner(GANTRY.with_limits(acceleration=5)).check(trajectory)
    assert (verdict.limit, verdict.time) == ("acceleration", pytest.approx(20.001))


def test_a_payload_turns_a_good_motion_into_one_that_needs_too_much_torque():
    robot = qpik.load("ur5")
    limit = qpik.TorqueLimit(0.8)
    trajectory = qpik.Planner(robot, constraints=[limit]).retime([robot.home, robot.home + 0.7])
    assert qpik.Planner(robot, constraints=[limit]).check(trajectory).shares["torque"] == pytest.approx(
        1, abs=1e-3
    )
    assert qpik.Planner(robot.with_payload(3), constraints=[limit]).check(trajectory).limit == "torque"


def test_a_failure_and_another_robots_motion_do_not_pass():
    planner = qpik.Planner(GANTRY)
    assert "outside -1.5 to 1.5" in planner.check(planner.retime([[0, 0, 0], [9, 0, 0]])).reason
    with pytest.raises(qpik.InputError, match="is for the joints 'j1'"):
        qpik.Planner(qpik.load("ur5")).check(SMOOTH)
