"""Slowing the command to what joints of limited acceleration can follow, and can still stop from.

A limb's joints are slowed by one factor s. With T the time for which q̇ could be held before it stopped
doing any good, and t the turn, which solves J t = −J̇ q̇:

    s |q̇_j| ≤ approach_speed(|q̇_j| T)       each joint can stop by the target
    |t_j| ≤ its planned deceleration          t grows with the square of the speed, so this caps the speed
"""

import math

import numpy as np

from qpik.backends.native import bind_native
from qpik.compiled import Hooks, Struct, Vector, call, inline, kernel, link
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.formulation import measure, solve_with
from qpik.qp.problem import Problem, clip, copy_vector, new_problem, row_value
from qpik.servo.limb import joint_in, pace_groups, row_in
from qpik.servo.limits.tool_speed import ToolSpeed, speed_scale
from qpik.servo.limits.window import Window
from qpik.servo.loop import Loop, steers, steers_all, streamed_rate
from qpik.servo.request import JOG, STREAM, TRACK
from qpik.status import SOLVED

# The time in s over which the change of J is sampled.
_PROBE = 1e-4
# Motion in the null space counts as if it moved the tool by this many arm lengths a radian.
_SELF_MOTION = 0.015
# The least damping of the turn, over the arm's length squared.
_TURN_DAMPING = 1e-5
# In rad: how far the joints' direction may turn within their delay. A kept path must not cut the corner.
_LARGEST_TURN = 0.5
_LARGEST_KEPT_TURN = 0.18
# A joint that has less than this fraction of the fastest one's speed can stop while the others go on.
_MINOR = 0.1
# In rad/s: slower than this, the turn is rounding noise.
_STILL = 1e-3
# In s: a time to go that stands for no end.
_ENDLESS = 1e6


class Lookahead(Struct):
    """The workspace of `look_ahead`."""

    tool: ToolSpeed
    window: Window
    keep_path: bool
    feedforward: Vector  # The part of the command that follows the feed-forward twist.
    command_bend: Vector  # J̇ q̇ for this command, by row.
    bend: Vector  # And for the last command.
    turning: Problem
    solver: Hooks
    turn: Vector  # The joints' acceleration that keeps the tool's velocity as it is: J q̈ = −J̇ q̇.


def new_lookahead(problem: Problem, tool: ToolSpeed, window: Window, *, keep_path: bool) -> Lookahead:
    dof = len(problem.lower)
    rows = problem.task_rows
    turning = new_problem(dof, rows, rows)
    turning.rows = rows
    return Lookahead(
        tool=tool,
        window=window,
        keep_path=keep_path,
        feedforward=np.zeros(dof),
        command_bend=np.zeros(rows),
        bend=np.zeros(rows),
        turning=turning,
        solver=link([bind_native(turning)]),
        turn=np.zeros(dof),
    )


@kernel
def look_ahead(ahead: Lookahead, loop: Loop) -> None:
    """Scale `loop.command.velocity`, all of a limb's joints alike, and fill `ahead.turn`."""
    _split_off_feedforward(ahead, loop)
    _sample_bends(ahead, loop)
    _solve_turn(ahead, loop)
    for group in range(pace_groups(loop)):
        _slow_group(ahead, loop, group)


@inline
def _slow_group(ahead: Lookahead, loop: Loop, group: int) -> None:
    problem = loop.pipeline.problem
    velocity = loop.command.velocity
    time_to_go = loop.supervision.time_to_go if steers(loop, group) else _time_to_go(ahead, loop, group)
    fastest = _speed_for_turn(ahead, loop, group)
    fraction = 1.0
    if ahead.keep_path:
        time_to_go = min(time_to_go, _time_to_limit(ahead, loop, group))
    for joint in range(len(velocity)):
        speed = abs(velocity[joint])
        if speed > 0 and joint_in(loop, joint, group):
            deceleration, delay = planned_braking(loop.pipeline.context, joint)
            fraction = min(
                fraction, fastest / speed, approach_speed(speed * time_to_go, deceleration, delay) / speed
            )
    for joint in range(len(velocity)):
        if joint_in(loop, joint, group):
            slowed = ahead.feedforward[joint] + fraction * velocity[joint]
            velocity[joint] = clip(slowed, problem.lower[joint], problem.upper[joint])


@inline
def _time_to_limit(ahead: Lookahead, loop: Loop, group: int) -> float:
    """Return how soon the command takes a joint to a limit. On a kept path, all may have to stop there."""
    fastest = 0.0
    time = math.inf
    for joint, speed in enumerate(loop.command.velocity):
        fastest = max(fastest, abs(speed) * joint_in(loop, joint, group))
    for joint, speed in enumerate(loop.command.velocity):
        if abs(speed) > _MINOR * fastest and joint_in(loop, joint, group):
            wall = ahead.window.upper[joint] if speed > 0 else ahead.window.lower[joint]
            time = min(time, max((wall - loop.q[joint]) / speed, 0.0))
    return time


@kernel
def _split_off_feedforward(ahead: Lookahead, loop: Loop) -> None:
    """Leave in the command only what closes the error, since the target's own motion is not to be slowed."""
    pipeline = loop.pipeline
    problem = loop.pipeline.problem
    scale = 0.0
    if loop.call == TRACK and not steers_all(loop):
        for row in range(problem.task_rows):
            problem.row_lower[row] = problem.row_upper[row] = pipeline.stack.feedforward[row]
        problem.rows = pipeline.rows_after[-1]
        if solve_with(loop.native, problem) == SOLVED:
            scale = min(
                ahead.tool.headroom * speed_scale(ahead.tool, pipeline.context, problem.solution), 1.0
            )
    if loop.call == STREAM:
        _split_off_stream(ahead, loop)
        return
    for joint in range(len(loop.command.velocity)):
        limb = loop.supervision.limb
        steered = steers(loop, limb) and joint_in(loop, joint, limb)
        ahead.feedforward[joint] = problem.solution[joint] * scale if scale > 0 and not steered else 0.0
        loop.command.velocity[joint] -= ahead.feedforward[joint]


@inline
def _split_off_stream(ahead: Lookahead, loop: Loop) -> None:
    """A stream of joints says what its own motion is, and how that turns."""
    context = loop.pipeline.context
    problem = loop.pipeline.problem
    for joint in range(len(ahead.turn)):
        ahead.feedforward[joint] = clip(
            streamed_rate(loop, 0, joint), problem.lower[joint], problem.upper[joint]
        )
    scale = min(ahead.tool.headroom * speed_scale(ahead.tool, context, ahead.feedforward), 1.0)
    for joint in range(len(ahead.turn)):
        unhindered = scale == 1 and ahead.feedforward[joint] == streamed_rate(loop, 0, joint)
        most = planned_braking(context, joint)[0]
        ahead.turn[joint] = clip(streamed_rate(loop, 1, joint), -most, most) * unhindered
        ahead.feedforward[joint] *= scale
        loop.command.velocity[joint] -= ahead.feedforward[joint]


@kernel
def _sample_bends(ahead: Lookahead, loop: Loop) -> None:
    problem = loop.pipeline.problem
    q = loop.pipeline.context.kinematics.q
    for velocity, bend in ((loop.command.velocity, ahead.command_bend), (loop.last.velocity, ahead.bend)):
        for joint in range(len(q)):
            q[joint] = loop.q[joint] + _PROBE * velocity[joint]
        measure(loop.pipeline)
        for row in range(problem.task_rows):
            bend[row] = row_value(problem, row, velocity)
    copy_vector(loop.q, q)
    measure(loop.pipeline)
    for velocity, bend in ((loop.command.velocity, ahead.command_bend), (loop.last.velocity, ahead.bend)):
        for row in range(problem.task_rows):
            bend[row] = (bend[row] - row_value(problem, row, velocity)) / _PROBE


@kernel
def _time_to_go(ahead: Lookahead, loop: Loop, group: int) -> float:
    """Return how long the command could be held before it stopped doing any good.

    That is one Newton step along it. The curvature term finds the edge of the workspace, too.
    """
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    jogging = loop.call == JOG
    slope = squared_rate = curvature = squared_velocity = 0.0
    for row in range(problem.task_rows):
        if not row_in(loop, row, group):
            continue
        rate = row_value(problem, row, loop.command.velocity)
        pull = stack.weight[row] * (stack.feedforward[row] if jogging else stack.error[row])
        slope = slope + pull * rate
        squared_rate = squared_rate + stack.weight[row] * rate**2
        curvature -= pull * ahead.command_bend[row]
    for joint, speed in enumerate(loop.command.velocity):
        squared_velocity += speed**2 * joint_in(loop, joint, group)
    least_slope = squared_rate + squared_velocity * (_SELF_MOTION * stack.length) ** 2
    if not jogging:
        least_slope = least_slope / stack.gain[0]
        curvature = squared_rate + max(curvature, 0.0)
    return min(max(slope, least_slope) / max(curvature, 1e-300), _ENDLESS)


@kernel
def _solve_turn(ahead: Lookahead, loop: Loop) -> None:
    """A straight line of the tool is a curve of the joints, which tightens toward a singularity."""
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    turning = ahead.turning
    lightest = math.inf
    for joint in range(len(ahead.turn)):
        room = math.inf if problem.lower[joint] < problem.upper[joint] else 0.0
        turning.lower[joint] = -room
        turning.upper[joint] = room
        turning.weight[joint] = problem.weight[joint]
        lightest = min(lightest, problem.weight[joint])
        for row in range(problem.task_rows):
            turning.matrix[row, joint] = problem.matrix[row, joint]
    for row in range(problem.task_rows):
        turning.row_lower[row] = turning.row_upper[row] = -ahead.bend[row]
        minimum = _TURN_DAMPING * stack.length**2 / (lightest * stack.weight[row])
        # A kept path is followed exactly, however much the tasks are damped.
        turning.compliance[row] = minimum if ahead.keep_path else max(problem.compliance[row], minimum)
    call(ahead.solver, 0, turning)


@kernel
def _speed_for_turn(ahead: Lookahead, loop: Loop, group: int) -> float:
    """Fill `ahead.turn`, and return the fastest that any joint may go for the turn to stay affordable."""
    turning = ahead.turning
    speed = 0.0
    for joint, velocity in enumerate(loop.last.velocity):
        speed = max(speed, abs(velocity) * joint_in(loop, joint, group))
    # The line to a waypoint is straight in joint space, so it has no turn.
    if turning.outcome != SOLVED or speed < _STILL or steers(loop, group):
        return math.inf

    load = longest_delay = sharpest = 0.0
    for joint in range(len(ahead.turn)):
        if not joint_in(loop, joint, group):
            continue
        deceleration, delay = planned_braking(loop.pipeline.context, joint)
        load = max(load, abs(turning.solution[joint]) / deceleration)
        sharpest = max(sharpest, abs(turning.solution[joint]))
        longest_delay = max(longest_delay, delay)
    for joint in range(len(ahead.turn)):
        if joint_in(loop, joint, group):
            ahead.turn[joint] = turning.solution[joint] / max(load / 2, 1.0)
    largest = _LARGEST_KEPT_TURN if ahead.keep_path else _LARGEST_TURN
    # The turn grows with the square of the speed, and must not outrun the joints' delay either.
    return speed * min(1 / math.sqrt(load), largest * speed / (longest_delay * sharpest))
