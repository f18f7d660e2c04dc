"""Strict priorities: one QP for each level, in which the levels above keep what they were given.

The cascade stands in for the backend's hook, and only where priorities differ. Each level's QP has the
form of any other, so every backend can solve it.
"""

import math
import reprlib
from collections.abc import Callable, Sequence

import numpy as np

from qpik.compiled import (
    Flags,
    Hook,
    Hooks,
    Indices,
    Matrix,
    Memory,
    Struct,
    Vector,
    call,
    inline,
    kernel,
    link,
)
from qpik.errors import InputError
from qpik.qp.context import Context
from qpik.qp.problem import BindBackend, Problem, admit_solution, clip, copy_vector, row_value
from qpik.qp.task_stack import TaskStack, slack_bounds, slack_damping
from qpik.qp.term import Setup, Task
from qpik.spatial.gram_schmidt import Basis, new_basis, orthogonalise
from qpik.status import SOLVED, SOLVER_FAILED

# A level that cannot be met rocks about its nearest miss, and shakes the levels above. So its damping
# is raised each time that it turns back, and eased each time that it does not.
_RAISE = 3.0
_EASE = 0.8
_MAX_FACTOR = 1e7  # Enough to bring any level to rest.
_STILL = 1e-9  # A change smaller than this, in rad/s or rad, is no turning back.
# A held row that the others leave less than this fraction of, in squared length, says nothing new.
_REDUNDANT = 1e-18


class _LevelDamping(Memory):
    factor: Vector  # For each level.
    last_change: Matrix  # For each level: what it added to the answer last time.


class _Cascade(Struct):
    """The tasks' rows by level. Level 0 has the highest priority."""

    context: Context
    stack: TaskStack
    backends: Hooks  # One for each level, so that each has its own warm start.
    level: Indices  # Of each of the tasks' rows.
    automatic: Flags  # For each row: its slack has the automatic weight.
    length: Vector  # For each level: the arm's length as it would be without the levels below.
    rescale: Vector  # For each row: what that does to its weight.

    damping: _LevelDamping
    answer: Vector
    saved: Matrix  # The sides and compliance of each row, as assembled.
    saved_slack_of: Indices
    basis: Basis  # Of the held rows.
    held: int = 0


def task_levels(tasks: Sequence[Task]) -> list[int]:
    """Return the level of each task: 0 for those of the highest priority, 1 for the next, and so on."""
    for task in tasks:
        if isinstance(task.priority, bool) or not isinstance(task.priority, int | np.integer):
            raise InputError(
                f"{task.name} priority must be a whole number; got {reprlib.repr(task.priority)}."
            )
    order = sorted({task.priority for task in tasks}, reverse=True)
    for task in tasks:
        if task.priority != order[0] and (task.slack is None or slack_bounds(task)):
            raise InputError(
                f"{task.name} has a lower priority than another task, so it must be free to give way. "
                "Give it slack with no limit, or the highest priority."
            )
    return [order.index(task.priority) for task in tasks]


def foremost(tasks: Sequence[Task], depth: int = 1) -> list[Task]:
    """Return the tasks of the top levels. Defaults follow only the highest, so that no other sways them."""
    return [task for task, level in zip(tasks, task_levels(tasks), strict=True) if level < depth]


def bind_levels(
    bind_backend: BindBackend,
    setup: Setup,
    stack: TaskStack,
    arm_length: Callable[[Sequence[Task]], float],
) -> Hook:
    """Return the hook that solves the problem by priority: the backend's own, if all are equal."""
    problem, tasks, levels = setup.problem, setup.tasks, task_levels(setup.tasks)
    if not any(levels):
        return bind_backend(problem)
    (capacity, dof), count, sizes = problem.matrix.shape, max(levels) + 1, np.diff(stack.first_row)
    length = np.array([arm_length(foremost(tasks, depth + 1)) for depth in range(count)])
    level, automatic = np.repeat(levels, sizes), np.repeat(stack.slack_weight == 0, sizes)
    cascade = _Cascade(
        context=setup.context,
        stack=stack,
        backends=link([bind_backend(problem) for _ in range(count)]),
        level=level,
        automatic=automatic,
        length=length,
        rescale=np.where(automatic & (stack.angular == 1), (length[level] / stack.length) ** 2, 1.0),
        damping=_LevelDamping(factor=np.ones(count), last_change=np.zeros((count, dof))),
        answer=np.zeros(dof),
        saved=np.zeros((capacity, 3)),
        saved_slack_of=np.zeros(capacity, np.int64),
        basis=new_basis(problem.task_rows, dof),
    )
    return Hook(_solve_levels, cascade)


@inline
def _release(problem: Problem, row: int) -> None:
    problem.row_lower[row], problem.row_upper[row], problem.compliance[row] = -math.inf, math.inf, 0.0


def _solve_levels(cascade: _Cascade, problem: Problem) -> None:
    saved, answer = cascade.saved, cascade.answer
    for row in range(problem.rows):
        saved[row, 0], saved[row, 1] = problem.row_lower[row], problem.row_upper[row]
        saved[row, 2], cascade.saved_slack_of[row] = problem.compliance[row], problem.slack_of[row]
    for row in range(problem.task_rows):
        _release(problem, row)
    for joint in range(len(answer)):
        answer[joint] = 0.0
    cascade.held, outcome = 0, SOLVED

    for level in range(len(cascade.damping.factor)):
        for limb in range(len(cascade.stack.limb_speed)):
            _admit_level(cascade, problem, level, limb)
        call(cascade.backends, level, problem)
        if problem.outcome == SOLVED and admit_solution(problem):
            _adapt_damping(cascade, problem, level)
            copy_vector(problem.solution, answer)
        elif level == 0:
            outcome = SOLVER_FAILED if problem.outcome == SOLVED else problem.outcome
            break
        # Else the levels above left too little room for the backend to find, and their answer stands.
        if level + 1 < len(cascade.damping.factor):
            _hold_level(cascade, problem, level)

    for row in range(problem.rows):
        problem.row_lower[row], problem.row_upper[row] = saved[row, 0], saved[row, 1]
        problem.compliance[row], problem.slack_of[row] = saved[row, 2], cascade.saved_slack_of[row]
    copy_vector(answer, problem.solution)
    problem.outcome = outcome


@kernel
def _admit_level(cascade: _Cascade, problem: Problem, level: int, limb: int) -> None:
    """Put back a limb's rows of one level, with the automatic damping that their errors alone would give."""
    stack, saved, own, everything = cascade.stack, cascade.saved, 0.0, 0.0
    for row in range(problem.task_rows):
        square = (
            stack.weight[row]
            * clip(0.0, saved[row, 0], saved[row, 1]) ** 2
            * (stack.limb_of_row[row] == limb)
        )
        everything += square
        own += square * cascade.rescale[row] * (cascade.level[row] == level)
    fraction = slack_damping(stack, cascade.context, own, cascade.length[level])
    fraction /= slack_damping(stack, cascade.context, everything, stack.length)
    for row in range(problem.task_rows):
        if cascade.level[row] == level and stack.limb_of_row[row] == limb:
            problem.row_lower[row], problem.row_upper[row] = saved[row, 0], saved[row, 1]
            factor = fraction / cascade.rescale[row] if cascade.automatic[row] else 1.0
            problem.compliance[row] = saved[row, 2] * factor * cascade.damping.factor[level]


@kernel
def _adapt_damping(cascade: _Cascade, problem: Problem, level: int) -> None:
    """Raise a level's damping if it has turned back. In Servo, only if it is below another and frustrated."""
    stack, agreement, asked, unmet = cascade.stack, 0.0, 0.0, 0.0
    for joint in range(len(cascade.answer)):
        change = problem.solution[joint] - cascade.answer[joint]
        agreement += change * cascade.damping.last_change[level, joint]
        cascade.damping.last_change[level, joint] = change
    for row in range(problem.task_rows):
        if cascade.level[row] == level:
            lower, upper = problem.row_lower[row], problem.row_upper[row]
            rate = row_value(problem, row, problem.solution)
            asked += stack.weight[row] * clip(0.0, lower, upper) ** 2
            unmet += stack.weight[row] * (clip(rate, lower, upper) - rate) ** 2
    turned = agreement < -(_STILL**2)
    rocking = turned and (not cascade.context.servoing or (level > 0 and 4 * unmet > asked))
    cascade.damping.factor[level] = clip(
        cascade.damping.factor[level] * (_RAISE if rocking else _EASE), 1.0, _MAX_FACTOR
    )


@kernel
def _hold_level(cascade: _Cascade, problem: Problem, level: int) -> None:
    """Make a level's rows hard, at the rates that the answer gives them or anywhere in their ranges."""
    for row in range(problem.task_rows):
        if cascade.level[row] == level:
            rate = row_value(problem, row, cascade.answer)
            lower, upper = problem.row_lower[row], problem.row_upper[row]
            _release(problem, row)
            if lower < upper:
                problem.row_lower[row], problem.row_upper[row] = min(lower, rate), max(upper, rate)
            elif _extend_basis(cascade, problem, row):
                problem.row_lower[row] = problem.row_upper[row] = rate
    for row in range(problem.task_rows, problem.rows):
        if problem.slack_of[row] >= 0:  # Only the top level bounds its slack, and now it has none.
            _release(problem, row)
            problem.slack_of[row] = -1


@kernel
def _extend_basis(cascade: _Cascade, problem: Problem, row: int) -> bool:
    """Tell whether a row is independent of those already held. Some solvers fail on one that is not."""
    basis, place, whole = cascade.basis, cascade.held, cascade.stack.length**2
    for joint in range(len(cascade.answer)):
        basis.vectors[place, joint] = problem.matrix[row, joint] * (
            problem.lower[joint] < problem.upper[joint]
        )
        whole += basis.vectors[place, joint] ** 2
    independent = orthogonalise(basis, place, place) > _REDUNDANT * whole
    cascade.held += independent
    return independent
