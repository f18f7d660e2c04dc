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

from qpik.compiled import Vector, call, call_all, inline, kernel
from qpik.planning.goals import LIKELY_SEARCHES, SAME_GOAL, begin_choice, choose, follow_target, largest_gap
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
from qpik.servo.motion.deadline import has_expired, renew, take_snapshot, world_has_changed
from qpik.servo.motion.follower import carry_on, follow
from qpik.servo.motion.goal import (
    Supervisor,
    aim_at_trajectory,
    align,
    gap_to,
    go_directly,
    join_trajectory,
    judge_joints,
    prepare_choice,
    reachable,
    share_targets,
    write_aligned,
)
from qpik.servo.motion.navigator import add_point, begin_itinerary
from qpik.servo.motion.place import DIRECT, GIVEN, PLANNED, duration_of, scaling_now, set_out
from qpik.servo.motion.recovery import MAX_ATTEMPTS
from qpik.servo.motion.steering import left_to_drive, park, rest, steer
from qpik.servo.motion.survey import allowed_pace, survey
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_JOINTS, MOVE_TO_TARGET, STOP, TRACK, is_move
from qpik.status import (
    ARRIVED,
    BAD_FEEDBACK,
    BLOCKED,
    INFEASIBLE,
    INVALID_GOAL,
    MOVING,
    NOT_FOUND,
    RECOVERING,
    SOLVED,
    STALLED,
    STOPPED,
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
        _begin_call(supervisor, loop)
    elif supervision.state > SEARCHING:
        _keep_up_with_goal(supervisor, loop)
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


@kernel
def status_of(supervisor: Supervisor, loop: Loop, stalled: bool) -> int:
    """Return the status of the command that has just been made. `stalled` is the tasks' own verdict."""
    report = loop.pipeline.report
    supervision = loop.supervision
    place = supervisor.follower.place
    at_rest = is_at_rest(loop.command.velocity)
    if loop.request.call == STOP and at_rest:
        return STOPPED
    if report.bad_joint >= 0:
        return BAD_FEEDBACK
    if loop.command.outcome != SOLVED:
        return loop.command.outcome
    if loop.call == STOP:
        return MOVING
    halted = supervision.state == FOLLOWING and place.source >= GIVEN and place.halted_by < math.inf
    if loop.last.blocked or halted or (report.inevitable and not is_at_rest(loop.last.velocity)):
        return BLOCKED
    if report.tasks_met and not report.in_collision:
        return ARRIVED
    if supervision.verdict:
        return supervision.verdict
    goals = supervisor.chooser.goals
    if supervision.state == SEARCHING and goals.searches >= LIKELY_SEARCHES and not goals.count:
        return NOT_FOUND if supervision.limb < 0 else STALLED if stalled else MOVING
    if supervision.limb >= 0 or (stalled and _trapped_limb(supervisor, loop) >= 0):
        return RECOVERING
    if loop.call == FOLLOW and loop.request.speed == 0 and at_rest:
        return STOPPED
    return STALLED if stalled else MOVING


@inline
def _speed(loop: Loop) -> float:
    if loop.call != FOLLOW:
        return 1.0
    return 0.0 if loop.last.blocked else loop.request.speed


@kernel
def _begin_call(supervisor: Supervisor, loop: Loop) -> None:
    journey = supervisor.journey
    supervision = loop.supervision
    # Only a stop leaves a trajectory to be taken up where it was left.
    if loop.call not in (STOP, FOLLOW) or journey.finished or loop.request.renewed:
        journey.time = 0.0
    journey.finished = False
    journey.has_plan = loop.call == MOVE_TO_JOINTS and len(loop.request.waypoints) > 0
    for limb in range(len(journey.attempts)):
        journey.attempts[limb] = 0
    supervision.limb = -1
    supervision.alone = False
    supervision.verdict = 0
    if loop.call == MOVE_TO_JOINTS:
        _take_joints(supervisor, loop)
    supervision.state = _start_afresh(supervisor, loop)


@kernel
def _start_afresh(supervisor: Supervisor, loop: Loop) -> int:
    """Forget the attempts so far, and return the call's first state."""
    loop.supervision.attempts = 0
    supervisor.journey.last_resort = False
    renew(supervisor.deadline)
    if not is_move(loop.call):
        return RESTING if loop.call == STOP else TRACKING
    if loop.call == MOVE_TO_TARGET:
        supervisor.chooser.goals.random = 0
        return _begin_search(supervisor)
    if loop.call == FOLLOW:
        aim_at_trajectory(supervisor, loop)
    loop.supervision.verdict = 0
    return DEPARTING


@inline
def _begin_search(supervisor: Supervisor) -> int:
    begin_choice(supervisor.chooser.goals)
    supervisor.journey.search_time = 0.0
    return SEARCHING


@kernel
def _take_joints(supervisor: Supervisor, loop: Loop) -> None:
    request = loop.request
    copy_vector(request.joints, supervisor.journey.given)
    align(supervisor, loop, request.waypoints[0] if len(request.waypoints) else request.joints)
    write_aligned(supervisor, request.joints, supervisor.journey.end)
    copy_vector(supervisor.journey.end, loop.supervision.goal)


@kernel
def _keep_up_with_goal(supervisor: Supervisor, loop: Loop) -> None:
    """A path that is under way is kept while its goal only drifts. A goal that leaps is a new one."""
    supervision = loop.supervision
    journey = supervisor.journey
    before = supervisor.chooser.trial
    copy_vector(supervision.goal, before)
    if loop.call == MOVE_TO_JOINTS and largest_gap(loop.request.joints, journey.given) > 0:
        _take_joints(supervisor, loop)
    elif loop.call < JOG and (supervisor.chooser.goals.count or supervision.limb >= 0):
        share_targets(supervisor.chooser, loop, supervision.limb)
        if not follow_target(supervisor.chooser, supervision.goal):
            supervision.state = (
                _end_recovery(loop) if supervision.limb >= 0 else _start_afresh(supervisor, loop)
            )
            return
    supervisor.goal_moved = largest_gap(before, supervision.goal) > 0
    if not supervisor.goal_moved:
        return
    renew(supervisor.deadline)
    if largest_gap(journey.sought, supervision.goal) > SAME_GOAL or supervision.state in (STEERING, GIVEN_UP):
        supervision.attempts = supervision.verdict = 0
        journey.last_resort = False
        direct = supervision.state == FOLLOWING and supervisor.follower.place.source == DIRECT
        if not direct and not (supervision.limb >= 0 and supervision.state == STEERING):
            supervision.state = DEPARTING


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
            return _end_recovery(loop)
    prepare_choice(supervisor, loop)
    if state == SEARCHING:
        return _searching(supervisor, loop)
    reachable(supervisor, loop, loop.supervision.goal, loop.supervision.waypoint)
    park(loop, supervisor.wheels)
    if state == DEPARTING:
        return _departing(supervisor, loop)
    if state == FOLLOWING:
        return _following(supervisor, loop)
    if state == PLANNING:
        return _planning(supervisor, loop)
    if state == TIMING:
        return _timing(supervisor, loop)
    return _steering(supervisor, loop) if state == STEERING else _given_up(supervisor, loop)


@inline
def _tracking(supervisor: Supervisor, loop: Loop) -> int:
    limb = loop.supervision.limb = _trapped_limb(supervisor, loop)
    if limb < 0:
        return TRACKING
    if supervisor.journey.attempts[limb] == 0:  # So the same stall has the same outcome.
        supervisor.chooser.goals.random = 0
    return _begin_search(supervisor)


@inline
def _trapped_limb(supervisor: Supervisor, loop: Loop) -> int:
    """Return the first limb that needs recovery and has attempts left, or -1."""
    if loop.call <= TRACK:
        for limb in range(len(supervisor.recoveries.addresses)):
            call(supervisor.recoveries, limb, supervisor.assessment, loop)
            if supervisor.assessment.trapped:
                return limb
    return -1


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
        return _give_up(supervisor, loop, outcome)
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
        return _start_again(supervisor, loop)
    if lost:  # The arm is held, and feedback will take it up again from wherever it is let go.
        if loop.call == FOLLOW:
            aim_at_trajectory(supervisor, loop)
        return STEERING
    if time >= duration_of(follower):
        return _end_of_trajectory(supervisor, loop)
    hindered = place.altered or rate < min(_speed(loop), allowed_pace(follower, loop)) / 2
    if place.source == DIRECT and (place.altered or (supervisor.goal_moved and rate > 0)):
        if loop.last.on_path or _needs_steering(supervisor, loop):
            return DEPARTING
        copy_vector(supervision.goal, journey.sought)
        go_directly(supervisor, loop, not place.altered)
        supervisor.goal_moved = False
    survey(follower, loop)
    if place.source >= GIVEN:
        if place.pace == 0:
            return _give_up(supervisor, loop, BLOCKED)
    elif place.blocked and place.source == DIRECT:
        return _go_round(supervisor, loop)
    elif place.blocked and not journey.last_resort:
        return _start_again(supervisor, loop)
    elif place.pace == 0 or (place.halted_by < math.inf and is_at_rest(loop.last.velocity)):
        journey.last_resort = True
        return STEERING
    elif place.source == DIRECT and place.pace < 1 and len(follower.pace.others.addresses):
        begin_itinerary(supervisor.navigator.itinerary, loop.q)
        add_point(supervisor.navigator.itinerary, supervision.waypoint)
        return TIMING
    distance = gap_to(loop, supervision.waypoint) if place.source == DIRECT else duration_of(follower) - time
    supervisor.deadline.distances[0] = distance
    waits = place.halted_by < math.inf or not (place.surveyed or place.altered)
    if hindered and not waits and has_expired(supervisor.deadline, loop):
        if place.source >= GIVEN:
            return _give_up(supervisor, loop, BLOCKED)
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
        return _end_recovery(loop)
    elif largest_gap(journey.sought, loop.supervision.goal) > 0:
        return DEPARTING
    return STEERING


@kernel
def _start_again(supervisor: Supervisor, loop: Loop) -> int:
    """Set out once more, from where the robot is. That counts as an attempt unless the world has changed."""
    supervision = loop.supervision
    if (
        supervision.limb < 0
        and supervisor.deadline.snapshot.taken
        and world_has_changed(supervisor.deadline, loop)
    ):
        supervision.attempts = 0
    supervision.attempts += 1
    renew(supervisor.deadline)
    if supervision.attempts > MAX_ATTEMPTS:
        return _give_up(supervisor, loop, STALLED)
    if loop.call == FOLLOW and not supervisor.journey.finished:
        aim_at_trajectory(supervisor, loop)
    return DEPARTING


@kernel
def _go_round(supervisor: Supervisor, loop: Loop) -> int:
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
        return _give_up(supervisor, loop, INVALID_GOAL)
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
def _planning(supervisor: Supervisor, loop: Loop) -> int:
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
            return _give_up(supervisor, loop, NOT_FOUND)
        return _start_again(supervisor, loop)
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
def _timing(supervisor: Supervisor, loop: Loop) -> int:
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
        return _give_up(supervisor, loop, NOT_FOUND) if tired else _go_round(supervisor, loop)
    journey.last_resort = True
    journey.via = 1
    return _give_up(supervisor, loop, NOT_FOUND) if itinerary.from_plan else STEERING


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
        return _end_recovery(loop)
    navigates = len(supervisor.navigator.search.addresses) and not (journey.last_resort or loop.last.blocked)
    if navigates and gap > _NEAR and not _needs_steering(supervisor, loop):
        return _start_again(supervisor, loop)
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
        return _give_up(supervisor, loop, STALLED)
    return STEERING


@kernel
def _give_up(supervisor: Supervisor, loop: Loop, verdict: int) -> int:
    if loop.supervision.limb >= 0:
        return _end_recovery(loop)
    deadline = supervisor.deadline
    if not deadline.snapshot.taken:
        take_snapshot(deadline, deadline.snapshot, loop)
    deadline.record.expired = True
    deadline.distances[1] = deadline.distances[2] = 0.0
    deadline.record.distance = deadline.distances[0] = gap_to(loop, loop.supervision.goal)
    # What keeps the robot from a trajectory blocks it, unless that is only a lack of progress.
    barred = loop.call == FOLLOW and verdict != STALLED
    loop.supervision.verdict = BLOCKED if barred else verdict
    return GIVEN_UP


@inline
def _given_up(supervisor: Supervisor, loop: Loop) -> int:
    supervisor.deadline.distances[0] = gap_to(loop, loop.supervision.goal)
    return GIVEN_UP if has_expired(supervisor.deadline, loop) else _start_afresh(supervisor, loop)


@inline
def _end_recovery(loop: Loop) -> int:
    """End a recovery, and go back to the tasks."""
    loop.supervision.limb = -1
    loop.supervision.alone = False
    return TRACKING
