"""Checking the joints or the plan that a caller gives to `Servo.move`."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from qpik.checks import as_array, per_joint
from qpik.compiled import Array
from qpik.errors import InputError, listing
from qpik.model.robot import Robot
from qpik.planning.plan import Plan
from qpik.planning.route import MAX_WAYPOINTS

# In rad or m: a goal this far past a limit is that limit, rounded.
_ROUNDED = 1e-4


def read_joints(goal: Any, robot: Robot, joints: Array) -> bool:
    """Tell whether a caller's goal is joint positions. If so, check them and write them to `joints`."""
    if isinstance(goal, Mapping):
        if missing := [name for name in robot.joint_names if name not in goal]:
            per_joint(goal, robot.joint_names, "goal", 0.0)  # A wrong name is the likelier fault.
            raise InputError(f"goal has no position for {listing(missing)}. Give one for every joint.")
        given = per_joint(goal, robot.joint_names, "goal", 0.0)
    elif isinstance(goal, np.ndarray) and goal.shape == joints.shape:
        given = goal
    elif (
        isinstance(goal, list | tuple)
        and len(goal) == robot.dof
        and all(isinstance(each, Real) for each in goal)
    ):
        given = np.array(goal, float)
    else:
        return False
    if given.dtype != joints.dtype or given.tobytes() != joints.tobytes() or not joints.any():
        given = as_array(given, joints.shape, "goal")
        for joint in np.flatnonzero((given < robot.lower - _ROUNDED) | (given > robot.upper + _ROUNDED)):
            limits = f"{robot.lower[joint]:g} to {robot.upper[joint]:g}"
            raise InputError(
                f"goal puts joint {robot.joint_names[joint]!r} at {given[joint]:g}, outside {limits}."
            )
        joints[:] = given.clip(robot.lower, robot.upper)
    return True


def read_plan(plan: Plan, robot: Robot) -> Array:
    """Return a plan's (N, dof) waypoints."""
    if not plan.success:
        raise InputError(f"The plan has no way to follow: {plan.status}. {plan.reason}")
    if not 1 <= len(plan.q) <= MAX_WAYPOINTS:
        raise InputError(f"A plan must have 1 to {MAX_WAYPOINTS} waypoints; got {len(plan.q)}.")
    return as_array(plan.q, (len(plan.q), robot.dof), "The plan's q").clip(robot.lower, robot.upper)
