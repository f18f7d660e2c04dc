"""`Spline`: a smooth path q(s) near a polyline p(s), with the same ends.

It is the cubic smoothing spline that minimises

    ∫ |q″|² + |q − p|² / ℓ⁴ ds

where ℓ(s), the *bandwidth*, is about the distance over which p is averaged. It starts long. Wherever the path
strays too far or meets an obstacle, it is shortened, and knots are added to suit. So the path bends no more
than it must. Its control points are kept within a box, and so all of it is.
"""

import math

import numpy as np

from qpik.compiled import Matrices, Matrix, Struct, Vector, inline, kernel, store_lanes
from qpik.compiled.four_lanes import LANES, load_lanes, new_lanes, spread, total
from qpik.trajectory.banded import factor_band, solve_band_in_lanes
from qpik.trajectory.path.polyline import Polyline, offset

# A span is halved if it is longer than this many bandwidths.
_LONGEST_SPAN = 1.5
# The bandwidths of two spans that meet differ by at most this factor.
_GRADING = 2.0
# One round shortens a bandwidth by a factor between these.
_BOLDEST = 0.5
_GENTLEST = 0.85
# A span whose miss is less than this fraction of a neighbour's may only be echoing it, and waits.
_ECHO = 0.3

# ∫ B_i B_j du for the cubic Bernstein polynomials, times 140; and ∫ B_i″ B_j″ du.
_MASS = (20.0, 10.0, 4.0, 1.0, 10.0, 12.0, 9.0, 4.0, 4.0, 9.0, 12.0, 10.0, 1.0, 4.0, 10.0, 20.0)
_BENDING = (12.0, -18.0, 0.0, 6.0, -18.0, 36.0, -18.0, 0.0, 0.0, -18.0, 36.0, -18.0, 6.0, 0.0, -18.0, 12.0)
# Gauss's rule with three points on [0, 1], which is exact for a cubic times a line.
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class Spline(Struct):
    spans: int = 0
    knots: Vector  # The s at which each span begins, and then the whole length.
    coefficients: (
        Matrices  # (span, power of the s since its knot, joint), filled up as a polyline's points are.
    )
    lanes: Matrices  # The same, as (4 · span + power, group, lane).
    bandwidth: Vector
    shrink: Vector  # For each span, the factor by which `refine` is to shorten its bandwidth.
    lower: Vector  # The box.
    upper: Vector

    miss: Vector  # For each span, a bound on |q − p|.
    bezier: Matrices  # (span, 4, 4): from a span's four control points to its Bézier points.
    band: Matrix
    # (point, group, lane), measured from the first waypoint, so that a joint that stays put does so exactly.
    control: Matrices
    product: Matrix  # (4, 4) scratch.


def new_spline(dof: int, capacity: int) -> Spline:
    groups = -(-dof // LANES)
    lanes = new_lanes(4 * capacity, groups)
    return Spline(
        knots=np.zeros(capacity + 1),
        coefficients=lanes.reshape(capacity, 4, -1),
        lanes=lanes,
        bandwidth=np.zeros(capacity),
        shrink=np.zeros(capacity),
        lower=np.zeros(dof),
        upper=np.zeros(dof),
        miss=np.zeros(capacity),
        bezier=np.zeros((capacity, 4, 4)),
        band=np.zeros((capacity + 3, 4)),
        control=new_lanes(capacity + 3, groups),
        product=np.zeros((4, 4)),
    )


def with_more_room(spline: Spline) -> Spline:
    """Return a spline with room for twice as many spans, on which `refine` can be tried again."""
    larger = new_spline(len(spline.lower), 2 * len(spline.bandwidth))
    larger.spans = spline.spans
    for name in ("knots", "bandwidth", "shrink", "lower", "upper"):
        getattr(larger, name)[: len(getattr(spline, name))] = getattr(spline, name)
    return larger


@kernel
def start_spline(spline: Spline, line: Polyline, spans: int, lower: Vector, upper: Vector) -> None:
    """Lay even spans over the section. The box is widened where a waypoint lies outside it."""
    length = line.s[line.last]
    spline.spans = spans
    for span in range(spans):
        spline.knots[span] = length * span / spans
        spline.bandwidth[span] = length / _LONGEST_SPAN
        spline.shrink[span] = 1.0
    spline.knots[spans] = length
    for joint in range(len(lower)):
        spline.lower[joint] = lower[joint]
        spline.upper[joint] = upper[joint]
        for point in range(line.first, line.last + 1):
            spline.lower[joint] = min(spline.lower[joint], line.points[point, joint])
            spline.upper[joint] = max(spline.upper[joint], line.points[point, joint])


@inline
def span_length(spline: Spline, span: int) -> float:
    """Return how long a span is. Those beyond the ends have no length."""
    return float(spline.knots[span + 1] - spline.knots[span]) if 0 <= span < spline.spans else 0.0


@kernel
def lay_straight(spline: Spline, line: Polyline) -> None:
    """Make a spline of one span the very line between the section's ends."""
    for joint in range(line.points.shape[1]):
        start = line.points[line.first, joint]
        spline.coefficients[0, 0, joint] = start
        spline.coefficients[0, 1, joint] = (line.points[line.last, joint] - start) / spline.knots[1]
        spline.coefficients[0, 2, joint] = 0.0
        spline.coefficients[0, 3, joint] = 0.0


@kernel
def fit(spline: Spline, line: Polyline) -> None:
    """Find the path for the present knots and bandwidths."""
    band = spline.band
    control = spline.control
    groups = control.shape[1]
    last = spline.spans + 2
    for row in range(last + 1):
        band[row, 0] = band[row, 1] = band[row, 2] = band[row, 3] = 0.0
        for group in range(groups):
            store_lanes(control, row, group, spread(0.0))
    segment = line.first
    for span in range(spline.spans):
        _write_bezier(spline, span)
        _add_matrix(spline, span)
        segment = _add_pull(spline, line, span, segment)
    for group in range(groups):
        end = offset(line, line.first, line.last, group)
        for above in range(1, 4):
            side = load_lanes(control, last - above, group) - band[last - above, above] * end
            store_lanes(control, last - above, group, side)
        store_lanes(control, 0, group, spread(0.0))
        store_lanes(control, last, group, end)
    factor_band(band, 1, last)
    solve_band_in_lanes(band, 1, last, control)
    for joint in range(len(spline.lower)):
        group, lane = divmod(joint, LANES)
        lowest = spline.lower[joint] - line.points[line.first, joint]
        highest = spline.upper[joint] - line.points[line.first, joint]
        for row in range(1, last):
            control[row, group, lane] = min(max(control[row, group, lane], lowest), highest)
    for span in range(spline.spans):
        _write_coefficients(spline, line, span)


@inline
def _write_bezier(spline: Spline, span: int) -> None:
    """Boehm's conversion: the inner points divide a leg of the control polygon, and the ends join them."""
    matrix = spline.bezier[span]
    before = span_length(spline, span - 1)
    own = span_length(spline, span)
    after = span_length(spline, span + 1)
    for row in range(4):
        for column in range(4):
            matrix[row, column] = 0.0
    matrix[1, 2] = before / (before + own + after)
    matrix[1, 1] = 1 - matrix[1, 2]
    matrix[2, 1] = after / (before + own + after)
    matrix[2, 2] = 1 - matrix[2, 1]
    matrix[0, 0] = own / (before + own) * own / (span_length(spline, span - 2) + before + own)
    matrix[0, 2] = before / (before + own) * matrix[1, 2]
    matrix[0, 1] = 1 - matrix[0, 0] - matrix[0, 2]
    matrix[3, 3] = own / (own + after) * own / (own + after + span_length(spline, span + 2))
    matrix[3, 1] = after / (own + after) * matrix[2, 1]
    matrix[3, 2] = 1 - matrix[3, 3] - matrix[3, 1]


@inline
def _add_matrix(spline: Spline, span: int) -> None:
    bezier = spline.bezier[span]
    product = spline.product
    length = span_length(spline, span)
    mass = length / (140 * spline.bandwidth[span] ** 4)
    bending = 1 / length**3
    for row in range(4):
        for column in range(4):
            product[row, column] = 0.0
        for inner in range(4):
            entry = mass * _MASS[4 * row + inner] + bending * _BENDING[4 * row + inner]
            for column in range(4):
                product[row, column] += entry * bezier[inner, column]
    for column in range(4):
        for row in range(column, 4):
            for inner in range(4):
                spline.band[span + column, row - column] += bezier[inner, row] * product[inner, column]


@inline
def _add_pull(spline: Spline, line: Polyline, span: int, segment: int) -> int:
    """Add ∫ B p / ℓ⁴ over a span to the right-hand sides. Return the segment that the span ends in."""
    start = spline.knots[span]
    end = spline.knots[span + 1]
    inverse = 1 / (end - start)
    weight = 1 / spline.bandwidth[span] ** 4
    bezier = spline.bezier[span]
    control = spline.control
    first_segment = segment
    for group in range(control.shape[1]):
        first = second = third = fourth = spread(0.0)
        segment = first_segment
        while True:
            low = max(line.s[segment], start)
            width = min(line.s[segment + 1], end) - low
            if width > 0:
                slope = offset(line, segment, segment + 1, group) * (
                    1 / (line.s[segment + 1] - line.s[segment])
                )
                at_low = offset(line, line.first, segment, group) + (low - line.s[segment]) * slope
                for node in range(3):
                    ahead = _NODES[node] * width
                    value = (at_low + ahead * slope) * (_WEIGHTS[node] * width)
                    u = (low - start + ahead) * inverse
                    v = 1 - u
                    first = first + value * (v * v * v)
                    second = second + value * (3 * u * v * v)
                    third = third + value * (3 * u * v * u)
                    fourth = fourth + value * (u * u * u)
            if line.s[segment + 1] >= end:
                break
            segment += 1
        for column in range(4):
            pull = bezier[0, column] * first + bezier[1, column] * second
            pull = pull + bezier[2, column] * third + bezier[3, column] * fourth
            store_lanes(
                control, span + column, group, load_lanes(control, span + column, group) + weight * pull
            )
    return segment


@inline
def _write_coefficients(spline: Spline, line: Polyline, span: int) -> None:
    bezier = spline.bezier[span]
    control = spline.control
    lanes = spline.lanes
    inverse = 1 / span_length(spline, span)
    for group in range(control.shape[1]):
        # Differences from one control point keep their digits on a short span.
        base = load_lanes(control, span + 1, group)
        first = second = third = fourth = spread(0.0)
        for column in range(4):
            difference = load_lanes(control, span + column, group) - base
            first = first + bezier[0, column] * difference
            second = second + bezier[1, column] * difference
            third = third + bezier[2, column] * difference
            fourth = fourth + bezier[3, column] * difference
        store_lanes(lanes, 4 * span, group, load_lanes(line.lanes, line.first, group) + (base + first))
        store_lanes(lanes, 4 * span + 1, group, (second - first) * (3 * inverse))
        store_lanes(lanes, 4 * span + 2, group, (first - 2.0 * second + third) * (3 * inverse**2))
        store_lanes(lanes, 4 * span + 3, group, (fourth - first + 3.0 * (second - third)) * inverse**3)


@kernel
def mark_misses(spline: Spline, line: Polyline, tolerance: float) -> bool:
    """Set `shrink` where the path may be farther than `tolerance` from p(s). Tell whether it is anywhere."""
    segment = line.first
    for span in range(spline.spans):
        start = spline.knots[span]
        end = spline.knots[span + 1]
        square = 0.0
        while True:
            low = max(line.s[segment], start)
            high = min(line.s[segment + 1], end)
            if high > low:
                square = max(square, _squared_miss(spline, line, span, segment, low, high))
            if line.s[segment + 1] >= end:
                break
            segment += 1
        spline.miss[span] = math.sqrt(square)
    missed = False
    for span in range(spline.spans):
        miss = spline.miss[span]
        nearby = max(spline.miss[max(span - 1, 0)], spline.miss[min(span + 1, spline.spans - 1)])
        if miss > tolerance and miss >= _ECHO * nearby:
            spline.shrink[span] = min(max(math.sqrt(tolerance / miss), _BOLDEST), _GENTLEST)
            missed = True
    return missed


@inline
def _squared_miss(spline: Spline, line: Polyline, span: int, segment: int, low: float, high: float) -> float:
    """Between `low` and `high`, q − p is one cubic, which lies among its four Bézier points."""
    lanes = spline.lanes
    s = low - spline.knots[span]
    width = high - low
    inverse = 1 / (line.s[segment + 1] - line.s[segment])
    first = second = third = fourth = spread(0.0)
    for group in range(lanes.shape[1]):
        slope = offset(line, segment, segment + 1, group) * inverse
        linear = load_lanes(lanes, 4 * span + 1, group)
        quadratic = load_lanes(lanes, 4 * span + 2, group)
        cubic = load_lanes(lanes, 4 * span + 3, group)
        value = load_lanes(lanes, 4 * span, group) + s * (linear + s * (quadratic + s * cubic))
        value = value - (load_lanes(line.lanes, segment, group) + slope * (low - line.s[segment]))
        rise = (linear + s * (2.0 * quadratic + 3 * s * cubic) - slope) * (width / 3)
        bend = (quadratic + 3 * s * cubic) * (width * width / 3)
        near = value + rise
        far = near + rise + bend
        end = value + 3.0 * (rise + bend) + cubic * (width * width * width)
        first = first + value * value
        second = second + near * near
        third = third + far * far
        fourth = fourth + end * end
    return max(max(total(first), total(second)), max(total(third), total(fourth)))


@kernel
def refine(spline: Spline) -> bool:
    """Apply `shrink`, and halve the spans that are then too long. Return False if there is no room."""
    bandwidth = spline.bandwidth
    knots = spline.knots
    for span in range(spline.spans):
        bandwidth[span] *= spline.shrink[span]
        spline.shrink[span] = 1.0
        if span:
            bandwidth[span] = min(bandwidth[span], _GRADING * bandwidth[span - 1])
    for span in range(spline.spans - 2, -1, -1):
        bandwidth[span] = min(bandwidth[span], _GRADING * bandwidth[span + 1])
    count = spline.spans
    for span in range(spline.spans):
        count += span_length(spline, span) > _LONGEST_SPAN * bandwidth[span]
    if count > len(bandwidth):
        return False
    end = knots[spline.spans]
    knots[count] = end
    place = count
    for span in range(spline.spans - 1, -1, -1):
        start = knots[span]
        own = bandwidth[span]
        parts = 2 if end - start > _LONGEST_SPAN * own else 1
        place -= parts
        for part in range(parts):
            knots[place + part] = start + part * (end - start) / 2
            bandwidth[place + part] = own
            spline.shrink[place + part] = 1.0
        end = start
    spline.spans = count
    return True
