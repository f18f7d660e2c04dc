"""The fastest x under a jerk limit, by Mehrotra's primal-dual interior-point method.

The unknowns are the B-spline coefficients c of x, one for each inner cell, and the time is Σ w / √c. A row
touches three of them, so each Newton system has five diagonals, and an iteration costs O(cells).

A jerk limit reads |L x| ≤ 1 / √x, with L linear. The right side is convex, so its tangent at any x̄,

    |L x| + x / (2 x̄^1.5) ≤ 3 / (2 √x̄)

is a linear row that implies it. Each cell's x̄ follows the iterate. At the end x is scaled to meet every row
exactly, so the limits hold however far the method got.
"""

import math

import numpy as np

from qpik.compiled import (
    Lanes,
    Matrices,
    Matrix,
    Struct,
    Vector,
    inline,
    kernel,
    store_lanes,
)
from qpik.compiled.four_lanes import greatest, load_lanes, new_lanes, spread, total
from qpik.spatial.vectors import Triple
from qpik.trajectory.banded import factor_band, solve_band
from qpik.trajectory.timing.grid import BOUND, Grid

MAX_ITERATIONS = 100

# It ends when the duality gap is this fraction of the time, and no row is broken by more.
_PRECISION = 1e-3
# The tangents stay where they are once the gap is this small.
_SETTLED = 1e-2
# A step goes this fraction of the way to the nearest boundary.
_STEP = 0.99
# The first iterate is this fraction of the answer with no jerk limit.
_START = 0.3
# An end cell acts as one this many times as wide whose coefficient is 0: there x′ = 4 x / (3 width).
_END_WIDTH = 1.5

# The parts of `Barrier.state`: each row's slack and multiplier, and the steps in those.
_SLACK, _MULTIPLIER, _SLACK_STEP, _MULTIPLIER_STEP = range(4)


class Barrier(Struct):
    """The state of the method. Its vectors have an entry for each cell."""

    c: Vector
    step: Vector
    centring: Vector  # What a unit of the wanted slack · multiplier adds to the right-hand side.
    weight: Vector
    left: Vector  # x₀ = left · c before + (1 − left) · c.
    slope: Vector  # Of the tangent that is now in the jerk rows.
    band: Matrix
    state: Matrices  # (4 · cell + part, group, lane)
    # How far the slacks and the multipliers are to step. That waits for the next pass over them, since on a
    # long path each pass is bound by the speed of memory.
    primal: float = 0.0
    dual: float = 0.0
    iterations: int = 0
    gap: float = 0.0  # As a fraction of the time.


def new_barrier(grid: Grid) -> Barrier:
    cells = len(grid.width) if grid.smooth else 0
    return Barrier(
        c=np.zeros(cells),
        step=np.zeros(cells),
        centring=np.zeros(cells),
        weight=np.zeros(cells),
        left=np.zeros(cells),
        slope=np.zeros(cells),
        band=np.zeros((cells, 3)),
        state=new_lanes(4 * max(cells, 1), grid.lanes.shape[1], zeroed=False),
    )


@inline
def _on_cell(barrier: Barrier, values: Vector, cell: int) -> Triple:
    """Turn B-spline coefficients into a cell's Bernstein coefficients."""
    left = barrier.left[cell]
    right = barrier.left[cell + 1]
    own = values[cell]
    return own + left * (values[cell - 1] - own), own, right * own + (1 - right) * values[cell + 1]


@inline
def _scatter(barrier: Barrier, values: Vector, cell: int, parts: Triple) -> None:
    """Add the transpose of `_on_cell`."""
    left = barrier.left[cell]
    right = barrier.left[cell + 1]
    values[cell - 1] += left * parts[0]
    values[cell] += (1 - left) * parts[0] + parts[1] + right * parts[2]
    values[cell + 1] += (1 - right) * parts[2]


@inline
def _rows(grid: Grid, cell: int, group: int) -> tuple[Lanes, Lanes, Lanes]:
    lanes = grid.lanes
    return (
        load_lanes(lanes, 4 * cell, group),
        load_lanes(lanes, 4 * cell + 1, group),
        load_lanes(lanes, 4 * cell + 2, group),
    )


@inline
def _times(row: Triple, x: Triple) -> Lanes:
    return row[0] * x[0] + row[1] * x[1] + row[2] * x[2]


@kernel
def start_barrier(barrier: Barrier, grid: Grid) -> None:
    """Start from `grid.x`, the answer with no jerk limit."""
    last = grid.cells - 1
    width = grid.width
    for cell in range(1, last + 1):
        before = width[cell - 1] * (_END_WIDTH if cell == 1 else 1.0)
        own = width[cell] * (_END_WIDTH if cell == last else 1.0)
        barrier.left[cell] = own / (before + own)
    barrier.c[0] = barrier.c[last] = 0.0
    time = 0.0
    for cell in range(1, last):
        barrier.c[cell] = _START * grid.x[cell, 1]
        barrier.weight[cell] = width[cell]
        barrier.slope[cell] = 0.0
    # An end cell takes 3 width / √x, and caps the x that it shares with its neighbour.
    barrier.weight[1] += 3 * width[0] / math.sqrt(1 - barrier.left[1])
    barrier.weight[last - 1] += 3 * width[last] / math.sqrt(barrier.left[last])
    grid.rows[1, BOUND, 1] = min(grid.rows[1, BOUND, 1], grid.rows[0, BOUND, 2])
    grid.rows[last - 1, BOUND, 2] = min(grid.rows[last - 1, BOUND, 2], grid.rows[last, BOUND, 1])
    for cell in range(1, last):
        time += barrier.weight[cell] / math.sqrt(barrier.c[cell])
    product = time / ((last - 1) * grid.rows.shape[2])
    for cell in range(1, last):
        x = _on_cell(barrier, barrier.c, cell)
        _move_tangent(barrier, grid, cell, x)
        for group in range(grid.lanes.shape[1]):
            bound = load_lanes(grid.lanes, 4 * cell + BOUND, group)
            slack = max(abs(bound - _times(_rows(grid, cell, group), x)), 0.5 * bound)
            store_lanes(barrier.state, 4 * cell + _SLACK, group, slack)
            store_lanes(barrier.state, 4 * cell + _MULTIPLIER, group, product / slack)
            store_lanes(barrier.state, 4 * cell + _SLACK_STEP, group, spread(0.0))
            store_lanes(barrier.state, 4 * cell + _MULTIPLIER_STEP, group, spread(0.0))
    barrier.primal = barrier.dual = 0.0
    barrier.iterations = 0
    barrier.gap = 1.0


@inline
def _move_tangent(barrier: Barrier, grid: Grid, cell: int, x: Triple) -> None:
    rows = grid.rows[cell]
    count = 2 * grid.paths.shape[2]
    # Near the greatest coefficient, since that is the one whose row is to bind.
    touch = (x[0] + x[1] + x[2] + 3 * max(x[0], x[1], x[2])) / 6
    inverse_root = 1 / math.sqrt(touch)
    slope = inverse_root**3 / 2
    change = slope - barrier.slope[cell]
    barrier.slope[cell] = slope
    for place in range(3):
        first = grid.first_jerk_row + place * count
        for row in range(first, first + count):
            rows[place, row] += change
            rows[BOUND, row] = 1.5 * inverse_root


@kernel
def iterate(barrier: Barrier, grid: Grid) -> bool:
    """Take one step. Tell whether the method has ended, in which case `grid.x` is the answer."""
    last = grid.cells - 1
    time, products, broken = _assemble(barrier, grid)
    barrier.gap = products / time
    barrier.iterations += 1
    if max(barrier.gap, broken) < _PRECISION or barrier.iterations > MAX_ITERATIONS:
        _finish(barrier, grid)
        return True
    factor_band(barrier.band, 1, last)
    solve_band(barrier.band, 1, last, barrier.step)
    primal, dual = _predict(barrier, grid)
    # Mehrotra's rule: aim the lower, the farther the plain Newton step could go.
    wanted = (1 - min(primal, dual)) ** 2 * products / ((last - 1) * grid.rows.shape[2])
    for cell in range(1, last):
        barrier.step[cell] += wanted * barrier.centring[cell]
    solve_band(barrier.band, 1, last, barrier.step)
    primal, dual = _correct(barrier, grid, wanted)
    if not (primal > 0 and dual > 0):
        _finish(barrier, grid)
        return True
    barrier.primal = _STEP * primal
    barrier.dual = _STEP * dual
    for cell in range(1, last):
        barrier.c[cell] += barrier.primal * barrier.step[cell]
    return False


@kernel
def _assemble(barrier: Barrier, grid: Grid) -> tuple[float, float, float]:
    """Write the Newton system. Return the time, Σ slack · multiplier, and the most that a row is broken."""
    band = barrier.band
    last = grid.cells - 1
    time = 0.0
    for cell in range(last + 1):
        band[cell, 0] = band[cell, 1] = band[cell, 2] = 0.0
        barrier.step[cell] = 0.0
    products = broken = spread(0.0)
    for cell in range(1, last):
        own = barrier.c[cell]
        duration = barrier.weight[cell] / math.sqrt(own)
        time += duration
        x = _on_cell(barrier, barrier.c, cell)
        if barrier.gap > _SETTLED:
            _move_tangent(barrier, grid, cell, x)
        h00 = h01 = h02 = h11 = h12 = h22 = g0 = g1 = g2 = spread(0.0)
        for group in range(grid.lanes.shape[1]):
            row = _rows(grid, cell, group)
            bound = load_lanes(grid.lanes, 4 * cell + BOUND, group)
            slack = _take_step(barrier, cell, group, _SLACK, barrier.primal)
            multiplier = _take_step(barrier, cell, group, _MULTIPLIER, barrier.dual)
            room = bound - _times(row, x)
            ratio = multiplier / slack
            products = products + slack * multiplier
            broken = max(broken, (0.0 - room) / bound)
            a, b, c = ratio * row[0], ratio * row[1], ratio * row[2]
            h00 = h00 + a * row[0]
            h01 = h01 + a * row[1]
            h02 = h02 + a * row[2]
            h11 = h11 + b * row[1]
            h12 = h12 + b * row[2]
            h22 = h22 + c * row[2]
            g0 = g0 + a * (room - slack)
            g1 = g1 + b * (room - slack)
            g2 = g2 + c * (room - slack)
        _scatter(barrier, barrier.step, cell, (total(g0), total(g1), total(g2)))
        _add_block(barrier, cell, (total(h00), total(h01), total(h02)), (total(h11), total(h12), total(h22)))
        barrier.step[cell] += duration / (2 * own)
        band[cell, 0] += 0.75 * duration / own**2
    barrier.step[0] = barrier.step[last] = 0.0
    return time, total(products), greatest(broken)


@inline
def _add_block(barrier: Barrier, cell: int, first: Triple, rest: Triple) -> None:
    """Add a symmetric matrix on a cell's Bernstein coefficients, given by its upper triangle."""
    band = barrier.band
    left = barrier.left[cell]
    right = barrier.left[cell + 1]
    middle = (1 - left, 1.0, right)
    by_first = _times(first, middle)
    by_middle = _times((first[1], rest[0], rest[1]), middle)
    by_last = _times((first[2], rest[1], rest[2]), middle)
    band[cell - 1, 0] += left * left * first[0]
    band[cell - 1, 1] += left * by_first
    band[cell - 1, 2] += left * (1 - right) * first[2]
    band[cell, 0] += _times((by_first, by_middle, by_last), middle)
    band[cell, 1] += (1 - right) * by_last
    band[cell + 1, 0] += (1 - right) ** 2 * rest[2]


@inline
def _after_step(barrier: Barrier, cell: int) -> Triple:
    x = _on_cell(barrier, barrier.c, cell)
    step = _on_cell(barrier, barrier.step, cell)
    return x[0] + step[0], x[1] + step[1], x[2] + step[2]


@kernel
def _predict(barrier: Barrier, grid: Grid) -> tuple[float, float]:
    """Return how far the plain Newton step can go, and write the right-hand sides of the corrected one."""
    state = barrier.state
    last = grid.cells - 1
    primal = dual = spread(1.0)
    for cell in range(1, last):
        x = _on_cell(barrier, barrier.c, cell)
        after = _after_step(barrier, cell)
        g0 = g1 = g2 = c0 = c1 = c2 = spread(0.0)
        for group in range(grid.lanes.shape[1]):
            row = _rows(grid, cell, group)
            bound = load_lanes(grid.lanes, 4 * cell + BOUND, group)
            slack = load_lanes(state, 4 * cell + _SLACK, group)
            multiplier = load_lanes(state, 4 * cell + _MULTIPLIER, group)
            inverse = 1.0 / slack
            # The step takes the slack to `kept` times itself, and the multiplier to 1 − `kept` times itself.
            kept = (bound - _times(row, after)) * inverse
            primal = max(primal, 1.0 - kept)
            dual = max(dual, kept)
            second_order = multiplier * kept * (1.0 - kept)
            store_lanes(state, 4 * cell + _MULTIPLIER_STEP, group, second_order)
            pull = multiplier * ((bound - _times(row, x)) * inverse - 1.0) + second_order
            g0 = g0 + pull * row[0]
            g1 = g1 + pull * row[1]
            g2 = g2 + pull * row[2]
            c0 = c0 - inverse * row[0]
            c1 = c1 - inverse * row[1]
            c2 = c2 - inverse * row[2]
        grid.x[cell, 0], grid.x[cell, 1], grid.x[cell, 2] = total(g0), total(g1), total(g2)
        barrier.centring[cell + 1] = 0.0
        if cell == 1:
            barrier.centring[1] = 0.0
        _scatter(barrier, barrier.centring, cell, (total(c0), total(c1), total(c2)))
    for cell in range(1, last):
        barrier.step[cell] = barrier.weight[cell] / (2 * barrier.c[cell] ** 1.5)
    for cell in range(1, last):
        _scatter(barrier, barrier.step, cell, (grid.x[cell, 0], grid.x[cell, 1], grid.x[cell, 2]))
    barrier.step[0] = barrier.step[last] = 0.0
    return 1 / greatest(primal), 1 / greatest(dual)


@kernel
def _correct(barrier: Barrier, grid: Grid, wanted: float) -> tuple[float, float]:
    """Write the steps in the slacks and the multipliers, and return how far each kind can go."""
    state = barrier.state
    primal = dual = spread(_STEP)
    shrinking = 0.0
    for cell in range(1, grid.cells - 1):
        after = _after_step(barrier, cell)
        fall = -barrier.step[cell] / barrier.c[cell]
        if not math.isfinite(fall):
            return 0.0, 0.0
        shrinking = max(shrinking, 2 * fall)  # No coefficient is more than halved.
        for group in range(grid.lanes.shape[1]):
            slack = load_lanes(state, 4 * cell + _SLACK, group)
            multiplier = load_lanes(state, 4 * cell + _MULTIPLIER, group)
            inverse = 1.0 / slack
            room = load_lanes(grid.lanes, 4 * cell + BOUND, group) - _times(_rows(grid, cell, group), after)
            second_order = load_lanes(state, 4 * cell + _MULTIPLIER_STEP, group)
            change = (wanted - multiplier * room) * inverse - second_order
            store_lanes(state, 4 * cell + _SLACK_STEP, group, room - slack)
            store_lanes(state, 4 * cell + _MULTIPLIER_STEP, group, change)
            primal = max(primal, 1.0 - room * inverse)
            dual = max(dual, (0.0 - change) / multiplier)
    return 1 / max(greatest(primal), shrinking), 1 / greatest(dual)


@inline
def _take_step(barrier: Barrier, cell: int, group: int, part: int, length: float) -> Lanes:
    """Step a group's slacks or multipliers, and return them."""
    values = load_lanes(barrier.state, 4 * cell + part, group)
    values = values + length * load_lanes(barrier.state, 4 * cell + part + 2, group)
    store_lanes(barrier.state, 4 * cell + part, group, values)
    return values


@kernel
def _finish(barrier: Barrier, grid: Grid) -> None:
    """Write `grid.x`, scaled so that the fullest row is just met."""
    last = grid.cells - 1
    used = spread(0.0)
    for cell in range(1, last):
        x = _on_cell(barrier, barrier.c, cell)
        for group in range(grid.lanes.shape[1]):
            bound = load_lanes(grid.lanes, 4 * cell + BOUND, group)
            used = max(used, _times(_rows(grid, cell, group), x) / bound)
    factor = 1 / greatest(used)
    for cell in range(1, last):
        x = _on_cell(barrier, barrier.c, cell)
        for place in range(3):
            grid.x[cell, place] = factor * x[place]
