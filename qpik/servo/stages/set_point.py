"""The set point: the command, summed, for an arm that takes positions.

    s ← s + v · period

v is the command, except where the arm has been left behind: where q lies more than 0.06 rad outside the
range of s over the last moments, give or take what the arm has just covered. That joint's s then returns to
0.06 rad from q, and waits there until the arm moves. Once v differs from the command, it has a window of its
own, so s keeps every limit in its own differences.
"""

import numpy as np

from qpik.compiled import Hook, Hooks, Indices, Memory, Struct, Vector, call_all, inline, link
from qpik.model.robot import Robot
from qpik.qp.braking import envelope_speed, limits_in_ticks, settling_acceleration
from qpik.qp.problem import clip
from qpik.qp.task_stack import LEVER
from qpik.servo.loop import Loop
from qpik.servo.window import Window, velocity_window

# In rad: more than a position loop sags under its load, and little enough to be a gentle push.
_FOLLOWING_ERROR = 0.06
# An arm is free again once it has moved by this fraction of that, which is more than noise.
_RELEASE = 0.1
# In s: the arm may lag by 1.2 times its latency plus the first, and by the second too while it is moving.
_LAG, _MOVING_LAG = 0.02, 0.15
# In 1/s: how fast a set point returns to an arm that it has left behind.
_RETURN_RATE = 5.0


class SetPoint(Memory):
    started: bool = False
    position: Vector
    velocity: Vector
    acceleration: Vector
    waiting: Indices  # For each joint: 1 or -1 if the set point is ahead on that side, and else 0.
    blocked_at: Vector  # Where the arm was when the wait began.
    lagged: Vector  # The position, filtered.
    measured: Vector  # The arm's, filtered.


class Follower(Struct):
    point: SetPoint
    following_error: Vector
    window: Window
    wanted: Vector
    smoothing: Hooks  # Empty without limits on acceleration or jerk.


def new_follower(robot: Robot, length: float, window: Window, *, smooths: bool) -> Follower:
    names = ("position", "velocity", "acceleration", "blocked_at", "lagged", "measured")
    arrays = {name: np.zeros(robot.dof) for name in names}
    return Follower(
        point=SetPoint(started=False, waiting=np.zeros(robot.dof, np.int64), **arrays),
        following_error=_FOLLOWING_ERROR * np.where(robot.prismatic, LEVER * length, 1.0),
        window=window,
        wanted=np.zeros(robot.dof),
        smoothing=link([Hook(_smooth, Struct())] * smooths),
    )


@inline
def advance_set_point(follower: Follower, loop: Loop) -> None:
    point, window, context = follower.point, follower.window, loop.pipeline.context
    if not point.started:
        for joint, measured in enumerate(loop.measured):
            point.position[joint], point.velocity[joint] = loop.q[joint], loop.last.velocity[joint]
            point.lagged[joint] = point.measured[joint] = measured
        point.started = loop.pipeline.report.bad_joint < 0
    lagging = min(context.period / (1.2 * max(context.latency, loop.last.swing_latency) + _LAG), 1.0)
    moving, own_way = min(context.period / _MOVING_LAG, 1.0), False
    for joint, measured in enumerate(loop.measured):
        point.lagged[joint] += (point.position[joint] - point.lagged[joint]) * lagging
        point.measured[joint] += (measured - point.measured[joint]) * moving
        follower.wanted[joint] = _wanted(follower, loop, joint)
        own_way |= (
            follower.wanted[joint] != loop.command.velocity[joint] or point.position[joint] != loop.q[joint]
        )
        own_way |= point.velocity[joint] != loop.last.velocity[joint]
    if own_way:
        call_all(follower.smoothing, follower, loop)
    for joint, velocity in enumerate(follower.wanted):
        if own_way:
            below, above = (
                point.position[joint] - window.lower[joint],
                window.upper[joint] - point.position[joint],
            )
            velocity = clip(
                velocity, -_fastest(window, loop, joint, below), _fastest(window, loop, joint, above)
            )
        point.acceleration[joint] = (velocity - point.velocity[joint]) / context.period
        point.velocity[joint] = velocity
        point.position[joint] += velocity * context.period


@inline
def _wanted(follower: Follower, loop: Loop, joint: int) -> float:
    point, measured, allowed = follower.point, loop.measured[joint], follower.following_error[joint]
    position, lagged = point.position[joint], point.lagged[joint]
    behind = clip(measured, min(position, lagged), max(position, lagged)) - measured
    if point.waiting[joint] == 0 and abs(behind) > allowed + abs(measured - point.measured[joint]):
        point.waiting[joint], point.blocked_at[joint] = 1 if behind > 0 else -1, measured
    side, velocity = float(point.waiting[joint]), float(loop.command.velocity[joint])
    lead, moved = float(side * (position - measured)), side * (measured - point.blocked_at[joint])
    if lead <= 0 or (lead < allowed and moved > _RELEASE * allowed):
        point.waiting[joint] = 0
        return velocity
    return side * min(side * velocity, _RETURN_RATE * (float(allowed) - lead))


@inline
def _fastest(window: Window, loop: Loop, joint: int, gap: float) -> float:
    gap = max(gap, 0.0) * (1 - 1e-12)
    envelope = envelope_speed(gap, window.deceleration[joint], window.offset[joint])
    return min(gap / loop.pipeline.context.period, float(window.speed[joint]), envelope)


def _smooth(_: Struct, follower: Follower, loop: Loop) -> None:
    point, context, period = follower.point, loop.pipeline.context, loop.pipeline.context.period
    for joint, wanted in enumerate(follower.wanted):
        velocity = point.velocity[joint]
        # It keeps up with the command's own change, and closes what gap there was before.
        change = wanted - loop.last.velocity[joint] if point.waiting[joint] == 0 else 0.0
        if wanted - change != velocity:
            jerk = limits_in_ticks(context, context.acceleration_limit[joint], context.jerk_limit[joint])[1]
            wanted = (
                velocity
                + change
                + settling_acceleration(context, (wanted - change - velocity) * period, jerk) / period
            )
        state = point.position[joint], velocity, point.acceleration[joint]
        lower, upper = velocity_window(follower.window, context, joint, state, 0.0)
        follower.wanted[joint] = clip(wanted, lower, upper)
