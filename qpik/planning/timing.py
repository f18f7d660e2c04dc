"""Time-optimal motion of joints to a goal, under limits on velocity, acceleration and jerk.

The law is feedback. On each tick a joint takes the greatest acceleration toward its goal from which the
quickest stop still ends there. So it starts from any state, and takes a new goal at any time.

Joints are synchronised by lowering their limits until each would take as long as the slowest:

    limits = lowest + λ (own − lowest)

From rest, the lowest limits are those of the straight line, so the motion is as straight as the least time
allows. In motion only the speed is lowered, since a joint must keep its means to brake.
"""

import math

from qpik.compiled import Matrix, Vector, inline, kernel
from qpik.qp.braking import UNLIMITED, limits_in_ticks, settling_acceleration, stopping_distance
from qpik.qp.context import Context
from qpik.qp.problem import clip

Limits = tuple[float, float, float]
"""On velocity, acceleration and jerk. All are finite."""

# In rad or m: a stop that ends this near the goal ends on it.
ON_GOAL = 1e-10
# These find a duration to a part in a million, and the moment to brake to rounding.
_TIMING_BISECTIONS, _BRAKING_BISECTIONS = 20, 45
# In rad/s and rad/s², or m/s and m/s²: less than this is rest. A hold's answer to noise is.
_STILL_SPEED, _STILL_ACCELERATION = 1e-3, 0.1


@kernel
def next_velocity(
    context: Context, gap: float, velocity: float, acceleration: float, limits: Limits
) -> float:
    """Return the velocity to send to a joint that is `gap` short of its goal."""
    period = context.period
    limit, jerk = limits_in_ticks(context, limits[1], limits[2])
    step, last = velocity * period, acceleration * period**2
    # Where ticks are uneven, the next may well be twice as long as `dt`.
    reserve = 0.0 if context.longest_period == period else 2 * context.dt / period
    minimum, maximum = clip(last - jerk, -limit, limit), clip(last + jerk, -limit, limit)
    short = clip(settling_acceleration(context, -step, jerk), minimum, maximum)
    left = gap - _end(step, short, limit, jerk, reserve)
    if abs(left) <= ON_GOAL:
        return velocity + short / period
    sign = math.copysign(1.0, left)
    fastest = sign * min(limits[0] * period, UNLIMITED)
    over = clip(settling_acceleration(context, fastest - step, jerk), minimum, maximum)
    if sign * (gap - _end(step, over, limit, jerk, reserve)) >= 0:
        return velocity + over / period
    for _ in range(_BRAKING_BISECTIONS):
        middle = (short + over) / 2
        left = sign * (gap - _end(step, middle, limit, jerk, reserve))
        short, over = (middle, over) if left >= 0 else (short, middle)
        if 0 <= left < ON_GOAL / 10:
            break
    return velocity + short / period


@inline
def _end(velocity: float, acceleration: float, limit: float, jerk: float, reserve: float) -> float:
    """Return where a joint comes to rest if it takes this acceleration for a tick, and then stops."""
    velocity += acceleration
    return (1 + reserve) * velocity + stopping_distance(velocity, acceleration, limit, jerk)


@kernel
def synchronise(gap: Vector, velocity: Vector, acceleration: Vector, own: Matrix, lowered: Matrix) -> None:
    """Fill `lowered` with limits under which all joints arrive together. Limits are (dof, 3)."""
    longest, still = 0.0, True
    line = math.inf, math.inf, math.inf  # The limits on the fraction of the straight line that is covered.
    for joint in range(len(gap)):
        limits, distance = read_limits(own, joint), abs(gap[joint])
        longest = max(longest, duration(gap[joint], velocity[joint], acceleration[joint], limits))
        line = (
            min(line[0], limits[0] / distance),
            min(line[1], limits[1] / distance),
            min(line[2], limits[2] / distance),
        )
        still &= abs(velocity[joint]) < _STILL_SPEED and abs(acceleration[joint]) < _STILL_ACCELERATION
    for joint in range(len(gap)):
        limits, distance = read_limits(own, joint), abs(gap[joint])
        straight = still and distance > ON_GOAL
        lowest = (
            (line[0] * distance, line[1] * distance, line[2] * distance)
            if straight
            else (0.0, limits[1], limits[2])
        )
        slow, fast = 0.0, 1.0
        if straight and duration(gap[joint], 0.0, 0.0, lowest) <= longest * (1 + 1e-4):
            fast = 0.0
        for _ in range(_TIMING_BISECTIONS if fast > 0 else 0):
            middle = (slow + fast) / 2
            in_time = (
                duration(gap[joint], velocity[joint], acceleration[joint], _blend(lowest, limits, middle))
                <= longest
            )
            slow, fast = (slow, middle) if in_time else (middle, fast)
        lowered[joint, 0], lowered[joint, 1], lowered[joint, 2] = _blend(lowest, limits, fast)


@inline
def read_limits(limits: Matrix, joint: int) -> Limits:
    return limits[joint, 0], limits[joint, 1], limits[joint, 2]


@inline
def _blend(low: Limits, high: Limits, fraction: float) -> Limits:
    return (
        low[0] + fraction * (high[0] - low[0]),
        low[1] + fraction * (high[1] - low[1]),
        low[2] + fraction * (high[2] - low[2]),
    )


@kernel
def duration(gap: float, velocity: float, acceleration: float, limits: Limits) -> float:
    """Return the time in s to change to a cruising speed, keep it, and brake to rest `gap` from here."""
    stopping, distance = _change(velocity, acceleration, 0.0, limits)
    if abs(gap - distance) <= ON_GOAL:
        return stopping
    sign = math.copysign(1.0, gap - distance)
    gap, velocity, acceleration = sign * gap, sign * velocity, sign * acceleration
    slow, fast, cruise, time = 0.0, limits[0], limits[0], stopping
    for attempt in range(_TIMING_BISECTIONS):
        rise, fall = _change(velocity, acceleration, cruise, limits), _change(cruise, 0.0, 0.0, limits)
        spare = gap - rise[1] - fall[1]
        if spare >= 0:
            slow, time = cruise, rise[0] + fall[0] + spare / cruise
            if attempt == 0:
                break
        else:
            fast = cruise
        cruise = (slow + fast) / 2
    return time


@inline
def _change(velocity: float, acceleration: float, end: float, limits: Limits) -> tuple[float, float]:
    """Return the time and the distance of the quickest change to the steady velocity `end`."""
    _, limit, jerk = limits
    sign = 1.0 if end >= velocity + acceleration * abs(acceleration) / (2 * jerk) else -1.0
    velocity, acceleration, end = sign * velocity, sign * acceleration, sign * end
    peak = min(math.sqrt(max(jerk * (end - velocity) + acceleration**2 / 2, 0.0)), max(limit, acceleration))
    rise, fall = (peak - acceleration) / jerk, peak / jerk
    risen, falling = velocity + (acceleration + peak) / 2 * rise, end - peak * fall / 2
    hold = max(falling - risen, 0.0) / peak if peak > 0 else 0.0
    distance = rise * (velocity + rise * (acceleration / 2 + jerk * rise / 6)) + hold * (risen + falling) / 2
    return rise + hold + fall, sign * (distance + fall * (end - peak * fall / 6))
