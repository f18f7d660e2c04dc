"""Reading the joints that a caller gives as a start or a goal, in one way for `Servo` and `Planner`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpik.checks import as_array, per_joint
from qpik.compiled import Array
from qpik.errors import InputError, listing
from qpik.model.access import periodic_joints, turns_fully
from qpik.model.robot import Robot

# In rad. A hinge may truly be this far past a limit. Beyond that, a turn is taken off if one fits.
OVERRUN = 0.1
# In rad. A reading that is farther than this past a limit cannot be right. An arm at all zeros is nearer.
_FAR_OUTSIDE = 0.6
# The same for a slider: this fraction of its travel, and at least this many m.
_FAR_FRACTION, _FAR_DISTANCE = 0.25, 0.1


def as_joints(goal: Any, robot: Robot) -> Array | None:
    """Return a goal that is one number for each joint, or a mapping by their names. Else return None."""
    if isinstance(goal, Mapping):
        joints = per_joint(goal, robot.joint_names, "goal", 0.0)
        if missing := [name for name in robot.joint_names if name not in goal]:
            raise InputError(f"goal has no position for {listing(missing)}. Give one for every joint.")
        return as_array(joints, (robot.dof,), "goal")
    try:
        flat = len(goal) == robot.dof and np.ndim(goal[0]) == 0 and np.asarray(goal, float).ndim == 1
    except (TypeError, ValueError, LookupError):
        return None
    return as_array(goal, (robot.dof,), "goal") if flat else None


def far_outside(robot: Robot) -> Array:
    """Return how far past a limit each joint may read."""
    sliding = np.maximum(_FAR_FRACTION * (robot.upper - robot.lower), _FAR_DISTANCE)
    return np.where(robot.prismatic, sliding, _FAR_OUTSIDE)


def overrun(robot: Robot) -> Array:
    """Return how far past a limit each hinge may read before it is taken to have wrapped."""
    # A turn always fits a joint that turns fully, so there it proves nothing.
    return np.where(turns_fully(robot), _FAR_OUTSIDE, OVERRUN)


def within_limits(robot: Robot, reading: Array) -> Array:
    """Return the position within the limits that a first reading stands for. A wrong one stays as it is."""

    def outside(q: Array) -> Array:
        return np.asarray(np.maximum(robot.lower - q, q - robot.upper))

    turned = reading - np.copysign(math.tau, reading - robot.upper)
    wrapped = periodic_joints(robot) & (outside(reading) > overrun(robot)) & (outside(turned) <= OVERRUN)
    q = np.where(wrapped, turned, reading)
    return np.where(outside(q) <= far_outside(robot), q.clip(robot.lower, robot.upper), reading)
