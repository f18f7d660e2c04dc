"""Plan a program of lines, arcs and curves, and write the motion as a timed table."""

import argparse
import sys

from qpik.cli.common import DONE, UNSOLVED, add_robot_arguments
from qpik.cli.jobs import add_program_arguments, load_job
from qpik.cli.streams import add_table_arguments
from qpik.cli.timed import add_output_arguments, check_outputs, summary, write_motion
from qpik.text import printable
from qpik.trajectory.joint_trajectory import JointTrajectory

_MOST_LEGS_SHOWN = 100
_MOST_SLOWDOWNS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser)
    parser.epilog = "Give a robot and --targets, or in place of ROBOT a program's TOML file."
    add_output_arguments(parser)
    add_program_arguments(parser)
    add_table_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    job = load_job(arguments)
    check_outputs(arguments, arguments.targets, *job.inputs)
    trajectory = job.plan()
    if not trajectory:
        return report_failure(trajectory)
    write_motion(arguments, job.planner, trajectory)
    if not arguments.quiet:
        lines = [summary(job.planner, trajectory), _leg_ends(trajectory), *_slowdowns(trajectory)]
        print(*lines, sep="\n", file=sys.stderr)
    return DONE


def report_failure(trajectory: JointTrajectory) -> int:
    print(printable(f"{trajectory.status}: {trajectory.reason} Legs count from 0."), file=sys.stderr)
    return UNSOLVED


def _leg_ends(trajectory: JointTrajectory) -> str:
    """The table does not say when to switch a torch or a valve, so the summary does."""
    shown = trajectory.leg_ends[:_MOST_LEGS_SHOWN]
    legs = "legs" if len(shown) == len(trajectory.leg_ends) else f"first {len(shown)} legs"
    return f"The {legs} end at {', '.join(f'{end:.3f}' for end in shown)} s."


def _slowdowns(trajectory: JointTrajectory) -> list[str]:
    lines = [printable(str(each)) for each in trajectory.slowdowns[:_MOST_SLOWDOWNS_SHOWN]]
    if more := len(trajectory.slowdowns) - len(lines):
        lines.append(f"It slows in {more:,} more places, which --plot shows.")
    return lines
