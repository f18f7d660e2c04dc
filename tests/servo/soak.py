"""Seeded runs over random robots, limits, modes, periods and delays. `benchmarks/soak.py` runs more."""

import math
import warnings

import numpy as np

import qpik
from tests.servo.arms import broken_by_set_points, broken_limits, mixed_commands
from tests.support import random_arm, random_q


def random_robot(rng):
    robot = qpik.load(random_arm(rng, rng.integers(2, 10), rng.uniform(0.3, 2.5)))

    def sometimes(low, high):
        return 10 ** rng.uniform(low, high, robot.dof) if rng.random() < 0.8 else math.inf

    robot = robot.with_limits(acceleration=sometimes(0, 1.7), jerk=sometimes(0.7, 4))
    if rng.random() < 0.4:
        offset = rng.uniform(0, 0.4, robot.dof) * ~robot.prismatic
        robot = robot.with_limits(envelope_deceleration=rng.uniform(1, 20, robot.dof), envelope_offset=offset)
    return robot


def run(servo, rng, start, ticks, *, uneven=False, delay=0):
    """Drive an arm that is read `delay` periods late. Return the ticks that it took, and what broke."""
    robot, steps = servo.robot, []
    commands = list(mixed_commands(servo, rng, random_q(robot, rng, 12, 1.2), 12, ticks / 4))
    count = len(commands)
    jitter = np.where(rng.random(count) < 0.99, rng.uniform(0.3, 1.7, count), rng.uniform(1, 10, count))
    periods = servo.dt * (jitter if uneven else np.ones(count))
    # Row 0 is the rest before the first tick. Each reading is from some way into an earlier row's period.
    times, path, sent = (
        np.r_[0, np.cumsum(periods)],
        np.tile(start, (count + 1, 1)),
        np.zeros((count + 1, len(start))),
    )
    read_at = np.maximum(times[1:] - delay * servo.dt, 0)
    rows = np.searchsorted(times, read_at, side="right") - 1
    q, qd = start, sent[0]
    ticks = zip(commands, periods.tolist(), rows.tolist(), (read_at - times[rows]).tolist(), strict=True)
    for tick, (command, period, row, since) in enumerate(ticks, 1):
        path[tick] = q = q + qd * period
        steps.append(command(path[row] + sent[row] * since if delay else q, period if uneven else None))
        sent[tick] = qd = steps[-1].qd
    broken = broken_limits(robot, path[1:], sent[1:], periods)
    broken += [f"set point {each}" for each in broken_by_set_points(robot, start, steps, periods)]
    failed = {step.status for step in steps} & {"infeasible", "solver_failed", "bad_feedback"}
    return len(steps), broken + sorted(failed)


def random_run(seed, ticks):
    rng = np.random.default_rng(seed)
    robot, dt = random_robot(rng), 10 ** rng.uniform(-3, -1.5)
    delay = rng.integers(1, min(round(0.15 / dt), 40) + 1) if rng.random() < 0.4 else 0
    options = {"damper": None} if rng.random() < 0.3 else {}
    servo = qpik.Servo(
        robot,
        dt,
        latency=delay * dt * rng.uniform(0.7, 1.3),
        recover=rng.random() < 0.5,
        keep_path=rng.random() < 0.2,
        **options,
    )
    with warnings.catch_warnings(action="error"):
        return run(servo, rng, random_q(robot, rng), ticks, uneven=rng.random() < 0.4, delay=delay)


def fr3_run(servo, seed, ticks):
    rng = np.random.default_rng(seed)
    servo.reset()
    return run(servo, rng, random_q(servo.robot, rng), ticks)
