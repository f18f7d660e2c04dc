"""From the velocity that the tasks ask for to one within the limits on acceleration and jerk.

Bounds alone would let the QP chase that velocity flat out, and overshoot it. So it is first slowed to what
can still stop at the target, and the command then eases toward it, all of a limb's joints together.
"""

import numpy as np

from qpik.compiled import Hook, Matrix, Struct, inline, kernel
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.limb import joint_in, pace_groups
from qpik.servo.limits.easing import ease
from qpik.servo.limits.lookahead import Lookahead, look_ahead
from qpik.servo.limits.rows import SLIP
from qpik.servo.limits.window import Window, velocity_window
from qpik.servo.loop import Loop, drop_dampers
from qpik.servo.request import is_move


class _Smoothing(Struct):
    ahead: Lookahead
    window: Window
    part: Matrix  # One limb's acceleration, turn and goal, with the other joints asking for no change.


def bind_smoothing(ahead: Lookahead, window: Window) -> Hook:
    """Return the hook that smooths `Loop.command`, and writes the bounds and the braking command to match."""
    return Hook(_smooth, _Smoothing(ahead=ahead, window=window, part=np.zeros((3, len(ahead.turn)))))


def _smooth(smoothing: _Smoothing, loop: Loop) -> None:
    pipeline = loop.pipeline
    problem = loop.pipeline.problem
    command = loop.command
    context = pipeline.context
    window = smoothing.window
    turn = smoothing.ahead.turn
    for joint in range(len(turn)):
        turn[joint] = 0.0
    ease(context, loop.last.acceleration, turn, command.brake)
    if command.pursuing and not command.timed:
        look_ahead(smoothing.ahead, loop)
        for group in range(pace_groups(loop)):
            _ease_group(smoothing, loop, group)
    elif not command.timed:
        ease(context, loop.last.acceleration, turn, command.velocity)
    command.adjusted = True

    drop_dampers(pipeline)  # The command has heeded them, and the window keeps their margin.
    floor = pipeline.lower_after[pipeline.last_limit]
    ceiling = pipeline.upper_after[pipeline.last_limit]
    for joint in range(len(turn)):
        state = loop.q[joint], loop.last.velocity[joint], loop.last.acceleration[joint]
        # A goal in joint space may lie within the dampers' margin.
        lower, upper = velocity_window(
            window,
            context,
            joint,
            state,
            0.0 if command.timed or is_move(loop.call) else context.margin[joint],
        )
        window.slowest[joint] = lower = clip(lower, floor[joint], ceiling[joint])
        window.fastest[joint] = upper = clip(upper, floor[joint], ceiling[joint])
        command.brake[joint] = clip(command.brake[joint], lower, upper)
        command.velocity[joint] = clip(command.velocity[joint], lower, upper)
    if command.pursuing and _leads_back(loop):
        copy_vector(command.velocity, command.brake)
    _allow_braking(loop)
    for joint in range(len(turn)):
        problem.lower[joint] = max(problem.lower[joint], window.slowest[joint])
        problem.upper[joint] = min(problem.upper[joint], window.fastest[joint])


@inline
def _allow_braking(loop: Loop) -> None:
    """Let a limit that the joints cannot meet at once ask for no more than braking gives.

    That is every damper, and every other inequality that a robot at rest would keep. Such a limit only asks
    the robot to slow down, and it is the braking check that knows whether it will stop in time.
    """
    pipeline = loop.pipeline
    problem = pipeline.problem
    for joint, braked in enumerate(loop.command.brake):
        if problem.lower[joint] < min(problem.upper[joint], SLIP) and problem.upper[joint] > -SLIP:
            problem.lower[joint] = min(problem.lower[joint], braked)
            problem.upper[joint] = max(problem.upper[joint], braked)
    for row in range(pipeline.rows_after[0], pipeline.rows_after[-1]):
        lower = problem.row_lower[row]
        upper = problem.row_upper[row]
        damper = row >= pipeline.rows_after[pipeline.last_requirement]
        if problem.compliance[row] == 0 and (damper or (lower < min(upper, SLIP) and upper > -SLIP)):
            braked = row_value(problem, row, loop.command.brake)
            problem.row_lower[row] = min(lower, braked)
            problem.row_upper[row] = max(upper, braked)


@inline
def _ease_group(smoothing: _Smoothing, loop: Loop, group: int) -> None:
    context = loop.pipeline.context
    velocity = loop.command.velocity
    acceleration = smoothing.part[0]
    turn = smoothing.part[1]
    goal = smoothing.part[2]
    for joint in range(len(velocity)):
        own = joint_in(loop, joint, group)
        acceleration[joint] = loop.last.acceleration[joint] * own
        turn[joint] = smoothing.ahead.turn[joint] * own
        goal[joint] = velocity[joint] if own else context.velocity[joint]
    ease(context, acceleration, turn, goal)
    for joint in range(len(velocity)):
        if joint_in(loop, joint, group):
            velocity[joint] = goal[joint]


@kernel
def _leads_back(loop: Loop) -> bool:
    """Tell whether the command beats braking on a constraint that wants motion, and loses on none.

    Otherwise an arm that has overrun a constraint would stay there, as no one tick can meet it again.
    """
    pipeline = loop.pipeline
    problem = loop.pipeline.problem
    better = False
    dof = len(loop.command.brake)
    first_row = pipeline.rows_after[0]
    for index in range(dof + pipeline.rows_after[-1] - first_row):
        row = first_row + index - dof
        if index < dof:
            lower, upper = problem.lower[index], problem.upper[index]
            eased = loop.command.velocity[index]
            braked = loop.command.brake[index]
        elif problem.compliance[row] == 0:
            lower, upper = problem.row_lower[row], problem.row_upper[row]
            eased = row_value(problem, row, loop.command.velocity)
            braked = row_value(problem, row, loop.command.brake)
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
