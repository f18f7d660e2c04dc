"""Servo a Panda to a pose, then solve 10,000 IK queries."""

import argparse
import math
import time

import numpy as np

from qpik.cli.common import DONE, UNSOLVED, motion_summary
from qpik.formats.load import load
from qpik.ik.solver import IK
from qpik.servo.controller import Servo
from qpik.spatial.poses import pose

_QUERIES = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The demo has no options."""


def run(arguments: argparse.Namespace) -> int:
    robot = load("panda")
    servo, ik = Servo(robot), IK(robot)

    position = [0.5, 0.2, 0.3]
    motion = servo.run(robot.home, pose(position, rpy=[math.pi, 0, 0]))
    print(f"Servo: the Panda moves its flange to {position} m, pointing down, at {1 / servo.dt:g} Hz")
    print(motion_summary(robot, motion), flush=True)

    targets = robot.fk(np.random.default_rng(0).uniform(robot.lower, robot.upper, (_QUERIES, robot.dof)))
    start = time.perf_counter()
    results = [ik.solve(target) for target in targets]
    seconds = time.perf_counter() - start
    solved = sum(result.success for result in results)
    print(f"\nIK: {_QUERIES:,} random reachable poses, to 1e-6 m and 1e-6 rad, within the joint limits")
    print(f"  solved {solved:,} of {_QUERIES:,} in {seconds:.2f} s")
    print(f"  mean time       {seconds / _QUERIES * 1e6:.1f} microseconds")
    print(f"  iterations      {np.median([result.iterations for result in results]):.0f} in the median")
    return DONE if motion.arrived else UNSOLVED
