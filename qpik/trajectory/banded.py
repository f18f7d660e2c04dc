"""Symmetric positive definite band matrices, by L D Lᵀ. `band[i, k]` is the entry in row i + k, column i."""

from qpik.compiled import Matrix, kernel

# A pivot that rounding has all but cancelled is kept at this fraction of its entry.
_LEAST_PIVOT = 1e-15


@kernel
def factor_band(band: Matrix, first: int, end: int) -> None:
    """Factor the rows and columns from `first` up to `end`, in place."""
    width = band.shape[1]
    for column in range(first, end):
        least = _LEAST_PIVOT * band[column, 0]
        for earlier in range(max(first, column - width + 1), column):
            offset = column - earlier
            scaled = band[earlier, offset] * band[earlier, 0]
            for below in range(width - offset):
                band[column, below] -= scaled * band[earlier, offset + below]
        band[column, 0] = max(band[column, 0], least)
        inverse = 1 / band[column, 0]
        for below in range(1, width):
            band[column, below] *= inverse


@kernel
def solve_band(band: Matrix, first: int, end: int, sides: Matrix) -> None:
    """Replace those rows of `sides`, which has a right-hand side in each column, by the solutions."""
    width = band.shape[1]
    for row in range(first, end):
        for below in range(1, min(width, end - row)):
            for side in range(sides.shape[1]):
                sides[row + below, side] -= band[row, below] * sides[row, side]
    for row in range(end - 1, first - 1, -1):
        for side in range(sides.shape[1]):
            value = sides[row, side] / band[row, 0]
            for below in range(1, min(width, end - row)):
                value -= band[row, below] * sides[row + below, side]
            sides[row, side] = value
