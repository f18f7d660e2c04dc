"""Show a robot's joints, limits and frames."""

import argparse
import textwrap

from qpik.cli.common import DONE, add_robot_arguments, load_robot
from qpik.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    robot = load_robot(arguments)
    frames = printable(f"frames: {', '.join(robot.frame_names)}")
    print(robot, textwrap.fill(frames, 100, subsequent_indent="  ", break_on_hyphens=False), sep="\n\n")
    return DONE
