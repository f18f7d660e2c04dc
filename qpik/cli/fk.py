"""Compute the pose of a frame from joint positions, or from a table of them."""

import argparse
from collections.abc import Iterable

from qpik.cli.common import DONE, add_robot_arguments, fixed, json_document, load_robot, require_tip
from qpik.cli.streams import (
    add_table_arguments,
    joint_positions,
    open_table,
    refuse_options,
    refuse_overwrite,
    write_table,
)
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.tables.joints import JointColumns
from qpik.formats.tables.poses import POSITION, QUATERNION, RPY, pose_rows
from qpik.formats.tables.reader import BLOCK_ROWS
from qpik.spatial.rotations import to_rpy
from qpik.text import table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--q", type=float, nargs="+", help="one position for each joint (default: home)")
    source.add_argument(
        "--joints",
        metavar="FILE",
        help="a table with a column named after each joint, or - for standard input",
    )
    parser.add_argument("--frame", help="the frame to report (default: the tip)")
    parser.add_argument("--rpy", action="store_true", help="write roll, pitch and yaw, not a quaternion")
    add_robot_arguments(parser, has_joint_table=True)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    robot = load_robot(arguments)
    frame = require_tip(robot) if arguments.frame is None else arguments.frame
    q = joint_positions(arguments, "q", robot)
    pose = robot.fk(robot.home if q is None else q, frame)
    if arguments.joints is not None:
        if not robot.dof:
            raise InputError(f"Robot {robot.name!r} has no joint to move. Check its base and tip.")
        with open_table(arguments.joints, JointColumns(robot), arguments, BLOCK_ROWS) as (_, blocks):
            _write(arguments, (robot.fk(block.values, frame) for block in blocks))
        return DONE

    refuse_options(arguments, ["columns", "decimal"], "needs --joints")
    position, rpy = pose[:3, 3], to_rpy(pose[:3, :3])
    if arguments.out is not None:
        refuse_overwrite(arguments.out, arguments.robot)
        _write(arguments, [pose[None]])
    elif arguments.json:
        xyzw = pose_rows(pose[None], QUATERNION)[0, 3:]
        print(json_document(frame=frame, position=position, rpy=rpy, xyzw=xyzw, matrix=pose))
    else:
        print(table([["position [m]", *map(fixed, position)], ["rpy [rad]", *map(fixed, rpy)]]))
    return DONE


def _write(arguments: argparse.Namespace, blocks: Iterable[Array]) -> None:
    orientation = RPY if arguments.rpy else QUATERNION
    write_table(
        arguments, POSITION + orientation, (list(pose_rows(poses, orientation).T) for poses in blocks)
    )
