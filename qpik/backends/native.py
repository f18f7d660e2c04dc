"""The native backend: a compiled dual active-set method, after Goldfarb and Idnani (1983).

It starts from a guess at the active constraints, the last tick's if there is one. Then, while a
constraint is violated, it adds the worst and drops those whose multipliers would change sign.
"""

import math

import numpy as np

from qpik.backends.working_set import WorkingSet, factorise, find_dependence, new_working_set, solve_active
from qpik.compiled import Hook, Struct, Vector, inline, kernel
from qpik.qp.problem import Problem, row_value
from qpik.status import INFEASIBLE, SOLVED, SOLVER_FAILED

_TOLERANCE = 1e-11
# Rounding can make a constraint that touches the others look violated, by no more than this.
_LOOSEST_TOLERANCE = 1e-7
# Rounds in which all violated bounds are added at once. That is usually right, but it can cycle.
_GUESSES = 3


class _Solver(Struct):
    active: WorkingSet
    multiplier: Vector  # Always of the right signs, unlike `active.trial`.


def bind_native(problem: Problem) -> Hook:
    """Return the hook that solves `problem`."""
    rows, dof = problem.matrix.shape
    return Hook(_solve, _Solver(active=new_working_set(dof, rows), multiplier=np.zeros(dof + rows)))


@inline
def _sides(problem: Problem, index: int) -> tuple[float, float]:
    row = index - len(problem.lower)
    if row < 0:
        return problem.lower[index], problem.upper[index]
    return problem.row_lower[row], problem.row_upper[row]


def _solve(solver: _Solver, problem: Problem) -> None:
    active, total = solver.active, len(problem.lower) + problem.rows
    problem.outcome = INFEASIBLE
    for index in range(total):
        lower, upper = _sides(problem, index)
        if lower > upper:
            return
        side = active.side[index] if problem.warm else 0
        active.side[index] = (
            1 if lower == upper else side if abs(upper if side > 0 else lower) < math.inf else 0
        )
    for joint in range(len(problem.weight)):
        active.inverse_weight[joint] = 1 / problem.weight[joint]

    tolerance = _TOLERANCE
    _guess(solver, problem)
    for _ in range(50 + 10 * total):
        index, side, violation = _most_violated(active, problem, tolerance)
        if index < 0:
            problem.outcome = SOLVED
            return
        if not _add(solver, problem, index, side):
            if violation > _LOOSEST_TOLERANCE:
                return
            tolerance, active.side[index] = 2 * violation, 0
            _guess(solver, problem)
    problem.outcome = SOLVER_FAILED


@kernel
def _guess(solver: _Solver, problem: Problem) -> None:
    """Reach a working set whose rows are independent and whose multipliers have the right signs."""
    active, dof, x = solver.active, len(problem.lower), problem.solution
    rounds, changed = 0, True
    while changed:
        dependent = factorise(active, problem)
        if dependent >= 0:
            active.side[dof + active.order[dependent]] = 0
            continue
        solve_active(active, problem)
        rounds, changed = rounds + 1, False
        for index in range(dof + problem.rows):
            lower, upper = _sides(problem, index)
            solver.multiplier[index] = active.trial[index]
            if active.side[index] * active.trial[index] < 0 and lower != upper:
                active.side[index], changed = 0, True
            elif index < dof and rounds <= _GUESSES and (x[index] < lower or x[index] > upper):
                active.side[index], changed = 1 if x[index] > upper else -1, True


@kernel
def _most_violated(active: WorkingSet, problem: Problem, tolerance: float) -> tuple[int, int, float]:
    """Return the constraint, its violated side and the relative violation. The index is -1 if none is."""
    dof, x = len(problem.lower), problem.solution
    worst, side, maximum = -1, 0, tolerance
    for index in range(dof + problem.rows):
        if active.side[index] == 0:
            lower, upper = _sides(problem, index)
            value = x[index] if index < dof else row_value(problem, index - dof, x)
            excess = max(value - upper, lower - value)
            if excess > maximum * (1 + abs(value)):
                worst, side, maximum = index, 1 if value > upper else -1, excess / (1 + abs(value))
    return worst, side, maximum


@kernel
def _add(solver: _Solver, problem: Problem, added: int, side: int) -> bool:
    """Make a constraint active. Return False if it contradicts others that cannot be dropped."""
    active, multiplier, total = solver.active, solver.multiplier, len(problem.lower) + problem.rows
    trial = active.trial
    active.side[added], multiplier[added] = side, 0.0
    while True:
        # Turn `trial` into the direction in which the multipliers move.
        dependent = factorise(active, problem)
        if dependent < 0:
            solve_active(active, problem)
            step, noise = 1.0, 0.0
            for index in range(total):
                trial[index] -= multiplier[index]
        else:
            find_dependence(active, problem, dependent)
            step, noise, sign = math.inf, 0.0, math.copysign(1.0, side * trial[added])
            for index in range(total):
                trial[index] *= sign
                noise = max(noise, 1e-10 * abs(trial[index]))

        blocking = -1
        for index in range(total):
            lower, upper = _sides(problem, index)
            fall = -active.side[index] * trial[index]
            if index != added and lower != upper and fall > noise and abs(multiplier[index]) < step * fall:
                blocking, step = index, abs(multiplier[index]) / fall
        if step == math.inf:
            return False
        for index in range(total):
            multiplier[index] += step * trial[index]
        if blocking < 0:
            return True
        active.side[blocking], multiplier[blocking] = 0, 0.0
