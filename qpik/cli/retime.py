"""Find the least time along a table of joint positions, and write the motion as a timed table."""

import argparse
import sys
from collections.abc import Sequence

import numpy as np

from qpik.cli.common import DONE, UNSOLVED, add_robot_arguments
from qpik.cli.streams import (
    add_table_arguments,
    open_table,
)
from qpik.cli.timed import (
    add_limit_arguments,
    add_output_arguments,
    check_outputs,
    read_limits,
    summary,
    write_motion,
)
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.tables.joints import JointColumns
from qpik.formats.tables.reader import BLOCK_ROWS
from qpik.model.robot import Robot
from qpik.planning.planner import Planner
from qpik.planning.retimer import DEFAULT_TOLERANCE
from qpik.status import Status
from qpik.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--joints",
        metavar="FILE",
        required=True,
        help="a table with a column named after each joint, or - for standard input",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=DEFAULT_TOLERANCE,
        metavar="RAD",
        help="how far the motion may be from the lines through the rows (default: %(default)s)",
    )
    add_output_arguments(parser)
    add_limit_arguments(parser)
    add_robot_arguments(parser, has_joint_table=True)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    check_outputs(arguments, arguments.joints)
    robot, constraints = read_limits(arguments)
    planner = Planner(robot, constraints=constraints)
    trajectory = planner.retime(_read_waypoints(arguments, planner.robot), tolerance=arguments.tolerance)
    if not trajectory:
        print(printable(f"{trajectory.status}: {trajectory.reason} Waypoints count from 0."), file=sys.stderr)
        return UNSOLVED
    write_motion(arguments, planner, trajectory)
    if not arguments.quiet:
        print(summary(planner, trajectory), file=sys.stderr)
    return DONE


class _Waypoints(JointColumns):
    """What `qpik ik` writes. The rows of a fit, which has a cost, are waypoints whatever their status."""

    label: str | None = "status"

    def choose(self, found: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
        if "cost" in others:
            self.label = None
        return self.required


def _read_waypoints(arguments: argparse.Namespace, robot: Robot) -> Array:
    misses = {each.value for each in Status} - {Status.SOLVED}
    parts = []
    with open_table(arguments.joints, _Waypoints(robot), arguments, BLOCK_ROWS) as (table, blocks):
        for block in blocks:
            for row, status in zip(block.rows, block.labels, strict=False):
                if status.casefold() in misses:
                    raise InputError(
                        f"{table.source}, row {row} has the status {status}, so it holds only IK's nearest "
                        "miss. Mend its target, or remove the row."
                    )
            parts.append(block.values)
        if not parts:
            raise InputError(f"{table.source} has no rows of joint positions.")
    return np.concatenate(parts)
