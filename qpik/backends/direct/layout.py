"""Where each row and slack of a problem goes in form (51), and the check of an answer in that form.

The rows are put in this order, so that a few counts tell a solver all of their structure:

    hard equalities  │  soft equalities  │  soft ranges  │  hard ranges

The soft rows' slacks follow q̇ in the same order. No solver is given anything that this file reads.
"""

import math
from typing import NamedTuple

import numpy as np

from qpik.checks import LARGEST
from qpik.compiled import Indices, Struct, Vector, inline
from qpik.qp.problem import Problem, row_value
from qpik.status import SOLVED

# An answer that misses the problem by more than this, relative to its size, is no answer.
ROUGH = 1e-4

_HARD_EQUALITY, _SOFT_EQUALITY, _SOFT_RANGE, _HARD_RANGE, _COST, _NO_ROW = range(6)


class Shape(NamedTuple):
    """All that a solver's arrays and set-up depend on."""

    variables: int
    rows: int
    equalities: int
    first_soft: int
    coupled: bool  # A cost has rows, so the Hessian of q̇ is dense.


class Layout(Struct):
    problem: Problem
    order: Indices  # The problem's row for each row of the form.
    column: Indices  # For each row of the problem: the variable that is its slack, or -1.
    lower: Vector  # Of each variable.
    upper: Vector
    scale: Vector  # A solver's variable times this is the problem's.
    answer: Vector
    variables: int = 0
    rows: int = 0


def new_layout(problem: Problem) -> Layout:
    capacity, dof = problem.matrix.shape
    lower, upper, scale, answer = np.zeros((4, dof + capacity))
    order, column = np.zeros((2, capacity), np.int64)
    return Layout(
        problem=problem, order=order, column=column, lower=lower, upper=upper, scale=scale, answer=answer
    )


@inline
def is_cost(problem: Problem, row: int) -> bool:
    """Tell whether a row goes into the objective, and needs no slack."""
    soft = row >= problem.task_rows and problem.compliance[row] > 0
    return soft and problem.row_lower[row] == problem.row_upper[row]


@inline
def _kind(problem: Problem, row: int) -> int:
    lower, upper = problem.row_lower[row], problem.row_upper[row]
    if is_cost(problem, row):
        return _COST
    if problem.compliance[row] > 0:
        return _SOFT_EQUALITY if lower == upper else _SOFT_RANGE
    if problem.slack_of[row] >= 0 or (lower == -math.inf and upper == math.inf):
        return _NO_ROW
    return _HARD_EQUALITY if lower == upper else _HARD_RANGE


def lay_out(layout: Layout) -> tuple[int, int, int, int, bool]:
    """Order the rows, bound the variables, and return the fields of the `Shape`."""
    problem, dof = layout.problem, len(layout.problem.lower)
    for joint in range(dof):
        layout.lower[joint], layout.upper[joint] = problem.lower[joint], problem.upper[joint]
    variables, rows, equalities, first_soft, coupled = dof, 0, 0, 0, False
    for kind in range(_HARD_RANGE + 1):
        for row in range(problem.rows):
            if _kind(problem, row) == kind:
                layout.order[rows], layout.column[row] = row, -1
                rows += 1
                first_soft += kind == _HARD_EQUALITY
                equalities += kind <= _SOFT_EQUALITY
                if problem.compliance[row] > 0:
                    layout.column[row] = variables
                    layout.lower[variables], layout.upper[variables] = -math.inf, math.inf
                    variables += 1
    for row in range(problem.rows):
        coupled |= is_cost(problem, row)
        bounded = problem.slack_of[row]
        if bounded >= 0 and problem.compliance[bounded] > 0:
            layout.lower[layout.column[bounded]] = problem.row_upper[bounded] - problem.row_upper[row]
            layout.upper[layout.column[bounded]] = problem.row_lower[bounded] - problem.row_lower[row]
    layout.variables, layout.rows = variables, rows
    return variables, rows, equalities, first_soft, coupled


def accept_answer(layout: Layout) -> bool:
    """Take `answer`, in a solver's variables, as the solution if it meets the problem, slack included."""
    problem, x, largest = layout.problem, layout.answer, 0.0
    for variable in range(layout.variables):
        x[variable] *= layout.scale[variable]
        if not abs(x[variable]) <= LARGEST:
            return False
        largest = max(largest, abs(x[variable]))
    margin = ROUGH * (1 + largest)
    for variable in range(layout.variables):
        if not layout.lower[variable] - margin <= x[variable] <= layout.upper[variable] + margin:
            return False
    for joint in range(len(problem.solution)):
        problem.solution[joint] = x[joint]
    for place in range(layout.rows):
        row = layout.order[place]
        value = row_value(problem, row, problem.solution)
        if layout.column[row] >= 0:
            value += x[layout.column[row]]
        if not problem.row_lower[row] - margin <= value <= problem.row_upper[row] + margin:
            return False
    problem.outcome = SOLVED
    return True
