"""Three-vectors for kernels. They are tuples, so they live in registers."""

import math

from qpik.compiled import Matrices, Matrix, Vector, inline

Triple = tuple[float, float, float]
Rotation = tuple[Triple, Triple, Triple]
"""A rotation matrix as its columns: the x, y and z axes of the rotated frame."""


@inline
def add(a: Triple, b: Triple) -> Triple:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Triple, b: Triple) -> Triple:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(factor: float, a: Triple) -> Triple:
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Triple, b: Triple) -> Triple:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def norm(a: Triple) -> float:
    return math.sqrt(dot(a, a))


@inline
def rotate(rotation: Rotation, a: Triple) -> Triple:
    return add(add(scale(a[0], rotation[0]), scale(a[1], rotation[1])), scale(a[2], rotation[2]))


@inline
def unrotate(rotation: Rotation, a: Triple) -> Triple:
    """Return the components of `a` along a rotation's axes."""
    return dot(rotation[0], a), dot(rotation[1], a), dot(rotation[2], a)


@inline
def triple(vector: Vector) -> Triple:
    return vector[0], vector[1], vector[2]


@inline
def read_column(matrix: Matrix, first_row: int, column: int) -> Triple:
    return matrix[first_row, column], matrix[first_row + 1, column], matrix[first_row + 2, column]


@inline
def write_column(matrix: Matrix, first_row: int, column: int, a: Triple) -> None:
    matrix[first_row, column], matrix[first_row + 1, column], matrix[first_row + 2, column] = a


@inline
def add_to_column(matrix: Matrix, first_row: int, column: int, a: Triple) -> None:
    write_column(matrix, first_row, column, add(read_column(matrix, first_row, column), a))


@inline
def pose_column(poses: Matrices, index: int, column: int) -> Triple:
    """Read an axis (column 0 to 2) or the origin (column 3) from a stack of poses."""
    return poses[index, 0, column], poses[index, 1, column], poses[index, 2, column]


@inline
def turn_axes(outer: Rotation, poses: Matrices, index: int) -> Rotation:
    """Return `outer` times the rotation of poses[index].

    Taking z as x × y would be quicker, but rounding errors then grow by half with each joint of a chain.
    """
    x, y, z = pose_column(poses, index, 0), pose_column(poses, index, 1), pose_column(poses, index, 2)
    return rotate(outer, x), rotate(outer, y), rotate(outer, z)
