"""Report: remember the command, and write what the caller gets.

next q = q + q̇ dt,    slack δ = ν − J q̇,    scale = ν · J q̇ / ‖ν‖²
"""

import numpy as np

from qpik.compiled import Matrix, Struct, Vector, inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.loop import STOP, Loop, has_arrived
from qpik.status import ARRIVED, MOVING, RECOVERING, SOLVED, STALLED, STOPPED

# In rad/s or m/s: what a solver's rounding leaves of a wish to rest, and the speed that counts as rest.
_ROUNDING, _AT_REST = 1e-12, 1e-9


class Output(Struct):
    values: Vector  # As `PackedStep` reads them. The rest are parts of it.
    qd: Vector
    next_q: Vector
    slack: Vector
    task_errors: Matrix


def new_output(dof: int, rows: int, tasks: int) -> tuple[Output, tuple[slice, ...]]:
    """Return the stage's workspace, and where in its `values` each array lies."""
    ends = np.cumsum([4, dof, dof, rows, 2 * tasks]).tolist()
    values, cuts = np.zeros(ends[-1]), tuple(map(slice, ends, ends[1:]))
    qd, next_q, slack, errors = (values[cut] for cut in cuts)
    return Output(values=values, qd=qd, next_q=next_q, slack=slack, task_errors=errors.reshape(-1, 2)), cuts


@kernel
def report(output: Output, loop: Loop) -> int:
    """Return the status."""
    resting = _remember(output, loop)
    _write_errors(output, loop)
    if loop.command.outcome != SOLVED:
        return loop.command.outcome
    if loop.mode == STOP:
        return STOPPED if resting else MOVING
    if has_arrived(loop):
        return ARRIVED
    if loop.steering.active or loop.steering.searching:
        return RECOVERING
    return STALLED if loop.progress.stalled else MOVING


@inline
def _remember(output: Output, loop: Loop) -> bool:
    """Record the command, and tell whether it leaves the robot at rest."""
    problem, last, dt = loop.pipeline.problem, loop.last, loop.pipeline.context.dt
    resting, per_second = True, 1 / dt
    for joint, velocity in enumerate(loop.command.velocity):
        if not loop.command.pursuing and abs(velocity) < _ROUNDING:
            velocity = clip(0.0, min(velocity, problem.lower[joint]), max(velocity, problem.upper[joint]))
        resting &= abs(velocity) < _AT_REST
        acceleration = (velocity - last.velocity[joint]) * per_second
        last.jerk[joint] = (acceleration - last.acceleration[joint]) * per_second
        last.acceleration[joint] = acceleration
        last.velocity[joint] = output.qd[joint] = velocity
        output.next_q[joint] = loop.q[joint] + velocity * dt
    last.arrived = has_arrived(loop)
    return resting


@inline
def _write_errors(output: Output, loop: Loop) -> None:
    problem, stack, along = loop.pipeline.problem, loop.pipeline.stack, 0.0
    for row in range(problem.task_rows):
        rate, lower, upper = (
            row_value(problem, row, output.qd),
            stack.wanted_lower[row],
            stack.wanted_upper[row],
        )
        output.slack[row] = clip(rate, lower, upper) - rate
        along += stack.weight[row] * clip(0.0, lower, upper) * rate
    output.values[0], output.values[1] = stack.position_error, stack.rotation_error
    output.values[2] = along / stack.speed**2 if stack.speed > _AT_REST else 1.0
    output.values[3] = has_arrived(loop)
    for task in range(len(stack.errors)):
        output.task_errors[task, 0], output.task_errors[task, 1] = (
            stack.errors[task, 0],
            stack.errors[task, 1],
        )
