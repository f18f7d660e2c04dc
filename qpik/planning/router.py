"""Searching for a path through joint space, in portions of bounded work.

    add_root(route, start), and then each goal, best first
    begin_search(router, seed, max_edges)
    while not advance_search(router, budget):
        ...

The search goes the same way whatever the budgets. A budget is in units of `Batch.work`, about 15 ns each,
and is overrun by at most one batch of eight configurations.

Every line of the path is proved to keep the margins along its whole length. Where there is room it keeps
half of `route.padding` more, which falls to nothing at the start and at the goals. Near those, a pair that
is inside its margin there may stay as far inside. If a scene changes, the lines that were proved before are
not looked at again: begin anew.
"""

import math

import numpy as np

from qpik.collision.continuous.batch import (
    FREE,
    PADDING,
    UNDECIDED,
    Batch,
    fill,
    measure_depths,
    new_batch,
    record_verdicts,
    run_checks,
    start_edge,
)
from qpik.collision.continuous.motion import bind_scene
from qpik.compiled import (
    ALL_LANES,
    LANES,
    Array,
    Flags,
    Hooks,
    Struct,
    Vector,
    inline,
    kernel,
    link,
    load_lanes,
    store_lanes,
    uniform,
)
from qpik.model.access import end_frames, frame_index, reach_of, tree_of
from qpik.model.tree import Tree
from qpik.planning.conditions import (
    TOLERANCE,
    Conditions,
    condition_hooks,
    evaluate_at,
    new_conditions,
    pull_inside,
)
from qpik.planning.route import CONNECT, EXTEND, FOUND, NEW, SHORTEN, Route, blend, new_route, separation
from qpik.planning.shortening import shorten
from qpik.planning.trees import grow
from qpik.qp.formulation import Formulation
from qpik.qp.problem import copy_vector
from qpik.terms.defaults import locked_joints

# About 150 µs of work.
PORTION = 9_000
MAX_EDGES = 200_000

# Within this many rad of the start or of a goal, the way may be as tight as it is there.
_APPROACH = 1.0
# The search keeps this many rad from a limit that neither end is nearer to, so that dampers let it pass.
_CLEAR_OF_LIMITS = 0.02
# A slider is searched to this many arm lengths beyond the ends, and a hinge to a half turn.
_SLIDER_RANGE = 4.0
# The work of choosing a line and of cutting it up, for each batch.
_OVERHEAD = 30
# In rad: the longest edge that slides along a condition. It may be any part of that down to this fraction.
_SLIDE = 0.5
_SHORTEST_SLIDE = 0.25
# Such an edge is kept if this fraction of its length leads the way that the search wanted.
_LEAST_HEADWAY = 0.1


class Router(Struct):
    """The workspace for one search at a time, under the constraints of an IK formulation.

    The formulation's own workspace is written to during each call, and may be put to other uses between.
    """

    batch: Batch
    checks: Hooks
    conditions: Conditions
    route: Route
    lower: Vector  # The joints' limits, less what the search keeps clear of them.
    upper: Vector
    range: Vector  # How far beyond its roots a search may go.
    always_locked: Flags
    locked: Flags  # As `find_locked` left them.


def new_router(formulation: Formulation) -> Router:
    robot = formulation.setup.robot
    conditions = new_conditions(formulation)
    batch = new_batch(robot.dof)
    batch.stop_at_first = True
    length = max(reach_of(robot, frame_index(robot, end)).length for end in end_frames(robot))
    # As in the default cost, sliding by half the arm's length counts like turning by a radian.
    weight = np.where(robot.prismatic, 2 / length, 1.0)
    inset = np.minimum(_CLEAR_OF_LIMITS / weight, (robot.upper - robot.lower) / 2)
    locked = locked_joints(robot, [constraint for constraint, _ in formulation.constraints])
    scenes = [bind_scene(each, robot, batch) for each in formulation.scenes]
    return Router(
        batch=batch,
        checks=link([*scenes, *condition_hooks(conditions)]),
        conditions=conditions,
        route=new_route(weight, _levers(tree_of(robot), weight)),
        lower=robot.lower + inset,
        upper=robot.upper - inset,
        range=np.where(robot.prismatic, _SLIDER_RANGE * length, math.pi),
        always_locked=locked,
        locked=locked.copy(),
    )


def _levers(tree: Tree, weight: Array) -> Array:
    """Return `Route.lever`. A hinge's is the length of the longest chain that it carries."""
    carried = np.zeros(len(tree.parent))
    np.maximum.at(carried, tree.frame_body, np.linalg.norm(tree.frame_placement[:, :3, 3], axis=1))
    lengths = np.linalg.norm(tree.placement[:, :3, 3], axis=1)
    for body in range(len(carried) - 1, 0, -1):
        carried[tree.parent[body]] = max(carried[tree.parent[body]], lengths[body] + carried[body])
    levers = np.zeros(len(weight))
    np.maximum.at(levers, tree.variable[1:], np.where(tree.slides, 1.0, carried)[1:])
    levers /= weight
    return levers / float(levers.max() or 1.0)


@kernel
def find_locked(router: Router, start: Vector) -> None:
    """Mark the joints that cannot leave `start`."""
    problem = router.conditions.pipeline.problem
    evaluate_at(router.conditions, start)
    for joint, locked in enumerate(router.always_locked):
        router.locked[joint] = locked or problem.lower[joint] == problem.upper[joint]


@kernel
def intrusion(router: Router, q: Vector, contact_only: bool) -> float:
    """Return how far `q` is inside a margin, or inside an obstacle, or breaks a condition. 0 is free."""
    batch = router.batch
    for joint in range(len(q)):
        for lane in range(LANES):
            batch.q[0, joint, lane] = q[joint]
    batch.contact_only = contact_only
    depth = measure_depths(batch, router.checks, 1, True)
    batch.contact_only = False
    return depth


@kernel
def begin_search(router: Router, seed: int, max_edges: int) -> None:
    """Start a search among the route's roots. It fails after `max_edges` lines."""
    route = router.route
    find_locked(router, route.roots[0])
    for joint, locked in enumerate(router.locked):
        least = most = route.roots[0, joint]
        for root in range(route.root_count):
            least = min(least, route.roots[root, joint])
            most = max(most, route.roots[root, joint])
        reach = 0.0 if locked else router.range[joint]
        route.lower[joint] = min(max(router.lower[joint], least - reach), least)
        route.upper[joint] = max(min(router.upper[joint], most + reach), most)
    route.phase = NEW
    route.max_edges = max_edges
    route.random.state = seed
    route.batches = route.edges = route.rounds = route.length = 0


@kernel
def advance_search(router: Router, budget: int) -> bool:
    """Do some work, and tell whether the search has ended. Then the route has a path, or a length of 0."""
    route = router.route
    batch = router.batch
    last = batch.work + budget
    tight = _measure_roots(router) > 0
    while route.phase < FOUND:
        verdict = UNDECIDED
        if route.phase != NEW:
            fill(batch, route.edge)
            _pad(route, batch)
            batch.allow_depths = tight and _starts_or_ends_near_a_root(route)
            run_checks(batch, router.checks, ALL_LANES)
            verdict = record_verdicts(batch, route.edge)
        if route.phase == NEW or verdict != UNDECIDED:
            _choose_edge(router, verdict == FREE)
        route.batches += 1
        batch.work += _OVERHEAD
        if batch.work >= last:
            break
    return route.phase >= FOUND


@inline
def _choose_edge(router: Router, free: bool) -> None:
    route = router.route
    if route.phase < SHORTEN:
        grow(route, router.batch, free)
    if route.phase == SHORTEN:
        shorten(route, free)
    elif route.phase in (EXTEND, CONNECT) and len(router.conditions.chosen):
        _slide_along_conditions(router)
    start_edge(route.edge)
    route.edges += route.phase < FOUND


@kernel
def _slide_along_conditions(router: Router) -> None:
    """Replace an edge that breaks a condition by a short one that ends inside them all.

    This is the projection of Berenson et al.'s constrained RRT. Random lines alone seldom find a corridor.
    """
    route = router.route
    conditions = router.conditions
    origin = route.edge.origin
    end = route.edge.end
    aim = route.trial[0]
    blend(origin, end, 0.5, aim)
    router.batch.work += 2 * conditions.cost
    if max(evaluate_at(conditions, aim), evaluate_at(conditions, end)) <= TOLERANCE:
        return
    copy_vector(end, aim)
    length = separation(route, origin, aim)
    blend(origin, aim, min(_SLIDE * _SHORTEST_SLIDE ** uniform(route.random) / length, 0.5), end)
    stride = separation(route, origin, end)
    router.batch.work += conditions.cost * pull_inside(conditions, end, route.lower, route.upper)
    if separation(route, end, aim) < length - _LEAST_HEADWAY * stride:
        route.arrives = False
    else:
        copy_vector(aim, end)


@kernel
def _measure_roots(router: Router) -> float:
    route = router.route
    batch = router.batch
    depth = 0.0
    for first in range(0, route.root_count, LANES):
        count = min(route.root_count - first, LANES)
        for joint in range(len(route.weight)):
            for lane in range(LANES):
                batch.q[0, joint, lane] = route.roots[first + min(lane, count - 1), joint]
        depth = max(depth, measure_depths(batch, router.checks, (1 << count) - 1, first == 0))
    return depth


@inline
def _pad(route: Route, batch: Batch) -> None:
    """Ask for padding that grows with the square of the distance from the nearest root."""
    nearest = 0.0 * load_lanes(batch.q, 0, 0) + _APPROACH**2
    for root in range(route.root_count):
        square = 0.0 * nearest
        for joint in range(len(route.weight)):
            offset = route.weight[joint] * (load_lanes(batch.q, 0, joint) - route.roots[root, joint])
            square = square + offset * offset
        nearest = min(nearest, square)
    store_lanes(batch.stretches, 0, PADDING, nearest * (route.padding / _APPROACH**2))


@inline
def _starts_or_ends_near_a_root(route: Route) -> bool:
    nearest = math.inf
    for root in range(route.root_count):
        nearest = min(nearest, separation(route, route.roots[root], route.edge.origin))
        nearest = min(nearest, separation(route, route.roots[root], route.edge.end))
    return nearest < _APPROACH / 2
