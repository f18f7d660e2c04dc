"""How a joint stops under limits on its acceleration and jerk.

The exact functions work in ticks: a *step* is a change of position, a *push* a change of step. A push is
at most `most`, and differs from the last by at most `jerk`. They are exact for the sampled motion, so a
joint that can stop in time now can still stop in time after the first tick of that stop.
"""

import math

import numpy as np

from qpik.compiled import inline, kernel
from qpik.qp.problem import Problem, clip

# Plans use this fraction of a joint's acceleration, and leave the rest for following a curved path.
_PLANNED_FRACTION = 0.4


@inline
def planned_braking(problem: Problem, joint: int) -> tuple[float, float]:
    """Return the deceleration that a plan may count on, and the delay in s before it is in force."""
    acceleration, jerk = problem.acceleration_limit[joint], problem.jerk_limit[joint]
    if jerk == math.inf:
        return _PLANNED_FRACTION * acceleration, problem.dt
    # At about 1 rad/s, a stop is over before a greater acceleration could build up.
    acceleration = min(acceleration, math.sqrt(jerk))
    return _PLANNED_FRACTION * acceleration, problem.dt + 1.5 * acceleration / jerk


@inline
def approach_speed(gap: float, deceleration: float, delay: float) -> float:
    """Return the speed from which braking, after a delay, just ends within a finite `gap` of 0 or more."""
    return 2 * gap / (delay + math.sqrt(delay * delay + 2 * gap / deceleration))


@inline
def _coast(push: float, jerk: float) -> float:
    """Return how much the step still changes while `push` is eased to 0."""
    ticks = np.floor(abs(push) / jerk)
    return math.copysign(ticks * (abs(push) - jerk * (ticks + 1.0) / 2), push)


@inline
def push_for(change: float, jerk: float) -> float:
    """Return the push that, eased to 0 afterwards, changes the step by exactly `change`."""
    ticks = np.floor((math.sqrt(1 + 8 * abs(change) / jerk) - 1) / 2)
    return math.copysign(abs(change) / (ticks + 1.0) + jerk * ticks / 2, change)


@inline
def _ramp(step: float, push: float, jerk: float, ticks: float) -> tuple[float, float]:
    """Return the distance and the step after lowering the push by `jerk` on each of some ticks."""
    triangle = ticks * (ticks + 1) / 2
    return ticks * step + triangle * (push - jerk * (ticks + 2) / 3), step + ticks * push - jerk * triangle


@kernel
def _brake_hard(
    step: float, push: float, maximum: float, jerk: float, ticks: float
) -> tuple[float, float, float]:
    """Return the distance, step and push after some ticks of the hardest braking."""
    ramping = clip(np.floor((push + maximum) / jerk), 0.0, ticks)
    distance, step = _ramp(step, push, jerk, ramping)
    holding = ticks - ramping
    if holding == 0:
        return distance, step, push - ramping * jerk
    return distance + holding * (step - maximum * (holding + 1) / 2), step - holding * maximum, -maximum


@inline
def _brakes_too_hard(step: float, push: float, maximum: float, jerk: float, ticks: float) -> bool:
    _, step, push = _brake_hard(step, push, maximum, jerk, ticks)
    return not step + _coast(push, jerk) >= 0


@kernel
def stopping_range(step: float, push: float, maximum: float, jerk: float) -> tuple[float, float]:
    """Return the least and the greatest distance covered on the quickest way to rest."""
    sign = 1.0 if step + _coast(push, jerk) >= 0 else -1.0
    step, push = sign * step, sign * push
    behind = 0.0
    if step < 0:  # It drifts backward until the push has turned it round.
        slope = push - jerk / 2
        turning = np.floor((slope - math.sqrt(max(slope * slope + 2 * jerk * step, 0.0))) / jerk)
        behind = min(_ramp(step, push, jerk, max(turning, 0.0))[0], 0.0)

    # Brake hard for as many ticks as still let the push ease off without reversing the joint.
    enough, too_many = 0.0, 1.0
    while too_many < 1e15 and not _brakes_too_hard(step, push, maximum, jerk, too_many):
        enough, too_many = too_many, 4 * too_many
    while too_many - enough > 1:
        middle = np.floor((enough + too_many) / 2)
        if _brakes_too_hard(step, push, maximum, jerk, middle):
            too_many = middle
        else:
            enough = middle
    distance, step, _ = _brake_hard(step, push, maximum, jerk, enough)
    last = push_for(max(step, 0.0), jerk)
    easing = np.floor(last / jerk)
    ahead = max(distance + easing * (easing + 1) / 2 * (last - jerk * (2 * easing + 1) / 3), 0.0)
    return (behind, ahead) if sign > 0 else (-ahead, -behind)
