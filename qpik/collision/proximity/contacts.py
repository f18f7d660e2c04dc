"""Finding the near pairs: a robot's shapes against solids, and against each other.

The broad phase tests a sphere round each link, and then one round each of the link's shapes. Far off, a
link's nearest shape stands for the rest.
"""

import math

from qpik.collision.geometry.distances import (
    Nearest,
    along,
    nearest_fraction,
)
from qpik.collision.geometry.obstacles import BOX, CAPSULE, CYLINDER, Solid
from qpik.collision.geometry.rows import read, write
from qpik.collision.geometry.solids import beyond_kind, to_kind, turn_into
from qpik.collision.scene.shapes import Shapes
from qpik.compiled import Indices, Matrix, Struct, Vector, inline, kernel
from qpik.model.kinematics import Kinematics, body_twist
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import (
    Triple,
    add,
    dot,
    norm,
    pose_column,
    read_column,
    rotate,
    scale,
    subtract,
    triple,
)

# The most contacts that one shape can have with one solid.
PER_PAIR = 3
# Contacts nearer to each other than this are one, in m.
_SAME = 0.005
# The cosine within which two normals count as those of one flat contact.
_FLAT = 0.98
# The work of a contact, with the row that is made of it.
_CONTACT_WORK = 10


class Probe(Struct):
    """One search for pairs that are nearer than `reach`, and the contacts found with one obstacle."""

    kinematics: Kinematics
    shapes: Shapes
    reach: float = 0.0
    complete: float = math.inf  # Farther than this, a pair counts only if it is its link's nearest so far.
    detail: float = 0.0  # Nearer than this, a pair gets all the contacts that it takes to hold it off.
    ranges: Vector  # The most that `detail` need be: for each link, and then for each pair of links.
    exact: bool = False  # Only the nearest pair is wanted, so `reach` shrinks to each one found.
    time: float = 0.0  # Obstacles are taken to have kept their velocities for this long.
    warning: float = 0.0  # A moving obstacle is within reach this much earlier, in s.

    obstacle: int = 0
    velocity: Vector  # The obstacle's.
    early: float = 0.0  # What its speed adds to `reach` and to `complete`.
    limit: float = 0.0  # The reach for the current link.
    near: float = 0.0  # The detail for that link. Pairs nearer than this always count.
    work: int = 0  # As `Batch.work`.
    count: int = 0
    shape: Indices
    other: Indices  # The second shape of a pair within the robot, or -1.
    distance: Vector
    margin: Vector
    witness: Matrix  # The nearest point on the shape's segment, and the normal away from the other.
    unlisted: float = 0.0  # The least distance of any contact that there was no room for.


@kernel
def place_shapes(probe: Probe) -> None:
    """Move the shapes to their bodies, which must have been placed."""
    shapes = probe.shapes
    poses = probe.kinematics.poses
    for link in range(len(shapes.link_bound)):
        body = shapes.body[shapes.first[link]]
        rotation = pose_column(poses, body, 0), pose_column(poses, body, 1), pose_column(poses, body, 2)
        origin = pose_column(poses, body, 3)
        write(shapes.center, link, 0, add(origin, rotate(rotation, read(shapes.local_center, link, 0))))
        for shape in range(shapes.first[link], shapes.first[link + 1]):
            write(shapes.placed, shape, 0, add(origin, rotate(rotation, read(shapes.local, shape, 0))))
            write(shapes.placed, shape, 3, rotate(rotation, read(shapes.local, shape, 3)))


@kernel
def add_contact(probe: Probe, shape: int, other: int, margin: float, nearest: Nearest) -> None:
    """Record a contact. `nearest` is between the surfaces, with its normal in the base frame."""
    index = probe.count
    placed = probe.shapes.placed
    probe.count = index + 1
    probe.shape[index] = shape
    probe.other[index] = other
    probe.distance[index] = nearest[0]
    probe.margin[index] = margin
    write(probe.witness, index, 0, along(read(placed, shape, 0), read(placed, shape, 3), nearest[1]))
    write(probe.witness, index, 3, nearest[2])
    probe.work += _CONTACT_WORK
    probe.limit = min(probe.limit, max(nearest[0], max(probe.complete, probe.near) + probe.early))
    if probe.exact:
        probe.reach = probe.limit = min(probe.reach, nearest[0])


@inline
def begin(probe: Probe, solid: Solid) -> Triple:
    """Start on an obstacle, and return where its origin is."""
    velocity = triple(solid.velocity)
    probe.velocity[0], probe.velocity[1], probe.velocity[2] = velocity
    probe.early = norm(velocity) * probe.warning
    return along(read_column(solid.pose, 0, 3), velocity, probe.time)


@inline
def begin_link(probe: Probe, index: int) -> None:
    probe.near = min(probe.detail, probe.ranges[index])
    probe.limit = probe.reach + probe.early
    probe.work += 1


@inline
def _may_be_within(solid: Solid, offset: Triple, limit: float) -> bool:
    """Tell whether a point, given from the solid's origin, may be nearer than `limit`."""
    offset = beyond_kind(solid.kind, triple(solid.extent), turn_into(solid, offset))
    return dot(offset, offset) <= max(limit, 0.0) ** 2


@inline
def _alongside(kind: int, extent: Triple, start: Triple, span: Triple, normal: Triple) -> tuple[float, float]:
    """Return the stretch of a segment that lies alongside a round solid, or over a face or an edge."""
    if kind == CAPSULE:
        return nearest_fraction(start, span, (0.0, 0.0, 0.0)), nearest_fraction(start, span, extent)
    if kind == CYLINDER and normal[2] ** 2 > _FLAT**2:
        level = span[0], span[1], 0.0
        square = max(dot(level, level), 1e-24)
        middle = -dot(start, level) / square
        half = math.sqrt(max(middle**2 + (extent[0] ** 2 - start[0] ** 2 - start[1] ** 2) / square, 0.0))
        return min(max(middle - half, 0.0), 1.0), min(max(middle + half, 0.0), 1.0)
    low, high = 0.0, 1.0
    for axis in range(0 if kind == BOX else 2 if kind == CYLINDER else 3, 3):
        if normal[axis] ** 2 < 1 - _FLAT**2 and span[axis] != 0:
            one, two = (-extent[axis] - start[axis]) / span[axis], (extent[axis] - start[axis]) / span[axis]
            low, high = max(low, min(one, two)), min(high, max(one, two))
    return min(low, 1.0), max(high, 0.0)


@kernel
def _add_pair(
    probe: Probe,
    pair: tuple[int, int],
    margin: float,
    kind: int,
    pose: Matrix,
    lines: tuple[Triple, Triple, Triple],
    radii: float,
) -> None:
    """Add the contacts of a segment with a solid. `lines` is its start and span, and the solid's extent."""
    start, span, extent = lines
    distance, fraction, normal = to_kind(kind, extent, start, span)
    probe.work += 3 if kind != CYLINDER else 8 if distance > 0 else 100
    if distance - radii >= probe.limit:
        return
    rotation = read_rotation(pose)
    length = norm(span)
    add_contact(probe, pair[0], pair[1], margin, (distance - radii, fraction, rotate(rotation, normal)))
    if distance - radii >= probe.near or (kind == CAPSULE and dot(extent, extent) == 0):
        return
    # A capsule that lies flat on something would seesaw its way in, if only one point held it off.
    for place in _alongside(kind, extent, start, span, normal):
        if abs(place - fraction) * length > _SAME:
            distance, _, direction = to_kind(kind, extent, along(start, span, place), (0.0, 0.0, 0.0))
            if distance - radii < probe.limit and dot(direction, normal) > _FLAT:
                nearest = distance - radii, place, rotate(rotation, direction)
                add_contact(probe, pair[0], pair[1], margin, nearest)


def find_solid_contacts(solid: Solid, probe: Probe) -> None:
    shapes = probe.shapes
    origin = begin(probe, solid)
    for link in range(len(shapes.link_bound)):
        begin_link(probe, link)
        center = subtract(read(shapes.center, link, 0), origin)
        if _may_be_within(solid, center, probe.limit + solid.radius + shapes.link_bound[link]):
            probe.work += (shapes.first[link + 1] - shapes.first[link]) // 2
            for shape in range(shapes.first[link], shapes.first[link + 1]):
                start = subtract(read(shapes.placed, shape, 0), origin)
                span = read(shapes.placed, shape, 3)
                margin = shapes.margins[probe.obstacle, shape]
                middle = along(start, span, 0.5)
                limit = probe.limit + solid.radius + shapes.bound[shape]
                if margin > -math.inf and _may_be_within(solid, middle, limit):
                    lines = turn_into(solid, start), turn_into(solid, span), triple(solid.extent)
                    radii = shapes.radius[shape] + solid.radius + min(margin, 0.0)
                    margin = max(margin, 0.0)
                    _add_pair(probe, (shape, -1), margin, solid.kind, solid.pose, lines, radii)


@inline
def _spheres_within(first: Triple, second: Triple, limit: float) -> bool:
    offset = subtract(first, second)
    return limit > 0 and dot(offset, offset) < limit * limit


def find_own_contacts(shapes: Shapes, probe: Probe) -> None:
    probe.velocity[0] = probe.velocity[1] = probe.velocity[2] = probe.early = 0.0
    placed = shapes.placed
    unturned = probe.kinematics.poses[0]
    for row in range(len(shapes.link_pairs)):
        one, two = shapes.link_pairs[row, 0], shapes.link_pairs[row, 1]
        begin_link(probe, len(shapes.link_bound) + row)
        limit = probe.limit + shapes.link_bound[one] + shapes.link_bound[two]
        if _spheres_within(read(shapes.center, one, 0), read(shapes.center, two, 0), limit):
            probe.work += (shapes.link_pairs[row, 3] - shapes.link_pairs[row, 2]) // 4
            for pair in range(shapes.link_pairs[row, 2], shapes.link_pairs[row, 3]):
                shape = shapes.pairs[pair, 0]
                other = shapes.pairs[pair, 1]
                start = subtract(read(placed, shape, 0), read(placed, other, 0))
                span = read(placed, shape, 3)
                extent = read(placed, other, 3)
                limit = probe.limit + shapes.bound[shape] + shapes.bound[other]
                if _spheres_within(along(start, span, 0.5), scale(0.5, extent), limit):
                    margin = shapes.pair_margin[pair]
                    radii = shapes.pair_radii[pair]
                    _add_pair(probe, (shape, other), margin, CAPSULE, unturned, (start, span, extent), radii)


@inline
def contact_bodies(probe: Probe, contact: int) -> tuple[int, int]:
    """Return the two bodies of a contact. An obstacle counts as a part of the base."""
    other = probe.other[contact]
    return probe.shapes.body[probe.shape[contact]], 0 if other < 0 else probe.shapes.body[other]


@kernel
def write_gradient(probe: Probe, contact: int, gradient: Vector, speeds: Vector) -> float:
    """Write ∂distance/∂q for a contact.

    Returns about the most that its path can bend, in m/s², while no joint is faster than `speeds`.
    """
    kinematics = probe.kinematics
    tree = probe.kinematics.tree
    point = read(probe.witness, contact, 0)
    normal = read(probe.witness, contact, 3)
    for joint in range(len(gradient)):
        gradient[joint] = 0.0
    # Parents have lower numbers, so this stops where the two chains meet: joints above that move both alike.
    one, two = contact_bodies(probe, contact)
    speed = spin = 0.0
    while one != two:
        body = max(one, two)
        joint = tree.variable[max(one, two)]
        linear, angular = body_twist(kinematics, body, point)
        gradient[joint] += dot(normal, linear) if body == one else -dot(normal, linear)
        speed += speeds[joint] * norm(linear)
        spin += speeds[joint] * norm(angular)
        one, two = (tree.parent[one], two) if body == one else (one, tree.parent[two])
    return speed * spin
