"""How a joint stops under limits on its acceleration and jerk.

The exact functions take the tick as their unit of time: a velocity is the change of position in a tick, and
an acceleration the change of that. An acceleration is at most `limit`, and differs from the last by at most
`jerk`. They are exact for the sampled motion, so a joint that can stop in time now can still stop in time
after the first tick of that stop.
"""

import math

import numpy as np

from qpik.compiled import inline, kernel
from qpik.qp.context import Context
from qpik.qp.problem import clip

# Plans use this fraction of a joint's acceleration, and leave the rest for following a curved path.
_PLANNED_FRACTION = 0.4
# In rad/s or m/s: a typical speed. A stop from it is over before more than √(jerk · speed) could build up.
_TYPICAL_SPEED = 1.0
# A plan waits this many times as long as the acceleration takes to build up, since it may first have to turn.
_RAMPS = 1.5
# In rad or m a tick: what stands for no limit, so that products stay finite.
UNLIMITED = 1e3
# A limit on jerk of this many times that on acceleration, in ticks, is none.
_UNLIMITED_JERK = 1e3


@inline
def planned_braking(context: Context, joint: int) -> tuple[float, float]:
    """Return the deceleration that a plan may count on, and the delay in s before it is in force."""
    acceleration, jerk = context.acceleration_limit[joint], context.jerk_limit[joint]
    if jerk == math.inf:
        return _PLANNED_FRACTION * acceleration, context.dt
    acceleration = min(acceleration, math.sqrt(jerk * _TYPICAL_SPEED))
    return _PLANNED_FRACTION * acceleration, context.dt + _RAMPS * acceleration / jerk


@inline
def approach_speed(gap: float, deceleration: float, delay: float) -> float:
    """Return the speed from which braking, after a delay, just ends within a finite `gap` of 0 or more."""
    return 2 * gap / (delay + math.sqrt(delay * delay + 2 * gap / deceleration))


@inline
def _coast(acceleration: float, jerk: float) -> float:
    """Return how much the velocity still changes while `acceleration` is eased to 0."""
    ticks = np.floor(abs(acceleration) / jerk)
    return math.copysign(ticks * (abs(acceleration) - jerk * (ticks + 1.0) / 2), acceleration)


@inline
def acceleration_for(change: float, jerk: float) -> float:
    """Return the acceleration that, then eased to 0, changes the velocity by exactly `change`."""
    ticks = np.floor((math.sqrt(1 + 8 * abs(change) / jerk) - 1) / 2)
    return math.copysign(abs(change) / (ticks + 1.0) + jerk * ticks / 2, change)


@inline
def limits_in_ticks(context: Context, limit: float, jerk: float) -> tuple[float, float]:
    """Return limits on acceleration and jerk with the last period as the unit of time. Both are finite."""
    limit = min(limit * context.period**2, UNLIMITED)
    return limit, min(jerk * context.period**3, _UNLIMITED_JERK * limit)


@inline
def settling_acceleration(context: Context, change: float, jerk: float) -> float:
    """Like `acceleration_for`. Where ticks are uneven, it does not overshoot however long the next ones are.

    That takes the continuous law, a + a² / (2 jerk) = change.
    """
    if context.longest_period == context.period:
        return acceleration_for(change, jerk)
    return 2 * change / (1 + math.sqrt(1 + 2 * abs(change) / jerk))


@inline
def envelope_speed(gap: float, deceleration: float, offset: float) -> float:
    """Return the most speed toward a limit that is `gap` away, under a robot's envelope."""
    if deceleration == math.inf:
        return math.inf
    return max(math.sqrt(2 * deceleration * max(gap, 0.0)) - offset, 0.0)


@inline
def _ramp(velocity: float, acceleration: float, jerk: float, ticks: float) -> tuple[float, float]:
    """Return the distance and velocity after lowering the acceleration by `jerk` on each of some ticks."""
    triangle = ticks * (ticks + 1) / 2
    distance = ticks * velocity + triangle * (acceleration - jerk * (ticks + 2) / 3)
    return distance, velocity + ticks * acceleration - jerk * triangle


@kernel
def _brake_hard(
    velocity: float, acceleration: float, limit: float, jerk: float, ticks: float
) -> tuple[float, float, float]:
    """Return the distance, velocity and acceleration after some ticks of the hardest braking."""
    ramping = clip(np.floor((acceleration + limit) / jerk), 0.0, ticks)
    distance, velocity = _ramp(velocity, acceleration, jerk, ramping)
    holding = ticks - ramping
    if holding == 0:
        return distance, velocity, acceleration - ramping * jerk
    return distance + holding * (velocity - limit * (holding + 1) / 2), velocity - holding * limit, -limit


@inline
def _brakes_too_hard(velocity: float, acceleration: float, limit: float, jerk: float, ticks: float) -> bool:
    _, velocity, acceleration = _brake_hard(velocity, acceleration, limit, jerk, ticks)
    return not velocity + _coast(acceleration, jerk) >= 0


Stop = tuple[float, float, float, float, float, float, float]
"""A stop's direction; then, in that direction, its velocity, acceleration, limit and jerk; the ticks of the
hardest braking; and the deceleration from which it then eases off."""


@kernel
def quickest_stop(velocity: float, acceleration: float, limit: float, jerk: float) -> Stop:
    """Brake hard for as many ticks as still let the acceleration ease off without reversing the joint."""
    sign = 1.0 if velocity + _coast(acceleration, jerk) >= 0 else -1.0
    velocity, acceleration = sign * velocity, sign * acceleration
    enough, too_many = 0.0, 1.0
    while too_many < 1e15 and not _brakes_too_hard(velocity, acceleration, limit, jerk, too_many):
        enough, too_many = too_many, 4 * too_many
    while too_many - enough > 1:
        middle = np.floor((enough + too_many) / 2)
        if _brakes_too_hard(velocity, acceleration, limit, jerk, middle):
            too_many = middle
        else:
            enough = middle
    left = _brake_hard(velocity, acceleration, limit, jerk, enough)[1]
    return sign, velocity, acceleration, limit, jerk, enough, acceleration_for(max(left, 0.0), jerk)


@inline
def stopping_ticks(stop: Stop) -> float:
    """Return the tick by which the velocity is 0."""
    return float(stop[5] + np.floor(stop[6] / stop[4]) + 1)


@kernel
def stopping_state(stop: Stop, ticks: float) -> tuple[float, float]:
    """Return the distance covered and the velocity after a whole number of ticks."""
    sign, velocity, acceleration, limit, jerk, hard, last = stop
    distance, velocity, _ = _brake_hard(velocity, acceleration, limit, jerk, min(ticks, hard))
    easing, velocity = _ramp(
        velocity, -last - jerk, -jerk, clip(ticks - hard, 0.0, np.floor(last / jerk) + 1)
    )
    return sign * (distance + easing), sign * velocity


@kernel
def stopping_range(velocity: float, acceleration: float, limit: float, jerk: float) -> tuple[float, float]:
    """Return the least and the greatest distance covered on the quickest way to rest."""
    stop = quickest_stop(velocity, acceleration, limit, jerk)
    sign, velocity, acceleration, turn = stop[0], stop[1], stop[2], 0.0
    if velocity < 0:  # It drifts backward until the acceleration has turned it round.
        slope = acceleration - jerk / 2
        turning = np.floor((slope - math.sqrt(max(slope * slope + 2 * jerk * velocity, 0.0))) / jerk)
        turn = sign * min(_ramp(velocity, acceleration, jerk, max(turning, 0.0))[0], 0.0)
    end = stopping_state(stop, math.inf)[0]
    return min(turn, end, 0.0), max(turn, end, 0.0)
