"""The quickest change of one velocity, under limits on its acceleration and jerk.

The acceleration rises to a peak, holds it, and falls to 0 just as the velocity reaches its end:

    peak = min(limit, √(jerk · (end − velocity) + acceleration² / 2))
"""

import math

from qpik.compiled import Vector, inline, kernel

Ramp = tuple[float, float, float, float, float, float, float, float]
"""The first position, velocity and acceleration; the first jerk; the times of the rise, the hold and the
fall; and the last velocity, which is then kept for ever."""
State = tuple[float, float, float, float]
"""A position, a velocity, an acceleration and a jerk."""

RAMP_SIZE = 8


@inline
def plan_ramp(start: State, end: float, limit: float, jerk: float) -> Ramp:
    """Return the ramp from `start` to the steady velocity `end`. Both limits must be finite."""
    position, velocity, acceleration, _ = start
    sign = 1.0 if end >= velocity + acceleration * abs(acceleration) / (2 * jerk) else -1.0
    change = sign * (end - velocity)
    first = sign * acceleration
    # An acceleration that is over the limit already is kept, and not raised.
    peak = min(math.sqrt(max(jerk * change + first**2 / 2, 0.0)), max(limit, first))
    rise = max(peak - first, 0.0) / jerk
    fall = peak / jerk
    left = change - (first + peak) * rise / 2 - peak * fall / 2
    hold = left / peak if left > 1e-12 * abs(change) and peak > 0 else 0.0
    return position, velocity, acceleration, sign * jerk, rise, hold, fall, end


@inline
def steady_ramp(position: float, velocity: float) -> Ramp:
    return position, velocity, 0.0, 0.0, 0.0, 0.0, 0.0, velocity


@inline
def ramp_time(ramp: Ramp) -> float:
    return ramp[4] + ramp[5] + ramp[6]


@inline
def advance(state: State, jerk: float, time: float) -> State:
    """Return the state after a time at a constant jerk."""
    position, velocity, acceleration, _ = state
    return (
        position + time * (velocity + time * (acceleration / 2 + time * jerk / 6)),
        velocity + time * (acceleration + time * jerk / 2),
        acceleration + time * jerk,
        jerk,
    )


@kernel
def ramp_state(ramp: Ramp, time: float) -> State:
    """Return the state at a time of 0 or more from the ramp's start."""
    position, velocity, acceleration, jerk, rise, hold, fall, end = ramp
    state = advance((position, velocity, acceleration, 0.0), jerk, min(time, rise))
    if time >= rise:
        state = advance(state, 0.0, min(time - rise, hold))
    if time >= rise + hold:
        state = advance(state, -jerk, min(time - rise - hold, fall))
    if time >= rise + hold + fall:
        return state[0] + end * (time - rise - hold - fall), end, 0.0, 0.0
    return state


@inline
def ramp_end(ramp: Ramp) -> float:
    """Return the position at which the last velocity is reached."""
    return ramp_state(ramp, ramp_time(ramp))[0]


@inline
def read_ramp(stored: Vector) -> Ramp:
    return stored[0], stored[1], stored[2], stored[3], stored[4], stored[5], stored[6], stored[7]


@inline
def write_ramp(ramp: Ramp, stored: Vector) -> None:
    for index in range(RAMP_SIZE):
        stored[index] = ramp[index]
