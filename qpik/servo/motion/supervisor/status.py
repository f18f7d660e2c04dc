"""The status of a tick. Nothing else sets it."""

import math

from qpik.compiled import call, inline, kernel
from qpik.planning.goals import LIKELY_SEARCHES
from qpik.servo.loop import (
    FOLLOWING,
    SEARCHING,
    Loop,
    is_at_rest,
)
from qpik.servo.motion.following.place import GIVEN
from qpik.servo.motion.supervisor.goal import (
    Supervisor,
)
from qpik.servo.request import FOLLOW, STOP, TRACK
from qpik.status import (
    ARRIVED,
    BAD_FEEDBACK,
    BLOCKED,
    MOVING,
    NOT_FOUND,
    RECOVERING,
    SOLVED,
    STALLED,
    STOPPED,
)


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
    if supervision.limb >= 0 or (stalled and trapped_limb(supervisor, loop) >= 0):
        return RECOVERING
    if loop.call == FOLLOW and loop.request.speed == 0 and at_rest:
        return STOPPED
    return STALLED if stalled else MOVING


@inline
def trapped_limb(supervisor: Supervisor, loop: Loop) -> int:
    """Return the first limb that needs recovery and has attempts left, or -1."""
    if loop.call <= TRACK:
        for limb in range(len(supervisor.recoveries.addresses)):
            call(supervisor.recoveries, limb, supervisor.assessment, loop)
            if supervisor.assessment.trapped:
                return limb
    return -1
