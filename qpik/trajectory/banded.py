"""Symmetric positive definite band matrices, by L D Lᵀ. `band[i, k]` is the entry in row i + k, column i."""

from qpik.compiled import Matrices, Matrix, Vector, kernel, store_lanes
from qpik.compiled.four_lanes import load_lanes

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
def solve_band(band: Matrix, first: int, end: int, side: Vector) -> None:
    """Replace those entries of a right-hand side by the solution."""
    width = band.shape[1]
    for row in range(first, end):
        for above in range(1, min(width, row - first + 1)):
            side[row] -= band[row - above, above] * side[row - above]
    for row in range(end - 1, first - 1, -1):
        value = side[row] / band[row, 0]
        for below in range(1, min(width, end - row)):
            value -= band[row, below] * side[row + below]
        side[row] = value


@kernel
def solve_band_in_lanes(band: Matrix, first: int, end: int, sides: Matrices) -> None:
    """Like `solve_band`, for a right-hand side in each lane of (row, group, lane)."""
    width = band.shape[1]
    for group in range(sides.shape[1]):
        for row in range(first, end):
            value = load_lanes(sides, row, group)
            for above in range(1, min(width, row - first + 1)):
                value = value - band[row - above, above] * load_lanes(sides, row - above, group)
            store_lanes(sides, row, group, value)
        for row in range(end - 1, first - 1, -1):
            value = load_lanes(sides, row, group) * (1 / band[row, 0])
            for below in range(1, min(width, end - row)):
                value = value - band[row, below] * load_lanes(sides, row + below, group)
            store_lanes(sides, row, group, value)
