"""Searching for a way through joint space, in portions of bounded work.

    route = router.begin(start, goals, seed)
    while (waypoints := router.advance(route, budget)) is None:
        ...

The `Route` is the whole state of the search. It pickles, and goes on in the same way whatever the budgets
and whichever `Router` advances it. A budget is in units of `Batch.work`, about 15 ns each, and is overrun
by at most one batch of eight configurations.

Every line of the way is proved to keep the margins along its whole length. Where there is room it keeps
half of `route.padding` more, which falls to nothing at the start and at the goals. Near those, a pair that
is inside its margin there may stay as far inside. If a scene changes, the lines that were proved before are
not looked at again: begin anew.
"""

import math
from collections.abc import Sequence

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
from qpik.collision.scene.scene import Scene
from qpik.compiled import (
    ALL_LANES,
    LANES,
    Array,
    Flags,
    Hooks,
    Matrix,
    compile_kernel,
    inline,
    kernel,
    link,
    load_lanes,
    store_lanes,
)
from qpik.model.access import end_frames, frame_index, reach_of
from qpik.planning.conditions import condition_hooks, held_joints, new_conditions
from qpik.planning.route import FOUND, NEW, SHORTEN, Route, new_route, separation
from qpik.planning.shortening import shorten
from qpik.planning.trees import grow
from qpik.qp.formulation import Formulation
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


class Router:
    """The workspace for one search at a time, under the constraints of an IK formulation.

    The formulation's own workspace is written to during each call, and may be put to other uses between.
    """

    def __init__(self, formulation: Formulation, scenes: Sequence[Scene]) -> None:
        robot, self._conditions = formulation.setup.robot, new_conditions(formulation)
        self.batch = batch = new_batch(robot.dof)
        batch.stop_at_first = batch.include_moving = True
        self._checks = link(
            [*(bind_scene(each, robot, batch) for each in scenes), *condition_hooks(self._conditions)]
        )
        self._advance, self._intrusion = compile_kernel(_advance), compile_kernel(_intrusion)
        self._locked = locked_joints(robot, [constraint for constraint, _ in formulation.constraints])
        self._context = formulation.context
        self.locked(robot.home)  # Compiled now, not in a tick.
        length = max(reach_of(robot, frame_index(robot, end)).length for end in end_frames(robot))
        # As in the default cost, sliding by half the arm's length counts like turning by a radian.
        self._weight = np.where(robot.prismatic, 2 / length, 1.0)
        self._range = np.where(robot.prismatic, _SLIDER_RANGE * length, math.pi)
        inset = np.minimum(_CLEAR_OF_LIMITS / self._weight, (robot.upper - robot.lower) / 2)
        self._lower, self._upper = robot.lower + inset, robot.upper - inset

    def locked(self, start: Array) -> Flags:
        """Tell which joints cannot leave `start`."""
        return self._locked | held_joints(self._conditions, start)

    def begin(
        self,
        start: Array,
        goals: Sequence[Array],
        seed: int,
        *,
        max_edges: int = MAX_EDGES,
        reuse: Route | None = None,
    ) -> Route:
        """Return a search from `start` to any of `goals`, best first. It fails after `max_edges` lines.

        Making a route takes about a portion of work. To save that, `reuse` one that is done with.
        """
        roots = np.array([start, *goals], float)
        least, most, free = roots.min(axis=0), roots.max(axis=0), ~self.locked(start)
        lower = np.minimum(np.maximum(self._lower, least - free * self._range), least)
        upper = np.maximum(np.minimum(self._upper, most + free * self._range), most)
        if reuse is None:
            return new_route(roots, lower, upper, self._weight, seed, max_edges)
        reuse.roots, reuse.lower[:], reuse.upper[:], reuse.max_edges = roots, lower, upper, max_edges
        reuse.phase, reuse.edges, reuse.rounds, reuse.length, reuse.random.state = NEW, 0, 0, 0, seed
        return reuse

    def advance(self, route: Route, budget: int = PORTION) -> Array | None:
        """Do some work. Return the (N, dof) way from start to goal, with N = 0 if there is none, or None."""
        self.batch.time = self._context.time
        self._advance(route, self.batch, self._checks, budget)
        return None if route.phase < FOUND else route.path[: route.length].copy()

    def intrusion(self, q: Array, *, contact_only: bool = False) -> float:
        """Return how far `q` is inside a margin, or inside an obstacle, or breaks a condition. 0 is free."""
        self.batch.contact_only = contact_only
        try:
            return self._intrusion(self.batch, self._checks, np.array([q], float))
        finally:
            self.batch.contact_only = False


@kernel
def _intrusion(batch: Batch, checks: Hooks, roots: Matrix) -> float:
    depth = 0.0
    for first in range(0, len(roots), LANES):
        count = min(len(roots) - first, LANES)
        for joint in range(roots.shape[1]):
            for lane in range(LANES):
                batch.q[0, joint, lane] = roots[first + min(lane, count - 1), joint]
        depth = max(depth, measure_depths(batch, checks, (1 << count) - 1, first == 0))
    return depth


def _advance(route: Route, batch: Batch, checks: Hooks, budget: int) -> None:
    edge, last = route.edge, batch.work + budget
    tight = _intrusion(batch, checks, route.roots) > 0
    while route.phase < FOUND:
        verdict = UNDECIDED
        if route.phase != NEW:
            fill(batch, edge)
            _pad(route, batch)
            batch.allow_depths = tight and _starts_or_ends_near_a_root(route)
            run_checks(batch, checks, ALL_LANES)
            verdict = record_verdicts(batch, edge)
        if route.phase == NEW or verdict != UNDECIDED:
            if route.phase < SHORTEN:
                grow(route, batch, verdict == FREE)
            if route.phase == SHORTEN:
                shorten(route, verdict == FREE)
            start_edge(edge)
            route.edges += route.phase < FOUND
        batch.work += _OVERHEAD
        if batch.work >= last:
            return


@inline
def _pad(route: Route, batch: Batch) -> None:
    """Ask for padding that grows with the square of the distance from the nearest root."""
    nearest = 0.0 * load_lanes(batch.q, 0, 0) + _APPROACH**2
    for root in range(len(route.roots)):
        square = 0.0 * nearest
        for joint in range(len(route.weight)):
            offset = route.weight[joint] * (load_lanes(batch.q, 0, joint) - route.roots[root, joint])
            square = square + offset * offset
        nearest = min(nearest, square)
    store_lanes(batch.stretches, 0, PADDING, nearest * (route.padding / _APPROACH**2))


@inline
def _starts_or_ends_near_a_root(route: Route) -> bool:
    nearest = math.inf
    for root in range(len(route.roots)):
        nearest = min(nearest, separation(route, route.roots[root], route.edge.origin))
        nearest = min(nearest, separation(route, route.roots[root], route.edge.end))
    return nearest < _APPROACH / 2
