"""The linear algebra of the native solver: the QP with its active constraints held as equalities.

Constraints are numbered with the bounds first, then the rows. An active bound fixes its variable, so it
costs nothing. With W the inverse weights of the free variables, the multipliers y of the active rows A solve

    (A W Aᵀ + diag(compliance)) y = A x₀ − b,

where x₀ is the answer with no rows. That system is 6×6 for one pose task, whatever the number of joints.
"""

import numpy as np

from qpik.compiled import LANES, Indices, Matrix, Struct, Vector, combine_rows, inline, kernel
from qpik.qp.problem import Problem, row_value
from qpik.spatial.gram_schmidt import Basis, new_basis, orthogonalise

# A hard row depends on those before it if they leave less than this fraction of its squared length.
_DEPENDENT = 1e-15
# Below this fraction, forming A W Aᵀ has cost enough digits to be worth a second pass.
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
    # Row by row, D Lᵀ = A W Aᵀ − (L − I) D Lᵀ. So each row of it is one product, `factor` times `stack`.
    stack: Matrix  # Aᵀ, and below it D Lᵀ, padded to whole vectors.
    factor: Matrix  # A W, and beside it −L.
    inverse_pivot: Vector
    unknown: Vector
    basis: Basis  # Of the active rows, with W as its metric.


def new_working_set(dof: int, rows: int) -> WorkingSet:
    basis = new_basis(rows, dof)
    return WorkingSet(
        side=np.zeros(dof + rows, np.int64),
        trial=np.zeros(dof + rows),
        order=np.zeros(rows, np.int64),
        inverse_weight=np.zeros(dof),
        freedom=basis.metric,
        basis=basis,
        stack=np.zeros((dof + rows, LANES * -(-rows // LANES))),
        factor=np.zeros((rows, dof + rows)),
        inverse_pivot=np.zeros(rows),
        unknown=np.zeros(rows),
    )


@kernel
def factorise(active: WorkingSet, problem: Problem) -> int:
    """Factor the system. Return the place in `order` of a dependent row, or -1 if there is none."""
    dof, stack, factor = len(active.freedom), active.stack, active.factor
    for joint in range(dof):
        active.freedom[joint] = active.inverse_weight[joint] if active.side[joint] == 0 else 0.0
    hard = count = 0
    for soft in range(2):
        hard = count
        for row in range(problem.rows):
            if active.side[dof + row] != 0 and (problem.compliance[row] > 0) == soft:
                active.order[count] = row
                count += 1
    active.count, active.ill_conditioned = count, hard > 0
    for place in range(count):
        source, weighted = problem.matrix[active.order[place]], factor[place]
        for joint in range(dof):
            stack[joint, place], weighted[joint] = source[joint], source[joint] * active.freedom[joint]
    dependent = _orthogonalise(active, problem, hard) if hard > 0 else -1
    if dependent >= 0:
        return dependent

    for place in range(hard, count):
        lost = 0.0
        for earlier in range(hard, place):
            entry = stack[dof + earlier, place]
            factor[place, dof + earlier] = -entry * active.inverse_pivot[earlier]
            lost += entry * entry * active.inverse_pivot[earlier]
        for start in range(place & -LANES, count, LANES):
            combine_rows(stack[dof + place], factor[place], dof + place, stack, start)
        pivot = max(stack[dof + place, place], 0.0) + problem.compliance[active.order[place]]
        active.ill_conditioned |= pivot < _ILL_CONDITIONED * lost
        active.inverse_pivot[place] = 1 / pivot
    return -1


@kernel
def _orthogonalise(active: WorkingSet, problem: Problem, hard: int) -> int:
    """Take each hard row out of the rows after it. Return the place of a dependent one, or -1.

    Gram-Schmidt tells dependence from mere ill conditioning. Soft rows are never dependent, so the
    cheaper recurrence serves for them.
    """
    dof, stack, factor = len(active.freedom), active.stack, active.factor
    basis = active.basis
    for place in range(active.count):
        whole = 0.0
        for joint in range(dof):
            basis.vectors[place, joint] = stack[joint, place]
            whole += stack[joint, place] ** 2 * active.inverse_weight[joint]
        square = orthogonalise(basis, place, min(place, hard))
        for earlier in range(min(place, hard)):
            factor[place, dof + earlier], stack[dof + earlier, place] = -basis.overlap[place, earlier], 0.0
        if place < hard and not square > _DEPENDENT * whole:
            return place
        active.inverse_pivot[place] = basis.inverse_square[place]
        for joint in range(dof):
            stack[joint, place] = basis.vectors[place, joint]
            factor[place, joint] = stack[joint, place] * active.freedom[joint]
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

    for _ in range(2 if active.ill_conditioned else 1):
        for place in range(count):
            row = active.order[place]
            goal = problem.row_upper[row] if active.side[dof + row] > 0 else problem.row_lower[row]
            residual = row_value(problem, row, x) - problem.compliance[row] * trial[dof + row] - goal
            for earlier in range(place):
                residual += active.factor[place, dof + earlier] * unknown[earlier]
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
            unknown[earlier] += active.factor[place, dof + earlier] * unknown[place]
        active.trial[dof + active.order[place]] += unknown[place]
    for joint in range(dof):
        force = 0.0
        for place in range(count):
            force += problem.matrix[active.order[place], joint] * unknown[place]
        problem.solution[joint] -= active.freedom[joint] * force
        if active.side[joint] != 0:
            active.trial[joint] -= force
