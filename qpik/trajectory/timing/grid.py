"""`Grid`: a path cut into cells, for timing.

On each cell the squared speed x = ṡ² is a parabola in s, with the Bernstein coefficients x₀, x₁ and x₂.
With no jerk limit it is a line. With one, its slope is continuous, and the first and the last cell have a
constant d³s/dt³ instead, since a parabola could not leave rest without a jump in acceleration.

No cell crosses a knot. Near the ends they are short, so that they take about as long as the others.
"""

import math

import numpy as np

from qpik.compiled import (
    IndexMatrix,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
    call_all,
    inline,
    kernel,
)
from qpik.compiled.four_lanes import LANES, new_lanes
from qpik.trajectory.curve import normalise_quaternions, sample_span
from qpik.trajectory.path.spline import Spline, span_length
from qpik.trajectory.timing.limits import AT_REST, BY_ACCELERATION, BY_SQUARED_SPEED, Limits

# Each cell's first rows are caps on x₁, x₀ and x₂. Those for loads come next, and those for jerk last.
CAPS = 3
# The part of a row that follows its three coefficients.
BOUND = 3
# No path is run faster than 1 over this, in rad/s.
LEAST_PACE = 1e-6

# The longest cell, in rad or m, on which a cubic stands for what is no polynomial, such as a torque.
_LONGEST_SAMPLED = 0.08
# A cell is at most this fraction of its distance from the nearer end.
_GROWTH = 0.5
# An end cell lasts this fraction of the time for which a straight path would keep its first jerk.
_END_FRACTION = 0.8


class Grid(Struct):
    resolution: int  # About the fewest cells that a path is cut into.
    per_span: int  # The fewest in a span.
    smooth: bool  # There is a jerk limit.
    quaternions: IndexMatrix

    cells: int = 0
    span: Indices
    start: Vector  # From its span's knot.
    width: Vector
    # (cell, 4, row). Each row says r₀ x₀ + r₁ x₁ + r₂ x₂ ≤ bound, where the bound is above 0.
    rows: Matrices
    lanes: Matrices  # The same, as (4 · cell + part, group, lane).
    first_jerk_row: int
    x: Matrix  # (cell, 3): the answer.

    # A cell's values at four even points, as (point, …).
    paths: Matrices
    paces: Matrix
    loads: Matrices
    joint: int = 0  # The one at fault, if a cell cannot be passed.


def new_grid(limits: Limits, quaternions: Indices, capacity: int, resolution: int, per_span: int) -> Grid:
    point = limits.point
    dof = len(limits.jerk)
    smooth = bool(np.isfinite(limits.jerk).any())
    # Where acceleration is continuous, a cell's last Bernstein coefficient is the next cell's first.
    first_jerk_row = CAPS + 2 * (3 if smooth else 4) * point.loads.shape[1]
    lanes = new_lanes(4 * capacity, -(-(first_jerk_row + 6 * dof * smooth) // LANES), zeroed=False)
    return Grid(
        resolution=resolution,
        per_span=per_span,
        smooth=smooth,
        quaternions=quaternions,
        span=np.zeros(capacity, np.int64),
        start=np.zeros(capacity),
        width=np.zeros(capacity),
        rows=lanes.reshape(capacity, 4, -1),
        lanes=lanes,
        first_jerk_row=first_jerk_row,
        x=np.zeros((capacity, 3)),
        paths=np.zeros((4, *point.path.shape)),
        paces=np.zeros((4, len(point.paces))),
        loads=np.zeros((4, *point.loads.shape)),
    )


@kernel
def look_at(grid: Grid, spline: Spline, limits: Limits, span: int, s: float, place: int) -> None:
    """Fill in one of the four points of `paths`, `paces` and `loads`."""
    point = limits.point
    path = limits.point.path
    sample_span(spline.coefficients, span, s, path)
    if len(grid.quaternions):
        normalise_quaternions(grid.quaternions, path)
    for joint in range(path.shape[1]):
        inverse = 1 / limits.acceleration[joint]
        point.loads[BY_ACCELERATION, joint] = path[1, joint] * inverse
        point.loads[BY_SQUARED_SPEED, joint] = path[2, joint] * inverse
        for order in range(4):
            grid.paths[place, order, joint] = path[order, joint]
    call_all(limits.hooks, point)
    for index in range(len(point.paces)):
        grid.paces[place, index] = point.paces[index]
    for load in range(point.loads.shape[1]):
        for part in range(3):
            grid.loads[place, part, load] = point.loads[part, load]


@kernel
def cut_into_cells(grid: Grid, spline: Spline, limits: Limits) -> bool:
    """Choose the cells. Return False if there is no room for them, with `cells` at the number needed."""
    last = spline.spans - 1
    length = spline.knots[spline.spans]
    longest = _LONGEST_SAMPLED if len(limits.hooks.addresses) or len(grid.quaternions) else math.inf
    opening, opening_scale = _end_cell(grid, spline, limits, 0, 0.0)
    closing, closing_scale = _end_cell(grid, spline, limits, last, span_length(spline, last))
    opening = min(opening, longest)
    closing = min(closing, longest)
    grid.cells = 0
    _add_cell(grid, 0, 0.0, opening)
    for span in range(spline.spans):
        s = opening if span == 0 else 0.0
        end = span_length(spline, span) - (closing if span == last else 0.0)
        widest = min(longest, length / grid.resolution, span_length(spline, span) / grid.per_span)
        while s < end:
            behind = spline.knots[span] + s
            ahead = (length - spline.knots[span + 1]) + (span_length(spline, span) - s)
            width = min(widest, _GROWTH * behind, opening_scale * math.sqrt(behind))
            width = min(width, _GROWTH / (1 + _GROWTH) * ahead, closing_scale * math.sqrt(ahead))
            parts = math.ceil((end - s) / width - 1e-6)
            width = (end - s) / max(parts, 1)
            _add_cell(grid, span, s, width)
            s = s + width if parts > 1 else end
    _add_cell(grid, last, span_length(spline, last) - closing, closing)
    return grid.cells <= len(grid.width)


@inline
def _add_cell(grid: Grid, span: int, start: float, width: float) -> None:
    if grid.cells < len(grid.width):
        grid.span[grid.cells] = span
        grid.start[grid.cells] = start
        grid.width[grid.cells] = width
    grid.cells += 1


@kernel
def _end_cell(grid: Grid, spline: Spline, limits: Limits, span: int, s: float) -> tuple[float, float]:
    """Judge an end by the fastest start along its tangent.

    Return the width of its cell, and the k for which a cell at a distance d from it is k √d wide.
    """
    look_at(grid, spline, limits, span, s, 0)
    length = spline.knots[spline.spans]
    pace = load = twitch = LEAST_PACE
    for joint in range(len(limits.speed)):
        pace = max(pace, abs(grid.paths[0, 1, joint]) / limits.speed[joint])
        twitch = max(twitch, abs(grid.paths[0, 1, joint]) / limits.jerk[joint])
    for index in range(grid.paces.shape[1]):
        pace = max(pace, abs(grid.paces[0, index]))
    for index in range(grid.loads.shape[2]):
        spare = max(1 - abs(grid.loads[0, AT_REST, index]), 0.01)
        load = max(load, abs(grid.loads[0, BY_ACCELERATION, index]) / spare)
    speed = 1 / pace
    acceleration = 1 / load
    rise = 0.0  # The time that the acceleration takes to build up.
    if grid.smooth:
        rise = min(acceleration * twitch, math.sqrt(speed * twitch), (length * twitch / 2) ** (1 / 3))
        acceleration = rise / twitch
    speed = min(speed, math.sqrt(acceleration * length))
    period = (length / speed + speed / acceleration + rise) / grid.resolution
    if grid.smooth:
        # A shorter first cell than this would save no time worth having.
        width = acceleration * max(_END_FRACTION * rise, period / 8) ** 2 / 6
        width = min(width, (_END_FRACTION * max(rise, period / 8)) ** 3 / (6 * twitch))
    else:
        width = acceleration * period**2 / 2
    width = min(width, speed**2 / (2 * acceleration), span_length(spline, span) / 4)
    return max(width, 1e-9 * span_length(spline, span)), period * math.sqrt(2 * acceleration)
