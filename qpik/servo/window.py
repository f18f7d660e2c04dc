"""The velocities from which a joint can still come to rest within all its limits.

In ticks, with v the last velocity and a the last acceleration, the next acceleration u must meet

    |u| ≤ limit,    |u − a| ≤ jerk,    v + u + (what easing u to 0 adds) ≤ speed limit,
    (v + u) + (the distance of the quickest stop from v + u and u) ≤ the room left

The first tick of the quickest stop always passes, so the window is never empty.
"""

import math

import numpy as np

from qpik.compiled import Matrix, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.qp.braking import acceleration_for, stopping_range
from qpik.qp.context import Context
from qpik.qp.problem import clip
from qpik.servo.loop import Loop

# These find the edge of the window to a thousandth of its width.
_BISECTIONS = 11
# In rad or m a tick: what stands for no limit, so that products stay finite.
_UNLIMITED = 1e3
# In rad or m: kept clear of a position limit, for rounding.
_CLEARANCE = 1e-9


class Window(Struct):
    lower: Vector
    upper: Vector
    speed: Vector
    bounds: Matrix  # The least and the greatest velocity on the last tick.


def new_window(robot: Robot) -> Window:
    return Window(
        lower=robot.lower, upper=robot.upper, speed=robot.velocity_limit, bounds=np.zeros((2, robot.dof))
    )


@inline
def limits_in_ticks(context: Context, joint: int) -> tuple[float, float]:
    """Return a joint's limits on acceleration and jerk, with the tick as the unit of time."""
    limit = min(context.acceleration_limit[joint] * context.dt**2, _UNLIMITED)
    return limit, min(context.jerk_limit[joint] * context.dt**3, 2 * limit)


@kernel
def velocity_window(window: Window, loop: Loop, joint: int) -> tuple[float, float]:
    """Return the least and the greatest velocity that a joint may be given on this tick."""
    context, dt = loop.pipeline.context, loop.pipeline.context.dt
    limit, jerk = limits_in_ticks(context, joint)
    velocity, last = context.velocity[joint] * dt, loop.last.acceleration[joint] * dt**2
    down = up = 0.0
    for sign in (-1.0, 1.0):  # The lower side is the upper side in a mirror.
        wall = window.upper[joint] if sign > 0 else window.lower[joint]
        room = max(sign * (wall - loop.q[joint]) - context.margin[joint] - _CLEARANCE, 0.0)
        fastest = min(window.speed[joint] * dt * (1 - 1e-12), _UNLIMITED)
        acceleration = _largest_acceleration(sign * velocity, sign * last, limit, jerk, fastest, room)
        down, up = up, context.velocity[joint] + sign * acceleration / dt
    return down, up


@inline
def _largest_acceleration(
    velocity: float, last: float, limit: float, jerk: float, fastest: float, room: float
) -> float:
    minimum, greatest = clip(last - jerk, -limit, limit), clip(last + jerk, -limit, limit)
    safe = clip(acceleration_for(-velocity, jerk), minimum, greatest)
    unsafe = acceleration = clip(
        min(acceleration_for(fastest - velocity, jerk), room - velocity), safe, greatest
    )
    peak = abs(velocity) + 2 * abs(acceleration) + acceleration * acceleration / (2 * jerk)
    if peak * (4 + abs(acceleration) / jerk + peak / limit + 2 * math.sqrt(peak / jerk)) < room:
        return acceleration  # Even at its peak speed for the whole of its stop, it would stay clear.
    for attempt in range(_BISECTIONS):
        if (
            velocity + acceleration + stopping_range(velocity + acceleration, acceleration, limit, jerk)[1]
            > room + 1e-12
        ):
            unsafe = acceleration
        elif attempt == 0:
            return acceleration
        else:
            safe = acceleration
        acceleration = (safe + unsafe) / 2
    return safe
