"""Find the least time along a table of joint positions, and write the motion as a timed table."""

import argparse
import contextlib
import functools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qpik.bench.output import render
from qpik.checks import positive
from qpik.cli.common import DONE, UNSOLVED, add_robot_arguments, image_kind, load_robot
from qpik.cli.streams import (
    add_table_arguments,
    open_table,
    output_path,
    refuse_options,
    refuse_overwrite,
    write_table,
)
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import read_config
from qpik.formats.tables.joints import JointColumns
from qpik.formats.tables.reader import BLOCK_ROWS
from qpik.formats.tables.timed import timed_titles
from qpik.model.robot import Robot
from qpik.planning.planner import Planner, usage_of
from qpik.planning.retimer import DEFAULT_TOLERANCE
from qpik.qp.term import Constraint
from qpik.scenario.terms import read_terms
from qpik.status import Status
from qpik.terms.constraints.acceleration_limit import AccelerationLimit
from qpik.terms.constraints.jerk_limit import JerkLimit
from qpik.terms.constraints.tool_speed_limit import ToolSpeedLimit
from qpik.terms.constraints.torque_limit import TorqueLimit
from qpik.text import printable
from qpik.trajectory.joint_trajectory import DEFAULT_PERIOD, JointTrajectory, table_blocks

_MOST_PLOTTED_TICKS = 10_000
_MOST_IN_LEGEND = 12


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
    parser.add_argument(
        "--dt",
        type=float,
        default=DEFAULT_PERIOD,
        metavar="S",
        help="the time between rows (default: %(default)s)",
    )
    parser.add_argument(
        "--plot", metavar="FILE", help="plot the motion against its limits, as png, svg or pdf"
    )
    limits = parser.add_argument_group("limits beside the robot's own, in rad, m and s")
    for name in ("acceleration", "jerk"):
        limits.add_argument(
            f"--{name}", type=float, nargs="+", metavar="LIMIT", help="one, or one for each joint"
        )
    limits.add_argument("--tool-speed", type=float, metavar="SPEED", help="of the tip")
    limits.add_argument("--torque", type=float, metavar="SHARE", help="of the effort limits, such as 0.8")
    limits.add_argument("--payload", type=float, metavar="KG", help="a mass on the tip, for --torque")
    limits.add_argument(
        "--payload-center", type=float, nargs=3, metavar=tuple("XYZ"), help="in the tip's frame"
    )
    limits.add_argument(
        "--constraints", metavar="FILE", help="a TOML file of [[constraints]], such as obstacles"
    )
    add_robot_arguments(parser, has_joint_table=True)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    kind = None if arguments.plot is None else image_kind(arguments.plot)
    dt = positive(arguments.dt, "--dt")
    refuse_overwrite(arguments.out, arguments.constraints, arguments.limits)
    refuse_overwrite(arguments.plot, arguments.joints)
    planner = _planner(arguments)
    trajectory = planner.retime(_read_waypoints(arguments, planner.robot), tolerance=arguments.tolerance)
    if not trajectory:
        print(printable(f"{trajectory.status}: {trajectory.reason} Waypoints count from 0."), file=sys.stderr)
        return UNSOLVED
    with contextlib.ExitStack() as stack:  # Either both files are written, or neither.
        if kind is not None:
            image = stack.enter_context(output_path(arguments.plot))
            image.write_bytes(render(functools.partial(_draw, planner, trajectory), kind))
        write_table(arguments, timed_titles(trajectory.joint_names), table_blocks(trajectory, dt))
    if not arguments.quiet:
        print(_summary(planner, trajectory), file=sys.stderr)
    return DONE


def _planner(arguments: argparse.Namespace) -> Planner:
    robot = load_robot(arguments)
    if arguments.payload is None:
        refuse_options(arguments, ["payload-center"], "needs --payload")
    else:
        robot = robot.with_payload(arguments.payload, center=arguments.payload_center or (0, 0, 0))
    constraints: list[Constraint] = []
    if arguments.constraints is not None:
        config = read_config(Path(arguments.constraints).expanduser())
        config.allow(["constraints"])
        constraints += read_terms(config, robot)["constraints"] or ()
    for limit, values in ((AccelerationLimit, arguments.acceleration), (JerkLimit, arguments.jerk)):
        if values is not None:
            constraints.append(limit(values[0] if len(values) == 1 else values))
    if arguments.tool_speed is not None:
        constraints.append(ToolSpeedLimit(linear=arguments.tool_speed))
    if arguments.torque is not None:
        constraints.append(TorqueLimit(arguments.torque))
    if not any(isinstance(each, TorqueLimit) for each in constraints):
        refuse_options(arguments, ["payload"], "changes nothing without --torque")
    return Planner(robot, constraints=constraints)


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


def _summary(planner: Planner, trajectory: JointTrajectory) -> str:
    shares = planner.check(trajectory, dt=_period(trajectory)).shares
    lines = [f"timed in {trajectory.duration:.3f} s"]
    lines += [f"  {limit:<13} up to {share:.0%} of its limit" for limit, share in shares.items()]
    if not shares.keys() & {"acceleration", "jerk", "torque"}:
        lines.append(
            "  Nothing limits acceleration, so it is abrupt. Give --acceleration, --torque or --limits."
        )
    return "\n".join(lines)


def _period(trajectory: JointTrajectory) -> float:
    return max(DEFAULT_PERIOD, trajectory.duration / _MOST_PLOTTED_TICKS)


def _draw(planner: Planner, trajectory: JointTrajectory, figure: Any) -> None:
    times, usages = usage_of(planner, trajectory, _period(trajectory))
    figure.set_size_inches(9, 1.9 * (1 + len(usages)) + 0.4)
    positions, *panels = axes = figure.subplots(1 + len(usages), sharex=True, squeeze=False)[:, 0]
    positions.set_title(printable(f"{planner.robot.name}: {trajectory.duration:.3f} s"))
    positions.set_ylabel("position [rad or m]")
    _plot(positions, times, trajectory.at(times)[0], trajectory.joint_names, legend=True)
    for panel, usage in zip(panels, usages, strict=True):
        _plot(panel, times, usage.shares, usage.names, legend=usage.names != trajectory.joint_names)
        for limit in (-1, 1):
            panel.axhline(limit, color="black", linestyle="--", linewidth=0.8)
        panel.set_ylabel(f"{usage.limit} / limit")
    axes[-1].set_xlabel("time [s]")


def _plot(panel: Any, times: Array, values: Array, names: Sequence[str], *, legend: bool) -> None:
    lines = panel.plot(times, values)
    if legend and 0 < len(names) <= _MOST_IN_LEGEND:
        panel.legend(lines, map(printable, names), loc="upper left", bbox_to_anchor=(1, 1))
