"""Report: remember the command, and write what the caller gets.

next q = q + q̇ dt,    slack δ = ν − J q̇,    scale = ν · J q̇ / ‖ν‖²
"""

import numpy as np

from qpik.compiled import Matrix, Struct, Vector, inline, kernel
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.loop import STOP, Loop, has_arrived, is_move
from qpik.status import ARRIVED, BAD_FEEDBACK, MOVING, RECOVERING, SOLVED, STALLED, STOPPED

# In rad/s or m/s: the speed that counts as rest.
_AT_REST = 1e-9


class Output(Struct):
    values: Vector  # As `PackedStep` reads them. The rest are parts of it.
    qd: Vector
    next_q: Vector
    slack: Vector
    task_errors: Matrix
    set_point: Vector


def new_output(dof: int, rows: int, tasks: int) -> tuple[Output, tuple[slice, ...]]:
    """Return the stage's workspace, and where in its `values` each array lies."""
    ends = np.cumsum([4, dof, dof, rows, 2 * tasks, dof]).tolist()
    values, cuts = np.zeros(ends[-1]), tuple(map(slice, ends, ends[1:]))
    qd, next_q, slack, errors, set_point = (values[cut] for cut in cuts)
    return Output(
        values=values,
        qd=qd,
        next_q=next_q,
        slack=slack,
        task_errors=errors.reshape(-1, 2),
        set_point=set_point,
    ), cuts


@kernel
def report(output: Output, set_point: Vector, loop: Loop) -> int:
    """Return the status."""
    resting = _remember(output, loop)
    _write_errors(output, loop)
    copy_vector(set_point, output.set_point)
    copy_vector(set_point, loop.last.set_point)
    if loop.pipeline.report.bad_joint >= 0:
        return BAD_FEEDBACK
    if loop.command.outcome != SOLVED:
        return loop.command.outcome
    if loop.mode == STOP:
        return STOPPED if resting else MOVING
    if has_arrived(loop):
        return ARRIVED
    if is_move(loop.mode):
        if loop.steering.refusal:
            return loop.steering.refusal
    elif loop.steering.active or loop.steering.searching:
        return RECOVERING
    return STALLED if loop.progress.stalled else MOVING


@inline
def _remember(output: Output, loop: Loop) -> bool:
    """Record the command, and tell whether it leaves the robot at rest."""
    last, dt = loop.last, loop.pipeline.context.period
    resting, per_second = True, 1 / dt
    for joint, velocity in enumerate(loop.command.velocity):
        resting &= abs(velocity) < _AT_REST
        acceleration = (velocity - last.velocity[joint]) * per_second
        last.jerk[joint] = (acceleration - last.acceleration[joint]) * per_second
        last.acceleration[joint] = acceleration
        last.velocity[joint], output.qd[joint] = velocity, velocity * loop.signs[joint]
        output.next_q[joint] = loop.reading[joint] + output.qd[joint] * dt
    last.arrived, last.mode = has_arrived(loop), loop.mode
    last.deflected, last.steered = loop.pipeline.report.deflected, loop.steering.active
    return resting


@inline
def _write_errors(output: Output, loop: Loop) -> None:
    problem, stack, along = loop.pipeline.problem, loop.pipeline.stack, 0.0
    for row in range(problem.task_rows):
        rate, lower, upper = (
            row_value(problem, row, loop.command.velocity),
            stack.wanted_lower[row],
            stack.wanted_upper[row],
        )
        output.slack[row] = clip(rate, lower, upper) - rate
        along += stack.weight[row] * clip(0.0, lower, upper) * rate
    output.values[0] = output.values[1] = 0.0
    output.values[2] = along / stack.speed**2 if stack.speed > _AT_REST else 1.0
    output.values[3] = has_arrived(loop)
    for task in range(len(stack.errors)):
        for part in range(2):
            output.task_errors[task, part] = loop.errors[task, part]
            output.values[part] = max(output.values[part], loop.errors[task, part])
