"""What the rest of qpik may ask of a `Robot`, beyond its public methods.

These are functions, not attributes, so that they are no promise to users.
"""

import math

import numpy as np

from qpik.compiled import Flags, Indices
from qpik.model.description import Description
from qpik.model.robot import Robot
from qpik.model.tree import Reach, Tree, reach


def description_of(robot: Robot) -> Description:
    """Return the links and joints as the robot's file gives them."""
    return robot._description


def tree_of(robot: Robot) -> Tree:
    """Return the flat arrays that kernels walk."""
    return robot._tree


def frame_index(robot: Robot, frame: str | None) -> int:
    """Return the place of a frame, or of the tip, in `frame_names`. A wrong name is the caller's error."""
    return robot._frame_index(frame)


def end_frames(robot: Robot) -> list[str]:
    """Return the frames that carry no other."""
    return robot._ends


def reach_of(robot: Robot, frame: int) -> Reach:
    """Measure the chain to a frame."""
    return reach(robot._tree, frame, robot.lower, robot.upper)


def periodic_joints(robot: Robot) -> Flags:
    """Tell for which joints a full turn leaves every link where it was."""
    return np.asarray(robot._periodic)


def turns_fully(robot: Robot) -> Flags:
    """Tell which joints can take every angle within their limits."""
    return np.asarray(robot._periodic & (robot.upper - robot.lower >= math.tau))


def base_columns(robot: Robot) -> Indices:
    """Return where a mobile base's joints are in q: its sliders, then yaw. It is empty for a fixed robot."""
    base = robot._description.mobile_base
    return np.array([robot.joint_names.index(name) for name in (base.joints if base else ())], np.int64)
