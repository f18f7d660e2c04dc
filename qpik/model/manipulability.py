"""Yoshikawa's manipulability m = √det(J Jᵀ) and its gradient, in O(n).

A quaternion's four columns are scaled by half its length, so that they count as three unit hinges.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qpik.compiled import Indices, Matrix, Struct, Vector, kernel
from qpik.errors import unknown_name
from qpik.model.kinematics import (
    Kinematics,
    body_twist,
    frame_pose,
    quaternion_bend,
    read_quaternion,
    write_jacobian,
)
from qpik.spatial.gram_schmidt import Basis, new_basis, orthogonalise
from qpik.spatial.vectors import add, cross, dot, read_column, subtract

AXES = {"all": (0, 1, 2, 3, 4, 5), "translation": (0, 1, 2), "rotation": (3, 4, 5)}

# A row this close to the span of the others is lost in rounding.
_SINGULAR = 1e-13


class Measure(Struct):
    """The workspace of `measure_manipulability`, and its gradient."""

    basis: Basis  # Holds the Jacobian. Its `rows` are the axes that count.
    ignored: Indices  # The columns that do not.
    log_gradient: Vector  # ∂ ln m / ∂q, which is 0 at a singularity.


def new_measure(rows: Sequence[int], dof: int, ignored: Iterable[int] = ()) -> Measure:
    basis = new_basis(6, dof)
    basis.rows = np.array(rows, np.int64)
    return Measure(ignored=np.fromiter(ignored, np.int64), basis=basis, log_gradient=np.zeros(dof))


def axis_rows(axes: object) -> tuple[int, ...]:
    """Return the rows of the Jacobian that a caller's `axes` names."""
    if not isinstance(axes, str) or axes not in AXES:
        raise unknown_name("axes", axes, AXES)
    return AXES[axes]


@kernel
def measure_manipulability(kinematics: Kinematics, frame: int, measure: Measure) -> float:
    """Return m for a frame, and fill `measure.log_gradient`."""
    for column in range(len(measure.log_gradient)):
        measure.log_gradient[column] = 0.0
    write_jacobian(kinematics, frame, measure.basis.vectors, 0)
    for column in measure.ignored:
        for row in range(6):
            measure.basis.vectors[row, column] = 0.0
    body, first, end = kinematics.tree.frame_body[frame], len(measure.log_gradient), 0
    while body != 0:  # On a whole body, most columns are other limbs'.
        variable, body = kinematics.tree.variable[body], kinematics.tree.parent[body]
        first, end = min(first, variable), max(end, variable + 1)
    measure.basis.first, measure.basis.end = first, end
    has_quaternions = kinematics.tree.has_quaternions
    if has_quaternions:
        _scale_quaternions(kinematics, measure.basis.vectors)
    value = _invert_rows(measure)
    if value > 0:
        if has_quaternions:
            _scale_quaternions(kinematics, measure.basis.vectors)
            _contract_quaternions(kinematics, frame, measure.basis.vectors, measure.log_gradient)
        _contract_hessian(kinematics, frame, measure.basis.vectors, measure.log_gradient)
    return value


@kernel
def _invert_rows(measure: Measure) -> float:
    """Replace the chosen rows J of `basis` by (J⁺)ᵀ and the others by 0, and return m."""
    rows, basis, overlap = measure.basis.rows, measure.basis.vectors, measure.basis.overlap
    count, left, right = len(rows), measure.basis.first, measure.basis.end
    if count > right - left:
        return 0.0
    determinant, counted = 1.0, 0
    for first in range(count):
        square = orthogonalise(measure.basis, first, first)
        if not square > _SINGULAR * _SINGULAR:
            return 0.0
        determinant, counted = determinant * square, counted | 1 << rows[first]
    for first in range(count - 1, -1, -1):
        row = rows[first]
        for column in range(left, right):
            entry = basis[row, column] * measure.basis.inverse_square[first]
            for later in range(first + 1, count):
                entry -= overlap[later, first] * basis[rows[later], column]
            basis[row, column] = entry
    for row in range(6):
        if not counted >> row & 1:
            for column in range(left, right):
                basis[row, column] = 0.0
    return math.sqrt(determinant)


@kernel
def _contract_hessian(kinematics: Kinematics, frame: int, weights: Matrix, result: Vector) -> None:
    """Add Σ weights ∘ ∂J/∂q_k to each `result[k]`, without forming the Hessian.

    Each entry of the Hessian is a cross product of two joints' twists, so the sums over the joints
    beyond a joint, and over those before it, can be carried along the chain.
    """
    tree = kinematics.tree
    point = frame_pose(kinematics, frame)[1]
    before = beyond = (0.0, 0.0, 0.0)
    body = tree.frame_body[frame]
    while body != 0:
        angular = body_twist(kinematics, body, point)[1]
        before = add(before, cross(read_column(weights, 0, tree.variable[body]), angular))
        body = tree.parent[body]
    body = tree.frame_body[frame]
    while body != 0:
        column = tree.variable[body]
        linear, angular = body_twist(kinematics, body, point)
        on_linear, on_angular = read_column(weights, 0, column), read_column(weights, 3, column)
        before = subtract(before, cross(on_linear, angular))
        beyond = add(beyond, add(cross(linear, on_linear), cross(angular, on_angular)))
        result[column] += dot(angular, beyond) + dot(linear, before)
        body = tree.parent[body]


@kernel
def _scale_quaternions(kinematics: Kinematics, matrix: Matrix) -> None:
    tree = kinematics.tree
    for body in range(1, len(tree.parent)):
        if tree.quaternion[body] and body < tree.quaternion[body] + 4:
            factor = math.sqrt(read_quaternion(kinematics, tree.quaternion[body])[2]) / 2
            for row in range(6):
                matrix[row, tree.variable[body]] *= factor


@kernel
def _contract_quaternions(kinematics: Kinematics, frame: int, weights: Matrix, result: Vector) -> None:
    """Add what `_contract_hessian` leaves out: each quaternion's own bend, and the slope of its scale."""
    tree = kinematics.tree
    point = frame_pose(kinematics, frame)[1]
    body = tree.frame_body[frame]
    while body != 0:
        first = tree.quaternion[body]
        if first and body < first + 4:
            column, square = tree.variable[body], read_quaternion(kinematics, first)[2]
            on_linear, on_angular = read_column(weights, 0, column), read_column(weights, 3, column)
            linear, angular = body_twist(kinematics, body, point)
            stretch = (dot(on_linear, linear) + dot(on_angular, angular)) / square
            for other in range(first, first + 4):
                linear, angular = quaternion_bend(kinematics, body, other, point)
                bend = dot(on_linear, linear) + dot(on_angular, angular)
                result[tree.variable[other]] += bend + stretch * kinematics.q[tree.variable[other]]
        body = tree.parent[body]
