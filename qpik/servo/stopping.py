"""A way to stop: each joint's quickest stop, under limits that are lowered so that all stop together.

With m_j = |v_j| + |a_j| T, where T is the time that the accelerations take to die away, joint j gets

    limit_j = m_j min_k (limit_k / m_k)

for acceleration and for jerk. Where v and a are parallel, the stop is then a straight line. A joint keeps
its own limits where lower ones would carry it out of its window. The stop is known exactly, tick by tick,
so it can be checked now and followed later.
"""

import math

from qpik.compiled import Matrix, Vector, inline, kernel
from qpik.qp.braking import (
    limits_in_ticks,
    quickest_stop,
    settling_acceleration,
    stopping_range,
    stopping_state,
    stopping_ticks,
)
from qpik.qp.problem import clip
from qpik.servo.loop import Loop
from qpik.servo.window import Window

# No limit is lowered to less than this fraction of itself, so that a joint at rest still has one.
_LOWEST = 1e-9


@kernel
def plan_stop(window: Window, loop: Loop, velocity: Vector, limits: Matrix) -> None:
    """Fill `limits`, (dof, 2) in SI units, for the stop that follows a tick at `velocity`."""
    context, period = loop.pipeline.context, loop.pipeline.context.period
    ramp, braking, jerk = 0.0, math.inf, math.inf
    for joint in range(len(velocity)):
        ramp = max(ramp, abs(_acceleration(loop, velocity, joint)) / context.jerk_limit[joint])
    for joint in range(len(velocity)):
        size = abs(velocity[joint]) + abs(_acceleration(loop, velocity, joint)) * ramp
        braking, jerk = (
            min(braking, context.acceleration_limit[joint] / size),
            min(jerk, context.jerk_limit[joint] / size),
        )
    for joint, speed in enumerate(velocity):
        acceleration, own = (
            _acceleration(loop, velocity, joint),
            (context.acceleration_limit[joint], context.jerk_limit[joint]),
        )
        size = abs(speed) + abs(acceleration) * ramp
        limits[joint, 0], limits[joint, 1] = own
        if size == 0:
            continue
        lower_jerk = clip(
            max(size * jerk, abs(acceleration) / ramp if ramp > 0 else 0.0), _LOWEST * own[1], own[1]
        )
        lower = clip(size * braking, _LOWEST * own[0], own[0])
        # It may already be braking harder than that, and cannot let go at once.
        lower = min(max(lower, abs(acceleration) - lower_jerk * period), own[0])
        limit, change = limits_in_ticks(context, lower, lower_jerk)
        behind, ahead = stopping_range(speed * period, acceleration * period**2, limit, change)
        peak, position = abs(speed) + acceleration**2 / (2 * lower_jerk), loop.q[joint] + speed * period
        room = min(
            window.upper[joint] - position - ahead if ahead > 0 else math.inf,
            position + behind - window.lower[joint] if behind < 0 else math.inf,
        )
        needed = (peak + window.offset[joint]) ** 2 / (2 * window.deceleration[joint]) + peak * (
            context.longest_period - period
        )
        coasted = speed + acceleration * abs(acceleration) / (2 * lower_jerk)
        if needed + context.margin[joint] <= room and abs(coasted) <= window.speed[joint]:
            limits[joint, 0], limits[joint, 1] = lower, lower_jerk


@inline
def _acceleration(loop: Loop, velocity: Vector, joint: int) -> float:
    return float(velocity[joint] - loop.last.velocity[joint]) / loop.pipeline.context.period


@kernel
def sample_stop(loop: Loop, velocity: Vector, limits: Matrix, positions: Matrix, velocities: Matrix) -> float:
    """Fill the rows with the stop's states at even times, from the end of this tick to rest.

    Returns the time between them, in s.
    """
    context, period, ticks = loop.pipeline.context, loop.pipeline.context.period, 0.0
    for joint, speed in enumerate(velocity):
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        ticks = max(
            ticks,
            stopping_ticks(
                quickest_stop(speed * period, _acceleration(loop, velocity, joint) * period**2, limit, jerk)
            ),
        )
    stride = math.ceil(ticks / (len(positions) - 1))
    for joint, speed in enumerate(velocity):
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        stop = quickest_stop(speed * period, _acceleration(loop, velocity, joint) * period**2, limit, jerk)
        for sample in range(len(positions)):
            distance, step = stopping_state(stop, float(sample * stride))
            positions[sample, joint] = loop.q[joint] + speed * period + distance
            velocities[sample, joint] = step / period
    return stride * period


@kernel
def follow_stop(loop: Loop, limits: Matrix, velocity: Vector) -> None:
    """Write the next velocity of the stop that `limits` were planned for."""
    context, period = loop.pipeline.context, loop.pipeline.context.period
    for joint, speed in enumerate(loop.last.velocity):
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        last = loop.last.acceleration[joint] * period**2
        wanted = clip(settling_acceleration(context, -speed * period, jerk), -limit, limit)
        velocity[joint] = speed + clip(wanted, last - jerk, last + jerk) / period
