"""The velocities from which a joint can still come to rest within all its limits.

In ticks, with v the last velocity and a the last acceleration, the next acceleration u must meet

    |u| ≤ limit,    |u − a| ≤ jerk,    v + u + (what easing u to 0 adds) ≤ speed limit,
    (v + u) + (the distance of the quickest stop from v + u and u) ≤ the room left

An envelope asks for (speed + offset)² / (2 deceleration) of room at every moment of that stop. That can peak
while the braking builds up, and once more near the end, so those two are checked. Where ticks are uneven,
room is also kept for the peak speed to last through the longest one.

The first tick of the quickest stop is always allowed, since that stop has been checked. So the window is
never empty.
"""

import math

import numpy as np

from qpik.compiled import Array, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.qp.braking import UNLIMITED, limits_in_ticks, settling_acceleration, stopping_range
from qpik.qp.context import Context
from qpik.qp.problem import clip

# These find the edge of the window to a thousandth of its width.
_BISECTIONS = 11
# In rad or m: kept clear of a position limit, for rounding.
_CLEARANCE = 1e-9
# A controller that enforces an envelope, as Franka's does, aborts 0.001 short of each published rate limit.
# So this fraction of them is left unused, and twice this many rad/s of the envelope.
_HEADROOM = 1e-3

JointState = tuple[float, float, float]
"""A joint's position, velocity and acceleration."""


class Window(Struct):
    """The robot's limits, and the bounds that they gave on the last tick."""

    lower: Vector
    upper: Vector
    speed: Vector
    acceleration: Vector  # The context's may be lower, to leave room for gravity.
    jerk: Vector
    deceleration: Vector  # Of the envelope.
    offset: Vector
    slowest: Vector
    fastest: Vector


def headroom(robot: Robot) -> Array:
    """Return, for each joint, the fraction of its rate limits to leave unused."""
    return np.asarray(_HEADROOM * np.isfinite(robot.envelope_deceleration))


def new_window(robot: Robot, context: Context) -> Window:
    return Window(
        lower=robot.lower,
        upper=robot.upper,
        speed=robot.velocity_limit * (1 - headroom(robot)),
        acceleration=context.acceleration_limit.copy(),
        jerk=context.jerk_limit,
        deceleration=robot.envelope_deceleration,
        offset=robot.envelope_offset + 2 * headroom(robot),
        slowest=np.full(robot.dof, -math.inf),
        fastest=np.full(robot.dof, math.inf),
    )


@kernel
def velocity_window(
    window: Window, context: Context, joint: int, state: JointState, margin: float
) -> tuple[float, float]:
    """Return the least and the greatest velocity that a joint may be given next, to stay `margin` inside."""
    (position, velocity, acceleration) = state
    period = context.period
    down = up = 0.0
    for sign in (-1.0, 1.0):  # The lower side is the upper side in a mirror.
        wall = window.upper[joint] if sign > 0 else window.lower[joint]
        room = max(sign * (wall - position) - margin - _CLEARANCE, 0.0)
        mirrored = room, sign * velocity * period, sign * acceleration * period**2
        down = up
        up = velocity + sign * _largest_acceleration(window, context, joint, mirrored) / period
    return down, up


@inline
def _largest_acceleration(window: Window, context: Context, joint: int, state: JointState) -> float:
    """`state` is in ticks, with the room that is left in place of the position."""
    (room, velocity, last) = state
    period = context.period
    limit, jerk = limits_in_ticks(context, window.acceleration[joint], window.jerk[joint])
    fastest = min(window.speed[joint] * period * (1 - 1e-12), UNLIMITED)
    envelope = window.deceleration[joint] * period**2
    offset = window.offset[joint] * period
    reserve = 0.0 if context.longest_period == period else 1 + context.longest_period / period
    minimum = clip(last - jerk, -limit, limit)
    maximum = clip(last + jerk, -limit, limit)
    safe = clip(settling_acceleration(context, -velocity, jerk), minimum, maximum)
    greatest = min(settling_acceleration(context, fastest - velocity, jerk), room - velocity)
    unsafe = acceleration = clip(greatest, safe, maximum)

    peak = abs(velocity) + 2 * abs(acceleration) + acceleration * acceleration / (2 * jerk)
    ticks = (
        4
        + reserve
        + (abs(acceleration) + limit * (envelope < math.inf)) / jerk
        + peak / limit
        + 2 * math.sqrt(peak / jerk)
    )
    if peak * ticks + (peak + offset) ** 2 / (2 * envelope) < room:
        return acceleration  # Even at its peak speed for the whole of its stop, it would stay clear.
    for attempt in range(_BISECTIONS):
        speed = velocity + acceleration
        peak = max(speed + max(acceleration, 0.0) ** 2 / (2 * jerk), 0.0)
        needed = speed + stopping_range(speed, acceleration, limit, jerk)[1] + reserve * peak
        if envelope < math.inf and peak > 0:
            braking = min(limit, envelope)
            building = peak * (2 + reserve + max(acceleration + braking, 0.0) / jerk)
            easing = worst = min(braking + braking**2 / (2 * jerk), peak)
            if (
                limit < envelope
            ):  # Braking more gently than the envelope does, it comes nearest at this speed.
                worst = clip(offset * limit / (envelope - limit), easing, peak)
            needed += (worst + offset) ** 2 / (2 * envelope) - (worst**2 - easing**2) / (2 * limit)
            needed = max(needed, building + (peak + offset) ** 2 / (2 * envelope))
        if needed > room + 1e-12:
            unsafe = acceleration
        elif attempt == 0:
            return acceleration
        else:
            safe = acceleration
        acceleration = (safe + unsafe) / 2
    return safe
