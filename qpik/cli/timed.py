"""What the commands that time a motion share: the limits, the timed table, its plot and its summary."""

import argparse
import contextlib
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qpik.bench.output import render
from qpik.checks import positive
from qpik.cli.common import image_kind, load_robot
from qpik.cli.streams import (
    output_path,
    refuse_options,
    refuse_overwrite,
    write_table,
)
from qpik.compiled import Array
from qpik.errors import listing
from qpik.formats.config import read_config
from qpik.formats.tables.timed import timed_titles
from qpik.model.robot import Robot
from qpik.planning.planner import Planner, constraints_of, tools_of, usage_of
from qpik.qp.term import Constraint, traits_of
from qpik.scenario.terms import read_terms
from qpik.terms.constraints.acceleration_limit import AccelerationLimit
from qpik.terms.constraints.jerk_limit import JerkLimit
from qpik.terms.constraints.tool_speed_limit import ToolSpeedLimit
from qpik.terms.constraints.torque_limit import TorqueLimit
from qpik.text import printable
from qpik.trajectory.joint_trajectory import DEFAULT_PERIOD, JointTrajectory, table_blocks

_MOST_PLOTTED_TICKS = 10_000
_MOST_IN_LEGEND = 12


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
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


def add_limit_arguments(parser: argparse.ArgumentParser) -> None:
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


def read_limits(arguments: argparse.Namespace) -> tuple[Robot, list[Constraint]]:
    """Return the robot with its payload, and the constraints that the options ask for."""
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
    return robot, constraints


def check_outputs(arguments: argparse.Namespace, *inputs: str | Path | None) -> None:
    """Report a fault in the options for the output before the work, and not after it."""
    positive(arguments.dt, "--dt")
    if arguments.plot is not None:
        image_kind(arguments.plot)
    for output in (arguments.out, arguments.plot):
        refuse_overwrite(output, arguments.robot, arguments.constraints, arguments.limits, *inputs)


def write_motion(arguments: argparse.Namespace, planner: Planner, trajectory: JointTrajectory) -> None:
    """Write the table and the plot: both, or neither."""
    with contextlib.ExitStack() as stack:
        if arguments.plot is not None:
            image = stack.enter_context(output_path(arguments.plot))
            image.write_bytes(
                render(functools.partial(_draw, planner, trajectory), image_kind(arguments.plot))
            )
        write_table(arguments, timed_titles(trajectory.joint_names), table_blocks(trajectory, arguments.dt))


def summary(planner: Planner, trajectory: JointTrajectory) -> str:
    shares = planner.check(trajectory, dt=_period(trajectory)).shares
    lines = [f"timed in {trajectory.duration:.3f} s"]
    lines += [f"  {limit:<13} up to {share:.0%} of its limit" for limit, share in shares.items()]
    if not shares.keys() & {"acceleration", "jerk", "torque"}:
        lines.append(
            "  Nothing limits acceleration, so it is abrupt. Give --acceleration, --torque or --limits."
        )
    elif abrupt := _abrupt_joints(planner):
        lines.append(printable(f"  Nothing limits the acceleration of {listing(abrupt)}, so it is abrupt."))
    return "\n".join(lines)


def _abrupt_joints(planner: Planner) -> list[str]:
    """Return the joints that have no limit on acceleration, jerk or torque."""
    robot = planner.robot
    limits: list[Array | None] = [robot.acceleration_limit, robot.jerk_limit]
    for constraint in constraints_of(planner):
        traits = traits_of(constraint, robot)
        limits += [traits.acceleration_limit, traits.jerk_limit, traits.torque_limit]
    limited = np.isfinite([each for each in limits if each is not None]).any(axis=0)
    return [robot.joint_names[joint] for joint in np.flatnonzero(~limited)]


def _period(trajectory: JointTrajectory) -> float:
    return max(DEFAULT_PERIOD, trajectory.duration / _MOST_PLOTTED_TICKS)


def _draw(planner: Planner, trajectory: JointTrajectory, figure: Any) -> None:
    times, usages = usage_of(planner, trajectory, _period(trajectory))
    count = 1 + len(usages) + bool(trajectory.leg_ends and tools_of(planner).frames)
    figure.set_size_inches(9, 1.9 * count + 0.4)
    axes = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    axes[0].set_title(printable(f"{planner.robot.name}: {trajectory.duration:.3f} s"))
    positions, *panels = axes[-1 - len(usages) :]
    if positions is not axes[0]:
        _draw_tool_speed(axes[0], planner, trajectory, times)
    positions.set_ylabel("position [rad or m]")
    _plot(positions, times, trajectory.at(times)[0], trajectory.joint_names, legend=True)
    for panel, usage in zip(panels, usages, strict=True):
        _plot(panel, times, usage.shares, usage.names, legend=usage.names != trajectory.joint_names)
        for limit in (-1, 1):
            panel.axhline(limit, color="black", linestyle="--", linewidth=0.8)
        panel.set_ylabel(f"{usage.limit} / limit")
    axes[-1].set_xlabel("time [s]")


def _draw_tool_speed(panel: Any, planner: Planner, trajectory: JointTrajectory, times: Array) -> None:
    """Draw a program's speeds, with a line at the end of each leg and a band over each slowdown."""
    tools = tools_of(planner)
    points = tools.poses_at(trajectory.at(times)[0])[..., :3, 3]
    speeds = np.linalg.norm(np.gradient(points, times, axis=0), axis=2)
    _plot(panel, times, speeds, [planner.robot.frame_names[frame] for frame, _ in tools.frames], legend=True)
    panel.vlines(trajectory.leg_ends, 0, 1, "grey", linewidth=0.5, transform=panel.get_xaxis_transform())
    for slowdown in trajectory.slowdowns:
        panel.axvspan(slowdown.start, slowdown.end, color="tab:red", alpha=0.2, linewidth=0)
    panel.set_ylabel("tool speed [m/s]")


def _plot(panel: Any, times: Array, values: Array, names: Sequence[str], *, legend: bool) -> None:
    lines = panel.plot(times, values)
    if legend and 0 < len(names) <= _MOST_IN_LEGEND:
        panel.legend(lines, map(printable, names), loc="upper left", bbox_to_anchor=(1, 1))
