"""Compute the pose of a frame from joint positions."""

import argparse

from qpik.checks import as_array
from qpik.cli.common import DONE, add_robot_arguments, fixed, load_robot
from qpik.spatial.rotations import to_rpy
from qpik.text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    parser.add_argument(
        "--q", type=float, nargs="+", help="one position for each joint, in rad or m (default: home)"
    )
    parser.add_argument("--frame", help="the frame to report (default: the tip)")


def run(arguments: argparse.Namespace) -> int:
    robot = load_robot(arguments)
    q = robot.home if arguments.q is None else as_array(arguments.q, (robot.dof,), "--q")
    pose = robot.fk(q, arguments.frame)
    print(
        table([["position [m]", *map(fixed, pose[:3, 3])], ["rpy [rad]", *map(fixed, to_rpy(pose[:3, :3]))]])
    )
    return DONE
