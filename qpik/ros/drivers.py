"""What a kind of command asks of the arm's driver."""

import re

from qpik.errors import unknown_name
from qpik.model.robot import Robot

DRIVERS = ("franka", "other")

# In rad/s. franka_ros2 writes the last command every 1 ms with no limiter, so a change of velocity is a pulse
# of acceleration. This is the lowest limit on jerk of Franka's arms, 3,750 rad/s³, times that cycle squared.
FRANKA_VELOCITY_STEP = 3.75e-3
# The periods' worth of change that one such step may hold, since a message may be late or overwritten.
PERIODS_IN_A_STEP = 2

_FRANKA_JOINT = re.compile(r"(.*_)?(fr3\w*|fer|fp3|panda)_(\w+_)?joint[1-7]")


def choose_driver(robot: Robot, given: str | None) -> str:
    """Return the driver that was given, or else the one that the joints' names suggest."""
    if given is None:
        return "franka" if any(map(_FRANKA_JOINT.fullmatch, robot.joint_names)) else "other"
    if given not in DRIVERS:
        raise unknown_name("driver", given, DRIVERS)
    return given


def franka_acceleration(period: float) -> float:
    """Return the limit in rad/s² under which velocities that are held for `period` s suit Franka's driver."""
    return FRANKA_VELOCITY_STEP / (PERIODS_IN_A_STEP * period)


def driver_warnings(driver: str, kind: str, period: float) -> list[str]:
    """Say what is unsafe in this set-up, and what to change."""
    warnings = []
    if kind == "velocity":
        warnings.append(
            "If this node is killed, the controller keeps its last velocity, and UR's and Franka's drivers "
            "keep the arm moving. Use --command trajectory, unless your driver has a watchdog."
        )
    if driver == "franka" and kind == "velocity":
        warnings.append(
            "Franka's driver takes each change of velocity in 1 ms, so acceleration is kept to "
            f"{franka_acceleration(period):.2g} rad/s². For more, use --command trajectory, "
            "or --driver other with a simulator."
        )
    if driver == "franka" and kind == "position":
        warnings.append(
            "Franka's driver repeats a position that comes late, and the arm then aborts its motion. "
            "Use --command trajectory, or --driver other with a simulator."
        )
    return warnings
