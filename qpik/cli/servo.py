"""Simulate the move that a scenario config describes."""

import argparse
import contextlib
import sys

from qpik.bench.output import render
from qpik.bench.trace import Trace, trace_of
from qpik.cli.common import (
    DONE,
    IMAGES,
    UNSOLVED,
    add_json_argument,
    image_kind,
    joint_table,
    json_document,
    motion_summary,
)
from qpik.cli.streams import STANDARD, open_output, output_path, refuse_overwrite
from qpik.errors import InputError
from qpik.formats.tables.writer import write_csv
from qpik.scenario.catalog import find_config
from qpik.scenario.reader import read_scenario
from qpik.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="a TOML file, or a standard one such as panda_reach")
    parser.add_argument("--out", metavar="FILE", help="write the motion as CSV, with - for standard output")
    parser.add_argument("--plot", metavar="FILE", help=f"plot the motion, as {', '.join(IMAGES)}")
    add_json_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    config = find_config(arguments.config, experiments=False)
    refuse_overwrite(arguments.out, config)
    if arguments.json and arguments.out == STANDARD:
        raise InputError("--json and --out - both want standard output. Give --out a file.")
    kind = None if arguments.plot is None else image_kind(arguments.plot)
    scenario = read_scenario(config)
    with contextlib.ExitStack() as stack:  # A path that cannot be written fails before the work.
        table = None if arguments.out is None else stack.enter_context(open_output(arguments.out))
        image = None if kind is None else stack.enter_context(output_path(arguments.plot))
        trace = trace_of(scenario.servo, scenario.run())
        if image is not None and kind is not None:
            image.write_bytes(render(trace.draw, kind))
        if table is not None:
            names, columns = trace.columns()
            write_csv(table, names, [columns])
    if arguments.json:
        print(_as_json(trace))
    else:
        print(
            _as_text(trace, scenario.servo.dt), file=sys.stderr if arguments.out == STANDARD else sys.stdout
        )
    return DONE if trace.motion.arrived else UNSOLVED


def _as_text(trace: Trace, dt: float) -> str:
    robot, motion = trace.robot, trace.motion
    lines = [f"Servo: {printable(robot.name)} at {1 / dt:g} Hz", motion_summary(robot, motion)]
    if trace.clearance is not None:
        lines.append(f"  clearance       {trace.clearance.min():.4f} m at the least")
    return "\n".join([*lines, "", joint_table(robot, motion.q[-1])])


def _as_json(trace: Trace) -> str:
    motion = trace.motion
    return json_document(
        arrived=motion.arrived,
        status=motion.status,
        duration=motion.t[-1],
        position_error=motion.position_error[-1],
        rotation_error=motion.rotation_error[-1],
        least_clearance=None if trace.clearance is None else trace.clearance.min(),
        joint_names=trace.robot.joint_names,
        q=motion.q[-1],
    )
