"""The set point: the command, summed, for an arm that takes positions.

    s ← s + v · period

v is the command, except for a joint whose arm has been left behind. Its lead is how far q lies outside the
range of s over the last moments, less what the arm has just covered. The lead that it had when the arm last
moved is the *load* that it carries, and it may lead by

    min(max_following_error, load + 0.06 rad)

Past that, s waits. It comes back to that lead from an arm that has been stopped, but it never follows one
that is being pulled away. Once v differs from the command, it has a window of its own, so s keeps every
limit in its own differences.
"""

import math

import numpy as np

from qpik.compiled import Hook, Hooks, Indices, Memory, Struct, Vector, call_all, inline, kernel, link
from qpik.model.robot import Robot
from qpik.qp.braking import envelope_speed, limits_in_ticks, settling_acceleration
from qpik.qp.problem import clip
from qpik.qp.task_stack import LEVER
from qpik.servo.limits.window import Window, velocity_window
from qpik.servo.loop import Loop

# In rad: a gentle push on an arm that does not move, and by default the most that any load may take.
_PUSH = 0.06
_MOST_LEAD = 0.3
# An arm has moved if it has gone this fraction of that push, which is more than noise.
_MOVED = 0.1
# In s. An arm that has been pushed for this long, and for three latencies, is blocked and not merely late.
_BLOCKED_TIME = 0.5
# In s: the arm may lag by 1.2 times its latency plus the first, and by the second too while it is moving.
_LAG = 0.02
_MOVING_LAG = 0.15
# In 1/s: how fast a set point returns to an arm that it has left behind.
_RETURN_RATE = 5.0


class SetPoint(Memory):
    started: bool = False
    position: Vector
    velocity: Vector
    acceleration: Vector
    waiting: Indices  # For each joint: 1 or -1 if the set point is ahead on that side, and else 0.
    waits_at: Vector
    lagged: Vector  # The position, filtered.
    measured: Vector  # The arm's, filtered.
    moved_to: Vector  # Where the arm was when it last moved...
    heading: Vector  # ...which way it went...
    load: Vector  # ...how far the set point led it...
    pushed: Vector  # ...and the sum of the commands since.
    pushed_time: float = 0.0  # In s.


class Summing(Struct):
    point: SetPoint
    most: Vector  # The greatest lead.
    push: Vector
    is_given: bool  # The caller has set `most`, so that alone counts.
    window: Window
    wanted: Vector
    smoothing: Hooks  # Empty without limits on acceleration or jerk.


def new_summing(robot: Robot, length: float, most: float | None, window: Window, *, smooths: bool) -> Summing:
    names = "position velocity acceleration waits_at lagged measured moved_to heading load pushed"
    arrays = {name: np.zeros(robot.dof) for name in names.split()}
    unit = np.where(robot.prismatic, LEVER * length, 1.0)
    return Summing(
        point=SetPoint(waiting=np.zeros(robot.dof, np.int64), **arrays),  # type: ignore[arg-type]
        most=_MOST_LEAD * unit if most is None else np.full(robot.dof, most),
        push=_PUSH * unit,
        is_given=most is not None,
        window=window,
        wanted=np.zeros(robot.dof),
        smoothing=link([Hook(_smooth, Struct())] * smooths),
    )


@inline
def advance_set_point(summing: Summing, loop: Loop) -> None:
    point = summing.point
    window = summing.window
    context = loop.pipeline.context
    if not point.started and not _start(summing, loop):
        return
    latency = max(context.latency, loop.last.swing_latency)
    # An arm that is known to be blocked is not merely late.
    lagging = 1.0 if loop.last.blocked else min(context.period / (1.2 * latency + _LAG), 1.0)
    moving = min(context.period / _MOVING_LAG, 1.0)
    own_way = waits = pushes = False
    for joint, measured in enumerate(loop.measured):
        point.lagged[joint] += (point.position[joint] - point.lagged[joint]) * lagging
        point.measured[joint] += (measured - point.measured[joint]) * moving
        summing.wanted[joint] = _wanted(summing, loop, joint)
        own_way |= (
            summing.wanted[joint] != loop.command.velocity[joint] or point.position[joint] != loop.q[joint]
        )
        own_way |= point.velocity[joint] != loop.last.velocity[joint]
        waits |= point.waiting[joint] != 0
        pushes |= point.waiting[joint] * point.pushed[joint] > summing.push[joint]
    point.pushed_time = point.pushed_time + context.period if pushes else 0.0
    loop.last.blocked = waits if summing.is_given else point.pushed_time > _BLOCKED_TIME + 3 * latency
    if own_way:
        call_all(summing.smoothing, summing, loop)
    for joint, velocity in enumerate(summing.wanted):
        if own_way:
            down = _fastest(window, loop, joint, point.position[joint] - window.lower[joint])
            up = _fastest(window, loop, joint, window.upper[joint] - point.position[joint])
            velocity = clip(velocity, -down, up)
        point.acceleration[joint] = (velocity - point.velocity[joint]) / context.period
        point.velocity[joint] = velocity
        point.position[joint] += velocity * context.period


@kernel
def _start(summing: Summing, loop: Loop) -> bool:
    """Begin at the first reading that can be right. Until then, no position is better than another."""
    point = summing.point
    point.started = loop.pipeline.report.bad_joint < 0
    for joint, measured in enumerate(loop.measured):
        inside = clip(measured, summing.window.lower[joint], summing.window.upper[joint])
        point.position[joint] = loop.q[joint] if point.started else inside
        point.velocity[joint] = loop.last.velocity[joint]
        point.lagged[joint] = point.measured[joint] = point.moved_to[joint] = measured
    return point.started


@inline
def _wanted(summing: Summing, loop: Loop, joint: int) -> float:
    point = summing.point
    measured = loop.measured[joint]
    position = point.position[joint]
    velocity = float(loop.command.velocity[joint])
    behind = clip(measured, min(position, point.lagged[joint]), max(position, point.lagged[joint])) - measured
    lead = max(abs(behind) - abs(measured - point.measured[joint]), 0.0)
    point.pushed[joint] += velocity * loop.pipeline.context.period
    if abs(measured - point.moved_to[joint]) > _MOVED * summing.push[joint]:
        point.heading[joint] = measured - point.moved_to[joint]
        point.moved_to[joint] = measured
        point.load[joint] = math.copysign(lead, behind)
        point.pushed[joint] = 0.0
    side = float(point.waiting[joint]) if point.waiting[joint] else math.copysign(1.0, behind)
    allowed = summing.most[joint]
    if not summing.is_given:
        allowed = min(allowed, max(side * point.load[joint], 0.0) + summing.push[joint])
    if point.waiting[joint] == 0 and lead > allowed:
        point.waiting[joint] = int(side)
        point.waits_at[joint] = position if side * point.heading[joint] < 0 else measured + side * allowed
    if point.waiting[joint] == 0 or side * (position - measured) < (1 - _MOVED) * allowed:
        point.waiting[joint] = 0
        return velocity
    return side * min(side * velocity, _RETURN_RATE * side * float(point.waits_at[joint] - position))


@inline
def _fastest(window: Window, loop: Loop, joint: int, gap: float) -> float:
    gap = max(gap, 0.0) * (1 - 1e-12)
    envelope = envelope_speed(gap, window.deceleration[joint], window.offset[joint])
    return min(gap / loop.pipeline.context.period, float(window.speed[joint]), envelope)


def _smooth(_: Struct, summing: Summing, loop: Loop) -> None:
    point = summing.point
    context = loop.pipeline.context
    period = loop.pipeline.context.period
    for joint, wanted in enumerate(summing.wanted):
        velocity = point.velocity[joint]
        # It keeps up with the command's own change, and closes what gap there was before.
        change = wanted - loop.last.velocity[joint] if point.waiting[joint] == 0 else 0.0
        if wanted - change != velocity:
            jerk = limits_in_ticks(context, summing.window.acceleration[joint], summing.window.jerk[joint])[1]
            wanted = (
                velocity
                + change
                + settling_acceleration(context, (wanted - change - velocity) * period, jerk) / period
            )
        state = point.position[joint], velocity, point.acceleration[joint]
        lower, upper = velocity_window(summing.window, context, joint, state, 0.0)
        summing.wanted[joint] = clip(wanted, lower, upper)
