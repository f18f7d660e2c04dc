"""The signed distance between a box or a cylinder, called the solid, and another convex shape.

Everything is in the solid's frame, where it lies about the origin. Apart, the distance is found by the
algorithm of Gilbert, Johnson and Keerthi (GJK). In an overlap it is minus the shortest shift found that
parts the two. Either way it is the gap between two supporting planes, so it is never more than the truth.
"""

import math

from qpik.collision.geometry.cloud_tree import CloudTree
from qpik.collision.geometry.distances import along, nearest_fraction
from qpik.collision.geometry.obstacles import BOX, CAPSULE, CYLINDER, HALF_SPACE
from qpik.collision.geometry.rows import read
from qpik.collision.geometry.solids import beyond_kind, to_kind
from qpik.compiled import Matrix, inline, kernel
from qpik.spatial.vectors import (
    Rotation,
    Triple,
    add,
    cross,
    dot,
    norm,
    read_column,
    rotate,
    scale,
    subtract,
    unrotate,
)

TRIANGLE = 4

Primitive = tuple[int, Triple]
"""The solid: BOX or CYLINDER, and its extent, as in `Solid`."""
Convex = tuple[int, Triple, Triple, Triple, Triple]
"""The other shape: its kind, an origin and three vectors u, v and w.

They are half the sides of a box or a cylinder, or the three edges of a triangle, of which u and v start at
the origin. A capsule's segment has the span u, and a half-space has the normal u.
"""
Separation = tuple[float, Triple, Triple]
"""The distance, the solid's nearest point, and the unit normal that points toward the solid."""

_ZERO = (0.0, 0.0, 0.0)
# GJK ends when its bounds on the distance agree to this many m.
_PRECISION = 1e-10
_MAX_STEPS = 64
# Shapes that overlap are moved this far apart, in m, to find where they meet. That is done this many times.
_PARTING = 1e-3
_PARTINGS = 3


@inline
def as_convex(kind: int, extent: Triple, axes: Rotation, origin: Triple) -> Convex:
    """Describe a shape that has a `Solid`'s kind and extent, in a frame with these axes and this origin."""
    if kind in (BOX, CYLINDER):
        return kind, origin, scale(extent[0], axes[0]), scale(extent[1], axes[1]), scale(extent[2], axes[2])
    return kind, origin, rotate(axes, extent), _ZERO, _ZERO


@kernel
def seen_from(axes: Rotation, origin: Triple, shape: Convex) -> Convex:
    """Return a shape in the frame that has these axes and this origin."""
    kind, start, u, v, w = shape
    start = unrotate(axes, subtract(start, origin))
    return kind, start, unrotate(axes, u), unrotate(axes, v), unrotate(axes, w)


@inline
def _farthest_of_solid(solid: Primitive, direction: Triple) -> Triple:
    kind, half = solid
    x, y, z = direction
    if kind == BOX:
        return math.copysign(half[0], x), math.copysign(half[1], y), math.copysign(half[2], z)
    outward = half[0] / max(math.sqrt(x * x + y * y), 1e-100)
    return outward * x, outward * y, math.copysign(half[2], z)


@kernel
def support(solid: Primitive, direction: Triple) -> float:
    """Return the greatest product of `direction` with a point of the solid."""
    return dot(direction, _farthest_of_solid(solid, direction))


@kernel
def _farthest(shape: Convex, direction: Triple) -> Triple:
    kind, origin, u, v, w = shape
    local = unrotate((u, v, w), direction)
    if kind == TRIANGLE:
        return origin if max(local[0], local[1]) <= 0 else add(origin, u if local[0] > local[1] else v)
    return add(origin, rotate((u, v, w), _farthest_of_solid((kind, (1.0, 1.0, 1.0)), local)))


@kernel
def _gap(solid: Primitive, shape: Convex, normal: Triple) -> float:
    """Return how far the solid lies beyond the shape, along a unit normal."""
    return -support(solid, normal) - dot(normal, _farthest(shape, normal))


@kernel
def separation(solid: Primitive, shape: Convex) -> Separation:
    kind, origin, u, v, w = shape
    if kind == HALF_SPACE:
        point = _farthest_of_solid(solid, scale(-1.0, u))
        return dot(u, subtract(point, origin)), point, u
    if kind == CAPSULE:
        distance, fraction, outward = to_kind(solid[0], solid[1], origin, u)
        return distance, along(along(origin, u, fraction), outward, -distance), scale(-1.0, outward)
    distance, point, normal = _gjk(solid, shape)
    if distance > 0:
        return distance, point, normal
    distance, normal = _best_axis(solid, shape, distance, normal)
    for _ in range(_PARTINGS):
        _, point, found = _gjk(solid, (kind, along(origin, normal, distance - _PARTING), u, v, w))
        gap = _gap(solid, shape, found)
        if gap <= distance + _PRECISION:
            break
        distance = gap
        normal = found
    return distance, point, normal


@kernel
def _gjk(solid: Primitive, shape: Convex) -> Separation:
    """Find the difference of a point of the solid and one of the shape that is nearest to 0.

    A simplex of three differences is kept, with the solid's point for each. A fourth is never needed, since
    overlaps are dealt with elsewhere. The distance returned is 0 or less if the two overlap.
    """
    point = _ZERO
    offset = scale(-1.0, shape[1])
    points = point, point, point
    offsets = offset, offset, offset
    best = -math.inf
    normal = 0.0, 0.0, 1.0
    for _ in range(_MAX_STEPS):
        length = norm(offset)
        if length < _PRECISION:
            break
        direction = scale(1 / length, offset)
        new_point = _farthest_of_solid(solid, scale(-1.0, direction))
        new_offset = subtract(new_point, _farthest(shape, direction))
        if dot(direction, new_offset) > best:
            best = dot(direction, new_offset)
            normal = direction
        if length - best < _PRECISION:
            break
        kept = -1
        for one in range(3):
            two = (one + 1) % 3
            weights, nearest = _nearest_to_zero(new_offset, offsets[one], offsets[two])
            if dot(nearest, nearest) < dot(offset, offset):
                kept = one
                offset = nearest
                point = rotate((new_point, points[one], points[two]), weights)
        if kept < 0:
            break
        points = new_point, points[kept], points[(kept + 1) % 3]
        offsets = new_offset, offsets[kept], offsets[(kept + 1) % 3]
    return best, point, normal


@kernel
def _nearest_to_zero(a: Triple, b: Triple, c: Triple) -> tuple[Triple, Triple]:
    """Return the corners' weights and the point of a triangle that is nearest to 0, bar the edge bc."""
    u = subtract(b, a)
    v = subtract(c, a)
    normal = cross(u, v)
    area = dot(normal, normal)
    if area > 1e-24 * dot(u, u) * dot(v, v):
        s = dot(cross(v, a), normal) / area
        t = dot(cross(a, u), normal) / area
        if s >= 0 and t >= 0 and s + t <= 1:
            return (1 - s - t, s, t), scale(dot(a, normal) / area, normal)
    s = nearest_fraction(a, u, _ZERO)
    t = nearest_fraction(a, v, _ZERO)
    one, two = along(a, u, s), along(a, v, t)
    return ((1 - s, s, 0.0), one) if dot(one, one) <= dot(two, two) else ((1 - t, 0.0, t), two)


@kernel
def _best_axis(solid: Primitive, shape: Convex, best: float, normal: Triple) -> tuple[float, Triple]:
    """Improve on a gap by the separating axis test, which is exact for boxes and triangles."""
    _, origin, u, v, w = shape
    own = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    edges = own[0], own[1], own[2], u, v, w, cross(own[2], origin), cross(w, origin)
    for one in range(len(edges)):
        for two in range(len(edges)):
            axis = cross(edges[one], edges[two])
            if norm(axis) > 1e-30:
                axis = scale(1 / norm(axis), axis)
                gap = _gap(solid, shape, axis)
                if gap > best:
                    best = gap
                    normal = axis
    return best, normal


@kernel
def lower_bound(solid: Primitive, shape: Convex) -> float:
    """Return a quick bound on the distance, which is 0 or less in an overlap."""
    kind, origin, u, v, _ = shape
    if kind == CAPSULE:
        return norm(beyond_kind(solid[0], solid[1], along(origin, u, 0.5))) - norm(u) / 2
    if kind == TRIANGLE:
        middle = scale(1 / 3, add(u, v))
        radius = max(norm(middle), norm(subtract(u, middle)), norm(subtract(v, middle)))
        return norm(beyond_kind(solid[0], solid[1], add(origin, middle))) - radius
    return 0.0


@kernel
def to_sphere(solid: Primitive, axes: Rotation, origin: Triple, spheres: Matrix, row: int) -> float:
    """Bound the distance to a node of a `CloudTree`, in whose frame the solid has these axes and origin."""
    center = unrotate(axes, subtract(read(spheres, row, 0), origin))
    return float(norm(beyond_kind(solid[0], solid[1], center)) - spheres[row, 3])


@kernel
def leaf_item(tree: CloudTree, leaf: int, item: int) -> Convex:
    """Return a point of a cloud, or a triangle of a mesh."""
    items = tree.leaves[leaf]
    a = read_column(items, 0, item)
    if not len(tree.prisms):
        return CAPSULE, a, _ZERO, _ZERO, _ZERO
    b = read_column(items, 3, item)
    c = read_column(items, 6, item)
    return TRIANGLE, a, subtract(b, a), subtract(c, a), subtract(c, b)
