"""Holding a task with no slack as a constraint is held, once it is met and while its target stands still.

The target's own motion is what the robot's does not explain, by the trapezoid rule:

    Δe + ½ (J + J_last) Δq

J changes within a tick too, so ½ (J − J_last) q̇ is taken off the rate that a held row asks for.
"""

import math

import numpy as np

from qpik.compiled import Matrix, Memory, Vector
from qpik.qp.problem import copy_vector, row_value
from qpik.qp.task_stack import is_on
from qpik.servo.loop import Loop
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_JOINTS, STOP, STREAM

# In m or rad. A task is met within the first. After a call with no targets, it is taken up within the second.
_MET = 1e-3
_STILL_MET = 0.02
# In m/s or rad/s. A row or a target that is slower than this stands still.
_STILL = 0.02


class HardTasks(Memory):
    """The tasks' rows as they were on the last tick."""

    q: Vector
    error: Vector
    jacobian: Matrix


def new_hard_tasks(dof: int, rows: int) -> HardTasks:
    return HardTasks(q=np.zeros(dof), error=np.zeros(rows), jacobian=np.zeros((rows, dof)))


def hold_hard_tasks(last: HardTasks, loop: Loop) -> None:
    """Write `loop.last.held`. A move to joints has no tasks."""
    stack = loop.pipeline.stack
    problem = loop.pipeline.problem
    context = loop.pipeline.context
    for task, held in enumerate(loop.last.held):
        steady = stack.slack_weight[task] == math.inf and loop.call not in (MOVE_TO_JOINTS, FOLLOW, STREAM)
        steady &= is_on(stack, task)
        for row in range(stack.first_row[task], stack.first_row[task + 1] if steady else 0):
            moved = stack.error[row] - last.error[row]
            bend = 0.0
            for joint, velocity in enumerate(loop.last.velocity):
                change = problem.matrix[row, joint] - last.jacobian[row, joint]
                moved += (problem.matrix[row, joint] - change / 2) * (loop.q[joint] - last.q[joint])
                bend += change * velocity / 2 * context.dt / context.period
            fixed = problem.row_lower[row] == problem.row_upper[row]
            steady &= stack.feedforward[row] == 0
            if not held:
                steady &= abs(stack.error[row]) < _MET and loop.call != STOP
                steady &= not fixed or abs(row_value(problem, row, loop.last.velocity)) < _STILL
            elif fixed and max(loop.call, loop.last.call) < JOG:
                steady &= abs(moved) < _STILL * context.period + _MET / 10
            else:
                steady &= abs(stack.error[row]) < _STILL_MET
            if held and steady and fixed and loop.call != JOG:  # A jog allows for the bend by itself.
                problem.row_lower[row] = problem.row_upper[row] = (
                    stack.error[row] - bend / stack.gain[stack.angular[row]]
                )
            last.error[row] = stack.error[row]
            copy_vector(problem.matrix[row], last.jacobian[row])
        loop.last.held[task] = steady
    copy_vector(loop.q, last.q)
