"""What the rest of qpik may ask of a `Robot`, beyond its public methods.

These are functions, not attributes, so that they are no promise to users.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np

from qpik.compiled import Array, Flags, Indices
from qpik.model.description import Description
from qpik.model.dynamics import Dynamics, new_dynamics
from qpik.model.robot import Robot
from qpik.model.tree import Reach, Tree, bodies_above, reach, walk
from qpik.model.variables import Tie, ties

# In rad or m: this far before an envelope's speed is 0, a joint still arrives promptly.
_ENVELOPE_ROOM = 1e-3


def description_of(robot: Robot) -> Description:
    """Return the links and joints as the robot's file gives them."""
    return robot._description


def tree_of(robot: Robot) -> Tree:
    """Return the flat arrays that kernels walk."""
    return robot._tree


def dynamics_of(robot: Robot) -> Dynamics:
    """Return a new workspace for `newton_euler`, or raise an error that says why torques are unknown."""
    return new_dynamics(robot._description, robot._tree, robot.base, robot.joint_names)


def frame_index(robot: Robot, frame: str | None) -> int:
    """Return the place of a frame, or of the tip, in `frame_names`. A wrong name is the caller's error."""
    return robot._frame_index(frame)


def end_frames(robot: Robot) -> list[str]:
    """Return the frames that carry no other."""
    return robot._ends


@functools.lru_cache(maxsize=32)  # Each solver asks several times.
def reach_of(robot: Robot, frame: int) -> Reach:
    """Measure the chain to a frame."""
    return reach(robot._tree, frame, robot.lower, robot.upper)


def joints_between(robot: Robot, frame: str | None, reference: str | None) -> tuple[int, ...]:
    """Return the variables that move a frame, or the tip, as seen from another frame, or from the base."""
    return _joints_between(
        robot, frame_index(robot, frame), None if reference is None else frame_index(robot, reference)
    )


@functools.lru_cache(maxsize=256)  # Each solver asks a dozen times.
def _joints_between(robot: Robot, frame: int, reference: int | None) -> tuple[int, ...]:
    bodies = set(bodies_above(robot._tree, frame))
    if reference is not None:
        bodies ^= set(bodies_above(robot._tree, reference))
    return tuple(sorted(set(robot._tree.variable[list(bodies)].tolist())))


def periodic_joints(robot: Robot) -> Flags:
    """Tell for which joints a full turn leaves every link where it was."""
    return np.asarray(robot._periodic)


def turns_fully(robot: Robot) -> Flags:
    """Tell which joints can take every angle within their limits."""
    return np.asarray(robot._periodic & (robot.upper - robot.lower >= math.tau))


def reachable_range(robot: Robot) -> tuple[Array, Array]:
    """Return the position limits, less the ends at which the robot's envelope allows no speed outward.

    The envelope's speed is 0 within offset² / (2 · deceleration) of a limit, and only creeps toward there.
    """
    stop = robot.envelope_offset**2 / (2 * robot.envelope_deceleration)
    inset = np.minimum(np.where(stop > 0, stop + _ENVELOPE_ROOM, 0.0), (robot.upper - robot.lower) / 2)
    return robot.lower + inset, robot.upper - inset


def base_columns(robot: Robot) -> Indices:
    """Return where a mobile base's joints are in q: its sliders, then yaw. It is empty for a fixed robot."""
    base = robot._description.mobile_base
    return np.array([robot.joint_names.index(name) for name in (base.joints if base else ())], np.int64)


def body_poses(robot: Robot, q: Array) -> Array:
    """Return the (N, body, 4, 4) poses of the tree's bodies at (N, dof) configurations."""
    queries = robot._queries.take()
    poses = np.array([queries.placed_at(row).poses.copy() for row in q])
    robot._queries.give_back(queries)
    return poses


def ties_of(robot: Robot) -> list[Tie]:
    """Return the loops and couplings that depend on a variable."""
    description, names = robot._description, set(robot.joint_names)
    if not description.loops and not description.couplings:
        return []
    return [
        tie for tie in ties(description, walk(description, robot.base)) if not names.isdisjoint(tie.leaders)
    ]


def joint_units(robot: Robot) -> list[str]:
    """Return "m" or "rad" for each variable, or "" for one of a quaternion."""
    return robot._units()


def resting_positions(robot: Robot) -> Mapping[str, float]:
    """Return the home of each independent coordinate, whether or not it is a variable."""
    return robot._resting
