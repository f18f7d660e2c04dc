"""Modified Gram-Schmidt, which keeps twice the digits that forming A Aᵀ would."""

import numpy as np

from qpik.compiled import Indices, Matrix, Struct, Vector, inline


class Basis(Struct):
    """Vectors that are made orthogonal in place, under the product ⟨a, b⟩ = Σ metric_j a_j b_j."""

    vectors: Matrix
    rows: Indices  # Of `vectors`, for each place in the order of work.
    metric: Vector
    first: int = 0  # The vectors are 0 outside these columns.
    end: int
    inverse_square: Vector  # For each place: 1 / ⟨a, a⟩.
    overlap: Matrix  # (place, earlier place): how much of the earlier vector was taken out.


def new_basis(count: int, length: int) -> Basis:
    return Basis(
        vectors=np.zeros((count, length)),
        rows=np.arange(count),
        metric=np.ones(length),
        end=length,
        inverse_square=np.zeros(count),
        overlap=np.zeros((count, count)),
    )


@inline
def orthogonalise(basis: Basis, place: int, earlier: int) -> float:
    """Take the first `earlier` vectors out of the one at `place`, and return ⟨a, a⟩ for what is left."""
    vectors, metric, row = basis.vectors, basis.metric, basis.rows[place]
    for before in range(earlier):
        other, overlap = basis.rows[before], 0.0
        for column in range(basis.first, basis.end):
            overlap += metric[column] * vectors[other, column] * vectors[row, column]
        basis.overlap[place, before] = overlap = overlap * basis.inverse_square[before]
        for column in range(basis.first, basis.end):
            vectors[row, column] -= overlap * vectors[other, column]
    square = 0.0
    for column in range(basis.first, basis.end):
        square += metric[column] * vectors[row, column] * vectors[row, column]
    basis.inverse_square[place] = 1 / square
    return square
