"""Telling when a limb needs recovery, and when it has had enough attempts for the targets as they are."""

from qpik.compiled import Indices, Struct
from qpik.servo.limb import Limb, limb_arrived
from qpik.servo.loop import Loop
from qpik.servo.motion.deadline import DISPLACED, Snapshot, changes_since, take_snapshot

MAX_ATTEMPTS = 5
# Recovery starts when progress falls below the first, well before the arm would come to rest. It is called
# off only above the second, or it would start over and over.
_SLOW = 0.15
_UNDER_WAY = 0.6


class Recovery(Struct):
    limb: Limb
    snapshot: Snapshot  # Taken when its attempts began.


class Assessment(Struct):
    attempts: Indices  # For each limb.
    trapped: bool = False
    free: bool = False
    arrived: bool = False


def assess(recovery: Recovery, assessment: Assessment, loop: Loop) -> None:
    limb = recovery.limb
    expired = limb.deadline.record.expired
    assessment.arrived = limb_arrived(limb, loop)
    assessment.free = assessment.arrived or (limb.progress.filtered >= _UNDER_WAY and not expired)
    stuck = not assessment.arrived and (limb.progress.filtered < _SLOW or expired)
    # A limb that has arrived may be pushed off again by another, so only the whole robot's arrival counts.
    if loop.pipeline.report.tasks_met:
        assessment.attempts[limb.index] = 0
    if stuck and changes_since(limb.deadline, recovery.snapshot, loop)[0] >= DISPLACED:
        take_snapshot(limb.deadline, recovery.snapshot, loop)
        assessment.attempts[limb.index] = 0
    assessment.trapped = stuck and assessment.attempts[limb.index] < MAX_ATTEMPTS
