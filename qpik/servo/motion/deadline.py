"""The bound on how long a call may go on without getting nearer.

Each distance to go has a record, which it beats by falling 5% below it, or by a fixed amount. Time runs
out if no record is beaten within

    patience = 2 s  +  4 · (the longest that a stop would have taken meanwhile)  +  3 · latency

A distance cannot fall below 0, so records are beaten only so often, and every call ends. That holds while
the world is fixed: if a target or a constraint has changed, the records start again. A change shows in the
errors and the constraints at one configuration that is kept for the purpose, so it is seen in a term of any
kind, and noise in the readings is not taken for one.
"""

import math

import numpy as np

from qpik.compiled import Hooks, Memory, Struct, Vector, call_all, inline, kernel
from qpik.qp.problem import copy_vector
from qpik.servo.loop import Loop, is_at_rest

_PATIENCE = 2.0
_STOPS = 4.0
_LATENCIES = 3.0
# That amount is the second in m for a task, and the third in rad or s for a move.
_HEADWAY_FRACTION = 0.05
_TASK_HEADWAY = 1e-3
_MOVE_HEADWAY = 1e-2
# A base may have to turn on the spot before it gets nearer, so time runs this much slower meanwhile.
_MANOEUVRING = 0.1
# In s: how often the world is looked at.
_LOOK = 0.05
# In m or rad. An error that has changed by less than this has not changed.
_UNCHANGED = 1e-6
# In m or rad. A call that has ended starts again if the robot, at rest, is moved by this, or by all its gap.
DISPLACED = 0.01


class Snapshot(Memory):
    """The world, as it looks from one configuration."""

    taken: bool = False
    q: Vector
    errors: Vector  # Of the tasks' rows.
    constraints: float = 0.0  # A number that changes whenever a constraint or a scene does.


class Record(Memory):
    least: Vector  # Of each distance.
    idle_time: float = 0.0
    stopping_time: float = 0.0
    expired: bool = False
    distance: float = 0.0  # Once it has: the sum of the distances when the robot came to rest.


class Deadline(Struct):
    limb: int  # Whose tasks it watches, or -1 for all.
    distances: Vector  # The caller fills these on each tick. A move has its gap, and a base's drive and turn.
    record: Record
    snapshot: Snapshot
    present: Snapshot  # Where `world` writes.
    world: Hooks  # Fills in a snapshot, from its q.


def new_snapshot(loop: Loop) -> Snapshot:
    return Snapshot(q=np.zeros(len(loop.q)), errors=np.zeros(loop.pipeline.problem.task_rows))


def new_deadline(loop: Loop, limb: int, world: Hooks) -> Deadline:
    count = 3 if limb < 0 else len(loop.errors)
    return Deadline(
        limb=limb,
        distances=np.zeros(count),
        record=Record(least=np.zeros(count)),
        snapshot=new_snapshot(loop),
        present=new_snapshot(loop),
        world=world,
    )


@inline
def renew(deadline: Deadline) -> None:
    deadline.snapshot.taken = deadline.record.expired = False
    deadline.record.idle_time = 0.0


@kernel
def take_snapshot(deadline: Deadline, snapshot: Snapshot, loop: Loop) -> None:
    copy_vector(loop.q, snapshot.q)
    call_all(deadline.world, snapshot, loop)
    snapshot.taken = True


@kernel
def changes_since(deadline: Deadline, snapshot: Snapshot, loop: Loop) -> tuple[float, bool]:
    """Return how far the targets have moved since a snapshot, and whether the constraints have changed."""
    if not snapshot.taken:
        return math.inf, True
    present = deadline.present
    copy_vector(snapshot.q, present.q)
    call_all(deadline.world, present, loop)
    moved = 0.0
    for row, limb in enumerate(loop.pipeline.stack.limb_of_row):
        if deadline.limb < 0 or limb == deadline.limb:
            moved = max(moved, abs(present.errors[row] - snapshot.errors[row]))
    return moved, present.constraints != snapshot.constraints


@inline
def world_has_changed(deadline: Deadline, loop: Loop) -> bool:
    moved, changed = changes_since(deadline, deadline.snapshot, loop)
    return moved > _UNCHANGED or changed


@kernel
def has_expired(deadline: Deadline, loop: Loop) -> bool:
    """Take in this tick's distances, and tell whether time has run out."""
    record = deadline.record
    context = loop.pipeline.context
    before = record.idle_time
    record.idle_time += context.period * (_MANOEUVRING if loop.pipeline.report.manoeuvring else 1.0)
    looks = math.floor(record.idle_time / _LOOK) > math.floor(before / _LOOK)
    if not deadline.snapshot.taken:
        if looks:
            take_snapshot(deadline, deadline.snapshot, loop)
            copy_vector(deadline.distances, record.least)
            record.idle_time = record.stopping_time = 0.0
        return False
    total = 0.0
    headway = _MOVE_HEADWAY if deadline.limb < 0 else _TASK_HEADWAY
    for index, distance in enumerate(deadline.distances):
        total += distance
        if (
            distance
            < record.least[index] - min(_HEADWAY_FRACTION * record.least[index], headway) - _UNCHANGED
        ):
            record.least[index] = distance
            record.idle_time = record.stopping_time = 0.0
    if record.expired:
        if not is_at_rest(loop.last.velocity):
            record.distance = total
        displaced = abs(total - record.distance) > min(record.distance, DISPLACED) + _UNCHANGED
        if displaced or world_has_changed(deadline, loop):
            renew(deadline)
    elif looks and world_has_changed(deadline, loop):
        renew(deadline)
    elif looks:
        record.stopping_time = max(record.stopping_time, _stopping_time(loop))
        patience = _PATIENCE + _STOPS * record.stopping_time + _LATENCIES * context.latency
        record.expired = record.idle_time > patience
        record.distance = total
    return record.expired


@inline
def _stopping_time(loop: Loop) -> float:
    context = loop.pipeline.context
    longest = 0.0
    for joint, velocity in enumerate(loop.last.velocity):
        easing = 2 * math.sqrt(abs(velocity) / context.jerk_limit[joint])
        longest = max(longest, abs(velocity) / context.acceleration_limit[joint] + easing)
    return longest
