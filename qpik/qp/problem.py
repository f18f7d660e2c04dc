"""The QP that terms write and backends solve.

It is Haviland and Corke's (51), kept in a form that shows its structure:

    minimise    ½ Σ weight_j q̇_j²  +  gradient · q̇  +  ½ Σ δ_i² / softness_i
    subject to  row_lower_i  ≤  matrix_i · q̇ + δ_i  ≤  row_upper_i
                lower  ≤  q̇  ≤  upper

A row's compliance is the inverse of its slack's weight. One with compliance 0 is hard
and has no slack δ_i. A row whose two sides are equal is an equality. The tasks' rows come first.
A cost with a dense Hessian is a set of soft rows, so the Hessian of q̇ is
always diagonal, and the solver's work grows with the rows that are active, not with the joints.
"""

import math
from collections.abc import Callable

import numpy as np

from qpik.compiled import Hook, Indices, Matrix, Struct, Vector, accumulate, inline, kernel

# How far an answer may stray past a hard limit, relative to the limit's size plus one.
FEASIBLE = 1e-6
# A row with no entry larger than the first is rounding noise, and so is a side within the second.
_NOISE, _NOISY_SIDE = 1e-13, 1e-9


class Problem(Struct):
    """One QP and its answer."""

    weight: Vector
    gradient: Vector
    lower: Vector
    upper: Vector
    matrix: Matrix
    row_lower: Vector
    row_upper: Vector
    compliance: Vector
    slack_of: Indices  # For a hard row that only bounds the slack of a task's row: that row. Else -1.
    # For each row of a task on a frame: the six numbers whose product with the frame's twist is its rate.
    directions: Matrix
    task_rows: int
    rows: int = 0

    solution: Vector
    outcome: int = 0  # The backend's verdict: SOLVED, INFEASIBLE or SOLVER_FAILED.
    warm: bool = False  # The backend may start from its last answer.


BindBackend = Callable[[Problem], Hook]
"""Returns the hook `function(data, problem)` that solves a problem."""


def new_problem(dof: int, task_rows: int, capacity: int) -> Problem:
    return Problem(
        weight=np.zeros(dof),
        gradient=np.zeros(dof),
        lower=np.zeros(dof),
        upper=np.zeros(dof),
        matrix=np.zeros((capacity, dof)),
        row_lower=np.zeros(capacity),
        row_upper=np.zeros(capacity),
        compliance=np.zeros(capacity),
        slack_of=np.full(capacity, -1),
        directions=np.zeros((task_rows, 6)),
        task_rows=task_rows,
        solution=np.zeros(dof),
    )


@kernel
def clear(problem: Problem) -> None:
    """Drop every cost, bound and row but the tasks'."""
    for joint in range(len(problem.weight)):
        problem.weight[joint] = problem.gradient[joint] = 0.0
        problem.lower[joint], problem.upper[joint] = -math.inf, math.inf
    problem.rows = problem.task_rows


@inline
def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@inline
def copy_vector(source: Vector, destination: Vector) -> None:
    for index in range(len(source)):
        destination[index] = source[index]


@inline
def add_row(problem: Problem, lower: float, upper: float, compliance: float) -> int:
    """Start a row and return its index. The caller fills all of `matrix[row]`."""
    row = problem.rows
    if row >= len(problem.compliance):
        raise IndexError("A term added more rows than it declared.")
    problem.rows = row + 1
    problem.row_lower[row], problem.row_upper[row], problem.compliance[row] = lower, upper, compliance
    problem.slack_of[row] = -1
    return row


@inline
def require(problem: Problem, joint: int, lower: float, upper: float) -> None:
    """Bound a joint's velocity. If that contradicts an earlier bound, the problem is infeasible."""
    problem.lower[joint] = max(problem.lower[joint], lower)
    problem.upper[joint] = min(problem.upper[joint], upper)


@inline
def limit(problem: Problem, joint: int, lower: float, upper: float) -> None:
    """Bound a joint's velocity as far as earlier bounds allow: this one gives way to them."""
    minimum, maximum = problem.lower[joint], problem.upper[joint]
    if minimum <= maximum:
        problem.lower[joint], problem.upper[joint] = (
            clip(lower, minimum, maximum),
            clip(upper, minimum, maximum),
        )


@inline
def row_value(problem: Problem, row: int, velocity: Vector) -> float:
    total = 0.0
    for joint in range(len(velocity)):
        total = accumulate(total, problem.matrix[row, joint] * velocity[joint])
    return total


@inline
def forgive_if_void(problem: Problem, row: int) -> None:
    """Make a hard row harmless if it only says 0 = 0, as the third row of a flat linkage does."""
    lower, upper = problem.row_lower[row], problem.row_upper[row]
    for joint in range(len(problem.lower)):
        if abs(problem.matrix[row, joint]) > _NOISE:
            return
    if abs(clip(0.0, lower, upper)) < _NOISY_SIDE:
        problem.row_lower[row], problem.row_upper[row] = min(lower, -_NOISY_SIDE), max(upper, _NOISY_SIDE)


@inline
def _within(value: float, lower: float, upper: float) -> bool:
    margin = FEASIBLE * (1 + abs(value))
    return abs(value) < math.inf and lower - margin <= value <= upper + margin


@kernel
def admit_solution(problem: Problem) -> bool:
    """Tell whether the answer is finite and meets every hard limit, and round it into its bounds."""
    solution = problem.solution
    for joint in range(len(solution)):
        if not _within(solution[joint], problem.lower[joint], problem.upper[joint]):
            return False
        solution[joint] = clip(solution[joint], problem.lower[joint], problem.upper[joint])
    for row in range(problem.rows):
        hard = problem.compliance[row] == 0
        if hard and not _within(
            row_value(problem, row, solution), problem.row_lower[row], problem.row_upper[row]
        ):
            return False
    return True


@kernel
def violation_at_rest(problem: Problem) -> float:
    """Return how far standing still is from meeting the constraints: 0 where they all hold at q."""
    worst = 0.0
    for joint in range(len(problem.lower)):
        worst = max(worst, problem.lower[joint], -problem.upper[joint])
    for row in range(problem.task_rows, problem.rows):
        if problem.compliance[row] == 0 and problem.slack_of[row] < 0:
            worst = max(worst, problem.row_lower[row], -problem.row_upper[row])
    return worst
