"""Signed distances from a segment to a segment, a box and a half-space.

A sphere or a capsule is a segment with a radius, which the caller subtracts. A segment is its `start`
and the `span` to its end. Each kernel returns the distance, the fraction of the span at which the nearest
point lies, and the unit normal: the direction in which moving that point adds most to the distance.
"""

import math

from qpik.compiled import inline, kernel
from qpik.spatial.vectors import Triple, add, cross, dot, norm, scale, subtract

Nearest = tuple[float, float, Triple]

# Shorter than this, in m, a vector has no direction.
_TINY = 1e-12


@inline
def along(start: Triple, span: Triple, fraction: float) -> Triple:
    return add(start, scale(fraction, span))


@inline
def nearest_fraction(start: Triple, span: Triple, point: Triple) -> float:
    """Return where on a segment a point is nearest."""
    return min(max(dot(subtract(point, start), span) / max(dot(span, span), _TINY**2), 0.0), 1.0)


@kernel
def across(first: Triple, second: Triple) -> Triple:
    """Return a unit vector at right angles to two others, either of which may be zero."""
    longer = first if dot(first, first) > dot(second, second) else second
    for normal in (cross(first, second), cross(longer, (1.0, 0.0, 0.0)), cross(longer, (0.0, 1.0, 0.0))):
        if norm(normal) > _TINY:
            return scale(1 / norm(normal), normal)
    return 0.0, 0.0, 1.0


@kernel
def to_segment(start: Triple, span: Triple, other_start: Triple, other_span: Triple) -> Nearest:
    normal = cross(span, other_span)
    skew = dot(normal, normal)
    fraction = 0.5
    if skew > 1e-20 * dot(span, span) * dot(other_span, other_span):
        fraction = min(max(dot(cross(subtract(other_start, start), other_span), normal) / skew, 0.0), 1.0)
    # From the lines' nearest point, one projection each way settles which ends are in play.
    other = along(
        other_start, other_span, nearest_fraction(other_start, other_span, along(start, span, fraction))
    )
    fraction = nearest_fraction(start, span, other)
    offset = subtract(along(start, span, fraction), other)
    distance = norm(offset)
    return distance, fraction, scale(1 / distance, offset) if distance > _TINY else across(span, other_span)


@inline
def to_half_space(start: Triple, span: Triple, normal: Triple) -> Nearest:
    """The plane passes through the origin."""
    fraction = 1.0 if dot(span, normal) < 0 else 0.0
    return dot(along(start, span, fraction), normal), fraction, normal


@inline
def beyond_box(point: Triple, half: Triple) -> Triple:
    """Return the offset of a point from the nearest point of a box."""
    return (
        point[0] - min(max(point[0], -half[0]), half[0]),
        point[1] - min(max(point[1], -half[1]), half[1]),
        point[2] - min(max(point[2], -half[2]), half[2]),
    )


@kernel
def to_box(start: Triple, span: Triple, half: Triple) -> Nearest:
    """The box lies along the axes, from −`half` to `half`."""
    # The slope of the squared distance rises along the segment, and has kinks only at the faces' planes.
    low, high = 0.0, 1.0
    low_slope = dot(beyond_box(start, half), span)
    high_slope = dot(beyond_box(add(start, span), half), span)
    fraction = 0.0 if low_slope >= 0 else 1.0
    if low_slope < 0 < high_slope:
        for face in range(6):
            axis = face // 2
            if span[axis] != 0:
                crossing = ((2 * (face % 2) - 1) * half[axis] - start[axis]) / span[axis]
                if low < crossing < high:
                    slope = dot(beyond_box(along(start, span, crossing), half), span)
                    if slope < 0:
                        low = crossing
                        low_slope = slope
                    else:
                        high = crossing
                        high_slope = slope
        fraction = low + (high - low) * low_slope / (low_slope - high_slope)
    offset = beyond_box(along(start, span, fraction), half)
    distance = norm(offset)
    if distance > 1e-9:
        return distance, fraction, scale(1 / distance, offset)
    return _out_of_box(start, span, half)


@kernel
def _out_of_box(start: Triple, span: Triple, half: Triple) -> Nearest:
    """Find the shortest shift that frees a segment. It is across a face, or across an edge and the span."""
    best = -math.inf, 0.0, (0.0, 0.0, 1.0)
    for trial in range(12):
        index = trial % 3
        over_edge = trial >= 6
        axis = 1.0 * (index == 0), 1.0 * (index == 1), 1.0 * (index == 2)
        normal = cross(span, axis) if over_edge else axis
        if norm(normal) > _TINY:
            normal = scale((1 if trial % 6 < 3 else -1) / norm(normal), normal)
            corner = (
                math.copysign(half[0], normal[0]),
                math.copysign(half[1], normal[1]),
                math.copysign(half[2], normal[2]),
            )
            distance, fraction, _ = to_half_space(subtract(start, corner), span, normal)
            if distance > best[0] + _TINY:
                if over_edge:
                    level = subtract(span, scale(span[index], axis))
                    fraction = nearest_fraction(start, level, corner)
                best = distance, fraction, normal
    return best
