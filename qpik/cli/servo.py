"""Simulate the move that a scenario config describes."""

import argparse
from pathlib import Path

from qpik.bench.scenario import read_scenario
from qpik.cli.common import DONE, UNSOLVED, joint_table, motion_summary
from qpik.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", type=Path, metavar="CONFIG", help="a TOML file, such as configs/panda_reach.toml"
    )


def run(arguments: argparse.Namespace) -> int:
    scenario = read_scenario(arguments.config)
    robot, motion = scenario.servo.robot, scenario.run()
    print(f"Servo: {printable(robot.name)} at {1 / scenario.servo.dt:g} Hz")
    print(motion_summary(robot, motion), joint_table(robot, motion.q[-1]), sep="\n\n")
    return DONE if motion.arrived else UNSOLVED
