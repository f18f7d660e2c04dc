"""Heading back into a constraint in plain Python that the robot has overrun.

A limit on positions that is written as ∇g · q̇ ≤ −g / dt asks for the whole way back in one tick, which
the joints cannot give. Let d be the least velocity that would meet it, and T the time for which d would
have to be held. The sides that are overrun are then scaled by

    s = min(1, min_j  min(bound_j, approach_speed(|d_j| T)) / |d_j|).

T is measured, by asking the constraint again a little way along d. A limit on velocities asks for the
same there, so it is left as it is.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.context import Context
from qpik.qp.problem import Problem

# In rad/s or m/s: a slower return needs no easing. Sliding along a curved limit asks for one on each tick.
_NEGLIGIBLE_SPEED = 1e-3
# In rad or m: how far along d the constraint is asked again.
_PROBE = 1e-6
# The fraction of a joint's speed that a return may take. The rest is for the other constraints.
_SPEED_FRACTION = 0.9
# In s: a limit that d would not reach sooner than this is no limit on positions.
_LONGEST_RETURN = 2.0


class Limits(NamedTuple):
    """lower ≤ matrix q̇ ≤ upper."""

    matrix: Array
    lower: Array
    upper: Array


def ease_return(
    limits: Limits, limits_at: Callable[[Array], Limits | None], context: Context, problem: Problem
) -> Limits:
    """Return `limits`, asking for no faster a return than the joints can make and stop from."""
    overrun = _overrun(limits)
    if not overrun.any() or (limits.lower > limits.upper).any():
        return limits
    rows, wanted = limits.matrix[overrun != 0], overrun[overrun != 0]
    bound = _SPEED_FRACTION * np.maximum(np.where(wanted @ rows > 0, problem.upper, -problem.lower), 0.0)
    free = bound > _NEGLIGIBLE_SPEED
    velocity = np.linalg.lstsq(rows * free, wanted, rcond=None)[0] * free
    fastest = float(np.abs(velocity).max())
    if fastest < _NEGLIGIBLE_SPEED:
        return limits

    probed = limits_at(context.kinematics.q + velocity * _PROBE / fastest)
    mended = 1 - np.linalg.norm(0.0 if probed is None else _overrun(probed)) / np.linalg.norm(overrun)
    duration = float(_PROBE / fastest / mended) if mended > 0 else math.inf
    if duration > max(_LONGEST_RETURN, 2 * context.dt):
        return limits
    scale = 1.0
    for joint in np.flatnonzero(velocity):
        speed, (deceleration, delay) = abs(velocity[joint]), planned_braking(context, int(joint))
        braked = approach_speed(speed * duration, deceleration, delay) if deceleration < math.inf else speed
        scale = min(scale, min(bound[joint], braked) / speed)
    shift = (1 - scale) * overrun
    return limits._replace(lower=limits.lower - shift, upper=limits.upper - shift)


def _overrun(limits: Limits) -> Array:
    """Return the rate that each row asks for where standing still does not meet it."""
    return np.asarray(np.clip(0.0, limits.lower, limits.upper))
