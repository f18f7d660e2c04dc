"""Taking in a new call, and keeping up with a goal that moves."""

from qpik.compiled import kernel
from qpik.planning.goals import SAME_GOAL, follow_target, largest_gap
from qpik.qp.problem import copy_vector
from qpik.servo.loop import (
    DEPARTING,
    FOLLOWING,
    GIVEN_UP,
    STEERING,
    Loop,
)
from qpik.servo.motion.deadline import renew
from qpik.servo.motion.following.place import DIRECT
from qpik.servo.motion.supervisor.attempts import (
    end_recovery,
    start_afresh,
)
from qpik.servo.motion.supervisor.goal import (
    Supervisor,
    align,
    share_targets,
    write_aligned,
)
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_JOINTS, STOP, STREAM


@kernel
def begin_call(supervisor: Supervisor, loop: Loop) -> None:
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
    if loop.call in (MOVE_TO_JOINTS, STREAM):
        _take_joints(supervisor, loop)
    supervision.state = start_afresh(supervisor, loop)


@kernel
def _take_joints(supervisor: Supervisor, loop: Loop) -> None:
    request = loop.request
    copy_vector(request.joints, supervisor.journey.given)
    align(supervisor, loop, request.waypoints[0] if len(request.waypoints) else request.joints)
    write_aligned(supervisor, request.joints, supervisor.journey.end)
    copy_vector(supervisor.journey.end, loop.supervision.goal)


@kernel
def keep_up_with_goal(supervisor: Supervisor, loop: Loop) -> None:
    """A path that is under way is kept while its goal only drifts. A goal that leaps is a new one."""
    supervision = loop.supervision
    journey = supervisor.journey
    before = supervisor.chooser.trial
    copy_vector(supervision.goal, before)
    if loop.call in (MOVE_TO_JOINTS, STREAM) and largest_gap(loop.request.joints, journey.given) > 0:
        _take_joints(supervisor, loop)
        if loop.call == STREAM:
            supervision.state = start_afresh(supervisor, loop)
            return
    elif loop.call < JOG and (supervisor.chooser.goals.count or supervision.limb >= 0):
        share_targets(supervisor.chooser, loop, supervision.limb)
        if not follow_target(supervisor.chooser, supervision.goal):
            supervision.state = (
                end_recovery(loop) if supervision.limb >= 0 else start_afresh(supervisor, loop)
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
