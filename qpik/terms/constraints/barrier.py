"""A barrier: a row on the rate of a quantity that depends on q, which keeps it between two walls."""

import math

from qpik.compiled import inline, kernel
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.context import Context
from qpik.qp.problem import Problem

# Servo closes a gap no faster than in this many s, and in two ticks.
_CLOSING_TIME = 0.05
# From beyond a wall it returns at this speed at most, in m/s or rad/s, and with this fraction of what the
# joints could give. So a return is always possible, and leaves room for the tasks.
_RETURN_SPEED = 0.25
_RETURN_FRACTION = 0.1
# Under a limit on acceleration or jerk, one tick may not suffice to meet the row. A hard row would then
# leave no command at all. One this soft still overrules every task, and brakes as hard as the limits allow.
NEARLY_HARD = 1e-12


@kernel
def keep_between(
    context: Context, problem: Problem, row: int, room_below: float, room_above: float, curvature: float
) -> None:
    """Set the sides of a row whose matrix is in place. Room may be infinite, and is negative past a wall.

    `curvature` is that of the quantity, per rad²: a bound on how far a step bends away from its row.
    """
    if context.horizon > 0:
        problem.row_lower[row] = -room_below / context.horizon
        problem.row_upper[row] = room_above / context.horizon
        return
    deceleration, delay = 1e-12, max(_CLOSING_TIME, 2 * context.dt, context.longest_period)
    drift = slowest = fastest = heaviest = 0.0
    limited = False
    for joint in range(len(problem.lower)):
        slope, lower, upper = problem.matrix[row, joint], problem.lower[joint], problem.upper[joint]
        drift += curvature * context.velocity[joint] ** 2 * context.dt
        if slope != 0 and lower < upper:
            braking, wait = planned_braking(context, joint)
            deceleration, delay = deceleration + abs(slope) * braking, max(delay, wait)
            limited, heaviest = limited or braking < math.inf, max(heaviest, problem.weight[joint])
            slowest += min(slope * lower, slope * upper)
            fastest += max(slope * lower, slope * upper)
    down = _speed_toward(room_below, deceleration, delay, drift, fastest)
    up = _speed_toward(room_above, deceleration, delay, drift, -slowest)
    if -down >= up:  # The walls are closer together than the allowance for drift.
        up = (up - down) / 2
        down = -up + NEARLY_HARD * limited  # A soft row with equal sides would count as a cost.
    problem.row_lower[row], problem.row_upper[row] = -down, up
    problem.compliance[row] = NEARLY_HARD / heaviest if limited else 0.0


@inline
def _speed_toward(room: float, deceleration: float, delay: float, drift: float, retreat: float) -> float:
    """Return the most speed toward a wall. `retreat` is the most that the bounds allow away from it."""
    if room == math.inf:
        return math.inf
    speed = math.copysign(approach_speed(abs(room), deceleration, delay), room) - drift
    return max(speed, -min(_RETURN_SPEED, _RETURN_FRACTION * max(retreat, 0.0)))
