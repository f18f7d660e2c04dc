"""The request: what one call asks of a servo. Kernels only read it."""

import math
from typing import Any

import numpy as np

from qpik.compiled import Array, Matrix, Struct, Vector, inline
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.planning.reading import as_joints

# The calls. Those before JOG have targets, and TRACK has twists too. STREAM follows joints that come live.
# Pickles hold these numbers.
STEP, TRACK, MOVE_TO_TARGET, JOG, MOVE_TO_JOINTS, STOP, FOLLOW, STREAM = range(8)
# In rad or m. A goal this far past a limit is that limit, rounded.
_ROUNDED = 1e-4


class Request(Struct):
    """The targets and twists are not here, but in the tasks' own workspaces."""

    call: int = STOP
    period: float = 0.0  # In s, since the last call. 0 stands for `dt`.
    reading: Vector  # The caller's q.
    joints: Vector  # The goal of a move, or where a stream is now.
    rates: Matrix  # A stream's velocity over this tick, and its acceleration.
    waypoints: Matrix  # Those of a `Plan`, or none.
    trajectory: int = 0  # Which of the follower's curves is the caller's trajectory.
    renewed: bool = False  # The waypoints or the trajectory are not those of the call before.
    speed: float = 1.0
    time: float = 0.0  # In s, within a simulated run.
    finishing: bool = False  # A simulated run has arrived, and is to come to rest there.


def new_request(robot: Robot) -> Request:
    return Request(
        reading=np.zeros(robot.dof),
        joints=np.zeros(robot.dof),
        rates=np.zeros((2, robot.dof)),
        waypoints=np.zeros((0, robot.dof)),
    )


@inline
def is_move(call: int) -> bool:
    """Tell whether a call leads through joint space."""
    return call in (MOVE_TO_TARGET, MOVE_TO_JOINTS, FOLLOW, STREAM)


def read_joints(goal: Any, robot: Robot, joints: Array, turns: Array | float = 0.0) -> bool:
    """Tell whether a caller's goal is joint positions. If so, check them and write them to `joints`.

    `turns` is what unwrapping adds to the readings, in rad. It may bring a goal within the limits too.
    """
    given = as_joints(goal, robot)
    if given is None:
        return False
    outside = np.maximum(robot.lower - given, given - robot.upper) > _ROUNDED
    unwrapped = given + outside * math.tau * np.rint(turns / math.tau)
    for joint in np.flatnonzero(np.maximum(robot.lower - unwrapped, unwrapped - robot.upper) > _ROUNDED):
        limits = f"{robot.lower[joint]:g} to {robot.upper[joint]:g}"
        raise InputError(
            f"goal puts joint {robot.joint_names[joint]!r} at {given[joint]:g}, outside {limits}."
        )
    joints[:] = unwrapped.clip(robot.lower, robot.upper)
    return True
