"""Time a Servo step through each outside solver, beside that solver's own calls on the very same arrays."""

import argparse
import contextlib
import copy
import functools
import time
from unittest import mock

import daqp
import numpy as np
import osqp
import quadprog

import qpik

DT = 0.01
# Where qpik enters each solver in a step.
ENTRIES = {
    "native": (None, []),
    "daqp": (daqp, ["solve"]),
    "quadprog": (quadprog, ["solve_qp"]),
    "osqp": (osqp.OSQP, ["update", "update_settings", "solve"]),
}


def draw_moves(robot, count, seed):
    """Return the joints at each tick and the target, for random moves in the middle 80% of the ranges."""
    lower, upper = np.nan_to_num(robot.lower, neginf=-np.pi), np.nan_to_num(robot.upper, posinf=np.pi)
    ends = lower + (upper - lower) * np.random.default_rng(seed).uniform(0.1, 0.9, (count, 2, robot.dof))
    servo = qpik.Servo(robot, DT)
    return [(list(servo.run(start, robot.fk(goal), 3).q), robot.fk(goal)) for start, goal in ends]


def record_calls(robot, backend, moves):
    """Return, for each move, the calls that a servo makes to its solver, with copies of their arrays."""
    (owner, names), calls = ENTRIES[backend], []

    def recording(function):
        def record(*values, **options):
            kept = [copy.copy(each) if isinstance(each, np.ndarray) else each for each in values]
            calls[-1].append(functools.partial(function, *kept, **copy.deepcopy(options)))
            return function(*values, **options)

        return record

    with contextlib.ExitStack() as stack:
        for name in names:
            stack.enter_context(mock.patch.object(owner, name, recording(getattr(owner, name))))
        calls.append([])
        servo = qpik.Servo(robot, DT, backend=backend)
        servo.step(robot.home, robot.fk(robot.home))  # The set-up is no part of the calls.
        for path, target in moves:
            calls.append([])
            servo.reset()
            statuses = {servo.step(q, target).status for q in path}
            assert not statuses & {"infeasible", "solver_failed"}
    return calls[1:]


def time_steps(servo, path, target):
    servo.reset()
    start = time.perf_counter()
    for q in path:
        servo.step(q, target)
    return time.perf_counter() - start


def time_calls(calls):
    start = time.perf_counter()
    for call in calls:
        call()
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", default="panda")
    parser.add_argument("--moves", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=15, help="each move counts with its least time")
    arguments = parser.parse_args()
    robot = qpik.load(arguments.robot)
    moves = draw_moves(robot, arguments.moves, arguments.seed)
    ticks = sum(len(path) for path, _ in moves)
    print(f"Means over {ticks:,} ticks of {robot.name}\n")
    print("| Backend | `Servo.step`, µs | The bare solver, µs | Ratio |\n|---|--:|--:|--:|")
    for backend in ENTRIES:
        calls, servo = record_calls(robot, backend, moves), qpik.Servo(robot, DT, backend=backend)
        times = [
            [(time_steps(servo, *move), time_calls(own)) for move, own in zip(moves, calls, strict=True)]
            for _ in range(arguments.repeats)
        ]
        step, bare = 1e6 * np.min(times, axis=0).sum(axis=0) / ticks
        beside = "| |" if backend == "native" else f"{bare:.1f} | {step / bare:.2f} |"
        print(f"| `{backend}` | {step:.1f} | {beside}")


if __name__ == "__main__":
    main()
