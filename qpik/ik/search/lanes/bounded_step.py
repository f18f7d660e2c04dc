"""The QP of an IK step whose only constraints are bounds, solved in every lane at once.

    minimise ½ Σ x_j² / mobility_j + ½ Σ δ_i² / compliance_i   where   J x + δ = e,   lower ≤ x ≤ upper

Its solution is x = clip(mobility · Jᵀ y). Given which joints are held at a bound, y solves six equations:

    (J_free diag(mobility) J_freeᵀ + diag(compliance)) y = e − J_held x_held

Each pass solves those, then holds the free joints that y would carry past a bound, and frees the held ones
that it draws back. That is the primal-dual active set method. It can cycle, so later passes change only the
first such joint, which by Murty's rule ends.
"""

from qpik.compiled import Lanes, Matrices, Struct, Vector, at_most, inline, select, store_lanes, store_triple
from qpik.compiled.four_lanes import load_lanes, load_triple, new_lanes, spread
from qpik.spatial.vectors import Triple, add, dot, scale

# The columns of `BoundedStep.joints`, after those of Jᵀ. SIDE is −1 or 1 at a bound, and 0 when free.
LOWER, UPPER, SIDE, SOLUTION, _FREEDOM, _HELD_AT = range(6, 12)
# Those of `BoundedStep.rows`, after the matrix.
_RIGHT, ERROR, COMPLIANCE = range(6, 9)
_BLOCK_PASSES = 4
# In rad or m: a joint this near to what the pass assumed is where it should be.
_ROUNDING = 1e-12


class BoundedStep(Struct):
    mobility: Vector  # 1 / weight.
    joints: Matrices
    rows: Matrices


def new_bounded_step(weight: Vector) -> BoundedStep:
    joints = new_lanes(len(weight), _HELD_AT + 1)
    rows = new_lanes(6, COMPLIANCE + 1)
    return BoundedStep(mobility=1 / weight, joints=joints, rows=rows)


@inline
def solve_bounded(step: BoundedStep, lanes: int) -> None:
    """Write SOLUTION for a set of lanes, starting from SIDE. More passes change no lane that has settled."""
    joints = step.joints
    unsettled = lanes
    for passes in range(_BLOCK_PASSES + (2 * len(joints)) ** 2):  # In case rounding makes it cycle.
        _write_equations(step)
        force, moment = _solve_equations(step.rows)
        unsettled = 0
        for joint in range(len(joints)):
            pull = dot(load_triple(joints, joint, 0), force) + dot(load_triple(joints, joint, 3), moment)
            wanted = step.mobility[joint] * pull
            clipped = min(max(wanted, load_lanes(joints, joint, LOWER)), load_lanes(joints, joint, UPPER))
            store_lanes(joints, joint, SOLUTION, clipped)
            assumed = load_lanes(joints, joint, _FREEDOM) * pull + load_lanes(joints, joint, _HELD_AT)
            wrong = lanes & ~at_most(abs(clipped - assumed), _ROUNDING)
            if passes >= _BLOCK_PASSES:
                wrong &= ~unsettled
            if wrong:
                side = load_lanes(joints, joint, SIDE)
                changed = select(at_most(wanted, clipped), abs(side) - 1.0, 1.0 - abs(side))
                store_lanes(joints, joint, SIDE, select(wrong, changed, side))
                unsettled |= wrong
        if not unsettled:
            return


@inline
def _write_equations(step: BoundedStep) -> None:
    joints = step.joints
    rows = step.rows
    zero = spread(0.0)
    for joint in range(len(joints)):
        side = load_lanes(joints, joint, SIDE)
        bound = select(at_most(side, 0.0), load_lanes(joints, joint, LOWER), load_lanes(joints, joint, UPPER))
        store_lanes(joints, joint, _FREEDOM, step.mobility[joint] * (1.0 - abs(side)))
        store_lanes(joints, joint, _HELD_AT, select(at_most(abs(side), 0.0), 0.0, bound))
    for row in range(6):  # Only the upper triangle is needed.
        linear = angular = zero, zero, zero
        right = load_lanes(rows, row, ERROR)
        for joint in range(len(joints)):
            entry = load_lanes(joints, joint, row)
            right = right - entry * load_lanes(joints, joint, _HELD_AT)
            weighed = entry * load_lanes(joints, joint, _FREEDOM)
            angular = add(angular, scale(weighed, load_triple(joints, joint, 3)))
            if row < 3:
                linear = add(linear, scale(weighed, load_triple(joints, joint, 0)))
        store_triple(rows, row, 0, linear)
        store_triple(rows, row, 3, angular)
        store_lanes(rows, row, _RIGHT, right)


@inline
def _solve_equations(rows: Matrices) -> tuple[Triple, Triple]:
    """Eliminate without pivoting, which is stable since the matrix is positive definite."""
    for pivot in range(6):
        inverse = 1.0 / (load_lanes(rows, pivot, pivot) + load_lanes(rows, pivot, COMPLIANCE))
        store_lanes(rows, pivot, pivot, inverse)
        for row in range(pivot + 1, 6):
            factor = inverse * load_lanes(rows, pivot, row)
            for column in range(row, _RIGHT + 1):
                _subtract_from(rows, row, column, factor * load_lanes(rows, pivot, column))
    for pivot in range(5, -1, -1):
        value = load_lanes(rows, pivot, _RIGHT) * load_lanes(rows, pivot, pivot)
        for row in range(pivot):
            _subtract_from(rows, row, _RIGHT, load_lanes(rows, row, pivot) * value)
        store_lanes(rows, 5, pivot, value)  # The last row has no more use for its entries.
    return load_triple(rows, 5, 0), load_triple(rows, 5, 3)


@inline
def _subtract_from(rows: Matrices, row: int, column: int, amount: Lanes) -> None:
    store_lanes(rows, row, column, load_lanes(rows, row, column) - amount)
