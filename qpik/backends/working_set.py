"""The linear algebra of the native solver: the QP with its active constraints held as equalities.

Constraints are numbered with the bounds first, then the rows. An active bound fixes its variable, so it
costs nothing. With W the inverse weights of the free variables, the multipliers y of the active rows A solve

    (A W Aᵀ + diag(softness)) y = A x₀ − b,

where x₀ is the answer with no rows. That system is 6×6 for one pose task, whatever the number of joints.
"""

import numpy as np

from qpik.compiled import Indices, Matrix, Struct, Vector, inline, kernel
from qpik.qp.problem import Problem, row_value

# A hard row depends on those before it if they leave less than this share of its squared length.
_DEPENDENT = 1e-15
# Below this share, forming A W Aᵀ has cost enough digits to be worth a second pass.
_ILL_CONDITIONED = 1e-5


class WorkingSet(Struct):
    """The active constraints, and the factors L D Lᵀ of their system."""

    side: Indices  # For each constraint: -1 at its lower side, 1 at its upper, 0 if inactive.
    trial: Vector  # Multipliers, positive at an upper side.
    order: Indices  # The active rows, hard ones first.
    count: int = 0
    ill_conditioned: bool = False
    inverse_weight: Vector
    freedom: Vector  # W: 0 for a fixed variable.
    basis: Matrix
    factor: Matrix  # L below the diagonal, and L D above it.
    inverse_pivot: Vector
    unknown: Vector


def new_working_set(dof: int, rows: int) -> WorkingSet:
    return WorkingSet(
        side=np.zeros(dof + rows, np.int64),
        trial=np.zeros(dof + rows),
        order=np.zeros(rows, np.int64),
        inverse_weight=np.zeros(dof),
        freedom=np.zeros(dof),
        basis=np.zeros((rows, dof)),
        factor=np.zeros((rows, rows)),
        inverse_pivot=np.zeros(rows),
        unknown=np.zeros(rows),
    )


@inline
def _product(active: WorkingSet, first: int, second: int) -> float:
    total = 0.0
    for joint in range(len(active.freedom)):
        total += active.basis[first, joint] * active.freedom[joint] * active.basis[second, joint]
    return total


@kernel
def factorise(active: WorkingSet, problem: Problem) -> int:
    """Factor the system. Return the place in `order` of a dependent row, or -1 if there is none.

    Hard rows are made orthogonal by Gram-Schmidt, which tells dependence from mere ill conditioning.
    Soft rows can never be dependent, so Cholesky's cheaper recurrence serves for them.
    """
    dof, basis, factor = len(active.freedom), active.basis, active.factor
    for joint in range(dof):
        active.freedom[joint] = active.inverse_weight[joint] if active.side[joint] == 0 else 0.0
    hard = count = 0
    for soft in range(2):
        hard = count
        for row in range(problem.rows):
            if active.side[dof + row] != 0 and (problem.softness[row] > 0) == soft:
                active.order[count] = row
                count += 1
    active.count, active.ill_conditioned = count, False

    for place in range(count):
        row, whole = active.order[place], 0.0
        for joint in range(dof):
            basis[place, joint] = problem.matrix[row, joint]
            whole += basis[place, joint] ** 2 * active.inverse_weight[joint]
        for earlier in range(min(place, hard)):
            share = factor[place, earlier] = _product(active, place, earlier) * active.inverse_pivot[earlier]
            for joint in range(dof):
                basis[place, joint] -= share * basis[earlier, joint]
        pivot = _product(active, place, place)
        for earlier in range(hard, place):
            entry = _product(active, place, earlier)
            for between in range(hard, earlier):
                entry -= factor[between, place] * factor[earlier, between]
            factor[earlier, place], factor[place, earlier] = entry, entry * active.inverse_pivot[earlier]
            pivot -= entry * factor[place, earlier]
        if place < hard and not pivot > _DEPENDENT * whole:
            return place
        pivot = max(pivot, 0.0) + problem.softness[row]
        active.ill_conditioned |= pivot < _ILL_CONDITIONED * whole
        active.inverse_pivot[place] = 1 / pivot
    return -1


@kernel
def solve_active(active: WorkingSet, problem: Problem) -> None:
    """Write the answer for this working set to `problem.solution`, and its multipliers to `trial`."""
    dof, count, x, trial, unknown = (
        len(active.freedom),
        active.count,
        problem.solution,
        active.trial,
        active.unknown,
    )
    for joint in range(dof):
        x[joint] = -problem.gradient[joint] * active.freedom[joint]
        trial[joint] = 0.0
        if active.side[joint] != 0:
            x[joint] = problem.upper[joint] if active.side[joint] > 0 else problem.lower[joint]
            trial[joint] = -problem.weight[joint] * x[joint] - problem.gradient[joint]
    for row in range(problem.rows):
        trial[dof + row] = 0.0

    for _ in range(3 if active.ill_conditioned else 1):
        for place in range(count):
            row = active.order[place]
            goal = problem.row_upper[row] if active.side[dof + row] > 0 else problem.row_lower[row]
            residual = row_value(problem, row, x) - problem.softness[row] * trial[dof + row] - goal
            for earlier in range(place):
                residual -= active.factor[place, earlier] * unknown[earlier]
            unknown[place] = residual
        for place in range(count):
            unknown[place] *= active.inverse_pivot[place]
        _apply_multipliers(active, problem, count)


@kernel
def find_dependence(active: WorkingSet, problem: Problem, place: int) -> None:
    """Write to `trial` the multipliers under which the row at `place` and those before it cancel."""
    for index in range(len(active.freedom) + problem.rows):
        active.trial[index] = 0.0
    for earlier in range(place):
        active.unknown[earlier] = 0.0
    active.unknown[place] = 1.0
    _apply_multipliers(active, problem, place + 1)


@inline
def _apply_multipliers(active: WorkingSet, problem: Problem, count: int) -> None:
    """Solve with Lᵀ, and add the rows' multipliers and their effect on variables and bounds."""
    dof, unknown = len(active.freedom), active.unknown
    for place in range(count - 1, -1, -1):
        for earlier in range(place):
            unknown[earlier] -= active.factor[place, earlier] * unknown[place]
        active.trial[dof + active.order[place]] += unknown[place]
    for joint in range(dof):
        force = 0.0
        for place in range(count):
            force += problem.matrix[active.order[place], joint] * unknown[place]
        problem.solution[joint] -= active.freedom[joint] * force
        if active.side[joint] != 0:
            active.trial[joint] -= force
