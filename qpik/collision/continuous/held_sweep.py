"""Checking the boxes and cylinders that a robot holds, over the stretches of a batch.

As for a capsule in `verdicts`, a plane must stay between the solid and the other shape. With h the solid's
support function, n the plane's normal, and v and ω the solid's twist over half a stretch, the solid sinks
toward the plane by no more than its chord error and

    max over both signs of  h(n ± n × ω) − h(n) ∓ n · v
"""

import math

from qpik.collision.continuous.batch import PADDING
from qpik.collision.continuous.sweep import is_checked, obstacle_origin, obstacle_pair
from qpik.collision.continuous.travel import (
    ANGULAR,
    LINEAR,
    ORIGIN,
    TRAVEL,
    Sweep,
    body_axes,
    bound_motion,
    chord_error_of,
)
from qpik.collision.continuous.verdicts import (
    DEPTH_TOLERANCE,
    Pair,
    check_lane,
    near_lanes,
    read_pair,
    widest_limit,
)
from qpik.collision.geometry.cloud_tree import next_node
from qpik.collision.geometry.convex import (
    Convex,
    Primitive,
    as_convex,
    leaf_item,
    lower_bound,
    seen_from,
    separation,
    support,
    to_sphere,
)
from qpik.collision.geometry.obstacles import CAPSULE, Cloud, Obstacle, PointCloud, Solid
from qpik.collision.geometry.rows import pick, read
from qpik.collision.geometry.solids import beyond_kind, turn_into
from qpik.collision.geometry.surface import Surface
from qpik.collision.scene.held import HeldSolids, primitive
from qpik.compiled import (
    LANES,
    Hook,
    Hooks,
    Struct,
    call,
    compile_kernel,
    in_lane,
    inline,
    kernel,
    link,
    load_lanes,
    load_triple,
)
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import (
    Rotation,
    Triple,
    add,
    cross,
    dot,
    norm,
    pose_column,
    rotate,
    scale,
    subtract,
    triple,
    turn_axes,
    unrotate,
)

# The work of one exact distance, as `Batch.work`.
_WORK = 20
# A search of a cloud or a mesh that has done this much work asks for a shorter stretch, down to this many m.
_LONGEST_SEARCH = 1000
_FINE = 0.005
_ZERO = (0.0, 0.0, 0.0)

Twist = tuple[Triple, Triple, float]
"""A solid's linear and angular motion over half a stretch, along its own axes, and its chord error."""


class _SolidCheck(Struct):
    held: HeldSolids
    capsules: Hooks  # The check of the robot's capsules, which runs first.
    solid: Solid


class _CloudCheck(Struct):
    held: HeldSolids
    capsules: Hooks
    cloud: Cloud


def with_held_check(capsules: Hook, held: HeldSolids, obstacle: Obstacle) -> Hook:
    """Extend the check of a `Sweep` against an obstacle to the solids that the robot holds."""
    if isinstance(obstacle, PointCloud | Surface):
        return Hook(
            _check_with_cloud, _CloudCheck(held=held, capsules=link([capsules]), cloud=obstacle._cloud)
        )
    return Hook(_check_with_solid, _SolidCheck(held=held, capsules=link([capsules]), solid=obstacle._solid))


def compile_held_checks(has_clouds: bool) -> None:
    compile_kernel(_check_with_solid)
    compile_kernel(check_with_links)
    if has_clouds:
        compile_kernel(_check_with_cloud)


@kernel
def _body_pose(sweep: Sweep, body: int, lane: int) -> tuple[Rotation, Triple]:
    x, y, z = body_axes(sweep.bodies, body)
    return (pick(x, lane), pick(y, lane), pick(z, lane)), pick(load_triple(sweep.bodies, body, ORIGIN), lane)


@kernel
def _pose(held: HeldSolids, sweep: Sweep, index: int, lane: int) -> tuple[Rotation, Triple]:
    axes, origin = _body_pose(sweep, sweep.shapes.body[sweep.shapes.first[held.link[index]]], lane)
    return turn_axes(axes, held.pose, index), add(origin, rotate(axes, pose_column(held.pose, index, 3)))


@kernel
def _twist(sweep: Sweep, own: int, observer: int, lane: int, axes: Rotation, center: Triple) -> Twist:
    """Return the motion of the solid that is the link `own`, as the body `observer` sees it."""
    bodies = sweep.bodies
    body = sweep.shapes.body[sweep.shapes.first[own]]
    angular = pick(subtract(load_triple(bodies, body, ANGULAR), load_triple(bodies, observer, ANGULAR)), lane)
    linear = pick(subtract(load_triple(bodies, body, LINEAR), load_triple(bodies, observer, LINEAR)), lane)
    chord_error = in_lane(chord_error_of(sweep, bound_motion(sweep, own, observer)), lane)
    return unrotate(axes, add(linear, cross(angular, center))), unrotate(axes, angular), chord_error


@kernel
def _reach(sweep: Sweep, pair: Pair, lane: int, solid: Primitive, twist: Twist) -> float:
    """Return the distance beyond which a shape cannot change the lane's verdict."""
    batch = sweep.batch
    reach = pair[1] + min(batch.stretches[0, PADDING, lane], pair[2]) + DEPTH_TOLERANCE
    if not (batch.measuring or batch.unsure >> lane & 1):
        reach += norm(twist[0]) + norm(twist[1]) * norm(solid[1]) + twist[2]
    return max(reach, 0.0)


@kernel
def _check(sweep: Sweep, pair: Pair, lane: int, solid: Primitive, twist: Twist, other: Convex) -> None:
    """Check one lane against a convex shape, which is given in the solid's frame."""
    sweep.batch.work += 2
    if lower_bound(solid, other) > _reach(sweep, pair, lane, solid, twist):
        return
    linear, angular, chord_error = twist
    distance, _, normal = separation(solid, other)
    turn = cross(normal, angular)
    forward = support(solid, add(normal, turn)) - dot(normal, linear)
    backward = support(solid, subtract(normal, turn)) + dot(normal, linear)
    sinking = max(forward, backward) - support(solid, normal)
    sweep.batch.work += _WORK
    # To the verdict, that is a point which moves so far along the normal.
    motion = _ZERO, _ZERO, scale(sinking, normal), _ZERO, chord_error
    check_lane(sweep, pair, lane, motion, (distance, 0.5, normal))


def _check_with_solid(against: _SolidCheck, sweep: Sweep) -> None:
    held = against.held
    solid = against.solid
    call(against.capsules, 0, sweep)
    origin = obstacle_origin(sweep, solid)
    other = as_convex(solid.kind, triple(solid.extent), read_rotation(solid.pose), origin)
    for index, own in enumerate(held.link):
        shape = sweep.shapes.first[own]
        if sweep.shapes.margins[sweep.obstacle, shape] == -math.inf or not is_checked(sweep, solid):
            continue
        pair = obstacle_pair(sweep, solid, shape)
        center = turn_into(solid, subtract(load_triple(sweep.links, own, 0), origin))
        limit = widest_limit(sweep) + solid.radius + sweep.shapes.link_bound[own] + DEPTH_TOLERANCE
        offset = beyond_kind(solid.kind, triple(solid.extent), center)
        lanes = near_lanes(sweep.batch, offset, limit, load_lanes(sweep.links, own, TRAVEL))
        for lane in range(LANES):
            if (lanes & sweep.batch.live) >> lane & 1:
                axes, middle = _pose(held, sweep, index, lane)
                twist = _twist(sweep, own, 0, lane, axes, middle)
                _check(sweep, pair, lane, primitive(held, index), twist, seen_from(axes, middle, other))


def check_with_links(held: HeldSolids, sweep: Sweep) -> None:
    """Check against the robot's other shapes. The last entries of `sweep.allowed_depth` are these pairs'."""
    shapes = sweep.shapes
    links = sweep.links
    for index, own in enumerate(held.link):
        for other in range(len(links)):
            travel = load_lanes(links, own, TRAVEL) + load_lanes(links, other, TRAVEL)
            limit = widest_limit(sweep) + shapes.link_bound[own] + shapes.link_bound[other] + DEPTH_TOLERANCE
            offset = subtract(load_triple(links, own, 0), load_triple(links, other, 0))
            lanes = near_lanes(sweep.batch, offset, limit, travel)
            sweep.batch.work += 1
            is_paired = False
            for shape in range(shapes.first[other], shapes.first[other + 1]):
                is_paired |= held.margins[index, shape] > -math.inf
            for lane in range(LANES):
                if is_paired and (lanes & sweep.batch.live) >> lane & 1:
                    _check_link(held, sweep, index, other, lane)


@inline
def _check_link(held: HeldSolids, sweep: Sweep, index: int, other: int, lane: int) -> None:
    shapes = sweep.shapes
    observer = shapes.body[shapes.first[other]]
    axes, center = _pose(held, sweep, index, lane)
    twist = _twist(sweep, held.link[index], observer, lane, axes, center)
    second = held.of_link[other]
    other_axes, origin = _body_pose(sweep, observer, lane)
    for shape in range(shapes.first[other], shapes.first[other + 1]):
        margin = held.margins[index, shape]
        if margin == -math.inf or not sweep.batch.live >> lane & 1:
            continue
        if second < 0:
            start = add(origin, rotate(other_axes, read(shapes.local, shape, 0)))
            placed = as_convex(CAPSULE, read(shapes.local, shape, 3), other_axes, start)
        else:
            turned, middle = _pose(held, sweep, second, lane)
            placed = as_convex(held.kind[second], read(held.extent, second, 0), turned, middle)
        place = len(sweep.allowed_depth) - 1 - index * len(shapes.radius) - shape
        pair = read_pair(sweep, place, shapes.radius[shape], margin, 0.0)
        _check(sweep, pair, lane, primitive(held, index), twist, seen_from(axes, center, placed))


def _check_with_cloud(against: _CloudCheck, sweep: Sweep) -> None:
    held = against.held
    cloud = against.cloud
    call(against.capsules, 0, sweep)
    if not len(cloud.tree.leaves) or not is_checked(sweep, cloud.solid):
        return
    for index, own in enumerate(held.link):
        shape = sweep.shapes.first[own]
        for lane in range(LANES):
            if sweep.shapes.margins[sweep.obstacle, shape] > -math.inf and sweep.batch.live >> lane & 1:
                _search_tree(against, sweep, index, obstacle_pair(sweep, cloud.solid, shape), lane)


@inline
def _search_tree(against: _CloudCheck, sweep: Sweep, index: int, pair: Pair, lane: int) -> None:
    """Check each near point or triangle. The check of the solid's centre tells if it is inside a mesh."""
    batch = sweep.batch
    tree = against.cloud.tree
    frame = against.cloud.solid
    solid = primitive(against.held, index)
    axes, center = _pose(against.held, sweep, index, lane)
    twist = _twist(sweep, against.held.link[index], 0, lane, axes, center)
    axes = turn_into(frame, axes[0]), turn_into(frame, axes[1]), turn_into(frame, axes[2])
    center = turn_into(frame, subtract(center, obstacle_origin(sweep, frame)))
    is_long = norm(twist[0]) + norm(twist[1]) * norm(solid[1]) > _FINE
    begun = batch.work
    node = 1
    waiting = 0
    while node and batch.live >> lane & 1:
        batch.work += 1
        if is_long and batch.work - begun > _LONGEST_SEARCH:
            batch.unsure |= 1 << lane
            return
        if to_sphere(solid, axes, center, tree.spheres, node) <= _reach(sweep, pair, lane, solid, twist):
            if node < len(tree.leaves):
                node = 2 * node
                waiting = 2 * waiting + 1
                continue
            for item in range(tree.leaves.shape[2]):
                other = seen_from(axes, center, leaf_item(tree, node - len(tree.leaves), item))
                _check(sweep, pair, lane, solid, twist, other)
        node, waiting = next_node(node, waiting)
