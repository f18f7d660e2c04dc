"""The supervisor: it chooses what the robot is to do on each tick, and it alone sets the status.

Each state has one function, which does the state's work for this tick and returns the next state:

    state       what the robot does                         where it can lead
    TRACKING    follows the targets or the twists           SEARCHING, if a limb is trapped
    RESTING     brakes, for `stop`
    SEARCHING   waits, or tracks, while IK finds goals      DEPARTING, GIVEN_UP, TRACKING
    DEPARTING   brakes, until it may leave its old path     FOLLOWING, TIMING, STEERING
    FOLLOWING   runs a trajectory                           STEERING, DEPARTING, PLANNING, TIMING, GIVEN_UP
    PLANNING    brakes, while a path is searched for        TIMING, PLANNING, GIVEN_UP
    TIMING      rests, while that path is timed             FOLLOWING, PLANNING, STEERING, GIVEN_UP
    STEERING    heads for the goal by feedback              DEPARTING, FOLLOWING, GIVEN_UP
    GIVEN_UP    brakes, until the goal or the world changes

A recovery is a move on behalf of one limb. Where a move would give up or hold its goal, it goes back to
TRACKING. Every state is bounded, by a budget or by deadline.py, and every cycle counts an attempt.
"""

import math

from qpik.compiled import call, call_all, inline, kernel
from qpik.planning.goals import SAME_GOAL, choose, largest_gap
from qpik.qp.problem import copy_vector
from qpik.servo.limits.rows import TOLERANCE
from qpik.servo.loop import (
    DEPARTING,
    FOLLOWING,
    GIVEN_UP,
    PLANNING,
    RESTING,
    SEARCHING,
    STEERING,
    TIMING,
    TRACKING,
    Loop,
    is_at_rest,
)
from qpik.servo.motion.deadline import has_expired, renew
from qpik.servo.motion.following.follower import carry_on, follow
from qpik.servo.motion.following.place import DIRECT, GIVEN, duration_of, scaling_now
from qpik.servo.motion.following.survey import allowed_pace, survey
from qpik.servo.motion.steering import left_to_drive, park, rest, steer
from qpik.servo.motion.supervisor.attempts import (
    begin_search,
    end_recovery,
    give_up,
    start_afresh,
    start_again,
)
from qpik.servo.motion.supervisor.calls import begin_call, keep_up_with_goal
from qpik.servo.motion.supervisor.detours import go_round, plan_path, time_itinerary
from qpik.servo.motion.supervisor.goal import (
    Supervisor,
    aim_at_trajectory,
    gap_to,
    go_directly,
    join_trajectory,
    judge_joints,
    prepare_choice,
    reachable,
    share_targets,
)
from qpik.servo.motion.supervisor.navigator import add_point, begin_itinerary
from qpik.servo.motion.supervisor.recovery import MAX_ATTEMPTS
from qpik.servo.motion.supervisor.status import trapped_limb
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_TARGET, STOP, STREAM, TRACK, is_move
from qpik.status import (
    BLOCKED,
    MOVING,
    SOLVED,
    STALLED,
)

# The most states that one tick may pass through.
_TRANSITIONS = 8
# In s. After this long, any goal is better than waiting for more.
_LONGEST_CHOICE = 1.0
# In rad or m. A robot this far from the sum of its commands has not followed them.
_LOST = 0.5
# In rad or m. A gap this small is closed by feedback, and is not worth a trajectory.
_NEAR = 0.05


def supervise(supervisor: Supervisor, loop: Loop) -> None:
    """Bring the state up to date, and write what the robot is to do to `loop.command`."""
    supervision = loop.supervision
    follower = supervisor.follower
    follower.budget = supervisor.budget
    supervisor.goal_moved = False
    if supervision.state == FOLLOWING or loop.last.on_path:
        carry_on(follower, loop)
    if max(loop.call, TRACK) != max(loop.last.call, TRACK) or (loop.request.renewed and loop.call != STOP):
        begin_call(supervisor, loop)
    elif supervision.state > SEARCHING:
        keep_up_with_goal(supervisor, loop)
    for _ in range(_TRANSITIONS):
        state = _run_state(supervisor, loop)
        if state == supervision.state:
            break
        supervision.state = state
    state = supervision.state
    report = loop.pipeline.report
    holding = state in (STEERING, GIVEN_UP) or (state == SEARCHING and is_at_rest(loop.last.velocity))
    if is_move(loop.call):
        met = report.tasks_met if loop.call == MOVE_TO_TARGET else judge_joints(supervisor, loop)
        report.tasks_met = met and holding and (loop.call != FOLLOW or supervisor.journey.finished)
    tracks = state == TRACKING or (state == SEARCHING and supervision.limb >= 0)
    if state == FOLLOWING:
        follow(follower, loop, _speed(loop))
        if follower.place.source >= GIVEN:
            supervisor.journey.time = follower.place.time
    elif (loop.request.finishing and report.tasks_met) or not (tracks or state == STEERING):
        loop.command.resting = True
        rest(loop)
    elif state == STEERING:
        steer(loop, supervisor.wheels)


@inline
def _speed(loop: Loop) -> float:
    if loop.call != FOLLOW:
        return 1.0
    return 0.0 if loop.last.blocked else loop.request.speed


@inline
def _run_state(supervisor: Supervisor, loop: Loop) -> int:
    state = loop.supervision.state
    if state == TRACKING:
        return _tracking(supervisor, loop)
    if state == RESTING:
        return RESTING
    if loop.supervision.limb >= 0:
        call(supervisor.recoveries, loop.supervision.limb, supervisor.assessment, loop)
        if supervisor.assessment.free if state == SEARCHING else supervisor.assessment.arrived:
            return end_recovery(loop)
    prepare_choice(supervisor, loop)
    if state == SEARCHING:
        return _searching(supervisor, loop)
    reachable(supervisor, loop, loop.supervision.goal, loop.supervision.waypoint)
    if loop.call != STREAM:
        park(loop, supervisor.wheels)
    if state == DEPARTING:
        return _departing(supervisor, loop)
    if state == FOLLOWING:
        return _following(supervisor, loop)
    if state == PLANNING:
        return plan_path(supervisor, loop)
    if state == TIMING:
        return time_itinerary(supervisor, loop)
    return _steering(supervisor, loop) if state == STEERING else _given_up(supervisor, loop)


@inline
def _tracking(supervisor: Supervisor, loop: Loop) -> int:
    limb = loop.supervision.limb = trapped_limb(supervisor, loop)
    if limb < 0:
        return TRACKING
    if supervisor.journey.attempts[limb] == 0:  # So the same stall has the same outcome.
        supervisor.chooser.goals.random = 0
    return begin_search(supervisor)


@kernel
def _searching(supervisor: Supervisor, loop: Loop) -> int:
    supervision = loop.supervision
    journey = supervisor.journey
    chooser = supervisor.chooser
    share_targets(chooser, loop, supervision.limb)
    journey.search_time += loop.pipeline.context.period
    outcome = choose(chooser, supervisor.follower.budget, journey.search_time > _LONGEST_CHOICE)
    supervisor.follower.budget -= chooser.work
    if outcome == MOVING:
        return SEARCHING
    if supervision.limb >= 0:
        journey.attempts[supervision.limb] += 1 if outcome == SOLVED else MAX_ATTEMPTS
        supervision.attempts = journey.attempts[supervision.limb] - 1
        journey.last_resort = False
    renew(supervisor.deadline)
    if outcome != SOLVED:
        return give_up(supervisor, loop, outcome)
    copy_vector(chooser.goals.q[0], supervision.goal)
    supervision.verdict = 0
    return DEPARTING


@kernel
def _departing(supervisor: Supervisor, loop: Loop) -> int:
    supervision = loop.supervision
    journey = supervisor.journey
    if loop.last.on_path and not is_at_rest(loop.last.velocity):
        return DEPARTING
    copy_vector(supervision.goal, journey.sought)
    journey.via = 0
    if loop.call == FOLLOW and not journey.finished and join_trajectory(supervisor, loop, 0.0):
        return FOLLOWING
    if supervision.limb >= 0 and not len(supervisor.navigator.search.addresses):
        supervision.alone = len(journey.attempts) > 1
        return STEERING
    if journey.has_plan:
        begin_itinerary(supervisor.navigator.itinerary, loop.q)
        return TIMING
    if _needs_steering(supervisor, loop):
        return STEERING
    copy_vector(loop.q, supervisor.follower.place.position)
    go_directly(supervisor, loop, False)
    return FOLLOWING


@kernel
def _needs_steering(supervisor: Supervisor, loop: Loop) -> bool:
    """Tell whether the robot must first get out of a constraint, or drive to its place."""
    call_all(supervisor.inspect, supervisor, loop)
    outside = supervisor.overdraft > 2 * TOLERANCE or loop.pipeline.report.in_collision
    return outside or loop.supervision.driving


@kernel
def _following(supervisor: Supervisor, loop: Loop) -> int:
    supervision = loop.supervision
    journey = supervisor.journey
    follower = supervisor.follower
    place = follower.place
    time, rate, _, _ = scaling_now(place)
    lost = largest_gap(place.position, loop.q) > _LOST or (loop.last.blocked and rate == 0)
    if lost and not loop.last.blocked:
        return start_again(supervisor, loop)
    if lost:  # The arm is held, and feedback will take it up again from wherever it is let go.
        if loop.call == FOLLOW:
            aim_at_trajectory(supervisor, loop)
        return STEERING
    if time >= duration_of(follower):
        return _end_of_trajectory(supervisor, loop)
    altered = place.altered
    hindered = altered or rate < min(_speed(loop), allowed_pace(follower, loop)) / 2
    if place.source == DIRECT and (place.altered or (supervisor.goal_moved and rate > 0)):
        if loop.last.on_path or _needs_steering(supervisor, loop):
            return DEPARTING
        copy_vector(supervision.goal, journey.sought)
        go_directly(supervisor, loop, not place.altered)
        supervisor.goal_moved = False
    survey(follower, loop)
    if place.source >= GIVEN:
        if place.pace == 0:
            return give_up(supervisor, loop, BLOCKED)
    elif place.blocked and place.source == DIRECT:
        return go_round(supervisor, loop)
    elif place.blocked and not journey.last_resort:
        return start_again(supervisor, loop)
    elif place.pace == 0 or (place.halted_by < math.inf and is_at_rest(loop.last.velocity)):
        journey.last_resort = True
        return STEERING
    elif place.source == DIRECT and place.pace < 1 and len(follower.pace.others.addresses):
        begin_itinerary(supervisor.navigator.itinerary, loop.q)
        add_point(supervisor.navigator.itinerary, supervision.waypoint)
        return TIMING
    distance = gap_to(loop, supervision.waypoint) if place.source == DIRECT else duration_of(follower) - time
    supervisor.deadline.distances[0] = distance
    waits = place.halted_by < math.inf or not (place.surveyed or altered)
    if hindered and not waits and has_expired(supervisor.deadline, loop):
        if place.source >= GIVEN:
            return give_up(supervisor, loop, BLOCKED)
        renew(supervisor.deadline)
        return STEERING
    return FOLLOWING


@inline
def _end_of_trajectory(supervisor: Supervisor, loop: Loop) -> int:
    journey = supervisor.journey
    renew(supervisor.deadline)
    if supervisor.follower.place.source >= GIVEN:
        journey.finished = True
        copy_vector(journey.end, loop.supervision.goal)
    elif loop.supervision.limb >= 0:
        return end_recovery(loop)
    elif largest_gap(journey.sought, loop.supervision.goal) > 0:
        return DEPARTING
    return STEERING


@kernel
def _steering(supervisor: Supervisor, loop: Loop) -> int:
    supervision = loop.supervision
    journey = supervisor.journey
    itinerary = supervisor.navigator.itinerary
    while 0 < journey.via < itinerary.count - 1:
        if gap_to(loop, itinerary.points[journey.via]) > _NEAR:
            copy_vector(itinerary.points[journey.via], supervision.waypoint)
            break
        journey.via += 1
        renew(supervisor.deadline)
    gap = gap_to(loop, supervision.waypoint)
    joining = loop.call == FOLLOW and not journey.finished and not loop.last.blocked
    if joining and not loop.last.on_path and join_trajectory(supervisor, loop, 0.0):
        return FOLLOWING
    if supervision.limb >= 0 and gap < (SAME_GOAL if supervisor.goal_moved else TOLERANCE):
        return end_recovery(loop)
    navigates = len(supervisor.navigator.search.addresses) and not (journey.last_resort or loop.last.blocked)
    if navigates and gap > _NEAR and not _needs_steering(supervisor, loop):
        return start_again(supervisor, loop)
    supervisor.deadline.distances[0] = gap
    supervisor.deadline.distances[1], supervisor.deadline.distances[2] = left_to_drive(
        loop, supervisor.wheels
    )
    met = (
        loop.pipeline.report.tasks_met if loop.call < JOG else judge_joints(supervisor, loop) and not joining
    )
    if (met and not loop.pipeline.report.in_collision) or loop.last.blocked or _speed(loop) == 0:
        renew(supervisor.deadline)
        supervision.attempts *= not met
    elif has_expired(supervisor.deadline, loop):
        # Readings may be too rough ever to show the robot on the trajectory.
        if joining and join_trajectory(supervisor, loop, _NEAR):
            return FOLLOWING
        return give_up(supervisor, loop, STALLED)
    return STEERING


@inline
def _given_up(supervisor: Supervisor, loop: Loop) -> int:
    supervisor.deadline.distances[0] = gap_to(loop, loop.supervision.goal)
    return GIVEN_UP if has_expired(supervisor.deadline, loop) else start_afresh(supervisor, loop)
