"""The stop: each joint's quickest, under limits that are lowered so that all stop together.

With m_j = |v_j| + |a_j| T, where T is the time that the accelerations take to die away, joint j gets

    limit_j = m_j min_k (limit_k / m_k)

for acceleration and for jerk. Where v and a are parallel, the stop is then a straight line. A joint keeps
its own limits where lower ones would carry it out of its window. The stop is known exactly, tick by tick,
so it can be checked now and followed later.

Where ticks are uneven, the stop is worked out in ticks of `dt`. One late tick holds a velocity for longer,
so each sample looks that much farther ahead. Many late ticks delay the whole stop, so one more sample lies
beyond its end, by the first velocity times the lateness.
"""

import math

from qpik.compiled import Indices, Matrix, Memory, Vector, inline, kernel
from qpik.qp.braking import (
    Stop,
    limits_in_ticks,
    quickest_stop,
    settling_acceleration,
    stopping_range,
    stopping_state,
    stopping_ticks,
)
from qpik.qp.problem import clip
from qpik.servo.limits.stretch import MAX_SAMPLES, Stretch, is_curved
from qpik.servo.limits.window import Window, velocity_window
from qpik.servo.loop import AT_REST, Loop

# No limit is lowered to less than this fraction of itself, so that a joint at rest still has one.
_LOWEST = 1e-9
# In rad or m: how far apart the samples are, as far as there are enough. There are never fewer than these.
_SPACING = 0.02
_FEWEST_SAMPLES = 5


class SafeStop(Memory):
    """The stop that was last checked."""

    known: bool = False
    changes: int = -1  # Of the scenes, when it was checked.
    limits: Matrix  # Of each joint's acceleration and jerk.
    dependent: Indices  # 1 for each joint that follows from the others, through the equalities.
    lag: Vector  # How far each of those was from the velocity that the equalities asked for.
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

    The samples are densest at first, where the accelerations die away and the speeds peak. A dependent
    joint's jerk may peak as the stop eases off, so with one they are dense at both ends.
    """
    context = loop.pipeline.context
    dt = context.dt
    ticks = 1.0
    travel = 0.0
    curved = is_curved(stretch)
    for joint in range(len(velocity)):
        stop = _stop_of(loop, velocity, limits, joint)
        ticks = max(ticks, 0.0 if stretch.dependent[joint] else stopping_ticks(stop))
        travel = max(travel, abs(stopping_state(stop, math.inf)[0]))
    wanted = MAX_SAMPLES if densely else clip(travel / _SPACING, _FEWEST_SAMPLES, MAX_SAMPLES)
    count = int(min(wanted, ticks + 1))
    stretch.lateness = 0.0 if stretch.lenient else context.longest_period - dt
    stretch.count = count + (stretch.lateness > 0)
    for sample in range(count):
        along = sample / (count - 1)
        share = along**2 * (3 - 2 * along if curved else 1.0)
        stretch.times[sample] = (sample + math.floor((ticks + 1 - count) * share)) * dt
    stretch.times[count] = stretch.times[count - 1] + stretch.lateness
    for joint, speed in enumerate(velocity):
        stop = _stop_of(loop, velocity, limits, joint)
        for sample in range(count):
            # A sample has the position at the start of its tick, and the velocity that is then sent.
            distance, step = stopping_state(stop, float(round(stretch.times[sample] / dt)))
            step = 0.0 if sample == count - 1 else step
            stretch.positions[sample, joint] = loop.q[joint] + speed * dt + distance - step
            stretch.velocities[sample, joint] = step / dt
        stretch.positions[count, joint] = stretch.positions[count - 1, joint] + speed * stretch.lateness
        stretch.velocities[count, joint] = 0.0


@inline
def _stop_of(loop: Loop, velocity: Vector, limits: Matrix, joint: int) -> Stop:
    """Return a joint's stop with `dt` as the unit of time."""
    context = loop.pipeline.context
    dt = context.dt
    ratio = dt / context.period
    limit, jerk = limits_in_ticks(context, limits[joint, 0] * ratio**2, limits[joint, 1] * ratio**3)
    return quickest_stop(velocity[joint] * dt, acceleration_to(loop, velocity, joint) * dt**2, limit, jerk)


@kernel
def is_in_window(window: Window, loop: Loop, stretch: Stretch) -> bool:
    """Tell whether the joints' limits would leave a sampled stop alone, and not brake a joint harder."""
    context = loop.pipeline.context
    for sample in range(1, stretch.count):
        spacing = stretch.times[sample] - stretch.times[sample - 1]
        for joint, start in enumerate(loop.q):
            position = stretch.positions[sample, joint]
            velocity = stretch.velocities[sample, joint]
            before = stretch.velocities[sample - 1, joint]
            # A joint that turns round between two samples goes beyond them both.
            turn = stretch.positions[sample - 1, joint] + before * spacing / 2
            farthest = turn if before * velocity < 0 else position
            if not min(window.lower[joint], start) <= farthest <= max(window.upper[joint], start):
                return False
            acceleration = (velocity - before) / spacing
            state = position, velocity - acceleration * context.period, acceleration
            lower, upper = velocity_window(window, context, joint, state, 0.0)
            if velocity and not lower - AT_REST <= velocity <= upper + AT_REST:
                return False
    return True


@kernel
def follow_stop(window: Window, loop: Loop, limits: Matrix, velocity: Vector) -> None:
    """Write the next velocity of the stop that `limits` were planned for."""
    context = loop.pipeline.context
    period = context.period
    floor = loop.pipeline.lower_after[loop.pipeline.last_limit]
    ceiling = loop.pipeline.upper_after[loop.pipeline.last_limit]
    for joint, speed in enumerate(loop.last.velocity):
        # The stop may have been checked for a move, which keeps no margin from the joints' limits.
        state = loop.q[joint], speed, loop.last.acceleration[joint]
        lower, upper = velocity_window(window, context, joint, state, 0.0)
        window.slowest[joint] = min(window.slowest[joint], clip(lower, floor[joint], ceiling[joint]))
        window.fastest[joint] = max(window.fastest[joint], clip(upper, floor[joint], ceiling[joint]))
        limit, jerk = limits_in_ticks(context, limits[joint, 0], limits[joint, 1])
        last = loop.last.acceleration[joint] * period**2
        wanted = clip(settling_acceleration(context, -speed * period, jerk), -limit, limit)
        velocity[joint] = speed + clip(wanted, last - jerk, last + jerk) / period
        velocity[joint] = clip(velocity[joint], window.slowest[joint], window.fastest[joint])
