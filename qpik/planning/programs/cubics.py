"""The cubic spline through points, as coefficients (span, power of the distance from its knot, column).

A program fits dozens of small ones, and with SciPy's splines that took a quarter of its time.
"""

import numpy as np

from qpik.compiled import Array, Matrices, Matrix, Vector, compile_kernel, inline
from qpik.trajectory.curve import find_interval

# An end span that is this many times as long as the next would magnify its bending, so that end is straight.
_UNEVEN = 2.5


def interpolate(knots: Array, points: Array, lower: Array | None = None, upper: Array | None = None) -> Array:
    """Return the spline through three or more points. Its first two spans are one cubic, as are its last.

    Its control points are clipped to the box, if there is one, so that all of it lies within that.
    """
    count, columns = points.shape
    endless = np.full(columns, np.inf)
    box = np.array([-endless if lower is None else lower, endless if upper is None else upper])
    coefficients = np.empty((count - 1, 4, columns))
    scratch = np.empty((2, count + 2))
    compile_kernel(_interpolate)(np.diff(knots), np.ascontiguousarray(points), box, scratch, coefficients)
    return coefficients


def evaluate(knots: Array, coefficients: Array, s: Array) -> Array:
    """Return the (N, column) values."""
    values = np.empty((len(s), coefficients.shape[2]))
    knots, coefficients, s = map(np.ascontiguousarray, (knots, coefficients, s))
    compile_kernel(_evaluate)(knots, coefficients, s, values)
    return values


def _evaluate(knots: Vector, coefficients: Matrices, s: Vector, values: Matrix) -> None:
    for row in range(len(s)):
        span = find_interval(knots, 0, len(coefficients), s[row])
        x = s[row] - knots[span]
        for column in range(values.shape[1]):
            value = 0.0
            for power in range(3, -1, -1):
                value = value * x + coefficients[span, power, column]
            values[row, column] = value


def _interpolate(
    widths: Vector, points: Matrix, box: Matrix, scratch: Matrix, coefficients: Matrices
) -> None:
    last = len(widths)
    bends = scratch[0]
    controls = scratch[1]
    for column in range(points.shape[1]):
        _solve_for_bends(widths, points, column, bends, controls)
        # Measured from the first point, a column that stays put does so exactly.
        origin = points[0, column]
        for knot in range(last + 1):
            before = _width(widths, knot - 1)
            after = _width(widths, knot)
            span = min(knot, last - 1)
            slope = (points[span + 1, column] - points[span, column]) / widths[span]
            slope += (bends[span] + bends[span + 1] + bends[knot]) * (before if knot == last else -after) / 6
            control = points[knot, column] + (after - before) * slope / 3 - before * after * bends[knot] / 6
            controls[knot + 1] = min(max(control, box[0, column]), box[1, column]) - origin
        controls[0] = 0.0
        controls[last + 2] = points[last, column] - origin
        _write_spans(widths, controls, coefficients, column, origin)


@inline
def _width(widths: Vector, span: int) -> float:
    return float(widths[span]) if 0 <= span < len(widths) else 0.0


@inline
def _solve_for_bends(widths: Vector, points: Matrix, column: int, bends: Vector, factors: Vector) -> None:
    """Find the second derivative at each knot, by Thomas's method for three diagonals."""
    last = len(widths)
    # At each end, bend = near · the next one's + far · that of the one after.
    first_near, first_far = _end_rule(widths[0], widths[1], last)
    last_near, last_far = _end_rule(widths[last - 1], widths[last - 2], last)
    bends[0] = factors[0] = 0.0
    for knot in range(1, last):
        below = before = widths[knot - 1]
        above = after = widths[knot]
        middle = 2 * (before + after)
        side = 6 * (points[knot + 1, column] - points[knot, column]) / after
        side -= 6 * (points[knot, column] - points[knot - 1, column]) / before
        if knot == 1:
            middle += before * first_near
            above += before * first_far
        if knot == last - 1:
            middle += after * last_near
            below += after * last_far
        middle -= below * factors[knot - 1]
        factors[knot] = above / middle
        bends[knot] = (side - below * bends[knot - 1]) / middle
    for knot in range(last - 2, 0, -1):
        bends[knot] -= factors[knot] * bends[knot + 1]
    bends[last] = last_near * bends[last - 1] + last_far * bends[last - 2]
    bends[0] = first_near * bends[1] + first_far * bends[2]


@inline
def _end_rule(outer: float, inner: float, spans: int) -> tuple[float, float]:
    if outer > _UNEVEN * inner:
        return 0.0, 0.0
    return (1.0, 0.0) if spans == 2 else (1 + outer / inner, -outer / inner)


@inline
def _write_spans(
    widths: Vector, controls: Vector, coefficients: Matrices, column: int, origin: float
) -> None:
    """Boehm's conversion: inner Bézier points divide the control polygon's legs, and the ends join them."""
    start = 0.0
    near, far = _inner_points(widths, controls, 0)
    for span, width in enumerate(widths):
        next_near = next_far = end = controls[span + 3]
        if span + 1 < len(widths):
            next_near, next_far = _inner_points(widths, controls, span + 1)
            end = far + (next_near - far) * width / (width + widths[span + 1])
        coefficients[span, 0, column] = origin + start
        coefficients[span, 1, column] = 3 * (near - start) / width
        coefficients[span, 2, column] = 3 * (start - 2 * near + far) / width**2
        coefficients[span, 3, column] = (end - start + 3 * (near - far)) / width**3
        start = end
        near = next_near
        far = next_far


@inline
def _inner_points(widths: Vector, controls: Vector, span: int) -> tuple[float, float]:
    before = _width(widths, span - 1)
    after = _width(widths, span + 1)
    rate = (controls[span + 2] - controls[span + 1]) / (before + widths[span] + after)
    return controls[span + 1] + before * rate, controls[span + 2] - after * rate
