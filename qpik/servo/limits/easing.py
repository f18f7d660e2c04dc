"""Easing all joints together from their present velocity to another.

In ticks, with Δ the change of velocity that is wanted, t the turn that keeps the tool's velocity, and a the
last acceleration:

    u* = t + f (Δ − t)      f ≤ 1 is the greatest that every joint can reach, and ease out of in time
    u  = a + b (u* − a)     b ≤ 1 is the greatest within every joint's limit on jerk
"""

import math

from qpik.compiled import Vector, kernel
from qpik.qp.braking import limits_in_ticks, settling_acceleration
from qpik.qp.context import Context


@kernel
def ease(context: Context, acceleration: Vector, turn: Vector, goal: Vector) -> None:
    """Replace `goal` by the next velocity on the straight way to it from `context.velocity`."""
    period = context.period
    fraction = 1.0
    blend = 1.0
    for joint in range(len(goal)):
        limit, jerk = limits_in_ticks(context, context.acceleration_limit[joint], context.jerk_limit[joint])
        goal[joint] = change = (goal[joint] - context.velocity[joint]) * period - turn[joint] * period**2
        if change != 0:
            spare = limit - math.copysign(1.0, change) * turn[joint] * period**2
            fraction = min(
                fraction, min(settling_acceleration(context, abs(change), jerk), spare) / abs(change)
            )
    for joint in range(len(goal)):
        jerk = limits_in_ticks(context, context.acceleration_limit[joint], context.jerk_limit[joint])[1]
        blend = min(
            blend, jerk / abs(fraction * goal[joint] - (acceleration[joint] - turn[joint]) * period**2)
        )
    for joint in range(len(goal)):
        jerk = limits_in_ticks(context, context.acceleration_limit[joint], context.jerk_limit[joint])[1]
        blended = (
            blend * fraction * goal[joint] + (1 - blend) * (acceleration[joint] - turn[joint]) * period**2
        )
        # Waiting for the other joints must not carry this one past its goal.
        exact = settling_acceleration(context, goal[joint], jerk)
        blended = min(blended, exact) if exact > 0 else max(blended, exact) if exact < 0 else 0.0
        goal[joint] = context.velocity[joint] + blended / period + turn[joint] * period
