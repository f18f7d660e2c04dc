"""The states that find a way round an obstacle, PLANNING and TIMING."""

import math

from qpik.compiled import Vector, call_all, inline, kernel
from qpik.planning.goals import SAME_GOAL, largest_gap
from qpik.qp.problem import copy_vector
from qpik.servo.loop import (
    FOLLOWING,
    PLANNING,
    STEERING,
    TIMING,
    Loop,
    is_at_rest,
)
from qpik.servo.motion.deadline import renew, take_snapshot
from qpik.servo.motion.following.place import PLANNED, set_out
from qpik.servo.motion.supervisor.attempts import (
    give_up,
    start_again,
)
from qpik.servo.motion.supervisor.goal import (
    Supervisor,
    reachable,
)
from qpik.servo.motion.supervisor.navigator import add_point, begin_itinerary
from qpik.servo.motion.supervisor.recovery import MAX_ATTEMPTS
from qpik.servo.request import JOG
from qpik.status import (
    INFEASIBLE,
    INVALID_GOAL,
    MOVING,
    NOT_FOUND,
    SOLVED,
)


@kernel
def go_round(supervisor: Supervisor, loop: Loop) -> int:
    """Begin the search for a path, if there can be one."""
    supervision = loop.supervision
    navigator = supervisor.navigator
    itinerary = navigator.itinerary
    renew(supervisor.deadline)
    navigator.outcome = INFEASIBLE
    call_all(supervisor.inspect, supervisor, loop)
    if supervisor.equalities <= supervisor.own_equalities:  # Straight lines cannot follow any other.
        call_all(navigator.judge_goal, navigator, loop)
    if navigator.outcome == INVALID_GOAL:
        return give_up(supervisor, loop, INVALID_GOAL)
    supervisor.journey.last_resort = navigator.outcome != SOLVED
    if navigator.outcome == INFEASIBLE:
        return STEERING
    take_snapshot(supervisor.deadline, supervisor.deadline.snapshot, loop)
    supervisor.deadline.record.least[0] = math.inf
    begin_itinerary(itinerary, loop.q)
    itinerary.attempt = supervision.attempts + 1
    _predict_rest(loop, itinerary.points[0])
    add_point(itinerary, supervision.waypoint)
    goals = supervisor.chooser.goals
    # Each attempt takes in goals that are worse, by a time in s that grows as its square.
    for index in range(1, goals.count if loop.call < JOG else 0):
        if goals.costs[index] <= goals.costs[0] + itinerary.attempt**2:
            reachable(supervisor, loop, goals.q[index], itinerary.points[itinerary.count])
            itinerary.count += 1
    return PLANNING


@inline
def _predict_rest(loop: Loop, q: Vector) -> None:
    """Move `q` on by about as far as a straight stop would take it."""
    context = loop.pipeline.context
    time = 0.0
    for joint, velocity in enumerate(loop.last.velocity):
        limit = context.acceleration_limit[joint]
        jerk = context.jerk_limit[joint]
        ramp = min(limit / jerk / 2, math.sqrt(abs(velocity) / jerk)) if jerk < math.inf else 0.0
        time = max(time, abs(velocity) / (2 * limit) + ramp)
    for joint, velocity in enumerate(loop.last.velocity):
        q[joint] += velocity * time


@kernel
def plan_path(supervisor: Supervisor, loop: Loop) -> int:
    supervision = loop.supervision
    navigator = supervisor.navigator
    itinerary = navigator.itinerary
    if supervisor.follower.budget <= 0:
        return PLANNING
    navigator.budget = supervisor.follower.budget
    supervisor.follower.budget = 0
    call_all(navigator.search, navigator, loop)
    if navigator.outcome == MOVING:
        return PLANNING
    if navigator.outcome == NOT_FOUND:
        if supervision.limb >= 0 or supervision.attempts + 1 >= MAX_ATTEMPTS:
            return give_up(supervisor, loop, NOT_FOUND)
        return start_again(supervisor, loop)
    end = itinerary.points[itinerary.count - 1]
    goals = supervisor.chooser.goals
    if loop.call < JOG:
        for index in range(goals.count):
            if (
                largest_gap(goals.q[index], end) < min(largest_gap(supervision.goal, end), SAME_GOAL)
                and index
            ):
                copy_vector(goals.q[index], supervision.goal)
                copy_vector(goals.q[index], supervisor.journey.sought)
    return TIMING


@kernel
def time_itinerary(supervisor: Supervisor, loop: Loop) -> int:
    navigator = supervisor.navigator
    itinerary = navigator.itinerary
    journey = supervisor.journey
    if not is_at_rest(loop.last.velocity) or supervisor.follower.budget <= 0:
        return TIMING
    if itinerary.progress < 0:
        copy_vector(loop.q, itinerary.points[0])
        itinerary.from_plan = journey.has_plan
    navigator.budget = supervisor.follower.budget
    call_all(navigator.time, navigator, loop)
    supervisor.follower.budget //= 2 if navigator.outcome == SOLVED else supervisor.budget + 1
    if navigator.outcome == MOVING:
        return TIMING
    journey.has_plan = False
    if navigator.outcome == SOLVED:
        copy_vector(itinerary.points[0], supervisor.follower.place.position)
        set_out(supervisor.follower, loop, PLANNED, 0.0, 0.0)
        return FOLLOWING
    if navigator.outcome == NOT_FOUND:
        loop.supervision.attempts += 1
        tired = loop.supervision.attempts >= MAX_ATTEMPTS
        return give_up(supervisor, loop, NOT_FOUND) if tired else go_round(supervisor, loop)
    journey.last_resort = True
    journey.via = 1
    return give_up(supervisor, loop, NOT_FOUND) if itinerary.from_plan else STEERING
