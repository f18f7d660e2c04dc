"""From the velocity that the tasks ask for to one within the limits on acceleration and jerk.

Bounds alone would let the QP chase that velocity flat out, and overshoot it. So it is first slowed to what
can still stop at the target, and the command then eases toward it, all joints together. In ticks, with Δ
the change of velocity that is wanted, t the turn that keeps the tool's velocity, and a the last acceleration:

    u* = t + f (Δ − t)      f ≤ 1 is the greatest that every joint can reach, and ease out of in time
    u  = a + b (u* − a)     b ≤ 1 is the greatest within every joint's limit on jerk
"""

import math

import numpy as np

from qpik.compiled import Hook, Struct, Vector, kernel
from qpik.qp.braking import acceleration_for
from qpik.qp.formulation import Formulation
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.lookahead import Lookahead, look_ahead, new_lookahead
from qpik.servo.loop import Loop, drop_dampers
from qpik.servo.tool_speed import ToolSpeed
from qpik.servo.window import Window, limits_in_ticks, velocity_window


class _Smoothing(Struct):
    ahead: Lookahead
    window: Window
    accelerations: Vector


def bind_smoothing(formulation: Formulation, tool: ToolSpeed, window: Window) -> Hook:
    """Return the hook that smooths `Loop.command`, and writes the bounds and the braking command to match."""
    ahead = new_lookahead(formulation.problem, tool)
    return Hook(_smooth, _Smoothing(ahead=ahead, window=window, accelerations=np.zeros(len(formulation.q))))


def _smooth(smoothing: _Smoothing, loop: Loop) -> None:
    pipeline, problem, command = loop.pipeline, loop.pipeline.problem, loop.command
    turn, bounds = smoothing.ahead.turn, smoothing.window.bounds
    for joint in range(len(turn)):
        turn[joint] = 0.0
    _ease(smoothing, loop, command.brake)
    if command.pursuing:
        look_ahead(smoothing.ahead, loop)
    _ease(smoothing, loop, command.velocity)
    command.adjusted = True

    drop_dampers(pipeline)  # The command has heeded them, and the window keeps their margin.
    floor, ceiling = pipeline.lower_after[pipeline.last_limit], pipeline.upper_after[pipeline.last_limit]
    for joint in range(len(turn)):
        lower, upper = velocity_window(smoothing.window, loop, joint)
        bounds[0, joint] = lower = clip(lower, floor[joint], ceiling[joint])
        bounds[1, joint] = upper = clip(upper, floor[joint], ceiling[joint])
        command.brake[joint] = clip(command.brake[joint], lower, upper)
        command.velocity[joint] = clip(command.velocity[joint], lower, upper)
    if command.pursuing and _leads_back(loop):
        copy_vector(command.velocity, command.brake)
    for joint in range(len(turn)):
        problem.lower[joint] = max(problem.lower[joint], bounds[0, joint])
        problem.upper[joint] = min(problem.upper[joint], bounds[1, joint])

    # A damper's row that the joints cannot meet at once asks for no more than braking gives.
    for row in range(pipeline.rows_after[pipeline.last_requirement], pipeline.rows_after[-1]):
        if problem.compliance[row] == 0:
            braked = row_value(problem, row, command.brake)
            problem.row_lower[row] = min(problem.row_lower[row], braked)
            problem.row_upper[row] = max(problem.row_upper[row], braked)


@kernel
def _leads_back(loop: Loop) -> bool:
    """Tell whether the command beats braking on a constraint that wants motion, and loses on none.

    Otherwise an arm that has overrun a constraint would stay there, as no one tick can meet it again.
    """
    pipeline, problem, better = loop.pipeline, loop.pipeline.problem, False
    dof, first_row = len(loop.command.brake), pipeline.rows_after[0]
    for index in range(dof + pipeline.rows_after[-1] - first_row):
        row = first_row + index - dof
        if index < dof:
            lower, upper = problem.lower[index], problem.upper[index]
            eased, braked = loop.command.velocity[index], loop.command.brake[index]
        elif problem.compliance[row] == 0:
            lower, upper = problem.row_lower[row], problem.row_upper[row]
            eased, braked = (
                row_value(problem, row, loop.command.velocity),
                row_value(problem, row, loop.command.brake),
            )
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


@kernel
def _ease(smoothing: _Smoothing, loop: Loop, goal: Vector) -> None:
    """Replace `goal` by the next velocity on the straight way to it, once the turn has had its part."""
    context, accelerations, dt = loop.pipeline.context, smoothing.accelerations, loop.pipeline.context.dt
    turn, fraction, blend = smoothing.ahead.turn, 1.0, 1.0
    for joint in range(len(goal)):
        limit, jerk = limits_in_ticks(context, joint)
        goal[joint] = change = (goal[joint] - context.velocity[joint]) * dt - turn[joint] * dt**2
        if change != 0:
            spare = limit - math.copysign(1.0, change) * turn[joint] * dt**2
            fraction = min(fraction, min(acceleration_for(abs(change), jerk), spare) / abs(change))
    for joint in range(len(goal)):
        accelerations[joint] = fraction * goal[joint]
        jump = abs(accelerations[joint] - (loop.last.acceleration[joint] - turn[joint]) * dt**2)
        blend = min(blend, limits_in_ticks(context, joint)[1] / jump)
    for joint in range(len(goal)):
        blended = (
            blend * accelerations[joint] + (1 - blend) * (loop.last.acceleration[joint] - turn[joint]) * dt**2
        )
        # Waiting for the other joints must not carry this one past its goal.
        exact = acceleration_for(goal[joint], limits_in_ticks(context, joint)[1])
        blended = min(blended, exact) if exact > 0 else max(blended, exact) if exact < 0 else 0.0
        goal[joint] = context.velocity[joint] + blended / dt + turn[joint] * dt
