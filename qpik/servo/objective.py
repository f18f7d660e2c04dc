"""Centring the QP's objective on a velocity, so that its answer is the feasible one nearest to that.

With v the velocity, the joints' gradient becomes −weight · v, and each soft row asks for its own value at v.
"""

import math

from qpik.compiled import kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.loop import STOP, Loop, is_move

# A compliance that makes a task's row count for nothing, for a way through joint space.
_IGNORED = 1e3
# One that keeps a hard task nearly hard. Were it hard, a changed velocity could contradict a constraint.
_STIFF = 1e-6


@kernel
def centre_objective(loop: Loop) -> None:
    """Clip `loop.command.velocity` to the bounds, and centre the objective on it."""
    pipeline, problem, velocity = loop.pipeline, loop.pipeline.problem, loop.command.velocity
    problem.rows = pipeline.rows_after[len(pipeline.rows_after) - 1]  # A kept path is in the velocity.
    for joint in range(len(velocity)):
        velocity[joint] = clip(velocity[joint], problem.lower[joint], problem.upper[joint])
        problem.gradient[joint] = -problem.weight[joint] * velocity[joint]
    for row in range(problem.rows):
        of_task, soft = row < problem.task_rows, problem.compliance[row] > 0
        of_cost = row < pipeline.rows_after[0]
        if of_task or (soft and problem.row_lower[row] == problem.row_upper[row]):
            problem.row_lower[row] = problem.row_upper[row] = row_value(problem, row, velocity)
            if of_task and (not soft or loop.steering.active):
                problem.compliance[row] = _IGNORED if loop.steering.active else _STIFF
        elif problem.slack_of[row] >= 0 or (soft and (loop.mode == STOP or (is_move(loop.mode) and of_cost))):
            problem.row_lower[row], problem.row_upper[row] = -math.inf, math.inf
