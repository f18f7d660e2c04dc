"""The goal of a move or a recovery: where it is, how far off, and how to set out for it."""

import math

import numpy as np

from qpik.collision.continuous.motion import MotionValidator, changes
from qpik.compiled import Flags, Hooks, IndexMatrix, Indices, Memory, Struct, Vector, inline, kernel
from qpik.model.linkage import nearer_sign
from qpik.planning.goals import Chooser, focus, largest_gap, within_room
from qpik.qp.formulation import copy_targets, measure
from qpik.qp.problem import clip, copy_vector
from qpik.servo.limb import joint_in
from qpik.servo.limits.rows import Rows, fingerprint, prepare
from qpik.servo.loop import Loop, is_at_rest
from qpik.servo.motion.deadline import Deadline, Snapshot, renew
from qpik.servo.motion.following.follower import NEAR_PATH
from qpik.servo.motion.following.place import (
    DIRECT,
    UNEVEN_PACE,
    Follower,
    curve_from,
    read_scaled,
    scaling_now,
    set_out,
)
from qpik.servo.motion.supervisor.navigator import Navigator
from qpik.servo.motion.supervisor.recovery import Assessment
from qpik.servo.request import FOLLOW, JOG
from qpik.trajectory.curve import sample
from qpik.trajectory.point_to_point import plan_motion

# A recovery's goal is crowded within this fraction of a joint's range from a limit, and within this in rad.
_CROWDED_FRACTION = 0.05
_CROWDED = 0.2
# A recovery's goal beyond the dampers is of use if the arm would end with this fraction of its error.
_NEARER = 0.5
# In s. A trajectory that is made in motion may soon be made again, so for this long no stop relies on it.
_UNTRUSTED = 0.1
# In rad/s or m/s. A robot joins a trajectory if their velocities differ by less.
_JOINING_SPEED = 0.05


class Journey(Memory):
    """What the supervisor remembers of the call in hand."""

    given: Vector  # The caller's joints, as they were given.
    end: Vector  # The same, or the end of the caller's trajectory, on the robot's own turns.
    sought: Vector  # Where the goal was when the robot set out.
    has_plan: bool = False  # The caller's plan is yet to be set out on.
    last_resort: bool = False  # The goal cannot be reached, so the robot is only steered as near as it gets.
    via: int = 0  # While it is steered along a path that has no timing: the itinerary's next point.
    time: float = 0.0  # In s: the place reached on the caller's trajectory.
    finished: bool = False  # That has been followed to its end.
    search_time: float = 0.0
    attempts: Indices  # Of each limb's recovery.


class Supervisor(Struct):
    journey: Journey
    deadline: Deadline
    chooser: Chooser
    navigator: Navigator
    follower: Follower
    recoveries: Hooks  # One for each limb, with `recover=True`.
    assessment: Assessment
    inspect: Hooks  # Writes the next two.
    overdraft: float = 0.0  # How far the robot is past a constraint.
    equalities: int = 0
    own_equalities: int  # Those that a trajectory can keep: of quaternions and of wheels.
    goal_moved: bool = False
    budget: int  # For each tick, in the units of `Batch.work`.

    wheels: Indices
    quaternions: IndexMatrix
    periodic: Flags
    locked: Flags
    slides: Flags
    tolerance: Vector
    lowest: Vector  # As near to its limits as each joint can get.
    highest: Vector


def note_targets(chooser: Chooser, snapshot: Snapshot, loop: Loop) -> None:
    """The first of a deadline's hooks."""
    pipeline = chooser.standing.pipeline
    snapshot.constraints = 0.0
    for task, factor in enumerate(loop.pipeline.stack.factors):
        snapshot.constraints += (factor - 1) * math.sqrt(2 + task)
    if loop.call < JOG:
        share_targets(chooser, loop, -1)
        copy_vector(snapshot.q, pipeline.context.kinematics.q)
        measure(pipeline)
    for row, error in enumerate(pipeline.stack.error):
        snapshot.errors[row] = error if loop.call < JOG else 0.0


def note_rows(rows: Rows, snapshot: Snapshot, loop: Loop) -> None:
    snapshot.constraints += fingerprint(rows, loop, snapshot.q)


def note_scenes(validator: MotionValidator, snapshot: Snapshot, _: Loop) -> None:
    snapshot.constraints += changes(validator)


def inspect_rows(rows: Rows, supervisor: Supervisor, loop: Loop) -> None:
    supervisor.overdraft = prepare(rows, loop)
    supervisor.equalities = rows.equalities


@kernel
def share_targets(chooser: Chooser, loop: Loop, limb: int) -> None:
    """Give IK this tick's targets, for one limb or for all."""
    focus(chooser, limb)
    for search in (chooser.standing, chooser.driving):
        search.pipeline.context.time = loop.pipeline.context.time
        copy_targets(loop.pipeline, search.pipeline)


@kernel
def prepare_choice(supervisor: Supervisor, loop: Loop) -> None:
    """Tell the chooser where the robot is, and what room it has. A recovery keeps clear of the dampers."""
    chooser = supervisor.chooser
    limb = loop.supervision.limb
    chooser.squared_error = (
        _NEARER**2 * loop.pipeline.stack.limb_squared_error[limb] if limb >= 0 else math.inf
    )
    for joint, position in enumerate(loop.q):
        chooser.start[0, joint] = position
        chooser.start[1, joint] = loop.last.velocity[joint]
        chooser.start[2, joint] = loop.last.acceleration[joint]
        margin = loop.pipeline.context.margin[joint] if limb >= 0 else 0.0
        chooser.lowest[joint] = supervisor.lowest[joint] + margin
        chooser.highest[joint] = supervisor.highest[joint] - margin
        width = _CROWDED_FRACTION * (supervisor.highest[joint] - supervisor.lowest[joint])
        chooser.crowded[joint] = min(width, _CROWDED) if limb >= 0 else 0.0


@kernel
def reachable(supervisor: Supervisor, loop: Loop, goal: Vector, waypoint: Vector) -> None:
    """Write as near to a goal as the joints can get."""
    for joint, position in enumerate(goal):
        waypoint[joint] = (
            loop.q[joint] if supervisor.locked[joint] else within_room(supervisor.chooser, joint, position)
        )


@kernel
def align(supervisor: Supervisor, loop: Loop, point: Vector) -> None:
    """Choose the signs and the turns with which to read the caller's joints, as the readings are read."""
    itinerary = supervisor.navigator.itinerary
    window = supervisor.follower.pace.window
    for joint, position in enumerate(point):
        turns = (loop.measured[joint] - loop.request.reading[joint]) * supervisor.periodic[joint]
        turns = math.tau * np.rint(turns / math.tau)
        nearer = abs(position + turns - loop.q[joint]) < abs(position - loop.q[joint])
        fits = window.lower[joint] <= position + turns <= window.upper[joint]
        itinerary.shift[joint] = turns if nearer and fits else 0.0
    for index in range(len(supervisor.quaternions)):
        for joint in supervisor.quaternions[index]:
            itinerary.signs[joint] = nearer_sign(supervisor.quaternions, index, point, loop.q)


@inline
def write_aligned(supervisor: Supervisor, point: Vector, aligned: Vector) -> None:
    itinerary = supervisor.navigator.itinerary
    for joint, position in enumerate(point):
        aligned[joint] = itinerary.signs[joint] * position + itinerary.shift[joint]


@kernel
def aim_at_trajectory(supervisor: Supervisor, loop: Loop) -> None:
    """Make the goal the place reached on the caller's trajectory, or as far on as braking has led."""
    journey = supervisor.journey
    here = supervisor.follower.here
    goal = loop.supervision.goal
    curve = curve_from(supervisor.follower, loop.request.trajectory)
    sample(curve, journey.time, here)
    align(supervisor, loop, here[0])
    write_aligned(supervisor, here[0], goal)
    while 0 < journey.time < curve.duration:
        sample(curve, journey.time + loop.pipeline.context.dt, here)
        write_aligned(supervisor, here[0], here[0])
        if largest_gap(here[0], loop.q) >= largest_gap(goal, loop.q):
            break
        journey.time += loop.pipeline.context.dt
        copy_vector(here[0], goal)
    write_aligned(supervisor, curve.end, journey.end)


@kernel
def join_trajectory(supervisor: Supervisor, loop: Loop, within: float) -> bool:
    """Set out on the caller's trajectory, if the robot is on it and moves as it does."""
    follower = supervisor.follower
    place = follower.place
    here = follower.here
    itinerary = supervisor.navigator.itinerary
    time = supervisor.journey.time
    curve = curve_from(follower, loop.request.trajectory)
    sample(curve, time, here)
    along = 0.0
    square = 1e-12
    for joint, velocity in enumerate(loop.last.velocity):
        along += velocity * itinerary.signs[joint] * here[1, joint]
        square += here[1, joint] ** 2
    rate = clip(along / square, 0.0, 1.0) if square > _JOINING_SPEED**2 else 0.0
    for joint, velocity in enumerate(loop.last.velocity):
        near = abs(loop.supervision.goal[joint] - loop.q[joint]) <= max(within, NEAR_PATH)
        if not near or abs(velocity - rate * itinerary.signs[joint] * here[1, joint]) > _JOINING_SPEED:
            return False
    copy_vector(itinerary.signs, place.signs)
    copy_vector(itinerary.shift, place.shift)
    copy_vector(loop.q, place.position)
    set_out(follower, loop, loop.request.trajectory, time, rate)
    renew(supervisor.deadline)
    for joint, sign in enumerate(itinerary.signs):
        place.feedforward[joint] = rate * sign * here[1, joint]
    sample(curve, curve.duration, here)
    for velocity in here[1]:
        if abs(velocity) > 1e-6:  # One that does not end at rest is no way to brake.
            place.trusted_from = math.inf
    return True


@kernel
def go_directly(supervisor: Supervisor, loop: Loop, seamless: bool) -> None:
    """Set out on the quickest trajectory to the waypoint. If `seamless`, it takes over from the last one."""
    follower = supervisor.follower
    place = follower.place
    start = follower.motion.start
    context = loop.pipeline.context
    here = follower.here
    if seamless:
        read_scaled(follower, scaling_now(place), here)
    at_rest = is_at_rest(loop.last.velocity) and not seamless
    rate = (UNEVEN_PACE if loop.last.uneven else 1.0) * (
        max(loop.request.speed, 0.1) if loop.call == FOLLOW else 1.0
    )
    for joint, velocity in enumerate(loop.last.velocity):
        if not seamless:
            # A command is the mean velocity over its tick, so the end of that tick is half a tick further on.
            acceleration = 0.0 if at_rest else loop.last.acceleration[joint] * follower.smooths
            fastest = max(follower.motion.limits[joint, 0], abs(velocity))
            later = clip(velocity + acceleration * context.dt / 2, -fastest, fastest)
            here[1, joint] = later if later * velocity > 0 else 0.0
            here[2, joint] = acceleration if context.jerk_limit[joint] < math.inf else 0.0
        start[0, joint] = place.position[joint]
        start[1, joint] = here[1, joint] / rate
        start[2, joint] = here[2, joint] / rate**2
    plan_motion(follower.motion, loop.supervision.waypoint)
    set_out(follower, loop, DIRECT, 0.0, 0.0 if at_rest else rate)
    place.trusted_from = 0.0 if at_rest and not supervisor.goal_moved else _UNTRUSTED


@inline
def gap_to(loop: Loop, point: Vector) -> float:
    """Return the largest gap of any joint that is being steered."""
    limb = loop.supervision.limb
    largest = 0.0
    for joint, position in enumerate(point):
        if limb < 0 or joint_in(loop, joint, limb):
            largest = max(largest, abs(position - loop.q[joint]))
    return largest


@kernel
def judge_joints(supervisor: Supervisor, loop: Loop) -> bool:
    """With no targets, the joints' gaps are the errors. Tell whether they are within tolerance."""
    met = True
    for joint, goal in enumerate(supervisor.journey.end):
        gap = abs(goal - loop.measured[joint])
        met &= max(gap, abs(goal - loop.q[joint])) <= supervisor.tolerance[joint]
        part = 0 if supervisor.slides[joint] else 1
        for task in range(len(loop.errors)):
            loop.errors[task, part] = max(loop.errors[task, part], gap)
    return met
