"""Run a ROS 2 node that drives an arm to poses, twists, joint goals and trajectories."""

import argparse
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qpik.cli.common import DONE, add_robot_arguments
from qpik.errors import MissingExtraError
from qpik.formats.load import BUNDLED
from qpik.ros.commands import COMMAND_KINDS
from qpik.ros.configuration import Options
from qpik.ros.drivers import DRIVERS
from qpik.ros.supervisor import STATE_TIMEOUT, TARGET_TIMEOUT, Supervisor
from qpik.scenario.catalog import find_config


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_robot_arguments(parser, optional=True)
    parser.epilog = (
        "With no ROBOT, it is the config's, or else comes from the robot_description topic. "
        "What follows --ros-args, up to a lone --, goes to ROS."
    )
    add = parser.add_argument
    add("--config", metavar="FILE", help="a scenario config, for tasks, limits, latency and obstacles")
    add(
        "--command",
        dest="kind",
        choices=COMMAND_KINDS,
        default="velocity",
        help="what the controller takes (default: velocity)",
    )
    add("--driver", choices=DRIVERS, help="whose driver gets the commands (default: by the joints' names)")
    add("--rate", type=float, metavar="HZ", help="commands a second (default: the config's, or 500)")
    add("--acceleration", type=float, metavar="LIMIT", help="for each joint with no lower one, in rad/s²")
    add("--latency", type=float, metavar="S", help="from a command to its effect in the joint states")
    for option, default, what in (
        ("state", STATE_TIMEOUT, "joint state"),
        ("target", TARGET_TIMEOUT, "target"),
    ):
        add(
            f"--{option}-timeout",
            type=float,
            default=default,
            metavar="S",
            help=f"the age at which a {what} is stale (default: {default})",
        )
    add("--simulate", action="store_true", help="drive a lagging stand-in arm, and no hardware")


def split_ros_arguments(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return qpik's own words and those for ROS, which run from each --ros-args to a lone --."""
    own: list[str] = []
    ros: list[str] = []
    inside = False
    for word in words:
        inside |= word == "--ros-args"
        (ros if inside else own).append(word)
        inside &= word != "--"
    return own, ros


def run(arguments: argparse.Namespace) -> int:
    try:
        from qpik.ros.process import run_node
    except ImportError as error:
        raise MissingExtraError(
            f"qpik ros needs ROS 2, Jazzy or later ({error}). Source its setup file, such as "
            "/opt/ros/jazzy/setup.bash, and install qpik for the Python that ROS uses."
        ) from error
    options = Options(
        robot=_robot_arguments(arguments),
        config=None if arguments.config is None else find_config(arguments.config, experiments=False),
        kind=arguments.kind,
        driver=arguments.driver,
        rate=arguments.rate,
        latency=arguments.latency,
        acceleration=arguments.acceleration,
        simulate=arguments.simulate,
    )
    timeouts = {"state_timeout": arguments.state_timeout, "target_timeout": arguments.target_timeout}
    run_node(options, functools.partial(Supervisor, **timeouts), arguments.ros_arguments)
    return DONE


def _robot_arguments(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those that were given. A `Path` starts from here, and not from the folder of the config."""
    source = arguments.robot
    given = {
        "source": source if not source or source in BUNDLED or source.startswith("<") else Path(source),
        "base": arguments.base,
        "tip": arguments.tip,
        "joints": arguments.joint_names,
        "xacro_args": dict(arguments.xacro_arg or ()),
        "packages": {name: Path(folder) for name, folder in arguments.package or ()},
        "limits": arguments.limits and Path(arguments.limits),
        "soft_limits": arguments.soft_limits,
    }
    return {name: value for name, value in given.items() if value}
