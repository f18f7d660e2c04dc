"""Where a robot's shapes are in each lane of a batch, and how far they can get from there.

Over a stretch, a point p of a shape stays within `chord_error` of the line p ± v, where v is its velocity
at the middle times half the stretch. By Taylor's theorem, with δ the direction and e the deviation,

    chord_error = ½ half² Σ_i Σ_j |δ_i| |δ_j| ρ_j  +  Σ_j e_j ρ_j

where j is the one of two joints that is nearer to the point, and ρ_j bounds the point's distance from its
axis in every configuration: the sum of the lengths between them. For a slider ρ is 1, and it adds
no curvature to what lies beyond it.
"""

import math

from qpik.collision.continuous.batch import HALF, Batch
from qpik.collision.geometry.rows import read
from qpik.collision.scene.shapes import Shapes
from qpik.compiled import (
    LANES,
    Flags,
    Hooks,
    Indices,
    Lanes,
    Matrices,
    Matrix,
    Struct,
    Vector,
    in_lane,
    inline,
    kernel,
    load_lanes,
    load_triple,
    sine_and_cosine,
    store_lanes,
    store_triple,
)
from qpik.model.kinematics import NO_ATTITUDE, turn_axis
from qpik.model.tree import Tree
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
    turn_axes,
)

# The columns of `Sweep.bodies`, after the three axes.
ORIGIN = 9
ANGULAR = 12
LINEAR = 15
BODY_COLUMNS = 18
# Those of `Sweep.links`, after the centre.
VELOCITY = 3
CHORD_ERROR = 6
TRAVEL = 7
LINK_COLUMNS = 8
# Those of `Sweep.sums`. Each of the first two is followed by its slope.
_CURVATURE = 0
_DEVIATION = 2
_TURNING = 4
SUM_COLUMNS = 5


class Sweep(Struct):
    """One scene's workspace for batches."""

    batch: Batch
    tree: Tree
    shapes: Shapes
    obstacles: Hooks  # One for each, and then one for the solids that are held, if there are any.
    margin: float  # From obstacles, in m.
    widest: float  # The greatest margin of any pair, in m.
    core: Vector  # For each link, how far the ends of its segments are from its centre.
    next_shape: Indices  # For each pair within the robot, the next that starts with another shape or link.
    pair_room: Vector  # The most padding that a pair within the robot can be asked for, in m.
    allowed_depth: (
        Vector  # How far inside its margin each pair may be: the robot's own, then obstacle by obstacle.
    )
    has_allowed_depth: bool = False

    obstacle: int = 0
    bodies: Matrices  # Each one's pose, and its twist at the base's origin over half a stretch.
    links: Matrices
    boxes: Matrices  # See boxes.py.
    placed: Matrices  # Each shape's middle, and the half of its span.
    is_placed: Flags  # For each link. Most never come near enough for their shapes to matter.
    rate: Vector  # For each body: how far its joint moves along the whole line.
    deviation: Vector  # How far that joint may be off the line.
    extension: Vector  # How far out a slider gets.
    length: Vector  # From its parent's origin.
    sums: Matrix  # For each body, see `_sum_chains`.


@inline
def body_axes(bodies: Matrices, body: int) -> Rotation:
    return load_triple(bodies, body, 0), load_triple(bodies, body, 3), load_triple(bodies, body, 6)


@kernel
def move_bodies(sweep: Sweep) -> None:
    """Compute every body's pose and twist.

    This repeats `place_bodies` in lanes. It takes less time for both than that does for the poses alone,
    as benchmarks/lanes.py measures.
    """
    tree = sweep.tree
    batch = sweep.batch
    bodies = sweep.bodies
    half = load_lanes(batch.stretches, 0, HALF)
    for body in range(1, len(bodies)):
        parent = tree.parent[body]
        joint = tree.variable[body]
        multiplier = tree.multiplier[body]
        if tree.quaternion[body]:
            if tree.quaternion[body] == body:
                _turn_by_quaternion(sweep, body)
            continue
        position = multiplier * load_lanes(batch.q, 0, joint) + tree.offset[body]
        sweep.rate[body] = abs(multiplier * batch.direction[joint])
        sweep.deviation[body] = abs(multiplier * batch.deviation[joint])
        outer = body_axes(bodies, parent)
        placement = tree.placement
        x, y, z = turn_axes(outer, placement, body)
        origin = add(load_triple(bodies, parent, ORIGIN), rotate(outer, pose_column(placement, body, 3)))
        angular = load_triple(bodies, parent, ANGULAR)
        linear = load_triple(bodies, parent, LINEAR)
        motion = scale(multiplier * batch.direction[joint] * half, z)
        if tree.slides[body]:
            origin = add(origin, scale(position, z))
            linear = add(linear, motion)
            farthest = 0.0
            for lane in range(LANES):
                out = abs(multiplier * batch.q[0, joint, lane] + tree.offset[body])
                farthest = max(farthest, out + sweep.rate[body] * batch.stretches[0, HALF, lane])
            sweep.extension[body] = farthest + sweep.deviation[body]
        else:
            sine, cosine = sine_and_cosine(position)
            x, y = add(scale(cosine, x), scale(sine, y)), subtract(scale(cosine, y), scale(sine, x))
            angular = add(angular, motion)
            linear = add(linear, cross(origin, motion))
        _store_body(bodies, body, (x, y, z), origin, (angular, linear))


@inline
def _store_body(
    bodies: Matrices, body: int, axes: Rotation, origin: Triple, twist: tuple[Triple, Triple]
) -> None:
    store_triple(bodies, body, 0, axes[0])
    store_triple(bodies, body, 3, axes[1])
    store_triple(bodies, body, 6, axes[2])
    store_triple(bodies, body, ORIGIN, origin)
    store_triple(bodies, body, ANGULAR, twist[0])
    store_triple(bodies, body, LINEAR, twist[1])


@kernel
def _turn_by_quaternion(sweep: Sweep, first: int) -> None:
    """Place the last of a quaternion's five bodies, which alone carries anything.

    Along a line, a quaternion u turns about one axis, at no more than r = 2 |δ| / |u|, and that rate changes
    by no more than r² / 2. So it curves a path no more than a hinge does at the rate √1.5 r.
    """
    tree = sweep.tree
    batch = sweep.batch
    bodies = sweep.bodies
    parent = sweep.tree.parent[first]
    joints = (
        tree.variable[first],
        tree.variable[first + 1],
        tree.variable[first + 2],
        tree.variable[first + 3],
    )
    outer = body_axes(bodies, parent)
    sign = tree.multiplier[first + 1]
    q = batch.q
    direction = batch.direction
    axes = turn_axes(outer, tree.placement, first)
    origin = add(load_triple(bodies, parent, ORIGIN), rotate(outer, pose_column(tree.placement, first, 3)))
    w = load_lanes(q, 0, joints[0])
    half = load_lanes(batch.stretches, 0, HALF)
    local = load_lanes(q, 0, joints[1]), load_lanes(q, 0, joints[2]), load_lanes(q, 0, joints[3])
    vector = scale(sign, rotate(axes, local))
    change = scale(sign, rotate(axes, (direction[joints[1]], direction[joints[2]], direction[joints[3]])))
    square = max(w * w + dot(vector, vector), NO_ATTITUDE)
    angular = add(subtract(scale(w, change), scale(direction[joints[0]], vector)), cross(vector, change))
    angular = scale(2.0 * half / square, angular)
    x, y, z = axes
    turned = turn_axis(x, w, vector, square), turn_axis(y, w, vector, square), turn_axis(z, w, vector, square)
    twist = (
        add(load_triple(bodies, parent, ANGULAR), angular),
        add(load_triple(bodies, parent, LINEAR), cross(origin, angular)),
    )
    _store_body(bodies, first + 4, turned, origin, twist)

    speed = 0.0
    deviation = 0.0
    shortest = math.inf
    for joint in joints:
        speed = math.hypot(speed, direction[joint])
        deviation = math.hypot(deviation, batch.deviation[joint])
    for lane in range(LANES):
        shortest = min(shortest, math.sqrt(in_lane(square, lane)) - speed * in_lane(half, lane) - deviation)
    factor = 2 / max(shortest, math.sqrt(NO_ATTITUDE))
    sweep.rate[first + 4] = math.sqrt(1.5) * factor * speed
    sweep.deviation[first + 4] = factor * deviation


@inline
def _sum_chains(sweep: Sweep) -> None:
    """Find what `bound_motion` would from the base, for all bodies in one pass.

    Both sums are linear in a point's distance from its body's origin, so each is kept with its slope.
    """
    sums = sweep.sums
    for body in range(1, len(sums)):
        parent = sweep.tree.parent[body]
        extension = sweep.extension[body]
        rate = sweep.rate[body]
        # The body's own joint has the lever ρ = fixed + slope · distance.
        fixed, slope = (1.0, 0.0) if sweep.tree.slides[body] else (extension, 1.0)
        bend = rate * (2 * sums[parent, _TURNING] + slope * rate)
        for column, factor in ((_CURVATURE, bend), (_DEVIATION, sweep.deviation[body])):
            above = sums[parent, column] + sums[parent, column + 1] * (sweep.length[body] + extension)
            sums[body, column] = above + factor * fixed
            sums[body, column + 1] = sums[parent, column + 1] + factor * slope
        sums[body, _TURNING] = sums[parent, _TURNING] + slope * rate


@kernel
def move_links(sweep: Sweep) -> None:
    """Compute where the centre of each link's bounding sphere is, and how it moves."""
    shapes = sweep.shapes
    bodies = sweep.bodies
    links = sweep.links
    sums = sweep.sums
    _sum_chains(sweep)
    for link in range(len(links)):
        body = shapes.body[shapes.first[link]]
        center = rotate(body_axes(bodies, body), read(shapes.local_center, link, 0))
        center = add(load_triple(bodies, body, ORIGIN), center)
        velocity = add(load_triple(bodies, body, LINEAR), cross(load_triple(bodies, body, ANGULAR), center))
        distance = sweep.core[link] + norm(read(shapes.local_center, link, 0))
        curvature = sums[body, _CURVATURE] + sums[body, _CURVATURE + 1] * distance
        deviation = sums[body, _DEVIATION] + sums[body, _DEVIATION + 1] * distance
        chord_error = chord_error_of(sweep, (curvature, deviation))
        store_triple(links, link, 0, center)
        store_triple(links, link, VELOCITY, velocity)
        store_lanes(links, link, CHORD_ERROR, chord_error)
        store_lanes(links, link, TRAVEL, norm(velocity) + chord_error)
        sweep.is_placed[link] = False


@kernel
def place_link(sweep: Sweep, link: int) -> None:
    """Fill in `placed` for a link's shapes, unless that is done."""
    if sweep.is_placed[link]:
        return
    shapes = sweep.shapes
    body = sweep.shapes.body[sweep.shapes.first[link]]
    axes = body_axes(sweep.bodies, body)
    origin = load_triple(sweep.bodies, body, ORIGIN)
    for shape in range(shapes.first[link], shapes.first[link + 1]):
        half = scale(0.5, read(shapes.local, shape, 3))
        store_triple(
            sweep.placed, shape, 0, add(origin, rotate(axes, add(read(shapes.local, shape, 0), half)))
        )
        if shapes.bound[shape] > shapes.radius[shape]:
            store_triple(sweep.placed, shape, 3, rotate(axes, half))
    sweep.is_placed[link] = True
    sweep.batch.work += shapes.first[link + 1] - shapes.first[link]


@inline
def chord_error_of(sweep: Sweep, bounds: tuple[float, float]) -> Lanes:
    """Return the chord error of each stretch, given the result of `bound_motion`."""
    half = load_lanes(sweep.batch.stretches, 0, HALF)
    return 0.5 * bounds[0] * half * half + bounds[1]


@kernel
def bound_motion(sweep: Sweep, link: int, observer: int) -> tuple[float, float]:
    """Return the two sums in `chord_error`, for a link as the body `observer` sees it."""
    tree = sweep.tree
    body = sweep.shapes.body[sweep.shapes.first[link]]
    # Up from the link to where the two chains meet. It stays within `lever` of `anchor`.
    anchor = read(sweep.shapes.local_center, link, 0)
    lever = sweep.core[link]
    offset = norm(anchor)
    other = observer
    top = 0
    below = 0.0
    speed = curvature = deviation = 0.0
    while body != other:
        if other > body:
            top = other
            below = below + sweep.length[other] + sweep.extension[other]
            other = tree.parent[other]
            continue
        lever += offset + sweep.extension[body]
        arm = 1.0 if tree.slides[body] else lever
        rate = sweep.rate[body]
        if not tree.slides[body]:
            curvature += rate * (2 * speed + rate * arm)
        speed = speed + rate * arm
        deviation = deviation + sweep.deviation[body] * arm
        anchor = pose_column(tree.placement, body, 3)
        offset = sweep.length[body]
        body = tree.parent[body]
    # Then from the observer up to the same place: these joints carry all the others round.
    lever += norm(subtract(anchor, pose_column(tree.placement, top, 3))) + below - sweep.length[top]
    angular = 0.0
    while observer != body:
        rate = sweep.rate[observer]
        arm, turn = (1.0, 0.0) if tree.slides[observer] else (lever, rate)
        curvature += rate * arm * (2 * angular + turn)
        angular = angular + turn
        deviation = deviation + sweep.deviation[observer] * arm
        lever = lever - sweep.length[observer] - sweep.extension[observer]
        observer = tree.parent[observer]
    return curvature + 2 * angular * speed, deviation
