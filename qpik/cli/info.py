"""Show a robot's joints, limits and frames."""

import argparse
import textwrap

from qpik.cli.common import DONE, add_json_argument, add_robot_arguments, json_document, load_robot
from qpik.text import printable

_FIELDS = (
    "name",
    "base",
    "tip",
    "joint_names",
    "prismatic",
    "lower",
    "upper",
    "velocity_limit",
    "acceleration_limit",
    "jerk_limit",
    "effort_limit",
    "envelope_deceleration",
    "envelope_offset",
    "home",
    "frame_names",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    add_json_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    robot = load_robot(arguments)
    if arguments.json:
        print(json_document(**{name: getattr(robot, name) for name in _FIELDS}))
    else:
        frames = printable(f"frames: {', '.join(robot.frame_names)}")
        print(robot, textwrap.fill(frames, 100, subsequent_indent="  ", break_on_hyphens=False), sep="\n\n")
    return DONE
