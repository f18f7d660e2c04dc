"""Report: remember the command, and write what the caller gets.

next q = q + q̇ dt,    slack δ = ν − J q̇,    scale = ν · J q̇ / ‖ν‖²
"""

import numpy as np

from qpik.compiled import Matrix, Struct, Vector, inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.loop import AT_REST, Loop

# The place in `Output.values` that says whether the tasks are met.
HAS_ARRIVED = 3


class Output(Struct):
    status: int = 0
    values: Vector  # As `PackedStep` reads them. The rest are parts of it.
    qd: Vector
    next_q: Vector
    slack: Vector
    task_errors: Matrix
    set_point: Vector


def new_output(dof: int, rows: int, tasks: int) -> tuple[Output, tuple[slice, ...]]:
    """Return the stage's workspace, and where in its `values` each array lies."""
    ends = np.cumsum([5, dof, dof, rows, 2 * tasks, dof]).tolist()
    values = np.zeros(ends[-1])
    cuts = tuple(map(slice, ends, ends[1:]))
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
def report(output: Output, set_point: Vector, time: float, loop: Loop) -> None:
    """`time` is the place reached on a trajectory, in s."""
    last = loop.last
    period = loop.pipeline.context.period
    for joint, velocity in enumerate(loop.command.velocity):
        acceleration = (velocity - last.velocity[joint]) / period
        last.jerk[joint] = (acceleration - last.acceleration[joint]) / period
        last.acceleration[joint] = acceleration
        last.velocity[joint] = velocity
        last.set_point[joint] = output.set_point[joint] = set_point[joint]
        output.qd[joint] = velocity * loop.signs[joint]
        output.next_q[joint] = loop.request.reading[joint] + output.qd[joint] * period
    last.call = loop.call
    last.deflected = loop.pipeline.report.deflected
    loop.request.renewed &= loop.pipeline.report.bad_joint >= 0
    output.values[4] = time
    _write_errors(output, loop)


@inline
def _write_errors(output: Output, loop: Loop) -> None:
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    along = 0.0
    for row in range(problem.task_rows):
        rate = row_value(problem, row, loop.command.velocity)
        lower = stack.wanted_lower[row]
        upper = stack.wanted_upper[row]
        output.slack[row] = clip(rate, lower, upper) - rate
        along += stack.weight[row] * clip(0.0, lower, upper) * rate
    output.values[0] = output.values[1] = 0.0
    output.values[2] = along / stack.speed**2 if stack.speed > AT_REST else 1.0
    output.values[HAS_ARRIVED] = loop.pipeline.report.tasks_met and not loop.pipeline.report.in_collision
    for task in range(len(stack.errors)):
        for part in range(2):
            output.task_errors[task, part] = loop.errors[task, part]
            output.values[part] = max(output.values[part], loop.errors[task, part])
