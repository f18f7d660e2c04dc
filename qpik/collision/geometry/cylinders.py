"""The signed distance from a segment to a cylinder, in the form that `distances` describes.

The cylinder lies along z, about the origin. `half` is its radius twice, and then half its length.
"""

import math

from qpik.collision.geometry.distances import Nearest, across, along, nearest_fraction, to_half_space
from qpik.compiled import inline, kernel
from qpik.spatial.vectors import Triple, add, cross, dot, norm, scale, subtract

# A segment this near, in m, gives no normal that can be trusted.
_TOUCHING = 1e-9
# The nearest point is found once the segment's ends lie level with it to this many m.
_LEVEL = 1e-12
_MAX_STEPS = 60
# Directions round the segment in which to look for the shortest way out, before the best is refined.
_DIRECTIONS = 16
_REFINEMENTS = 30


@inline
def beyond_cylinder(point: Triple, half: Triple) -> Triple:
    """Return the offset of a point from the nearest point of a cylinder."""
    radial = math.sqrt(point[0] * point[0] + point[1] * point[1])
    outside = max(radial - half[0], 0.0) / max(radial, 1e-30)
    return outside * point[0], outside * point[1], point[2] - min(max(point[2], -half[2]), half[2])


@kernel
def to_cylinder(start: Triple, span: Triple, half: Triple) -> Nearest:
    # The slope of the squared distance rises along the segment. False position finds its zero.
    low = 0.0
    high = 1.0
    last_side = 0
    low_slope = dot(beyond_cylinder(start, half), span)
    high_slope = dot(beyond_cylinder(add(start, span), half), span)
    fraction = 0.0 if low_slope >= 0 else 1.0
    if low_slope < 0 < high_slope:
        for _ in range(_MAX_STEPS):
            fraction = low + (high - low) * low_slope / (low_slope - high_slope)
            offset = beyond_cylinder(along(start, span, fraction), half)
            slope = dot(offset, span)
            if slope**2 <= _LEVEL**2 * dot(offset, offset) or not low < fraction < high:
                break
            # An end that stays twice has its slope halved, or it would stay for ever: the Illinois rule.
            if slope < 0:
                low = fraction
                low_slope = slope
                high_slope = high_slope / (2 if last_side < 0 else 1)
            else:
                high = fraction
                high_slope = slope
                low_slope = low_slope / (2 if last_side > 0 else 1)
            last_side = -1 if slope < 0 else 1
    offset = beyond_cylinder(along(start, span, fraction), half)
    distance = norm(offset)
    if distance > _TOUCHING:
        return distance, fraction, scale(1 / distance, offset)
    return _out_of_cylinder(start, span, half)


@kernel
def _apart_along(start: Triple, span: Triple, half: Triple, direction: Triple) -> Nearest:
    """Measure from the plane that touches the cylinder and faces `direction`."""
    normal = scale(1 / norm(direction), direction) if norm(direction) > _LEVEL else (1.0, 0.0, 0.0)
    outward = half[0] / max(math.sqrt(normal[0] ** 2 + normal[1] ** 2), 1e-30)
    rim = outward * normal[0], outward * normal[1], math.copysign(half[2], normal[2])
    distance, fraction, _ = to_half_space(subtract(start, rim), span, normal)
    if abs(dot(span, normal)) < _TOUCHING:  # It lies across the rim or, with a level normal, the side.
        level = (span[0], span[1], 0.0) if abs(normal[2]) < _TOUCHING else span
        fraction = nearest_fraction(start, level, rim)
    return distance, fraction, normal


@kernel
def _out_of_cylinder(start: Triple, span: Triple, half: Triple) -> Nearest:
    """Find the shortest shift that frees a segment: through an end, through the side, or across itself."""
    up = 0.0, 0.0, 1.0
    end = add(start, span)
    one = across(span, up)
    two = cross(span, one)
    two = scale(1 / max(norm(two), _LEVEL), two)
    best = _apart_along(start, span, half, up)
    for direction in (
        scale(-1.0, up),
        (start[0], start[1], 0.0),
        (end[0], end[1], 0.0),
        one,
        scale(-1.0, one),
    ):
        found = _apart_along(start, span, half, direction)
        best = found if found[0] > best[0] else best
    step = math.tau / _DIRECTIONS
    before = _turned(one, two, -step)
    middle = one
    if norm(span) > _LEVEL:
        for _ in range(_DIRECTIONS):
            after = subtract(scale(2 * math.cos(step), middle), before)
            if _height(start, half, before) <= _height(start, half, middle) > _height(start, half, after):
                peak = _apart_along(start, span, half, _refine_peak(start, half, before, middle, after))
                best = peak if peak[0] > best[0] + _LEVEL else best
            before = middle
            middle = after
    return best


@inline
def _height(point: Triple, half: Triple, normal: Triple) -> float:
    """Return how far a point is above the plane that touches the cylinder and has this unit normal."""
    return (
        dot(point, normal) - half[0] * math.sqrt(normal[0] ** 2 + normal[1] ** 2) - half[2] * abs(normal[2])
    )


@kernel
def _refine_peak(point: Triple, half: Triple, before: Triple, peak: Triple, after: Triple) -> Triple:
    """Return the normal of greatest `_height`, between the two neighbours of the best so far."""
    highest = _height(point, half, peak)
    for _ in range(_REFINEMENTS):
        left = add(before, peak)
        right = add(peak, after)
        left = scale(1 / norm(left), left)
        right = scale(1 / norm(right), right)
        one, two = _height(point, half, left), _height(point, half, right)
        if max(one, two) <= highest:
            before = left
            after = right
        elif one > two:
            highest = one
            after = peak
            peak = left
        else:
            before = peak
            peak = right
            highest = two
    return peak


@inline
def _turned(one: Triple, two: Triple, angle: float) -> Triple:
    return add(scale(math.cos(angle), one), scale(math.sin(angle), two))
