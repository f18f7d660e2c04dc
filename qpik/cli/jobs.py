"""A program as `qpik plan` and `qpik view` take it: a config, or a robot and a table of poses."""

import argparse
import os
from pathlib import Path

from qpik.checks import positive
from qpik.cli.common import require_tip
from qpik.cli.streams import joint_positions, open_table, refuse_options
from qpik.cli.timed import add_limit_arguments, read_limits
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import read_config
from qpik.formats.load import BUNDLED
from qpik.formats.tables.reader import BLOCK_ROWS
from qpik.formats.tables.tool_paths import ToolPathColumns, read_tool_path
from qpik.planning.planner import Planner
from qpik.planning.programs.program import MotionProgram
from qpik.qp.term import Task
from qpik.scenario.programs import Job, read_job
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.terms.tasks.position_task import PositionTask

# The options that only a table of poses has a use for.
PROGRAM_OPTIONS = (
    *("speed", "angular-speed", "lines", "blend", "free-spin", "q0"),
    *("acceleration", "jerk", "tool-speed", "torque", "payload", "payload-center", "constraints"),
    *("length-unit", "angle-unit", "columns", "decimal"),
)
_ROBOT_OPTIONS = ("base", "tip", "joint-names", "limits", "soft-limits", "xacro-arg", "package")


def add_program_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("a table of poses as the program").add_argument
    add("--targets", "--poses", metavar="FILE", help="the table, or - for standard input")
    add("--speed", type=float, help="the tool's, in m/s (default: as fast as the limits allow)")
    add("--angular-speed", type=float, metavar="SPEED", help="the most that the tool may turn at, in rad/s")
    add("--lines", action="store_true", help="join the rows by straight lines, and not by one smooth curve")
    add("--blend", type=float, metavar="M", help="join them by lines, and round each corner within this")
    add("--free-spin", action="store_true", help="let the tool spin about its z axis")
    add("--q0", type=float, nargs="+", help="where the arm starts (default: home)")
    add_limit_arguments(parser)


def is_program(source: str) -> bool:
    """Tell a program's config from a scenario, and from a robot's own TOML file."""
    path = Path(os.path.expanduser(source))
    return (
        source not in BUNDLED
        and path.suffix.lower() == ".toml"
        and path.is_file()
        and "legs" in read_config(path)
    )


def load_job(arguments: argparse.Namespace) -> Job:
    if arguments.targets is not None and not is_program(arguments.robot):
        return _job_of_table(arguments)
    path = Path(os.path.expanduser(arguments.robot))
    if path.suffix.lower() != ".toml":
        raise InputError(
            f"{arguments.robot} is no program. Give a program's TOML file, or a robot and --targets FILE."
        )
    refuse_options(
        arguments, ["targets", *PROGRAM_OPTIONS, *_ROBOT_OPTIONS], f"plays no part, since {path} sets it all"
    )
    return read_job(path)


def _job_of_table(arguments: argparse.Namespace) -> Job:
    robot, constraints = read_limits(arguments)
    require_tip(robot)
    start = joint_positions(arguments, "q0", robot)
    with open_table(arguments.targets, ToolPathColumns(), arguments, BLOCK_ROWS) as (table, blocks):
        targets = read_tool_path(table, blocks)
    tasks: list[Task] = [PositionTask(), AxisTask()] if arguments.free_spin else [PoseTask()]
    if targets.ndim == 2:
        refuse_options(arguments, ["free-spin"], "needs a table with orientations")
        tasks = [PositionTask()]
    planner = Planner(robot, tasks=tasks, constraints=constraints)
    return Job(planner, robot.home if start is None else start, _program_of(targets, arguments))


def _program_of(targets: Array, arguments: argparse.Namespace) -> MotionProgram:
    """Leg 0 goes to the first row. With lines, each later leg goes to the row of its own number."""
    for option in ("speed", "angular_speed", "blend"):
        if (value := getattr(arguments, option)) is not None:
            positive(value, f"--{option.replace('_', '-')}", zero=option == "blend")
    speeds = {"speed": arguments.speed, "angular_speed": arguments.angular_speed}
    # In a list, a point cannot be taken for the joints of a robot that has three.
    program = MotionProgram().move_to(targets[:1])
    if not arguments.lines and arguments.blend is None:
        return program.through(targets, **speeds)
    for target in targets[1:]:
        program.line_to(target, blend=arguments.blend or 0.0, **speeds)
    return program
