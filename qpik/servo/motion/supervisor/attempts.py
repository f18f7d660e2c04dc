"""Beginning, repeating and ending the attempts at a goal. Each function returns the next state."""

from qpik.compiled import inline, kernel
from qpik.planning.goals import begin_choice
from qpik.servo.loop import (
    DEPARTING,
    GIVEN_UP,
    RESTING,
    SEARCHING,
    STEERING,
    TRACKING,
    Loop,
)
from qpik.servo.motion.deadline import renew, take_snapshot, world_has_changed
from qpik.servo.motion.supervisor.goal import (
    Supervisor,
    aim_at_trajectory,
    gap_to,
)
from qpik.servo.motion.supervisor.recovery import MAX_ATTEMPTS
from qpik.servo.request import FOLLOW, MOVE_TO_TARGET, STOP, STREAM, is_move
from qpik.status import (
    BLOCKED,
    STALLED,
)


@kernel
def start_afresh(supervisor: Supervisor, loop: Loop) -> int:
    """Forget the attempts so far, and return the call's first state."""
    loop.supervision.attempts = 0
    supervisor.journey.last_resort = False
    renew(supervisor.deadline)
    if not is_move(loop.call):
        return RESTING if loop.call == STOP else TRACKING
    if loop.call == MOVE_TO_TARGET:
        supervisor.chooser.goals.random = 0
        return begin_search(supervisor)
    if loop.call == FOLLOW:
        aim_at_trajectory(supervisor, loop)
    loop.supervision.verdict = 0
    if loop.call == STREAM:  # A stream says which way to go, so no other is looked for.
        supervisor.journey.last_resort = True
        supervisor.journey.via = 0
        loop.supervision.driving = False
        return STEERING
    return DEPARTING


@inline
def begin_search(supervisor: Supervisor) -> int:
    begin_choice(supervisor.chooser.goals)
    supervisor.journey.search_time = 0.0
    return SEARCHING


@kernel
def start_again(supervisor: Supervisor, loop: Loop) -> int:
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
        return give_up(supervisor, loop, STALLED)
    if loop.call == FOLLOW and not supervisor.journey.finished:
        aim_at_trajectory(supervisor, loop)
    return DEPARTING


@kernel
def give_up(supervisor: Supervisor, loop: Loop, verdict: int) -> int:
    if loop.supervision.limb >= 0:
        return end_recovery(loop)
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
def end_recovery(loop: Loop) -> int:
    """End a recovery, and go back to the tasks."""
    loop.supervision.limb = -1
    loop.supervision.alone = False
    return TRACKING
