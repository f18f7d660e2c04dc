"""Centring the QP's objective on a velocity, so that its answer is the feasible one nearest to that.

With v the velocity, the joints' gradient becomes −weight · v, and each soft row asks for its own value at v.
"""

import math

from qpik.compiled import inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.limb import joint_in
from qpik.servo.loop import Loop, drop_dampers, steers, steers_all
from qpik.servo.request import is_move
from qpik.terms.constraints.barrier import NEARLY_HARD

# A compliance that makes a task's row count for nothing, while the robot is steered through joint space.
_IGNORED = 1e3
# One that keeps a hard task nearly hard. Were it hard, a changed velocity could contradict a constraint.
_STIFF = 1e-6


@inline
def is_held(loop: Loop, row: int) -> bool:
    """Tell whether a row is that of a hard task that is met."""
    task = 0
    while loop.pipeline.stack.first_row[task + 1] <= row:
        task += 1
    return bool(loop.last.held[task])


@inline
def is_equality(loop: Loop, row: int) -> bool:
    """Tell whether a row is an equality that a constraint or a held task asks for."""
    problem = loop.pipeline.problem
    lower = problem.row_lower[row]
    if row < loop.pipeline.rows_after[0] and not (row < problem.task_rows and is_held(loop, row)):
        return False
    firm = problem.compliance[row] < 1e3 * NEARLY_HARD and row < loop.pipeline.rows_after[-1]
    return bool(firm and problem.row_upper[row] - lower < 1e-9 * (1 + abs(lower)))


@kernel
def stop_dampers_pushing(loop: Loop) -> None:
    """Let the dampers slow a joint, but not push it."""
    pipeline = loop.pipeline
    problem = pipeline.problem
    drop_dampers(pipeline)
    last = len(pipeline.rows_after) - 1
    for joint in range(len(problem.lower)):
        problem.lower[joint] = max(problem.lower[joint], min(pipeline.lower_after[last, joint], 0.0))
        problem.upper[joint] = min(problem.upper[joint], max(pipeline.upper_after[last, joint], 0.0))


@kernel
def stop_rows_pushing(loop: Loop) -> None:
    """Likewise for the dampers' rows, and for the hard tasks that are met."""
    pipeline = loop.pipeline
    problem = pipeline.problem
    for row in range(pipeline.rows_after[-1]):
        damper = row >= pipeline.rows_after[pipeline.last_requirement] and not is_equality(loop, row)
        if damper or (row < problem.task_rows and is_held(loop, row)):
            problem.row_lower[row] = min(problem.row_lower[row], 0.0)
            problem.row_upper[row] = max(problem.row_upper[row], 0.0)


@inline
def hold_row(loop: Loop, row: int) -> None:
    """Have a hard task's row ask for what the task does, as firmly as a closed loop's."""
    problem = loop.pipeline.problem
    problem.row_lower[row] = loop.pipeline.stack.wanted_lower[row]
    problem.row_upper[row] = loop.pipeline.stack.wanted_upper[row]
    problem.compliance[row] = NEARLY_HARD


@inline
def centre_objective(loop: Loop) -> None:
    """Clip `loop.command.velocity` to the bounds, and centre the objective on it."""
    centre_limb(loop, -1)


@kernel
def centre_limb(loop: Loop, limb: int) -> None:
    """Like `centre_objective`, for one limb's joints and tasks. With -1 it is for all."""
    pipeline = loop.pipeline
    problem = loop.pipeline.problem
    velocity = loop.command.velocity
    problem.rows = pipeline.rows_after[len(pipeline.rows_after) - 1]  # A kept path is in the velocity.
    for joint in range(len(velocity)):
        if limb >= 0 and not joint_in(loop, joint, limb):
            continue
        velocity[joint] = clip(velocity[joint], problem.lower[joint], problem.upper[joint])
        problem.gradient[joint] = -problem.weight[joint] * velocity[joint]
    serves_tasks = loop.command.pursuing and not (
        is_move(loop.call) or loop.command.resting or steers_all(loop)
    )
    for row in range(problem.rows):
        task_row = row if row < problem.task_rows else problem.slack_of[row]
        own = pipeline.stack.limb_of_row[task_row] if task_row >= 0 else -1
        if limb >= 0 and own != limb:
            continue
        of_task = row < problem.task_rows
        soft = problem.compliance[row] > 0
        of_cost = row < pipeline.rows_after[0]
        if of_task and is_held(loop, row):
            hold_row(loop, row)
        elif of_task or (soft and problem.row_lower[row] == problem.row_upper[row]):
            problem.row_lower[row] = problem.row_upper[row] = row_value(problem, row, velocity)
            if of_task and (not soft or steers(loop, own)):
                problem.compliance[row] = _IGNORED if steers(loop, own) else _STIFF
        elif problem.slack_of[row] >= 0 or (soft and of_cost and not serves_tasks):
            problem.row_lower[row] = -math.inf
            problem.row_upper[row] = math.inf
