"""From a tick's plan to a command within the limits on acceleration and jerk.

Bounds alone would let the QP chase the plan flat out, and overshoot it. So the plan is first slowed to
what can still stop at the target, and the command then eases toward it, all joints together.
"""

import math

import numpy as np

from qpik.compiled import Hook, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.qp.braking import push_for, stopping_range
from qpik.qp.problem import Problem, clip, copy_vector, row_value
from qpik.servo.lookahead import Lookahead, new_lookahead, slow_plan
from qpik.servo.loop import Loop, drop_dampers

_BISECTIONS = 11


class _Smoothing(Struct):
    lower: Vector
    upper: Vector
    speed: Vector
    ahead: Lookahead
    pushes: Vector


def bind_smoothing(robot: Robot, problem: Problem) -> Hook:
    """Return the hook that smooths `Loop.reference`, and writes the bounds and `Loop.brake` to match."""
    smoothing = _Smoothing(
        lower=robot.lower,
        upper=robot.upper,
        speed=robot.velocity_limit,
        ahead=new_lookahead(problem),
        pushes=np.zeros(robot.dof),
    )
    return Hook(_smooth, smoothing)


def _smooth(smoothing: _Smoothing, loop: Loop) -> None:
    pipeline, problem, turn = loop.pipeline, loop.pipeline.problem, smoothing.ahead.turn
    for joint in range(len(turn)):
        turn[joint] = 0.0
    _ease(smoothing, loop, loop.brake)
    if loop.pursuing:
        slow_plan(smoothing.ahead, loop)
    _ease(smoothing, loop, loop.reference)

    drop_dampers(loop)  # The plan has heeded them, and the exact bounds keep their margin.
    minimum, maximum = pipeline.lower_after[pipeline.last_limit], pipeline.upper_after[pipeline.last_limit]
    for joint in range(len(turn)):
        lower, upper = _window(smoothing, loop, joint)
        lower, upper = (
            clip(lower, minimum[joint], maximum[joint]),
            clip(upper, minimum[joint], maximum[joint]),
        )
        loop.window[0, joint], loop.window[1, joint] = lower, upper
        loop.brake[joint] = clip(loop.brake[joint], lower, upper)
        loop.reference[joint] = clip(loop.reference[joint], lower, upper)
    if loop.pursuing and _leads_back(loop):
        copy_vector(loop.reference, loop.brake)
    for joint in range(len(turn)):
        problem.lower[joint] = max(problem.lower[joint], loop.window[0, joint])
        problem.upper[joint] = min(problem.upper[joint], loop.window[1, joint])

    # A damper's row that the joints cannot meet at once asks for no more than braking gives.
    for row in range(pipeline.rows_after[pipeline.last_requirement], pipeline.rows_after[-1]):
        if problem.compliance[row] == 0:
            braked = row_value(problem, row, loop.brake)
            problem.row_lower[row] = min(problem.row_lower[row], braked)
            problem.row_upper[row] = max(problem.row_upper[row], braked)


@kernel
def _leads_back(loop: Loop) -> bool:
    """Tell whether the reference beats braking on a constraint that wants motion, and loses on none.

    Otherwise an arm that has overrun a constraint would stay there, as no one tick can meet it again.
    """
    pipeline, problem, better = loop.pipeline, loop.pipeline.problem, False
    dof, first_row = len(loop.brake), pipeline.rows_after[0]
    for index in range(dof + pipeline.rows_after[-1] - first_row):
        row = first_row + index - dof
        if index < dof:
            lower, upper = problem.lower[index], problem.upper[index]
            eased, braked = loop.reference[index], loop.brake[index]
        elif problem.compliance[row] == 0:
            lower, upper = problem.row_lower[row], problem.row_upper[row]
            eased, braked = row_value(problem, row, loop.reference), row_value(problem, row, loop.brake)
        else:
            continue
        gain = max(lower - braked, braked - upper, 0.0) - max(lower - eased, eased - upper, 0.0)
        if gain < -1e-12:
            return False
        better |= (
            gain > 0
            and (lower > 0 or upper < 0)
            and (index < dof or row < pipeline.rows_after[pipeline.last_requirement])
        )
    return better


@inline
def _in_ticks(problem: Problem, joint: int) -> tuple[float, float]:
    """Return a joint's largest push and largest change of push."""
    maximum = min(problem.acceleration_limit[joint] * problem.dt**2, 1e3)
    return maximum, min(problem.jerk_limit[joint] * problem.dt**3, 2 * maximum)


@kernel
def _ease(smoothing: _Smoothing, loop: Loop, goal: Vector) -> None:
    """Replace `goal` by the next velocity on the straight way to it, once the turn has had its fraction."""
    problem, pushes, dt = loop.pipeline.problem, smoothing.pushes, loop.pipeline.problem.dt
    turn, fraction, blend = smoothing.ahead.turn, 1.0, 1.0
    for joint in range(len(goal)):
        maximum, jerk = _in_ticks(problem, joint)
        goal[joint] = change = (goal[joint] - problem.velocity[joint]) * dt - turn[joint] * dt**2
        if change != 0:
            spare = maximum - math.copysign(1.0, change) * turn[joint] * dt**2
            fraction = min(fraction, min(push_for(abs(change), jerk), spare) / abs(change))
    for joint in range(len(goal)):
        pushes[joint] = fraction * goal[joint]
        jump = abs(pushes[joint] - (loop.memory.acceleration[joint] - turn[joint]) * dt**2)
        blend = min(blend, _in_ticks(problem, joint)[1] / jump)
    for joint in range(len(goal)):
        push = blend * pushes[joint] + (1 - blend) * (loop.memory.acceleration[joint] - turn[joint]) * dt**2
        # Waiting for the other joints must not carry this one past its goal.
        exact = push_for(goal[joint], _in_ticks(problem, joint)[1])
        push = min(push, exact) if exact > 0 else max(push, exact) if exact < 0 else 0.0
        goal[joint] = problem.velocity[joint] + push / dt + turn[joint] * dt


@kernel
def _window(smoothing: _Smoothing, loop: Loop, joint: int) -> tuple[float, float]:
    """Return the velocities from which a joint can still come to rest within all its limits."""
    problem, dt = loop.pipeline.problem, loop.pipeline.problem.dt
    maximum, jerk = _in_ticks(problem, joint)
    step, last_push = problem.velocity[joint] * dt, loop.memory.acceleration[joint] * dt**2
    down = up = 0.0
    for sign in (-1.0, 1.0):  # The lower side is the upper side in a mirror.
        wall = smoothing.upper[joint] if sign > 0 else smoothing.lower[joint]
        room = max(sign * (wall - loop.q[joint]) - problem.margin[joint] - 1e-9, 0.0)
        fastest = min(smoothing.speed[joint] * dt * (1 - 1e-12), 1e3)
        push = _largest_push(sign * step, sign * last_push, maximum, jerk, fastest, room)
        down, up = up, problem.velocity[joint] + sign * push / dt
    return down, up


@inline
def _largest_push(
    step: float, last_push: float, maximum: float, jerk: float, fastest: float, room: float
) -> float:
    minimum, greatest = clip(last_push - jerk, -maximum, maximum), clip(last_push + jerk, -maximum, maximum)
    # The first push of the quickest stop is always allowed, so the window is never empty.
    safe = clip(push_for(-step, jerk), minimum, greatest)
    unsafe = push = clip(min(push_for(fastest - step, jerk), room - step), safe, greatest)
    peak = abs(step) + 2 * abs(push) + push * push / (2 * jerk)
    if peak * (4 + abs(push) / jerk + peak / maximum + 2 * math.sqrt(peak / jerk)) < room:
        return push  # Even at its peak speed for the whole of its stop, it would stay clear.
    for attempt in range(_BISECTIONS):
        if step + push + stopping_range(step + push, push, maximum, jerk)[1] > room + 1e-12:
            unsafe = push
        elif attempt == 0:
            return push
        else:
            safe = push
        push = (safe + unsafe) / 2
    return safe
