"""Reading and writing the points that kernels keep in rows of matrices, and in lanes."""

from qpik.compiled import Matrix, in_lane, inline
from qpik.spatial.vectors import Triple


@inline
def read(matrix: Matrix, row: int, first: int) -> Triple:
    return matrix[row, first], matrix[row, first + 1], matrix[row, first + 2]


@inline
def write(matrix: Matrix, row: int, first: int, value: Triple) -> None:
    matrix[row, first], matrix[row, first + 1], matrix[row, first + 2] = value


@inline
def pick(vector: Triple, lane: int) -> Triple:
    return in_lane(vector[0], lane), in_lane(vector[1], lane), in_lane(vector[2], lane)
