"""A solver for the QPs of a whole body, in which each task's row touches only the joints of one chain.

With the tasks' slack eliminated, the answer minimises ½ q̇ᵀ H q̇ + c · q̇ within the bounds, where

    H = diag(weight) + Σ J_iᵀ J_i / compliance_i,      c = gradient − Σ J_iᵀ ν_i / compliance_i.

The joints are ordered into a tree in which every row lies on one path to the root. Eliminating from the
leaves then fills in nothing off those paths, so each joint's row of H is kept by depth along its own.
That costs joints × depth², where the native solver costs rows² × joints. Bounds are guessed and corrected.
Any other row is only checked: where one binds, the general solver answers in this one's place.
"""

from collections.abc import Sequence

import numpy as np

from qpik.compiled import (
    LANES,
    Hook,
    Hooks,
    IndexMatrix,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
    call,
    inline,
    kernel,
    link,
    load_lanes,
    new_lanes,
    store_lanes,
)
from qpik.qp.problem import Problem, row_value
from qpik.status import SOLVED

# Guesses at the active bounds. Correcting all at once nearly always ends sooner, but it can cycle.
_GUESSES = 8


class _Sparse(Struct):
    order: Indices  # The joints, leaves first.
    depth: Indices
    path: IndexMatrix  # For each joint: those from the root down to itself.
    leaf: Indices  # For each of the tasks' rows: the joint whose path holds it.
    general: Hooks

    hessian: Matrices  # hessian[j, d] is H at joint j and path[j, d]. Entries beyond j's depth mean nothing.
    factor: Matrices
    gathered: Matrices  # One row of J, along its path.
    hessian_entries: Matrix  # The same three arrays, to read a number at a time.
    factor_entries: Matrix
    gathered_entries: Vector
    linear: Vector
    slope: Vector
    inverse_pivot: Vector
    side: Indices  # -1 at the lower bound, 1 at the upper, 0 if free.


def bind_sparse(problem: Problem, joints: Sequence[Sequence[int]], general: Hook) -> Hook:
    """Return the hook that solves `problem`, whose task row i has entries only at `joints[i]`."""
    dof = len(problem.lower)
    order, paths = _elimination_tree({frozenset(each) for each in joints}, dof)
    depth = np.array([len(path) - 1 for path in paths])
    width = int(depth.max()) // LANES + 1
    hessian, factor, gathered = new_lanes(dof, width), new_lanes(dof, width), new_lanes(1, width)
    sparse = _Sparse(
        order=np.array(order),
        depth=depth,
        path=np.array([path + [0] * (width * LANES - len(path)) for path in paths]),
        leaf=np.array([max(each, key=depth.__getitem__, default=0) for each in joints]),
        general=link([general]),
        hessian=hessian,
        factor=factor,
        gathered=gathered,
        hessian_entries=hessian.reshape(dof, -1),
        factor_entries=factor.reshape(dof, -1),
        gathered_entries=gathered.reshape(-1),
        linear=np.zeros(dof),
        slope=np.zeros(dof),
        inverse_pivot=np.zeros(dof),
        side=np.zeros(dof, np.int64),
    )
    return Hook(_solve, sparse)


def _elimination_tree(groups: set[frozenset[int]], dof: int) -> tuple[list[int], list[list[int]]]:
    """Return the order of elimination and each joint's path. Joints that fewer rows touch go first."""
    order = sorted(range(dof), key=lambda joint: (sum(joint in group for group in groups), -joint))
    parent: dict[int, int | None] = {}
    for joint in order:
        touching = {group for group in groups if joint in group}
        rest = frozenset[int]().union(*touching) - {joint}
        groups = groups - touching | {rest}
        parent[joint] = min(rest, key=order.index, default=None)
    paths: dict[int | None, list[int]] = {None: []}
    for joint in reversed(order):
        paths[joint] = [*paths[parent[joint]], joint]
    return order, [paths[joint] for joint in range(dof)]


def _solve(sparse: _Sparse, problem: Problem) -> None:
    if _form_hessian(sparse, problem):
        for joint in range(len(sparse.side)):
            lower, upper = problem.lower[joint], problem.upper[joint]
            sparse.side[joint] = -1 if lower >= 0 else 1 if upper <= 0 else 0
        for _ in range(_GUESSES):
            _solve_free(sparse, problem)
            if not _correct_guess(sparse, problem):
                if not _other_rows_hold(problem):
                    break
                problem.outcome = SOLVED
                return
    call(sparse.general, 0, problem)


@inline
def _is_equality(problem: Problem, row: int) -> bool:
    return bool(problem.row_lower[row] == problem.row_upper[row])


@kernel
def _form_hessian(sparse: _Sparse, problem: Problem) -> bool:
    """Sum H and c over the tasks' equalities. Return False if some equality is not of that kind."""
    for row in range(problem.rows):
        if _is_equality(problem, row) and (row >= problem.task_rows or problem.compliance[row] == 0):
            return False
    hessian, gathered, entries = sparse.hessian, sparse.gathered, sparse.gathered_entries
    for joint in range(len(sparse.linear)):
        for depth in range(len(entries)):
            sparse.hessian_entries[joint, depth] = 0.0
        sparse.hessian_entries[joint, sparse.depth[joint]] = problem.weight[joint]
        sparse.linear[joint] = problem.gradient[joint]
    for row in range(problem.task_rows):
        if _is_equality(problem, row):
            leaf, stiffness, wanted = sparse.leaf[row], 1 / problem.compliance[row], problem.row_lower[row]
            path, source = sparse.path[leaf], problem.matrix[row]
            for depth in range(sparse.depth[leaf] + 1):
                entries[depth] = source[path[depth]]
            for depth in range(sparse.depth[leaf] + 1):
                joint, scale = path[depth], stiffness * entries[depth]
                sparse.linear[joint] -= scale * wanted
                for part in range(depth // LANES + 1):
                    total = load_lanes(hessian, joint, part) + scale * load_lanes(gathered, 0, part)
                    store_lanes(hessian, joint, part, total)
    return True


@kernel
def _write_slope(sparse: _Sparse, x: Vector) -> None:
    """Set `slope` to H x + c."""
    slope = sparse.slope
    for joint in range(len(x)):
        slope[joint] = sparse.linear[joint]
    for joint in range(len(x)):
        path, entries, own = sparse.path[joint], sparse.hessian_entries[joint], x[joint]
        total = entries[sparse.depth[joint]] * own
        for depth in range(sparse.depth[joint]):
            total += entries[depth] * x[path[depth]]
            slope[path[depth]] += entries[depth] * own
        slope[joint] += total


@kernel
def _solve_free(sparse: _Sparse, problem: Problem) -> None:
    """Write the answer with the guessed bounds held as equalities."""
    x, slope, factor, moved = problem.solution, sparse.slope, sparse.factor, False
    for joint, side in enumerate(sparse.side):
        x[joint] = 0.0 if side == 0 else problem.upper[joint] if side > 0 else problem.lower[joint]
        slope[joint] = sparse.linear[joint]
        moved |= x[joint] != 0
        for part in range(factor.shape[1]):
            store_lanes(factor, joint, part, load_lanes(sparse.hessian, joint, part))
    if moved:
        _write_slope(sparse, x)
    for joint in sparse.order:
        if sparse.side[joint] == 0:
            path, entries, own = sparse.path[joint], sparse.factor_entries[joint], slope[joint]
            # No pivot is truly below the joint's weight, but rounding can make one so.
            sparse.inverse_pivot[joint] = inverse = 1 / max(
                entries[sparse.depth[joint]], problem.weight[joint]
            )
            for depth in range(sparse.depth[joint]):
                above, ratio = path[depth], entries[depth] * inverse
                slope[above] -= ratio * own
                for part in range(depth // LANES + 1):
                    left = load_lanes(factor, above, part) - ratio * load_lanes(factor, joint, part)
                    store_lanes(factor, above, part, left)
    for joint in sparse.order[::-1]:  # The slope becomes the change of x, which is 0 at a bound.
        total, path, entries = slope[joint], sparse.path[joint], sparse.factor_entries[joint]
        slope[joint] = 0.0
        if sparse.side[joint] == 0:
            for depth in range(sparse.depth[joint]):
                total += entries[depth] * slope[path[depth]]
            x[joint] = slope[joint] = -total * sparse.inverse_pivot[joint]


@kernel
def _correct_guess(sparse: _Sparse, problem: Problem) -> bool:
    """Hold each joint that is past a bound, and free each that pulls away from one. Tell if there was any."""
    x, changed = problem.solution, False
    for joint, side in enumerate(sparse.side):
        if side == 0:
            sparse.side[joint] = (
                -1 if x[joint] < problem.lower[joint] else 1 if x[joint] > problem.upper[joint] else 0
            )
        elif problem.lower[joint] < problem.upper[joint] and side * _slope_at(sparse, joint, x) > 0:
            sparse.side[joint] = 0
        changed |= sparse.side[joint] != side
    return changed


@inline
def _slope_at(sparse: _Sparse, joint: int, x: Vector) -> float:
    """Return one entry of H x + c."""
    total, own = float(sparse.linear[joint]), sparse.depth[joint]
    for depth in range(own):
        total += sparse.hessian_entries[joint, depth] * x[sparse.path[joint, depth]]
    for below in range(len(x)):
        if sparse.depth[below] >= own and sparse.path[below, own] == joint:
            total += sparse.hessian_entries[below, own] * x[below]
    return total


@inline
def _other_rows_hold(problem: Problem) -> bool:
    for row in range(problem.rows):
        if not _is_equality(problem, row):
            value = row_value(problem, row, problem.solution)
            if not problem.row_lower[row] <= value <= problem.row_upper[row]:
                return False
    return True
