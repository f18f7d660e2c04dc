"""Arguments, exit codes and number formats that the subcommands share."""

import argparse
from pathlib import Path

from qpik.compiled import Array
from qpik.errors import InputError, import_extra, listing
from qpik.formats.load import BUNDLED, load
from qpik.formats.tables.writer import VERSION, to_json
from qpik.model.access import end_frames, joint_units
from qpik.model.robot import Robot
from qpik.simulation.results import Motion
from qpik.text import table

DONE, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
IMAGES = ("png", "svg", "pdf")


def add_robot_arguments(
    parser: argparse.ArgumentParser, *, has_joint_table: bool = False, optional: bool = False
) -> None:
    """With `has_joint_table`, the command has its own use for --joints."""
    parser.add_argument(
        "robot",
        nargs="?" if optional else None,
        metavar="ROBOT",
        help=f"a URDF, xacro, MJCF or TOML file, or one of {', '.join(BUNDLED)}",
    )
    group = parser.add_argument_group("the robot")
    group.add_argument(
        "--base", metavar="FRAME", help="the frame that poses are given in (default: the root)"
    )
    group.add_argument("--tip", metavar="FRAME", help="the tool frame; only its chain's joints are variables")
    group.add_argument(
        *(["--joint-names"] if has_joint_table else ["--joint-names", "--joints"]),
        type=_names,
        metavar="A,B,…",
        help="the variables, in the order of q; the others rest at home",
    )
    group.add_argument("--limits", metavar="FILE", help="MoveIt's joint_limits.yaml for this robot")
    group.add_argument("--soft-limits", action="store_true", help="keep within the URDF's soft limits")
    for option, metavar, meaning in (
        ("--xacro-arg", "NAME=VALUE", "an argument of a xacro file"),
        ("--package", "NAME=FOLDER", "where a ROS package is"),
    ):
        group.add_argument(
            option, type=_pair, action="append", metavar=metavar, help=f"{meaning}; may repeat"
        )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not a name, = and a value")
    return name.removesuffix(":"), value  # ROS writes name:=value.


def load_robot(arguments: argparse.Namespace) -> Robot:
    return load(
        arguments.robot,
        base=arguments.base,
        tip=arguments.tip,
        joints=arguments.joint_names,
        xacro_args=dict(arguments.xacro_arg) if arguments.xacro_arg else None,
        packages=dict(arguments.package or ()),
        limits=arguments.limits,
        soft_limits=arguments.soft_limits,
    )


def require_tip(robot: Robot) -> str:
    if robot.tip is None:
        raise InputError(
            f"Robot {robot.name!r} has several ends. Choose one with --tip: {listing(end_frames(robot))}."
        )
    return robot.tip


def add_json_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--json", action="store_true", help="answer in JSON, for scripts")


def image_kind(path: str) -> str:
    """Return the format that --plot asks for."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in IMAGES:
        raise InputError(f"--plot needs a file that ends in .{', .'.join(IMAGES)}; got {path!r}.")
    import_extra("matplotlib", "plot", "--plot")
    return kind


def json_document(**fields: object) -> str:
    return to_json({"version": VERSION, **fields})


def fixed(value: float, decimals: int = 6) -> str:
    """Format a number, with no sign on a zero."""
    return f"{value:z.{decimals}f}"


def joint_table(robot: Robot, q: Array) -> str:
    units = joint_units(robot)
    return table(list(zip(robot.joint_names, (fixed(value, 9) for value in q), units, strict=True)))


def motion_summary(robot: Robot, motion: Motion) -> str:
    ending = "arrived" if motion.arrived else f"did not arrive ({motion.status})"
    fastest = (abs(motion.qd) / robot.velocity_limit).max()
    lines = [
        f"  {ending} after {motion.t[-1]:.2f} s and {len(motion.t) - 1:,} ticks",
        f"  error           {motion.position_error[-1]:.1e} m, {motion.rotation_error[-1]:.1e} rad",
        f"  fastest joint   {fastest:.0%} of its velocity limit",
    ]
    if robot.tip is not None:
        first, last = robot.manipulability(motion.q[0]), robot.manipulability(motion.q[-1])
        lines.append(f"  manipulability  {first:.3f} at the start, {last:.3f} at the end")
    return "\n".join(lines)
