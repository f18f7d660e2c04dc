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
def _ramp(velocity: float, acceleration: float, jerk: float, ticks: float) -> tuple[float, float]:
    """Return the distance and velocity after lowering the acceleration by `jerk` on each of some ticks."""
    triangle = ticks * (ticks + 1) / 2
    return ticks * velocity + triangle * (
        acceleration - jerk * (ticks + 2) / 3
    ), velocity + ticks * acceleration - jerk * triangle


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


@kernel
def stopping_range(velocity: float, acceleration: float, limit: float, jerk: float) -> tuple[float, float]:
    """Return the least and the greatest distance covered on the quickest way to rest."""
    sign = 1.0 if velocity + _coast(acceleration, jerk) >= 0 else -1.0
    velocity, acceleration = sign * velocity, sign * acceleration
    behind = 0.0
    if velocity < 0:  # It drifts backward until the acceleration has turned it round.
        slope = acceleration - jerk / 2
        turning = np.floor((slope - math.sqrt(max(slope * slope + 2 * jerk * velocity, 0.0))) / jerk)
        behind = min(_ramp(velocity, acceleration, jerk, max(turning, 0.0))[0], 0.0)

    # Brake hard for as many ticks as still let the acceleration ease off without reversing the joint.
    enough, too_many = 0.0, 1.0
    while too_many < 1e15 and not _brakes_too_hard(velocity, acceleration, limit, jerk, too_many):
        enough, too_many = too_many, 4 * too_many
    while too_many - enough > 1:
        middle = np.floor((enough + too_many) / 2)
        if _brakes_too_hard(velocity, acceleration, limit, jerk, middle):
            too_many = middle
        else:
            enough = middle
    distance, velocity, _ = _brake_hard(velocity, acceleration, limit, jerk, enough)
    last = acceleration_for(max(velocity, 0.0), jerk)
    easing = np.floor(last / jerk)
    ahead = max(distance + easing * (easing + 1) / 2 * (last - jerk * (2 * easing + 1) / 3), 0.0)
    return (behind, ahead) if sign > 0 else (-ahead, -behind)
