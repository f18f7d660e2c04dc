"""Finding the contacts of the boxes and cylinders that a robot holds.

A face that lies flat on something would seesaw its way in, if only one point held it off. So the solid is
divided into 3 × 3 × 3 cells, and each cell keeps its nearest contact for each axis that a normal may lie
along. A cloud's points fill the cells by themselves. A large shape is also tilted four ways, and the points
that are then nearest are the corners of the patch where the two meet.
"""

import math

import numpy as np

from qpik.collision.geometry.cloud_tree import next_node
from qpik.collision.geometry.convex import (
    Convex,
    Primitive,
    Separation,
    as_convex,
    leaf_item,
    lower_bound,
    seen_from,
    separation,
    to_sphere,
)
from qpik.collision.geometry.distances import across, along
from qpik.collision.geometry.obstacles import CAPSULE, HALF_SPACE, Cloud, Obstacle, PointCloud, Solid
from qpik.collision.geometry.rows import read, write
from qpik.collision.geometry.solids import beyond_kind, turn_into
from qpik.collision.geometry.surface import Surface
from qpik.collision.geometry.triangles import encloses, penetration
from qpik.collision.proximity.contacts import Probe, add_contact, begin, begin_link
from qpik.collision.scene.held import HeldSolids, primitive
from qpik.compiled import Hook, Hooks, Matrix, Struct, call, compile_kernel, inline, kernel, link
from qpik.model.kinematics import compose
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import (
    Rotation,
    Triple,
    add,
    cross,
    dot,
    norm,
    rotate,
    scale,
    subtract,
    triple,
    unrotate,
)

# The most contacts that a solid can have with one obstacle, or with one link.
PER_SOLID = 81

# The columns of `_Search.cells`.
_POINT, _NORMAL, _DISTANCE, _MARGIN, _OTHER, _COLUMNS = 0, 3, 6, 7, 8, 9
# In rad. A corner is found if the two faces are this near to parallel.
_TILT = 0.15
# The cosine within which the normal of a tilted shape still belongs to the same patch.
_FLAT = 0.95
# In m: this near to its margin, a solid always gets all its contacts.
_AT_MARGIN = 0.005
# The work of one exact distance, as `Batch.work`.
_WORK = 20
_ZERO = (0.0, 0.0, 0.0)


class _Search(Struct):
    held: HeldSolids
    capsules: Hooks  # The search for the robot's capsules, which runs first.
    cells: Matrix  # The nearest contact in each, in the solid's frame. It is empty between searches.
    filled: bool = False


class _SolidSearch(Struct):
    search: _Search
    solid: Solid


class _CloudSearch(Struct):
    search: _Search
    cloud: Cloud


def with_held_contacts(capsules: Hook, held: HeldSolids, obstacle: Obstacle | None) -> Hook:
    """Extend a search for contacts with an obstacle, or with the robot itself, to the solids it holds."""
    search = _Search(held=held, capsules=link([capsules]), cells=np.full((PER_SOLID, _COLUMNS), math.inf))
    if obstacle is None:
        return Hook(_find_with_links, search)
    if isinstance(obstacle, PointCloud | Surface):
        return Hook(_find_with_cloud, _CloudSearch(search=search, cloud=obstacle._cloud))
    return Hook(_find_with_solid, _SolidSearch(search=search, solid=obstacle._solid))


def compile_held_contacts(has_clouds: bool) -> None:
    compile_kernel(_find_with_solid)
    compile_kernel(_find_with_links)
    if has_clouds:
        compile_kernel(_find_with_cloud)


@kernel
def _pose(held: HeldSolids, probe: Probe, index: int) -> tuple[Rotation, Triple]:
    body = probe.shapes.body[probe.shapes.first[held.link[index]]]
    return compose(probe.kinematics.poses, body, held.pose, index)


@inline
def _begin_solid(probe: Probe, own: int, margin: float) -> None:
    """IK takes one contact for each shape, which is too few for a solid that has reached its margin."""
    begin_link(probe, own)
    if not probe.exact:
        probe.near = max(probe.near, margin + _AT_MARGIN)


def _find_with_solid(against: _SolidSearch, probe: Probe) -> None:
    search = against.search
    solid = against.solid
    held = search.held
    call(search.capsules, 0, probe)
    origin = begin(probe, solid)
    for index, own in enumerate(held.link):
        margin = probe.shapes.margins[probe.obstacle, probe.shapes.first[own]]
        _begin_solid(probe, own, margin)
        axes, center = _pose(held, probe, index)
        offset = beyond_kind(solid.kind, triple(solid.extent), turn_into(solid, subtract(center, origin)))
        reach = max(probe.limit + solid.radius + probe.shapes.link_bound[own], 0.0)
        if margin > -math.inf and norm(offset) <= reach:
            other = as_convex(solid.kind, triple(solid.extent), read_rotation(solid.pose), origin)
            _offer(search, probe, index, seen_from(axes, center, other), solid.radius, margin, -1)
            _add_contacts(search, probe, index)


def _find_with_links(search: _Search, probe: Probe) -> None:
    held = search.held
    shapes = probe.shapes
    call(search.capsules, 0, probe)
    for index, own in enumerate(held.link):
        axes, center = _pose(held, probe, index)
        for other_link in range(len(shapes.link_bound)):
            begin_link(probe, own)
            probe.near = probe.detail
            apart = norm(subtract(center, read(shapes.center, other_link, 0)))
            if apart - shapes.link_bound[own] - shapes.link_bound[other_link] >= probe.limit:
                continue
            for shape in range(shapes.first[other_link], shapes.first[other_link + 1]):
                margin = held.margins[index, shape]
                if margin > -math.inf:
                    other = seen_from(axes, center, _placed(held, probe, other_link, shape))
                    _offer(search, probe, index, other, shapes.radius[shape], margin, shape)
            _add_contacts(search, probe, index)


@inline
def _placed(held: HeldSolids, probe: Probe, owner: int, shape: int) -> Convex:
    """Return one of the robot's shapes in the base frame."""
    index = held.of_link[owner]
    if index < 0:
        return CAPSULE, read(probe.shapes.placed, shape, 0), read(probe.shapes.placed, shape, 3), _ZERO, _ZERO
    axes, center = _pose(held, probe, index)
    return as_convex(held.kind[index], read(held.extent, index, 0), axes, center)


def _find_with_cloud(against: _CloudSearch, probe: Probe) -> None:
    search = against.search
    cloud = against.cloud
    held = search.held
    call(search.capsules, 0, probe)
    origin = begin(probe, cloud.solid)
    for index, own in enumerate(held.link):
        margin = probe.shapes.margins[probe.obstacle, probe.shapes.first[own]]
        _begin_solid(probe, own, margin)
        if margin == -math.inf or not len(cloud.tree.leaves):
            continue
        (x, y, z), center = _pose(held, probe, index)
        axes = turn_into(cloud.solid, x), turn_into(cloud.solid, y), turn_into(cloud.solid, z)
        center = turn_into(cloud.solid, subtract(center, origin))
        if encloses(cloud, center):  # Its triangles would push it in all directions.
            depth, _, outward = penetration(cloud, center, _ZERO)
            normal = unrotate(axes, outward)
            distance, point, _ = separation(
                primitive(held, index), (HALF_SPACE, scale(-depth, normal), normal, _ZERO, _ZERO)
            )
            _keep(search, probe, index, (distance + max(-margin, 0.0), point, normal), margin, -1)
        else:
            _search_tree(against, probe, index, axes, center, margin)
        _add_contacts(search, probe, index)


@kernel
def _search_tree(
    against: _CloudSearch, probe: Probe, index: int, axes: Rotation, center: Triple, margin: float
) -> None:
    """Offer each item that may be near the solid, whose pose is given in the cloud's frame."""
    tree = against.cloud.tree
    radius = against.cloud.solid.radius
    solid = primitive(against.search.held, index)
    node = 1
    waiting = 0
    while node:
        probe.work += 1
        if to_sphere(solid, axes, center, tree.spheres, node) <= max(probe.limit + radius, 0.0):
            if node < len(tree.leaves):
                left = to_sphere(solid, axes, center, tree.spheres, 2 * node)
                node = 2 * node + (to_sphere(solid, axes, center, tree.spheres, 2 * node + 1) < left)
                waiting = 2 * waiting + 1
                continue
            for item in range(tree.leaves.shape[2]):
                other = seen_from(axes, center, leaf_item(tree, node - len(tree.leaves), item))
                _offer(against.search, probe, index, other, radius, margin, -1)
        node, waiting = next_node(node, waiting)


@kernel
def _offer(
    search: _Search, probe: Probe, index: int, other: Convex, radius: float, margin: float, shape: int
) -> None:
    """Keep the contacts with a convex shape of this radius, which is given in the solid's frame."""
    solid = primitive(search.held, index)
    radius += min(margin, 0.0)
    probe.work += 1
    if lower_bound(solid, other) > max(probe.limit + radius, 0.0):
        return
    distance, point, normal = separation(solid, other)
    probe.work += _WORK
    _keep(search, probe, index, (distance - radius, point, normal), margin, shape)
    is_small = max(norm(other[2]), norm(other[3]), norm(other[4])) < 0.1 * norm(solid[1])
    if distance - radius >= probe.near or (is_small and other[0] != HALF_SPACE):
        return
    pivot = along(point, normal, -distance)
    hinge = across(normal, (1.0, 1.0, 1.0))  # A diagonal of a box's face, so that each tilt finds a corner.
    for _ in range(4):
        hinge = cross(normal, hinge)
        gap, corner, facing = _tilted(solid, other, pivot, normal, hinge, distance)
        probe.work += _WORK
        if dot(facing, normal) > _FLAT:
            _keep(search, probe, index, (gap - radius, corner, normal), margin, shape)


@kernel
def _tilted(
    solid: Primitive, other: Convex, pivot: Triple, normal: Triple, hinge: Triple, distance: float
) -> Separation:
    """Find the nearest points with the other shape tilted, and return their gap as it is without the tilt."""
    kind, origin, u, v, w = other
    # The shape is drawn back, so that the tilt cannot make the two overlap.
    center = along(pivot, normal, min(distance, 0.0) - 2.1 * _TILT * norm(solid[1]))
    origin = add(center, _turned(subtract(origin, pivot), hinge, _TILT))
    tilted = kind, origin, _turned(u, hinge, _TILT), _turned(v, hinge, _TILT), _turned(w, hinge, _TILT)
    gap, point, facing = separation(solid, tilted)
    opposite = _turned(subtract(along(point, facing, -gap), center), hinge, -_TILT)
    return dot(normal, subtract(subtract(point, pivot), opposite)), point, facing


@kernel
def _turned(vector: Triple, axis: Triple, angle: float) -> Triple:
    sideways = cross(axis, vector)
    return along(along(vector, sideways, math.sin(angle)), cross(axis, sideways), 1 - math.cos(angle))


@kernel
def _keep(search: _Search, probe: Probe, index: int, found: Separation, margin: float, shape: int) -> None:
    distance, point, normal = found
    if distance >= probe.limit:
        return
    cell = 0
    for axis in range(3):
        cell = axis if abs(normal[axis]) > abs(normal[cell]) else cell
    for axis in range(3):
        third = search.held.extent[index, axis] / 3
        cell = 3 * cell + (point[axis] > third) + (point[axis] >= -third)
    cells = search.cells
    if distance < cells[cell, _DISTANCE]:
        write(cells, cell, _POINT, point)
        write(cells, cell, _NORMAL, normal)
        write(cells, cell, _DISTANCE, (distance, max(margin, 0.0), float(shape)))
        search.filled = True
    # Beyond `near`, the nearest contact stands for the rest.
    probe.limit = min(probe.limit, max(distance, probe.near + probe.early))


@kernel
def _add_contacts(search: _Search, probe: Probe, index: int) -> None:
    """Move the contacts from the cells to the probe."""
    if not search.filled:
        return
    search.filled = False
    cells = search.cells
    axes, center = _pose(search.held, probe, index)
    shape = probe.shapes.first[search.held.link[index]]
    limit = probe.limit
    for cell in range(len(cells)):
        distance = cells[cell, _DISTANCE]
        cells[cell, _DISTANCE] = math.inf
        if distance <= limit and distance < math.inf:
            nearest = distance, 0.0, rotate(axes, read(cells, cell, _NORMAL))
            add_contact(probe, shape, int(cells[cell, _OTHER]), cells[cell, _MARGIN], nearest)
            write(probe.witness, probe.count - 1, 0, add(center, rotate(axes, read(cells, cell, _POINT))))
