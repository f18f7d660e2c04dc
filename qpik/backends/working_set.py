"""The linear algebra of the native solver: the QP with its active constraints held as equalities.

Constraints are numbered with the bounds first, then the rows. An active bound fixes its variable, so it
costs nothing. With W the inverse weights of the free variables, the multipliers y of the active rows A solve

    (A W Aᵀ + diag(compliance)) y = A x₀ − b,

where x₀ is the answer with no rows. That system is 6×6 for one pose task, whatever the number of joints.
Limbs that share no joint make it block diagonal, and each block is factored by itself.
"""

import numpy as np

from qpik.compiled import IndexMatrix, Indices, Matrices, Matrix, Struct, Vector, inline, kernel, store_lanes
from qpik.compiled.four_lanes import LANES, load_lanes, new_lanes, spread
from qpik.qp.problem import Problem
from qpik.spatial.gram_schmidt import Basis, new_basis, orthogonalise

# A hard row depends on those before it if they leave less than this fraction of its squared length.
_DEPENDENT = 1e-15
# Below this fraction, forming A W Aᵀ has cost enough digits to be worth a second pass.
_ILL_CONDITIONED = 1e-5
# So few rows are factored in less time than a look for blocks takes.
_ONE_BLOCK = 8


class WorkingSet(Struct):
    """The active constraints, and the factors L D Lᵀ of their system."""

    side: Indices  # For each constraint: -1 at its lower side, 1 at its upper, 0 if inactive.
    trial: Vector  # Multipliers, positive at an upper side.
    order: Indices  # The active rows, hard ones first.
    count: int = 0
    blocks: IndexMatrix  # Each one's first place in `order` and its end, and then likewise its joints.
    block_count: int = 0
    spans: IndexMatrix  # For each place: its row's first joint and the end of its joints.
    ill_conditioned: bool = False
    inverse_weight: Vector
    freedom: Vector  # W: 0 for a fixed variable.
    # Row by row, D Lᵀ = A W Aᵀ − (L − I) D Lᵀ. So each row of it is one product, `factor` times `stack`.
    stack: Matrix  # Aᵀ, and below it D Lᵀ. A block's Aᵀ lies right above its own part of that.
    grouped: Matrices  # The same, as lanes.
    factor: Matrix  # A W, and beside it −L.
    inverse_pivot: Vector
    unknown: Vector
    basis: Basis  # Of the active rows, with W as its metric.


def new_working_set(dof: int, rows: int) -> WorkingSet:
    basis, grouped = new_basis(rows, dof), new_lanes(dof + rows, rows // LANES + 2)
    return WorkingSet(
        side=np.zeros(dof + rows, np.int64),
        trial=np.zeros(dof + rows),
        order=np.zeros(rows, np.int64),
        inverse_weight=np.zeros(dof),
        freedom=basis.metric,
        basis=basis,
        blocks=np.zeros((rows + 1, 4), np.int64),
        spans=np.zeros((rows, 2), np.int64),
        stack=grouped.reshape(dof + rows, -1),
        grouped=grouped,
        factor=np.zeros((rows, dof + rows)),
        inverse_pivot=np.zeros(rows),
        unknown=np.zeros(rows),
    )


@kernel
def factorise(active: WorkingSet, problem: Problem) -> int:
    """Factor the system. Return the place in `order` of a dependent row, or -1 if there is none."""
    dof = len(active.freedom)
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
    active.block_count = 1
    _set_block(active, 0, (0, count, 0, dof))
    if hard == 0 and count > _ONE_BLOCK:
        _split(active, problem)
    for block in range(active.block_count):
        first, end, left, right = _block(active, block)
        shift = dof + first - right
        for place in range(first, end):
            row = active.order[place]
            for joint in range(left, right):
                entry = active.stack[joint + shift, place - first] = problem.matrix[row, joint]
                active.factor[place, joint + shift] = entry * active.freedom[joint]
        dependent = _orthogonalise(active, problem, hard) if hard > 0 else -1
        if dependent >= 0:
            return dependent
        _eliminate(active, problem, first, first + hard, end, left + shift)
    return -1


@inline
def _block(active: WorkingSet, block: int) -> tuple[int, int, int, int]:
    return active.blocks[block, 0], active.blocks[block, 1], active.blocks[block, 2], active.blocks[block, 3]


@inline
def _set_block(active: WorkingSet, block: int, bounds: tuple[int, int, int, int]) -> None:
    active.blocks[block, 0], active.blocks[block, 1], active.blocks[block, 2], active.blocks[block, 3] = (
        bounds
    )


@kernel
def _split(active: WorkingSet, problem: Problem) -> None:
    """End a block wherever no later row reaches into the range of its joints."""
    spans, dof = active.spans, len(active.freedom)
    for place in range(active.count):
        row, left, right = active.order[place], 0, dof
        while left < dof - 1 and problem.matrix[row, left] == 0:
            left += 1
        while right > left + 1 and problem.matrix[row, right - 1] == 0:
            right -= 1
        spans[place, 0], spans[place, 1] = left, right
    active.block_count = first = 0
    left, right = dof, 0
    for end in range(1, active.count + 1):
        left, right, later = min(left, spans[end - 1, 0]), max(right, spans[end - 1, 1]), end
        while later < active.count and (spans[later, 1] <= left or spans[later, 0] >= right):
            later += 1
        if later == active.count:
            _set_block(active, active.block_count, (first, end, left, right))
            active.block_count, first, left, right = active.block_count + 1, end, dof, 0


@inline
def _eliminate(active: WorkingSet, problem: Problem, first: int, soft: int, end: int, top: int) -> None:
    """Factor the soft rows of a block, whose Aᵀ starts at the row `top` of `stack`."""
    dof, stack, factor, grouped = len(active.freedom), active.stack, active.factor, active.grouped
    for place in range(soft, end):
        lost, column = 0.0, place - first
        for earlier in range(soft, place):
            entry = stack[dof + earlier, column]
            factor[place, dof + earlier] = -entry * active.inverse_pivot[earlier]
            lost += entry * entry * active.inverse_pivot[earlier]
        for group in range(column // LANES, (end - first - 1) // LANES + 1, 2):  # Two sums overlap in time.
            one = two = spread(0.0)
            for row in range(top, dof + place):
                one = one + factor[place, row] * load_lanes(grouped, row, group)
                two = two + factor[place, row] * load_lanes(grouped, row, group + 1)
            store_lanes(grouped, dof + place, group, one)
            store_lanes(grouped, dof + place, group + 1, two)
        pivot = max(stack[dof + place, column], 0.0) + problem.compliance[active.order[place]]
        active.ill_conditioned |= pivot < _ILL_CONDITIONED * lost
        active.inverse_pivot[place] = 1 / pivot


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
    dof, x, trial = len(active.freedom), problem.solution, active.trial
    for joint in range(dof):
        x[joint] = -problem.gradient[joint] * active.freedom[joint]
        trial[joint] = 0.0
        if active.side[joint] != 0:
            x[joint] = problem.upper[joint] if active.side[joint] > 0 else problem.lower[joint]
            trial[joint] = -problem.weight[joint] * x[joint] - problem.gradient[joint]
    for row in range(problem.rows):
        trial[dof + row] = 0.0

    for _ in range(2 if active.ill_conditioned else 1):
        for block in range(active.block_count):
            _correct(active, problem, _block(active, block))


@inline
def _correct(active: WorkingSet, problem: Problem, block: tuple[int, int, int, int]) -> None:
    """Take out what the answer so far leaves of a block's equations."""
    dof, unknown, (first, end, left, right) = len(active.freedom), active.unknown, block
    for place in range(first, end):
        row = active.order[place]
        goal = problem.row_upper[row] if active.side[dof + row] > 0 else problem.row_lower[row]
        value = 0.0
        for joint in range(left, right):
            value += problem.matrix[row, joint] * problem.solution[joint]
        residual = value - problem.compliance[row] * active.trial[dof + row] - goal
        for earlier in range(first, place):
            residual += active.factor[place, dof + earlier] * unknown[earlier]
        unknown[place] = residual
    for place in range(first, end):
        unknown[place] *= active.inverse_pivot[place]
    _apply_multipliers(active, problem, block)


@kernel
def find_dependence(active: WorkingSet, problem: Problem, place: int) -> None:
    """Write to `trial` the multipliers under which the row at `place` and those before it cancel."""
    for index in range(len(active.freedom) + problem.rows):
        active.trial[index] = 0.0
    for earlier in range(place):
        active.unknown[earlier] = 0.0
    active.unknown[place] = 1.0
    _apply_multipliers(active, problem, (0, place + 1, 0, len(active.freedom)))


@inline
def _apply_multipliers(active: WorkingSet, problem: Problem, block: tuple[int, int, int, int]) -> None:
    """Solve with Lᵀ, and add the rows' multipliers and their effect on variables and bounds."""
    dof, unknown, (first, end, left, right) = len(active.freedom), active.unknown, block
    for place in range(end - 1, first - 1, -1):
        for earlier in range(first, place):
            unknown[earlier] += active.factor[place, dof + earlier] * unknown[place]
        active.trial[dof + active.order[place]] += unknown[place]
    for joint in range(left, right):
        force = 0.0
        for place in range(first, end):
            force += problem.matrix[active.order[place], joint] * unknown[place]
        problem.solution[joint] -= active.freedom[joint] * force
        if active.side[joint] != 0:
            active.trial[joint] -= force
