"""Centring the QP's objective on a velocity, so that its answer is the feasible one nearest to that.

With v the velocity, the joints' gradient becomes −weight · v, and each soft row asks for its own value at v.
"""

import math

from qpik.compiled import inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.limb import joint_in
from qpik.servo.loop import STOP, Loop, is_move, steers

# A compliance that makes a task's row count for nothing, for a way through joint space.
_IGNORED = 1e3
# One that keeps a hard task nearly hard. Were it hard, a changed velocity could contradict a constraint.
_STIFF = 1e-6


@inline
def centre_objective(loop: Loop) -> None:
    """Clip `loop.command.velocity` to the bounds, and centre the objective on it."""
    centre_limb(loop, -1)


@kernel
def centre_limb(loop: Loop, limb: int) -> None:
    """Like `centre_objective`, for one limb's joints and tasks. With -1 it is for all."""
    pipeline, problem, velocity = loop.pipeline, loop.pipeline.problem, loop.command.velocity
    problem.rows = pipeline.rows_after[len(pipeline.rows_after) - 1]  # A kept path is in the velocity.
    for joint in range(len(velocity)):
        if limb >= 0 and not joint_in(loop, joint, limb):
            continue
        velocity[joint] = clip(velocity[joint], problem.lower[joint], problem.upper[joint])
        problem.gradient[joint] = -problem.weight[joint] * velocity[joint]
    for row in range(problem.rows):
        task_row = row if row < problem.task_rows else problem.slack_of[row]
        own = pipeline.stack.limb_of_row[task_row] if task_row >= 0 else -1
        if limb >= 0 and own != limb:
            continue
        of_task, soft = row < problem.task_rows, problem.compliance[row] > 0
        of_cost = row < pipeline.rows_after[0]
        if of_task or (soft and problem.row_lower[row] == problem.row_upper[row]):
            problem.row_lower[row] = problem.row_upper[row] = row_value(problem, row, velocity)
            if of_task and (not soft or steers(loop, own)):
                problem.compliance[row] = _IGNORED if steers(loop, own) else _STIFF
        elif problem.slack_of[row] >= 0 or (soft and (loop.mode == STOP or (is_move(loop.mode) and of_cost))):
            problem.row_lower[row], problem.row_upper[row] = -math.inf, math.inf
