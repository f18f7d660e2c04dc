"""Seeded runs over random robots, limits, modes, periods and delays. `benchmarks/soak.py` runs more."""

import collections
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
    """Drive an arm that is `delay` ticks late. Return the ticks that it took, and the limits that broke."""
    robot, q, qd = servo.robot, start, np.zeros(len(start))
    steps, path, periods, late = [], [], [], collections.deque([start] * delay)
    for command in mixed_commands(servo, rng, random_q(robot, rng, 12, 1.2), 12, ticks / 4):
        period = servo.dt
        if uneven:
            period = (
                rng.uniform(0.3, 1.7) * servo.dt if rng.random() < 0.99 else rng.uniform(1, 10) * servo.dt
            )
        q = q + qd * period
        late.append(q)
        steps.append(command(late.popleft(), period if uneven else None))
        path.append(q)
        periods.append(period)
        qd = steps[-1].qd
    broken = broken_limits(robot, path, [step.qd for step in steps], periods)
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
