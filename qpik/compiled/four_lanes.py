"""Lanes that fit one AVX2 register. Where often only one is in use, more would only cost time."""

import functools

from qpik.compiled import lanes
from qpik.compiled.kernels import inline
from qpik.compiled.lanes import Lanes, in_lane
from qpik.compiled.structs import Matrices

LANES = 4

load_lanes = lanes.loader(LANES)
spread = lanes.spreader(LANES)
new_lanes = functools.partial(lanes.new_lanes, count=LANES)


@inline
def load_triple(array: Matrices, row: int, first: int) -> tuple[Lanes, Lanes, Lanes]:
    return load_lanes(array, row, first), load_lanes(array, row, first + 1), load_lanes(array, row, first + 2)


@inline
def total(values: Lanes) -> float:
    return (in_lane(values, 0) + in_lane(values, 2)) + (in_lane(values, 1) + in_lane(values, 3))


@inline
def greatest(values: Lanes) -> float:
    return max(max(in_lane(values, 0), in_lane(values, 2)), max(in_lane(values, 1), in_lane(values, 3)))
