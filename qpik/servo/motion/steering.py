"""Steering to a waypoint w by feedback, through the same QP as the tasks: q̇ = r (w − q) + ẇ.

The rate r is the greatest that the limits on speed allow. This holds a move's goal, takes a recovery there
where nothing is to be avoided, and goes where no trajectory can: along an equality, or out of an obstacle.
Only a stream's waypoint has a velocity ẇ.
"""

import math

from qpik.compiled import Indices, inline, kernel
from qpik.qp.problem import clip
from qpik.servo.limb import joint_in
from qpik.servo.loop import Loop, drop_dampers, streamed_rate, tool_speed_cap
from qpik.servo.motion.objective import centre_limb, centre_objective, stop_dampers_pushing, stop_rows_pushing
from qpik.servo.request import FOLLOW, is_move

# In 1/s: the greatest r. The gain lowers it, where that is less.
_STEERING_RATE = 8.0
# In rad/s or m/s: the speed of a joint that has no lower limit on it, and of one that has no room to move.
_STEERING_SPEED = 3.0
_CREEP_SPEED = 1e-3
# In m. A differential drive has parked once it is within the first of its goal, until it is past the second.
_PARKED = 2e-5
_UNPARKED = 9e-5
# Its motion then costs this many times more, or sliding along a constraint would unpark it over and over.
_PARKING_BRAKE = 1e6
# In rad. It drives once it points this nearly at its goal.
_AIMED = 0.02


@kernel
def steer(loop: Loop, wheels: Indices) -> None:
    """Centre the QP on the velocity toward the waypoint. `wheels` are a differential drive's x, y and yaw."""
    pipeline = loop.pipeline
    supervision = loop.supervision
    gap = loop.command.velocity
    for joint in range(len(gap)):
        gap[joint] = (supervision.waypoint[joint] - loop.q[joint]) * joint_in(loop, joint, supervision.limb)
    if supervision.driving:
        _turn_and_drive(loop, wheels)
    for joint in wheels[: 0 if supervision.driving else 2]:
        pipeline.problem.weight[joint] *= _PARKING_BRAKE if joint_in(loop, joint, supervision.limb) else 1.0
    rate = min(_STEERING_RATE, pipeline.stack.gain[0])
    for joint in range(len(gap)):
        side = pipeline.upper_after if gap[joint] > 0 else pipeline.lower_after
        fastest = clip(abs(side[pipeline.last_limit, joint]), _CREEP_SPEED, _STEERING_SPEED)
        rate = min(rate, fastest / abs(gap[joint]))
    if is_move(loop.call):
        drop_dampers(pipeline)
    else:
        rate = min(rate, tool_speed_cap(loop, gap))
    supervision.time_to_go = 1 / rate
    for joint in range(len(gap)):
        gap[joint] *= rate * (loop.request.speed if loop.call == FOLLOW else 1.0)
        gap[joint] += streamed_rate(loop, 0, joint)
    centre_limb(loop, supervision.limb if supervision.alone else -1)


@inline
def park(loop: Loop, wheels: Indices) -> None:
    """Tell whether a differential drive has still to drive. If not, its waypoint is where it stands."""
    supervision = loop.supervision
    square = 0.0
    for joint in wheels[:2]:
        square += (supervision.waypoint[joint] - loop.q[joint]) ** 2
    supervision.driving = square > (_PARKED if supervision.driving else _UNPARKED) ** 2
    for joint in wheels[: 0 if supervision.driving else 2]:
        supervision.waypoint[joint] = loop.q[joint]


@inline
def _turn_and_drive(loop: Loop, wheels: Indices) -> None:
    """Leave only the base in the gap. It turns toward its goal, or away if that is nearer, and drives."""
    gap = loop.command.velocity
    x = gap[wheels[0]]
    y = gap[wheels[1]]
    turn = _turn_to(loop, wheels, x, y)
    for joint in range(len(gap)):
        gap[joint] = 0.0
    share = clip(2 - abs(turn) / _AIMED, 0.0, 1.0)
    gap[wheels[0]] = share * x
    gap[wheels[1]] = share * y
    # The bearing grows as fast as the distance shrinks, so the turn must be the quicker.
    gap[wheels[2]] = turn * (1 + share)


@inline
def _turn_to(loop: Loop, wheels: Indices, x: float, y: float) -> float:
    return float((math.atan2(y, x) - loop.q[wheels[2]] + math.pi / 2) % math.pi - math.pi / 2)


@inline
def left_to_drive(loop: Loop, wheels: Indices) -> tuple[float, float]:
    """Return how far a differential drive has still to go, and to turn first."""
    if not loop.supervision.driving:
        return 0.0, 0.0
    x = loop.supervision.waypoint[wheels[0]] - loop.q[wheels[0]]
    y = loop.supervision.waypoint[wheels[1]] - loop.q[wheels[1]]
    return math.hypot(x, y), abs(_turn_to(loop, wheels, x, y))


@kernel
def rest(loop: Loop) -> None:
    """Centre the QP on standing still, and keep the dampers from pushing a robot that is to stop."""
    stop_dampers_pushing(loop)
    stop_rows_pushing(loop)
    centre_objective(loop)
