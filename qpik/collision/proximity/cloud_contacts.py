"""Finding the points of a cloud, or of a mesh, that hold a shape off.

The nearest point is not enough in a corner, and all near points are too many. So each contact also
stands for the points behind its tangent plane, and the search is repeated among the rest. A triangle
counts as the few of its points that can be nearest to a segment.
"""

import math

from qpik.collision.geometry.cloud_tree import next_node
from qpik.collision.geometry.distances import across, along, nearest_fraction
from qpik.collision.geometry.obstacles import Cloud
from qpik.collision.geometry.rows import pick, read
from qpik.collision.geometry.solids import turn_into
from qpik.collision.geometry.triangles import (
    CANDIDATES,
    TOUCHING,
    at_rest,
    candidate_points,
    encloses,
    may_reach,
    near_items,
    penetration,
)
from qpik.collision.proximity.contacts import Probe, add_contact, begin, begin_link
from qpik.compiled import LANES, at_most, in_lane, inline, kernel
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import Triple, add, dot, norm, read_column, rotate, scale, subtract

# The most contacts that one shape can have with one cloud.
PER_CLOUD = 24
# A search may miss by this fraction of the room left before the margin. It is exact at the margin.
_ROUGHNESS = 0.2
# A plane stands for points this far in front of it, in m, and as far again as a fraction of that room.
_THICKNESS = 1e-3
# It does so only this far along the capsule, in m, or else the capsule could seesaw.
_CONTACT_LENGTH = 0.03


def find_cloud_contacts(cloud: Cloud, probe: Probe) -> None:
    shapes = probe.shapes
    origin = begin(probe, cloud.solid)
    if len(cloud.tree.leaves):
        for link in range(len(shapes.link_bound)):
            begin_link(probe, link)
            center = turn_into(cloud.solid, subtract(read(shapes.center, link, 0), origin))
            radius = max(probe.limit, 0.0) + cloud.solid.radius + shapes.link_bound[link]
            if may_reach(cloud.tree, center, (0.0, 0.0, 0.0), radius) or encloses(cloud, center):
                for shape in range(shapes.first[link], shapes.first[link + 1]):
                    if shapes.margins[probe.obstacle, shape] > -math.inf:
                        _add_shape(cloud, probe, shape, origin)


@inline
def _add_shape(cloud: Cloud, probe: Probe, shape: int, origin: Triple) -> None:
    shapes = probe.shapes
    solid = cloud.solid
    rotation = read_rotation(cloud.solid.pose)
    margin = shapes.margins[probe.obstacle, shape]
    radii = shapes.radius[shape] + solid.radius
    radii += min(margin, 0.0)
    margin = max(margin, 0.0)
    start = turn_into(solid, subtract(read(shapes.placed, shape, 0), origin))
    span = turn_into(solid, read(shapes.placed, shape, 3))
    first = probe.count
    limit = probe.limit + radii
    deep = encloses(cloud, start)
    while not deep:
        found, point = _nearest_point(cloud, probe, (start, span, origin), first, limit, radii + margin)
        if not found:
            return
        fraction = nearest_fraction(start, span, point)
        offset = subtract(along(start, span, fraction), point)
        distance = norm(offset)
        if distance < TOUCHING and cloud.tree.leaves.shape[1] > 3:
            break
        if probe.count - first == PER_CLOUD:
            probe.unlisted = min(probe.unlisted, distance - radii)
            return
        normal = scale(1 / distance, offset) if distance > 1e-12 else across(span, span)
        add_contact(probe, shape, -1, margin, (distance - radii, fraction, rotate(rotation, normal)))
        limit = min(limit, probe.near + radii)
        if distance >= limit:
            return
    depth, fraction, normal = penetration(cloud, start, span)
    probe.count = first
    probe.work += 100
    add_contact(probe, shape, -1, margin, (depth - radii, fraction, rotate(rotation, normal)))


@inline
def _coverage(cloud: Cloud, probe: Probe, first: int, origin: Triple, center: Triple, radius: float) -> float:
    """Return a number that is positive if a contact from `first` on stands for a whole ball.

    The ball, or one in each lane, is given in the cloud's frame.
    """
    shape = probe.shape[first]
    center = add(origin, rotate(read_rotation(cloud.solid.pose), center))
    start = read(probe.shapes.placed, shape, 0)
    span = read(probe.shapes.placed, shape, 3)
    foot = along(start, span, nearest_fraction(start, span, center))
    length = norm(span)
    stretch = max(max(_CONTACT_LENGTH, length / 6) - min(radius, length), 0.0)
    most = 0.0 * foot[0]
    for contact in range(first, probe.count):
        witness = read(probe.witness, contact, 0)
        distance = probe.distance[contact]
        depth = distance + probe.shapes.radius[shape] + cloud.solid.radius
        depth -= _THICKNESS + 2 * _ROUGHNESS * max(distance - probe.margin[contact], 0.0)
        aside = subtract(foot, witness)
        behind = dot(subtract(witness, center), read(probe.witness, contact, 3)) - radius - depth
        most = max(min(behind, stretch**2 - dot(aside, aside)), most)
    return most


@inline
def _gap(start: Triple, span: Triple, inverse: float, point: Triple) -> float:
    """Return the squared distance of a point from a segment. `inverse` is 1 / ‖span‖²."""
    offset = subtract(point, start)
    offset = subtract(offset, scale(min(max(dot(offset, span) * inverse, 0.0), 1.0), span))
    return dot(offset, offset)


@kernel
def _nearest_point(
    cloud: Cloud, probe: Probe, lines: tuple[Triple, Triple, Triple], first: int, limit: float, floor: float
) -> tuple[bool, Triple]:
    """Find the nearest point within `limit` of a segment that no contact from `first` on stands for.

    `lines` is the segment's start and span in the cloud's frame, and that frame's origin. The search
    is exact for points nearer than `floor`.
    """
    start, span, origin = lines
    spheres = cloud.tree.spheres
    leaves = cloud.tree.leaves
    inverse = 1 / max(dot(span, span), 1e-24)
    found = False
    best = start
    search_radius = limit
    has_contacts = probe.count > first
    node = 1
    waiting = 0
    while node:
        center = read(spheres, node, 0)
        radius = spheres[node, 3]
        probe.work += 1
        near = (
            search_radius + radius > 0 and _gap(start, span, inverse, center) < (search_radius + radius) ** 2
        )
        if near and not (has_contacts and _coverage(cloud, probe, first, origin, center, radius) > 0):
            if node < len(leaves):
                left = _gap(start, span, inverse, read(spheres, 2 * node, 0))
                right = _gap(start, span, inverse, read(spheres, 2 * node + 1, 0))
                node = 2 * node + (right < left)
                waiting = 2 * waiting + 1
                continue
            leaf = node - len(leaves)
            if not len(cloud.tree.prisms):
                probe.work += leaves.shape[2]
                for item in range(leaves.shape[2]):
                    point = read_column(leaves[leaf], 0, item)
                    square = _gap(start, span, inverse, point)
                    if square < max(limit, 0.0) ** 2 and not (
                        has_contacts and _coverage(cloud, probe, first, origin, point, 0.0) > 0
                    ):
                        found = True
                        best = point
                        limit = math.sqrt(square)
            else:
                items = near_items(cloud.tree, leaf, at_rest(start, span), search_radius)
                if items:
                    for candidate in range(CANDIDATES):
                        probe.work += 3
                        points = candidate_points(cloud.tree.prisms, leaf, candidate, start, span)
                        squares = _gap(start, span, inverse, points)
                        lanes = items & at_most(squares, limit**2)
                        if lanes and has_contacts:
                            lanes &= at_most(_coverage(cloud, probe, first, origin, points, 0.0), 0.0)
                        if lanes:
                            for item in range(LANES):
                                if lanes >> item & 1 and in_lane(squares, item) < max(limit, 0.0) ** 2:
                                    found = True
                                    best = pick(points, item)
                                    limit = math.sqrt(in_lane(squares, item))
            if found:
                search_radius = limit if probe.exact else limit - _ROUGHNESS * max(limit - floor, 0.0)
        node, waiting = next_node(node, waiting)
    return found, best
