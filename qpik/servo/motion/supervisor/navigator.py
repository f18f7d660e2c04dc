"""Finding a path to one of some goals, and timing it, a little on each tick.

The search and the timing go the same way whatever their budgets. So the state is only what they began with
and how far they have got, and a servo that is copied in mid-search catches up on its first tick.
"""

import math

import numpy as np

from qpik.compiled import Hooks, Matrix, Memory, Struct, Vector, inline
from qpik.planning.conditions import TOLERANCE, evaluate_at
from qpik.planning.retiming import OBSTRUCTED, TIMED, Retiming, advance, begin
from qpik.planning.route import MAX_WAYPOINTS, add_root
from qpik.planning.router import Router, advance_search, begin_search, intrusion
from qpik.qp.problem import clip, copy_vector
from qpik.servo.limits.stretch import LEEWAY
from qpik.servo.loop import Loop
from qpik.status import INFEASIBLE, INVALID_GOAL, MOVING, NOT_FOUND, SOLVED, STALLED

# Each attempt may try this many lines, and take this many s, times its number.
_EDGES = 20_000
_SEARCH_TIME = 2.0
# In rad or m. A robot this near to a line of a plan is on it.
_ON_LINE = 0.01
# In rad or m: how closely a caller's plan is followed where there are no obstacles to say what is free.
_PLAN_TOLERANCE = 0.005


class Itinerary(Memory):
    points: Matrix  # The start and the goals while it searches, and then the path.
    count: int = 0
    from_plan: bool = False  # The path goes on through the caller's waypoints...
    signs: Vector  # ...each read as signs · q + shift.
    shift: Vector
    attempt: int = 0
    progress: int = -1  # In batches of the search, or in work of the timing. It is -1 before either begins.
    time: float = 0.0  # In s.


class Navigator(Struct):
    """Each hook takes the navigator and the loop, and answers in `outcome`."""

    itinerary: Itinerary
    budget: int = 0
    outcome: int = MOVING
    in_step: bool = False  # The workspaces are as far on as the itinerary says.
    has_scenes: bool
    judge_goal: Hooks
    search: Hooks
    time: Hooks


class Timing(Struct):
    retiming: Retiming
    waypoints: Matrix


def new_itinerary(dof: int) -> Itinerary:
    return Itinerary(points=np.zeros((MAX_WAYPOINTS, dof)), signs=np.ones(dof), shift=np.zeros(dof))


@inline
def begin_itinerary(itinerary: Itinerary, start: Vector) -> None:
    itinerary.count = 0
    itinerary.progress = -1
    itinerary.time = 0.0
    itinerary.from_plan = False
    add_point(itinerary, start)


@inline
def add_point(itinerary: Itinerary, q: Vector) -> None:
    copy_vector(q, itinerary.points[itinerary.count])
    itinerary.count += 1


def judge_goal(router: Router, navigator: Navigator, loop: Loop) -> None:
    """Answer INVALID_GOAL in contact, INFEASIBLE past another constraint, STALLED in a margin, or SOLVED."""
    router.batch.time = loop.pipeline.context.time
    goal = loop.supervision.waypoint
    if evaluate_at(router.conditions, goal) > TOLERANCE:
        navigator.outcome = INFEASIBLE
    elif intrusion(router, goal, True) > TOLERANCE:
        navigator.outcome = INVALID_GOAL
    else:
        navigator.outcome = STALLED if intrusion(router, goal, False) > LEEWAY else SOLVED


def search_path(router: Router, navigator: Navigator, loop: Loop) -> None:
    """Answer MOVING until the end, and then NOT_FOUND, or SOLVED with the path in the itinerary."""
    itinerary = navigator.itinerary
    route = router.route
    router.batch.time = loop.pipeline.context.time
    if itinerary.progress < 0 or not navigator.in_step:
        route.root_count = 0
        for point in range(itinerary.count):
            add_root(route, itinerary.points[point])
        begin_search(router, itinerary.attempt - 1, _EDGES * itinerary.attempt)
        while route.batches < itinerary.progress and not advance_search(router, 1):
            pass
        navigator.in_step = True
    ended = advance_search(router, navigator.budget)
    itinerary.progress = route.batches
    itinerary.time += loop.pipeline.context.period
    if not ended and itinerary.time < _SEARCH_TIME * itinerary.attempt:
        navigator.outcome = MOVING
        return
    navigator.outcome = SOLVED if route.length else NOT_FOUND
    begin_itinerary(itinerary, route.path[0])
    for point in range(1, route.length):
        add_point(itinerary, route.path[point])


def time_path(timing: Timing, navigator: Navigator, loop: Loop) -> None:
    """Answer MOVING until the end, and then SOLVED, NOT_FOUND for a line that is not free, or INFEASIBLE."""
    itinerary = navigator.itinerary
    retiming = timing.retiming
    retiming.proof.batch.time = loop.pipeline.context.time
    if itinerary.progress < 0 or not navigator.in_step:
        count = itinerary.count
        for point in range(count):
            copy_vector(itinerary.points[point], timing.waypoints[point])
        if itinerary.from_plan:
            count = _add_plan(timing.waypoints, itinerary, loop.request.waypoints)
        tolerance = _PLAN_TOLERANCE if itinerary.from_plan and not navigator.has_scenes else math.inf
        begin(retiming, timing.waypoints, count, tolerance)
        advance(retiming, itinerary.progress)
        navigator.in_step = True
    ended = advance(retiming, navigator.budget)
    itinerary.progress = retiming.work
    if not ended or retiming.outcome == TIMED:
        navigator.outcome = SOLVED if ended else MOVING
    else:
        navigator.outcome = NOT_FOUND if retiming.outcome == OBSTRUCTED else INFEASIBLE


@inline
def _add_plan(waypoints: Matrix, itinerary: Itinerary, plan: Matrix) -> int:
    """Add a plan after the start: from the end of the first line that the start is on, or else all of it."""
    for point in range(len(plan)):
        for joint in range(plan.shape[1]):
            waypoints[1 + point, joint] = itinerary.signs[joint] * plan[point, joint] + itinerary.shift[joint]
    passed = 0
    for point in range(1, len(plan)):
        if _distance_to_line(waypoints[0], waypoints[point], waypoints[point + 1]) < _ON_LINE:
            passed = point
            break
    for point in range(1, 1 + len(plan) - passed):
        copy_vector(waypoints[point + passed], waypoints[point])
    return 1 + len(plan) - passed


@inline
def _distance_to_line(q: Vector, origin: Vector, end: Vector) -> float:
    along = 0.0
    square = 1e-300
    for joint in range(len(q)):
        along += (q[joint] - origin[joint]) * (end[joint] - origin[joint])
        square += (end[joint] - origin[joint]) ** 2
    total = 0.0
    for joint in range(len(q)):
        total += (
            origin[joint] + clip(along / square, 0.0, 1.0) * (end[joint] - origin[joint]) - q[joint]
        ) ** 2
    return math.sqrt(total)
