"""The stop: each joint's quickest, under limits that are lowered so that all stop together.

With m_j = |v_j| + |a_j| T, where T is the time that the accelerations take to die away, joint j gets

    limit_j = m_j min_k (limit_k / m_k)

for acceleration and for jerk. Where v and a are parallel, the stop is then a straight line. A joint keeps
its own limits where lower ones would carry it out of its window. The stop is known exactly, tick by tick,
so it can be checked now and followed later.
"""

import math

from qpik.compiled import Indices, Matrix, Memory, Vector, inline, kernel
from qpik.qp.braking import (
    limits_in_ticks,
    quickest_stop,
    settling_acceleration,
    stopping_range,
    stopping_state,
    stopping_ticks,
)
from qpik.qp.problem import clip
from qpik.servo.limits.stretch import MAX_SAMPLES, Stretch
from qpik.servo.limits.window import Window
from qpik.servo.loop import Loop

# No limit is lowered to less than this fraction of itself, so that a joint at rest still has one.
_LOWEST = 1e-9
# In rad or m: how far apart the samples are, as far as there are enough. There are never fewer than these.
_SPACING = 0.02
_FEWEST_SAMPLES = 5


class SafeStop(Memory):
    """The stop that was last checked."""

    known: bool = False
    limits: Matrix  # Of each joint's acceleration and jerk.
    dependent: Indices  # 1 for each joint that follows from the others, through the equalities.
    share: float = 1.0  # How far the next tick's first try goes from this stop toward the command.


@kernel
def plan_stop(window: Window, loop: Loop, velocity: Vector, fraction: float, limits: Matrix) -> None:
    """Fill `limits` for the stop that follows a tick at `velocity`, and takes a fraction of the joints' own.

    Below 1, the joints' own limits are not looked at here, and the caller must check the stop against them.
    """
    context = loop.pipeline.context
    ramp = 0.0
    for joint in range(len(velocity)):
        ramp = max(ramp, abs(acceleration_to(loop, velocity, joint)) / (fraction * window.jerk[joint]))
    braking = jerk = math.inf
    for joint in range(len(velocity)):
        size = abs(velocity[joint]) + abs(acceleration_to(loop, velocity, joint)) * ramp
        braking = min(braking, fraction * context.acceleration_limit[joint] / size)
        jerk = min(jerk, fraction * window.jerk[joint] / size)
    for joint, speed in enumerate(velocity):
        acceleration = acceleration_to(loop, velocity, joint)
        size = abs(speed) + abs(acceleration) * ramp
        limits[joint, 0] = window.acceleration[joint]
        limits[joint, 1] = window.jerk[joint]
        if size == 0:
            continue
        lower_jerk = max(size * jerk, abs(acceleration) / ramp if ramp > 0 else 0.0)
        lower_jerk = clip(lower_jerk, _LOWEST * window.jerk[joint], window.jerk[joint])
        lower = max(size * braking, _LOWEST * context.acceleration_limit[joint])
        # With no limit on jerk, a tick may change the acceleration by a thousand times its limit.
        lower = max(lower, abs(acceleration) / 500)
        # It may already be braking harder than that, and cannot let go at once.
        lower = min(max(lower, abs(acceleration) - lower_jerk * context.period), window.acceleration[joint])
        if fraction < 1 or _stays_in_window(window, loop, joint, (speed, acceleration), (lower, lower_jerk)):
            limits[joint, 0] = lower
            limits[joint, 1] = lower_jerk


@inline
def _stays_in_window(
    window: Window, loop: Loop, joint: int, state: tuple[float, float], limits: tuple[float, float]
) -> bool:
    context = loop.pipeline.context
    period = context.period
    speed, acceleration = state
    limit, jerk = limits_in_ticks(context, limits[0], limits[1])
    behind, ahead = stopping_range(speed * period, acceleration * period**2, limit, jerk)
    peak = abs(speed) + acceleration**2 / (2 * limits[1])
    position = loop.q[joint] + speed * period
    room = min(
        window.upper[joint] - position - ahead if ahead > 0 else math.inf,
        position + behind - window.lower[joint] if behind < 0 else math.inf,
    )
    needed = (peak + window.offset[joint]) ** 2 / (2 * window.deceleration[joint])
    needed += peak * (context.longest_period - period) + context.margin[joint]
    coasted = speed + acceleration * abs(acceleration) / (2 * limits[1])
    return bool(needed <= room and abs(coasted) <= window.speed[joint])


@inline
def acceleration_to(loop: Loop, velocity: Vector, joint: int) -> float:
    return float(velocity[joint] - loop.last.velocity[joint]) / loop.pipeline.context.period


@kernel
def sample_stop(loop: Loop, velocity: Vector, limits: Matrix, densely: bool, stretch: Stretch) -> None:
    """Fill a stretch with this tick and the stop after it.

    The samples are densest at first, where the accelerations die away and the speeds peak.
    """
    context = loop.pipeline.context
    period = context.period
    ticks = travel = 0.0
    for joint, speed in enumerate(velocity):
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        stop = quickest_stop(speed * period, acceleration_to(loop, velocity, joint) * period**2, limit, jerk)
        ticks = max(ticks, 0.0 if stretch.dependent[joint] else stopping_ticks(stop))
        travel = max(travel, abs(stopping_state(stop, math.inf)[0]))
    wanted = MAX_SAMPLES if densely else clip(travel / _SPACING, _FEWEST_SAMPLES, MAX_SAMPLES)
    stretch.count = int(min(wanted, max(ticks, 1.0) + 1))
    stretch.lateness = 0.0 if stretch.lenient else context.longest_period - context.dt
    spare = max(ticks, 1.0) + 1 - stretch.count
    for sample in range(stretch.count):
        stretch.times[sample] = (sample + math.floor(spare * (sample / (stretch.count - 1)) ** 2)) * period
    for joint, speed in enumerate(velocity):
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        stop = quickest_stop(speed * period, acceleration_to(loop, velocity, joint) * period**2, limit, jerk)
        for sample in range(stretch.count):
            # A sample has the position at the start of its tick, and the velocity that is then sent.
            distance, step = stopping_state(stop, float(round(stretch.times[sample] / period)))
            step = 0.0 if sample == stretch.count - 1 else step
            # Late ticks carry the rest of the stop farther, by what they keep of its speed.
            late = (speed - step / period) * stretch.lateness
            stretch.positions[sample, joint] = loop.q[joint] + speed * period + distance - step + late
            stretch.velocities[sample, joint] = step / period


@kernel
def follow_stop(window: Window, loop: Loop, limits: Matrix, velocity: Vector) -> None:
    """Write the next velocity of the stop that `limits` were planned for."""
    context = loop.pipeline.context
    period = context.period
    for joint, speed in enumerate(loop.last.velocity):
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        last = loop.last.acceleration[joint] * period**2
        wanted = clip(settling_acceleration(context, -speed * period, jerk), -limit, limit)
        velocity[joint] = speed + clip(wanted, last - jerk, last + jerk) / period
        velocity[joint] = clip(velocity[joint], window.slowest[joint], window.fastest[joint])
