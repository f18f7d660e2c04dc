"""Finding the pairs of a scene that a batch must be checked on.

Most pairs are never checked exactly. A box round the link's whole sweep is tested first. Then a sphere round
the link, and one round the shape, each grown by how far it travels, is tested in all lanes at once.
"""

import math

from qpik.collision.continuous.batch import PADDING, Batch
from qpik.collision.continuous.boxes import are_apart, enclose_links, enclose_solid, near_links
from qpik.collision.continuous.travel import (
    ANGULAR,
    CHORD_ERROR,
    LINEAR,
    TRAVEL,
    VELOCITY,
    Sweep,
    body_axes,
    bound_motion,
    chord_error_of,
    move_bodies,
    move_links,
    place_link,
)
from qpik.collision.continuous.verdicts import (
    DEPTH_TOLERANCE,
    Motion,
    Pair,
    check_lane,
    check_pair,
    near_lanes,
    pick_motion,
    read_pair,
    widest_limit,
)
from qpik.collision.geometry.cloud_tree import next_node
from qpik.collision.geometry.distances import along
from qpik.collision.geometry.obstacles import CAPSULE, Cloud, Obstacle, PointCloud, Solid
from qpik.collision.geometry.rows import pick, read
from qpik.collision.geometry.solids import beyond_kind, turn_into
from qpik.collision.geometry.surface import Surface
from qpik.collision.geometry.triangles import (
    at_rest,
    encloses,
    may_reach,
    near_items,
    nearest_points,
    to_node,
    to_point,
)
from qpik.compiled import (
    LANES,
    Hook,
    Lanes,
    call,
    in_lane,
    inline,
    kernel,
    load_lanes,
    load_triple,
)
from qpik.spatial.vectors import Triple, add, cross, norm, read_column, scale, subtract, triple, unrotate

# A search of a cloud or a mesh that has done this much work asks for a shorter stretch, down to this many m.
_LONGEST_SEARCH = 400
_FINE = 0.005


def check_scene(sweep: Sweep, batch: Batch) -> None:
    """The hook that checks a batch."""
    if batch.reset_depths and sweep.has_allowed_depth:
        for pair in range(len(sweep.allowed_depth)):
            sweep.allowed_depth[pair] = 0.0
        sweep.has_allowed_depth = False
    move_bodies(sweep)
    move_links(sweep)
    enclose_links(sweep)
    batch.work += 5 * len(sweep.bodies) + 3 * len(sweep.links)
    for obstacle in range(len(sweep.obstacles.addresses)):
        if batch.live:
            sweep.obstacle = obstacle
            call(sweep.obstacles, obstacle, sweep)
    _check_own(sweep)


@inline
def obstacle_pair(sweep: Sweep, solid: Solid, shape: int) -> Pair:
    shapes = sweep.shapes
    margin = shapes.margins[sweep.obstacle, shape]
    place = len(shapes.pairs) + sweep.obstacle * len(shapes.radius)
    # A shoulder that cannot keep the full margin from its mount has no room to spare.
    room = math.inf if margin >= sweep.margin else 0.0
    return read_pair(sweep, place + shape, shapes.radius[shape] + solid.radius, margin, room)


@inline
def is_checked(sweep: Sweep, solid: Solid) -> bool:
    return not sweep.batch.still_only or norm(triple(solid.velocity)) == 0


@inline
def obstacle_origin(sweep: Sweep, solid: Solid) -> Triple:
    return along(read_column(solid.pose, 0, 3), triple(solid.velocity), sweep.batch.time)


@inline
def _relative_motion(sweep: Sweep, solid: Solid, link: int, shape: int) -> Motion:
    body = sweep.shapes.body[shape]
    middle = load_triple(sweep.placed, shape, 0)
    half = load_triple(sweep.placed, shape, 3)
    angular = load_triple(sweep.bodies, body, ANGULAR)
    return (
        turn_into(solid, subtract(middle, obstacle_origin(sweep, solid))),
        turn_into(solid, half),
        turn_into(solid, add(load_triple(sweep.bodies, body, LINEAR), cross(angular, middle))),
        turn_into(solid, cross(angular, half)),
        load_lanes(sweep.links, link, CHORD_ERROR),
    )


def check_solid(solid: Solid, sweep: Sweep) -> None:
    batch = sweep.batch
    origin = obstacle_origin(sweep, solid)
    batch.work += 2 * len(sweep.boxes)
    if not is_checked(sweep, solid):
        return
    center, half = enclose_solid(solid, origin)
    for block in range(len(sweep.boxes) - 1, -1, -1):  # The hand hits most often.
        near = near_links(sweep, block, center, half)
        if near:
            for lane in range(min(len(sweep.links) - block * LANES, LANES) - 1, -1, -1):
                if near >> lane & 1 and batch.live:
                    _check_link(solid, sweep, block * LANES + lane, origin)


@kernel
def _check_link(solid: Solid, sweep: Sweep, link: int, origin: Triple) -> None:
    batch = sweep.batch
    shapes = sweep.shapes
    kind = solid.kind
    extent = triple(solid.extent)
    widest = widest_limit(sweep) + solid.radius
    body = shapes.body[shapes.first[link]]
    if body == 0:
        return
    batch.work += 2
    travel = load_lanes(sweep.links, link, TRAVEL)
    offset = beyond_kind(kind, extent, turn_into(solid, subtract(load_triple(sweep.links, link, 0), origin)))
    if not near_lanes(batch, offset, widest + shapes.link_bound[link], travel):
        return
    place_link(sweep, link)
    batch.work += shapes.first[link + 1] - shapes.first[link]
    travel = travel + sweep.core[link] * norm(load_triple(sweep.bodies, body, ANGULAR))
    for shape in range(shapes.first[link], shapes.first[link + 1]):
        middle = turn_into(solid, subtract(load_triple(sweep.placed, shape, 0), origin))
        lanes = near_lanes(batch, beyond_kind(kind, extent, middle), widest + shapes.bound[shape], travel)
        if lanes and shapes.margins[sweep.obstacle, shape] > -math.inf:
            motion = _relative_motion(sweep, solid, link, shape)
            check_pair(sweep, obstacle_pair(sweep, solid, shape), lanes, kind, extent, motion)
            if not batch.live:
                return


@inline
def _check_own(sweep: Sweep) -> None:
    batch = sweep.batch
    shapes = sweep.shapes
    links = sweep.links
    bodies = sweep.bodies
    placed = sweep.placed
    widest = widest_limit(sweep)
    for row in range(len(shapes.link_pairs)):
        if not batch.live:
            return
        one, two = shapes.link_pairs[row, 0], shapes.link_pairs[row, 1]
        if are_apart(sweep, one, two):
            continue
        center = load_triple(links, two, 0)
        limit = widest + shapes.link_bound[two]
        travel = norm(subtract(load_triple(links, one, VELOCITY), load_triple(links, two, VELOCITY)))
        travel = travel + load_lanes(links, one, CHORD_ERROR) + load_lanes(links, two, CHORD_ERROR)
        batch.work += 2
        if not near_lanes(
            batch, subtract(load_triple(links, one, 0), center), limit + shapes.link_bound[one], travel
        ):
            continue
        # The second link is taken to stand still, and the first to move as it sees it.
        body = shapes.body[shapes.first[one]]
        observer = shapes.body[shapes.first[two]]
        angular = subtract(load_triple(bodies, body, ANGULAR), load_triple(bodies, observer, ANGULAR))
        linear = subtract(load_triple(bodies, body, LINEAR), load_triple(bodies, observer, LINEAR))
        chord_error = chord_error_of(sweep, bound_motion(sweep, one, observer))
        turning = norm(angular)
        place_link(sweep, one)
        pair = shapes.link_pairs[row, 2]
        last = shapes.link_pairs[row, 3]
        while pair < last and batch.live:
            shape = shapes.pairs[pair, 0]
            first = pair
            middle = load_triple(placed, shape, 0)
            pair = sweep.next_shape[pair]
            velocity = add(linear, cross(angular, middle))
            travel = norm(velocity) + (shapes.bound[shape] - shapes.radius[shape]) * turning + chord_error
            batch.work += 2
            if near_lanes(batch, subtract(middle, center), limit + shapes.bound[shape], travel):
                place_link(sweep, two)
                half = load_triple(placed, shape, 3)
                _check_shape(
                    sweep, first, pair, (middle, half, velocity, cross(angular, half), chord_error), travel
                )


@kernel
def _check_shape(sweep: Sweep, first: int, last: int, motion: Motion, travel: Lanes) -> None:
    """Check a range of the pairs within the robot, which all start with the same shape."""
    batch = sweep.batch
    shapes = sweep.shapes
    placed = sweep.placed
    middle, half, velocity, turn, chord_error = motion
    limit = widest_limit(sweep) + shapes.bound[shapes.pairs[first, 0]]
    batch.work += (last - first) // 2
    for index in range(first, last):
        other = shapes.pairs[index, 1]
        offset = subtract(middle, load_triple(placed, other, 0))
        lanes = near_lanes(batch, offset, limit + shapes.bound[other], travel)
        if not lanes:
            continue
        pair = read_pair(
            sweep, index, shapes.pair_radii[index], shapes.pair_margin[index], sweep.pair_room[index]
        )
        if shapes.bound[other] == shapes.radius[other]:
            check_pair(
                sweep, pair, lanes, CAPSULE, (0.0, 0.0, 0.0), (offset, half, velocity, turn, chord_error)
            )
            continue
        # In its own body's frame, the other capsule is the same in every lane.
        axes = body_axes(sweep.bodies, shapes.body[other])
        extent = read(shapes.local, other, 3)
        start = add(unrotate(axes, offset), scale(0.5, extent))
        seen = start, unrotate(axes, half), unrotate(axes, velocity), unrotate(axes, turn), chord_error
        check_pair(sweep, pair, lanes, CAPSULE, extent, seen)


def check_cloud(cloud: Cloud, sweep: Sweep) -> None:
    """Check against each near point or triangle. A line cannot enter a mesh without crossing one."""
    batch = sweep.batch
    shapes = sweep.shapes
    links = sweep.links
    solid = cloud.solid
    if len(cloud.tree.leaves) and is_checked(sweep, solid):
        for link in range(len(links)):
            center = turn_into(solid, subtract(load_triple(links, link, 0), obstacle_origin(sweep, solid)))
            limit = widest_limit(sweep) + solid.radius + shapes.link_bound[link]
            travel = load_lanes(links, link, TRAVEL)
            lanes = near_lanes(
                batch,
                subtract(center, read(cloud.tree.spheres, 1, 0)),
                limit + cloud.tree.spheres[1, 3],
                travel,
            )
            velocity = turn_into(solid, load_triple(links, link, VELOCITY))
            limit = limit + load_lanes(links, link, CHORD_ERROR)
            if not (batch.measuring and cloud.closed):  # It may lie deep inside.
                for lane in range(LANES):
                    if lanes >> lane & 1:
                        batch.work += 5
                        if not may_reach(
                            cloud.tree, pick(center, lane), pick(velocity, lane), in_lane(limit, lane)
                        ):
                            lanes &= ~(1 << lane)
            if not lanes:
                continue
            place_link(sweep, link)
            for shape in range(shapes.first[link], shapes.first[link + 1]):
                if shapes.margins[sweep.obstacle, shape] > -math.inf:
                    batch.work += 3
                    pair = obstacle_pair(sweep, solid, shape)
                    motion = _relative_motion(sweep, solid, link, shape)
                    if _may_come_near(cloud, batch, pair, motion):
                        for lane in range(LANES):
                            if (lanes & batch.live) >> lane & 1:
                                _search(cloud, sweep, pair, lane, pick_motion(motion, lane))


@inline
def _may_come_near(cloud: Cloud, batch: Batch, pair: Pair, motion: Motion) -> bool:
    """Test one capsule that holds a shape in every lane. On a short line, that saves eight searches."""
    middle = pick(motion[0], LANES // 2)
    half = pick(motion[1], LANES // 2)
    deviation = norm(subtract(motion[0], middle)) + norm(subtract(motion[1], half))
    deviation = (
        deviation + norm(motion[2]) + norm(motion[3]) + motion[4] + load_lanes(batch.stretches, 0, PADDING)
    )
    radius = 0.0
    for lane in range(LANES):
        radius = max(radius, pair[1] + DEPTH_TOLERANCE + in_lane(deviation, lane))
    batch.work += 5
    return (batch.measuring and cloud.closed) or may_reach(cloud.tree, middle, half, radius)


@kernel
def _search(cloud: Cloud, sweep: Sweep, pair: Pair, lane: int, motion: Motion) -> None:
    batch = sweep.batch
    leaves = cloud.tree.leaves
    bit = 1 << lane
    start = subtract(motion[0], motion[1])
    span = scale(2.0, motion[1])
    limit = pair[1] + min(batch.stretches[0, PADDING, lane], pair[2]) + DEPTH_TOLERANCE
    travel = norm(motion[2]) + norm(motion[3]) + motion[4]
    node = 1
    waiting = 0
    begun = batch.work
    if batch.measuring and encloses(cloud, start):
        batch.depth = math.inf
    while node and batch.live & bit:
        batch.work += 1
        if batch.work - begun > _LONGEST_SEARCH and travel - motion[4] > _FINE:
            batch.unsure |= bit
            return
        middle_only = batch.measuring or batch.unsure & bit != 0
        if to_node(cloud.tree, node, start, span) <= limit + (0.0 if middle_only else travel):
            if node < len(leaves):
                node = 2 * node
                waiting = 2 * waiting + 1
                continue
            leaf = node - len(leaves)
            if middle_only:
                items = near_items(cloud.tree, leaf, at_rest(start, span), limit)
            else:
                items = near_items(cloud.tree, leaf, motion[:4], limit + motion[4])
            batch.work += 2
            if not len(cloud.tree.prisms):
                for item in range(leaves.shape[2]):
                    if batch.live & bit:
                        nearest = to_point(start, span, read_column(leaves[leaf], 0, item))
                        check_lane(sweep, pair, lane, motion, nearest)
            elif items:
                points = nearest_points(cloud.tree.prisms, leaf, start, span)
                batch.work += 8
                for item in range(leaves.shape[2]):
                    if items >> item & 1 and batch.live & bit:
                        check_lane(sweep, pair, lane, motion, to_point(start, span, pick(points, item)))
        node, waiting = next_node(node, waiting)


def sweep_hook(obstacle: Obstacle) -> Hook:
    """Return the hook that checks a `Sweep` against an obstacle."""
    if isinstance(obstacle, PointCloud | Surface):
        return Hook(check_cloud, obstacle._cloud)
    return Hook(check_solid, obstacle._solid)
