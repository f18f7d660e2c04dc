"""Distances from a segment to the triangles of a mesh, and whether a point is inside it."""

import math

from qpik.collision.geometry.cloud_tree import CloudTree, next_node
from qpik.collision.geometry.distances import Nearest, across, along, nearest_fraction
from qpik.collision.geometry.obstacles import Cloud
from qpik.collision.geometry.prisms import Swept, corners, squared_gaps
from qpik.collision.geometry.rows import pick, read
from qpik.compiled import ALL_LANES, Matrices, at_most, inline, kernel, select
from qpik.spatial.vectors import Triple, add, cross, dot, norm, read_column, scale, subtract

# A triangle's point that is nearest to a segment is on one of three edges, under one of two ends, or
# where the segment crosses it.
CANDIDATES = 6
# A segment this near, in m, has met the surface.
TOUCHING = 1e-9
# A unit vector that lines up with no edge that a person would draw.
_RAY = (0.5377397181934, 0.3141592653590, 0.7823937323651)
_ZERO = (0.0, 0.0, 0.0)
_FAR = 1e30


@inline
def candidate_points(prisms: Matrices, leaf: int, candidate: int, start: Triple, span: Triple) -> Triple:
    """Return one point of each of a leaf's triangles that may be nearest to a segment, or one at infinity."""
    if candidate < 3:  # As in `to_segment`.
        corner = corners(prisms, leaf, candidate)
        edge = subtract(corners(prisms, leaf, (candidate + 1) % 3), corner)
        normal = cross(edge, span)
        skew = dot(normal, normal)
        fraction = min(max(dot(cross(subtract(start, corner), span), normal) / skew, 0.0), 1.0)
        fraction = select(at_most(skew, 1e-20 * dot(span, span) * dot(edge, edge)), 0.5, fraction)
        other = along(start, span, nearest_fraction(start, span, along(corner, edge, fraction)))
        return along(corner, edge, nearest_fraction(corner, edge, other))
    a, b, c = corners(prisms, leaf, 0), corners(prisms, leaf, 1), corners(prisms, leaf, 2)
    normal = cross(subtract(b, a), subtract(c, a))
    depth = dot(subtract(a, start), normal)
    climb = dot(span, normal)
    fraction = select(ALL_LANES * (candidate < 5), candidate - 3.0, min(max(depth / climb, 0.0), 1.0))
    point = along(along(start, span, fraction), normal, (depth - fraction * climb) / dot(normal, normal))
    a, b, c = subtract(a, point), subtract(b, point), subtract(c, point)
    turn = min(min(dot(cross(a, b), normal), dot(cross(b, c), normal)), dot(cross(c, a), normal))
    outside = at_most(turn, 0.0)  # So is a NaN, from a triangle with no area.
    return select(outside, _FAR, point[0]), select(outside, _FAR, point[1]), select(outside, _FAR, point[2])


@inline
def _windings(a: Triple, b: Triple, c: Triple, direction: Triple) -> int:
    """Return ±1 if the line through the origin along `direction` passes through a triangle, or else 0."""
    one = dot(cross(a, b), direction)
    two = dot(cross(b, c), direction)
    three = dot(cross(c, a), direction)
    return int(min(one, two, three) > 0) - int(max(one, two, three) < 0)


@kernel
def nearest_points(prisms: Matrices, leaf: int, start: Triple, span: Triple) -> Triple:
    """Return the point of each of a leaf's triangles that is nearest to a segment."""
    x, y, z = corners(prisms, leaf, 0)
    least = 0.0 * x + math.inf
    for candidate in range(CANDIDATES):
        point = candidate_points(prisms, leaf, candidate, start, span)
        offset = subtract(along(start, span, nearest_fraction(start, span, point)), point)
        kept = at_most(least, dot(offset, offset))
        least = min(dot(offset, offset), least)
        x, y, z = select(kept, x, point[0]), select(kept, y, point[1]), select(kept, z, point[2])
    return x, y, z


@kernel
def to_point(start: Triple, span: Triple, point: Triple) -> Nearest:
    fraction = nearest_fraction(start, span, point)
    offset = subtract(along(start, span, fraction), point)
    distance = norm(offset)
    return distance, fraction, scale(1 / distance, offset) if distance > TOUCHING else across(span, span)


@inline
def to_node(tree: CloudTree, node: int, start: Triple, span: Triple) -> float:
    """Return the distance from a segment to a node's sphere."""
    center = read(tree.spheres, node, 0)
    offset = subtract(along(start, span, nearest_fraction(start, span, center)), center)
    return float(norm(offset) - tree.spheres[node, 3])


@kernel
def near_items(tree: CloudTree, leaf: int, swept: Swept, limit: float) -> int:
    """Return the set of a leaf's items that may be within `limit` of all that a segment sweeps."""
    every = (1 << tree.leaves.shape[2]) - 1
    if not len(tree.prisms):
        return int(every)
    return int(every & at_most(squared_gaps(tree.prisms, leaf, swept), max(limit, TOUCHING) ** 2))


@inline
def at_rest(start: Triple, span: Triple) -> Swept:
    return along(start, span, 0.5), scale(0.5, span), _ZERO, _ZERO


@kernel
def may_reach(tree: CloudTree, center: Triple, velocity: Triple, radius: float) -> bool:
    """Tell whether a ball may meet an item, on its way from `center − velocity` to `center + velocity`."""
    start = subtract(center, velocity)
    span = scale(2.0, velocity)
    node = 1
    waiting = 0
    while node:
        if to_node(tree, node, start, span) <= radius:
            if node < len(tree.leaves):
                node = 2 * node
                waiting = 2 * waiting + 1
                continue
            if near_items(tree, node - len(tree.leaves), at_rest(start, span), radius):
                return True
        node, waiting = next_node(node, waiting)
    return False


@kernel
def to_surface(tree: CloudTree, start: Triple, span: Triple) -> Nearest:
    """Return the distance from a segment to the nearest triangle."""
    best = math.inf, 0.0, _RAY
    leaves = tree.leaves
    node = 1
    waiting = 0
    while node:
        if to_node(tree, node, start, span) < best[0]:
            if node < len(leaves):
                right = to_node(tree, 2 * node + 1, start, span) < to_node(tree, 2 * node, start, span)
                node = 2 * node + right
                waiting = 2 * waiting + 1
                continue
            items = near_items(tree, node - len(leaves), at_rest(start, span), best[0])
            if items:
                points = nearest_points(tree.prisms, node - len(leaves), start, span)
                for item in range(leaves.shape[2]):
                    if items >> item & 1:
                        found = to_point(start, span, pick(points, item))
                        best = found if found[0] < best[0] else best
        node, waiting = next_node(node, waiting)
    return best


@kernel
def encloses(mesh: Cloud, point: Triple) -> bool:
    """Tell whether a point is inside a closed mesh, by the triangles that a ray from it crosses."""
    tree = mesh.tree
    leaves = mesh.tree.leaves
    if not mesh.closed or to_node(tree, 1, point, (0.0, 0.0, 0.0)) > 0:
        return False
    ray = scale(2 * tree.spheres[1, 3], _RAY)
    node = 1
    waiting = 0
    windings = 0
    while node:
        if to_node(tree, node, point, ray) <= TOUCHING:
            if node < len(leaves):
                node = 2 * node
                waiting = 2 * waiting + 1
                continue
            leaf = leaves[node - len(leaves)]
            for item in range(leaves.shape[2]):
                a = subtract(read_column(leaf, 0, item), point)
                b = subtract(read_column(leaf, 3, item), point)
                c = subtract(read_column(leaf, 6, item), point)
                turn = _windings(a, b, c, _RAY)
                if turn * dot(cross(a, b), c) > 0 and not tree.repeats[node - len(leaves), item]:
                    windings += turn
        node, waiting = next_node(node, waiting)
    # Where two closed parts of one mesh overlap, the count is even.
    return windings != 0 if mesh.oriented else windings % 2 == 1


@kernel
def penetration(mesh: Cloud, start: Triple, span: Triple) -> Nearest:
    """For a segment that enters a mesh: minus the depth of its deeper end, and the way to the surface.

    If both ends are outside, the one that has gone less far through is drawn back.
    """
    end = add(start, span)
    point = 0.0, 0.0, 0.0
    one, two = to_surface(mesh.tree, start, point), to_surface(mesh.tree, end, point)
    start_in = encloses(mesh, start)
    end_in = encloses(mesh, end)
    by_end = end_in if start_in != end_in else (two[0] > one[0]) == end_in
    depth, _, normal = two if by_end else one
    return -depth, 1.0 * by_end, scale(-1.0, normal)


@kernel
def to_mesh(mesh: Cloud, start: Triple, span: Triple) -> Nearest:
    """Return the signed distance from a segment to a mesh."""
    nearest = to_surface(mesh.tree, start, span)
    return penetration(mesh, start, span) if nearest[0] < TOUCHING or encloses(mesh, start) else nearest
