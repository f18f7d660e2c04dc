"""The limits on one cell, as linear rows on the Bernstein coefficients of x = ṡ².

A polynomial lies between its least and greatest Bernstein coefficients. On a cell an acceleration is a cubic
in s, so bounding its four coefficients bounds it everywhere, and not only at some points. A jerk is

    d³q/dt³ = √x (q‴ x + 3 q″ s̈ + q′ x″ / 2)

whose second factor is a parabola. Torques and tool speeds are no polynomials, but cells are short, and the
cubic through four of their values stands for them.
"""

import math

from qpik.compiled import Matrix, inline, kernel
from qpik.trajectory.path.spline import Spline
from qpik.trajectory.timing.grid import BOUND, CAPS, LEAST_PACE, Grid, look_at
from qpik.trajectory.timing.limits import AT_REST, BY_ACCELERATION, BY_SQUARED_SPEED, Limits

# Whether a cell can be passed: if not, a joint cannot hold its load, or its envelope allows it no speed.
PASSABLE, TOO_HEAVY, TOO_NEAR = range(3)

# Rows keep to this share of a limit where a cubic only stands for the truth.
_SAMPLED_SHARE = 1 - 1e-4
# A load that leaves less than this share of a limit to move with cannot be held.
_LEAST_SPARE = 1e-6
# A joint whose q′ is below this stands still, but for rounding.
_STILL = 1e-12

Four = tuple[float, float, float, float]


@kernel
def write_rows(grid: Grid, spline: Spline, limits: Limits, cell: int) -> int:
    """Write a cell's rows, and return whether it can be passed. Cells must be taken in order."""
    span = grid.span[cell]
    width = grid.width[cell]
    rows = grid.rows[cell]
    follows = cell > 0 and grid.span[cell - 1] == span
    if follows:
        _carry_over(grid)
    for place in range(1 if follows else 0, 4):
        look_at(grid, spline, limits, span, grid.start[cell] + place * width / 3, place)
    for row in range(rows.shape[1]):
        _write(rows, row, 0.0, 0.0, 0.0, 1.0)
    share = _SAMPLED_SHARE if len(limits.hooks.addresses) or len(grid.quaternions) else 1.0
    if not _write_loads(grid, rows, width, share):
        return TOO_HEAVY
    if not _write_caps(grid, limits, rows, share):
        return TOO_NEAR
    if grid.smooth:
        _write_jerks(grid, limits, rows, width, share)
        if cell == 0 or cell == grid.cells - 1:
            _cap_end(grid, limits, rows, width if cell == 0 else -width, share)
    return PASSABLE


@inline
def _carry_over(grid: Grid) -> None:
    """The last point of a cell is the first of the next."""
    for order in range(4):
        for joint in range(grid.paths.shape[2]):
            grid.paths[0, order, joint] = grid.paths[3, order, joint]
    for index in range(grid.paces.shape[1]):
        grid.paces[0, index] = grid.paces[3, index]
    for part in range(3):
        for load in range(grid.loads.shape[2]):
            grid.loads[0, part, load] = grid.loads[3, part, load]


@inline
def _write(rows: Matrix, row: int, first: float, middle: float, last: float, bound: float) -> None:
    rows[0, row] = first
    rows[1, row] = middle
    rows[2, row] = last
    rows[BOUND, row] = bound


@inline
def _bernstein(values: Four) -> Four:
    """Return the Bernstein coefficients of the cubic through values at four even points."""
    a, b, c, d = values
    return a, (-5 * a + 18 * b - 9 * c + 2 * d) * (1 / 6), (2 * a - 9 * b + 18 * c - 5 * d) * (1 / 6), d


@inline
def _column(values: Matrix, column: int) -> Four:
    return values[0, column], values[1, column], values[2, column], values[3, column]


@inline
def _derivative(grid: Grid, order: int, joint: int) -> Four:
    paths = grid.paths
    return paths[0, order, joint], paths[1, order, joint], paths[2, order, joint], paths[3, order, joint]


@inline
def _load(grid: Grid, part: int, load: int) -> Four:
    loads = grid.loads
    return loads[0, part, load], loads[1, part, load], loads[2, part, load], loads[3, part, load]


@inline
def _range(values: Four) -> tuple[float, float]:
    """Bound the cubic through four values."""
    a, b, c, d = _bernstein(values)
    return min(min(a, b), min(c, d)), max(max(a, b), max(c, d))


@inline
def _per_coefficient(a: Four, b: Four, inverse: float) -> tuple[Four, Four, Four]:
    """Return a s̈ + b x at four even points, for a unit of each of x₀, x₁ and x₂. Here s̈ = x′ / 2."""
    a0 = a[0] * inverse
    a1 = a[1] * inverse / 3
    a2 = a[2] * inverse / 3
    a3 = a[3] * inverse
    b1 = b[1] * (1 / 9)
    b2 = b[2] * (1 / 9)
    return (
        (b[0] - a0, 4 * b1 - 2 * a1, b2 - a2, 0.0),
        (a0, 4 * b1 + a1, 4 * b2 - a2, -a3),
        (0.0, b1 + a1, 4 * b2 + 2 * a2, b[3] + a3),
    )


@inline
def _write_loads(grid: Grid, rows: Matrix, width: float, share: float) -> bool:
    row = CAPS
    inverse = 1 / width
    for load in range(grid.loads.shape[2]):
        parts = _per_coefficient(
            _load(grid, BY_ACCELERATION, load), _load(grid, BY_SQUARED_SPEED, load), inverse
        )
        first = _bernstein(parts[0])
        middle = _bernstein(parts[1])
        last = _bernstein(parts[2])
        at_rest = _bernstein(_load(grid, AT_REST, load))
        for place in range(4):
            if not share - abs(at_rest[place]) > _LEAST_SPARE:
                grid.joint = load - grid.paths.shape[2]
                return False
            if place < 3 or not grid.smooth:
                _write(rows, row, first[place], middle[place], last[place], share - at_rest[place])
                _write(rows, row + 1, -first[place], -middle[place], -last[place], share + at_rest[place])
                row += 2
    return True


@inline
def _line_above(values: Four, sign: float) -> tuple[float, float]:
    """Return the ends of a line that lies above sign times the cubic through four values."""
    a, b, c, d = _bernstein(values)
    bulge = 0.75 * max(0.0, sign * (b - (2 * a + d) * (1 / 3)), sign * (c - (a + 2 * d) * (1 / 3)))
    return sign * a + bulge, sign * d + bulge


@inline
def _write_caps(grid: Grid, limits: Limits, rows: Matrix, share: float) -> bool:
    """Every pace lies under one line p(s), and x under a tangent to 1 / p², which is convex."""
    first = last = LEAST_PACE
    for sign in (1.0, -1.0):
        for joint in range(len(limits.speed)):
            start, end = _line_above(_derivative(grid, 1, joint), sign)
            if max(start, end) > _STILL:
                speed = min(limits.speed[joint], _envelope(grid, limits, joint, sign))
                if speed <= 0:
                    grid.joint = joint
                    return False
                first = max(first, start / speed)
                last = max(last, end / speed)
        for index in range(grid.paces.shape[1]):
            start, end = _line_above(_column(grid.paces, index), sign)
            first = max(first, start)
            last = max(last, end)
    touch = max((first + last) / 2, 0.9 * max(first, last))
    first = (3 - 2 * first / touch) * (share / touch) ** 2
    last = (3 - 2 * last / touch) * (share / touch) ** 2
    _write(rows, 0, 0.0, 1.0, 0.0, (first + last) / 2)
    _write(rows, 1, 1.0, 0.0, 0.0, first)
    _write(rows, 2, 0.0, 0.0, 1.0, last)
    return True


@inline
def _envelope(grid: Grid, limits: Limits, joint: int, sign: float) -> float:
    """Return the speed toward one end of a joint's range that is allowed all over the cell."""
    deceleration = limits.envelope_deceleration[joint]
    if deceleration == math.inf:
        return math.inf
    lowest, highest = _range(_derivative(grid, 0, joint))
    gap = limits.upper[joint] - highest if sign > 0 else lowest - limits.lower[joint]
    return float(math.sqrt(2 * deceleration * max(gap, 0.0)) - limits.envelope_offset[joint])


@inline
def _write_jerks(grid: Grid, limits: Limits, rows: Matrix, width: float, share: float) -> None:
    """Write ± the Bernstein coefficients of jerk / (limit √x). `interior_point` completes these rows."""
    dof = len(limits.jerk)
    inverse = 1 / width
    for joint in range(dof):
        weight = 1 / (share * limits.jerk[joint])
        slope = _derivative(grid, 1, joint)
        first, middle, last = _per_coefficient(
            _derivative(grid, 2, joint), _derivative(grid, 3, joint), 3 * inverse
        )
        for place in range(3):
            bend = _of_parabola(slope, place) * inverse**2
            a = weight * (_of_parabola(first, place) + bend)
            b = weight * (_of_parabola(middle, place) - 2 * bend)
            c = weight * (_of_parabola(last, place) + bend)
            row = grid.first_jerk_row + 2 * (place * dof + joint)
            _write(rows, row, a, b, c, 1.0)
            _write(rows, row + 1, -a, -b, -c, 1.0)


@inline
def _of_parabola(values: Four, place: int) -> float:
    """Return one of the three Bernstein coefficients of the parabola through four values."""
    if place == 1:
        return (9 * (values[1] + values[2]) - 5 * (values[0] + values[3])) / 8
    return values[0] if place == 0 else values[3]


@kernel
def _cap_end(grid: Grid, limits: Limits, rows: Matrix, width: float, share: float) -> None:
    """Cap x at the inner side of an end cell, whose width is negative if it is the last.

    With a constant d³s/dt³, that is 2 x^1.5 / (9 width²), and x and s̈ = 2 x / (3 width) are greatest there.
    """
    cap = min(rows[BOUND, 1], rows[BOUND, 2])
    for load in range(grid.loads.shape[2]):
        a_low, a_high = _range(_load(grid, BY_ACCELERATION, load))
        b_low, b_high = _range(_load(grid, BY_SQUARED_SPEED, load))
        c_low, c_high = _range(_load(grid, AT_REST, load))
        a_low *= 2 / (3 * width)
        a_high *= 2 / (3 * width)
        cap = min(cap, (share - c_high) / (max(a_low, a_high, 0.0) + max(b_high, 0.0) + 1e-300))
        cap = min(cap, (share + c_low) / (max(-a_low, -a_high, 0.0) + max(-b_low, 0.0) + 1e-300))
    factors = (0.0, 2 / (9 * width**2), 2 / abs(width), 1.0)
    for joint in range(len(limits.jerk)):
        total = 1e-300
        for order in range(1, 4):
            low, high = _range(_derivative(grid, order, joint))
            total += factors[order] * max(-low, high)
        cap = min(cap, (share * limits.jerk[joint] / total) ** (2 / 3))
    rows[BOUND, 1] = cap
    rows[BOUND, 2] = cap
