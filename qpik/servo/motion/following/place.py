"""The follower's workspace, and its place on its trajectory.

The robot is to be at x(τ(t)). The trajectory x is fixed, and its own time τ follows a `Ramp`, whose velocity
r is the fraction of the trajectory's speed at which the robot runs. So the robot can slow down, rest and go
on again without leaving the path.
"""

import math

import numpy as np

from qpik.compiled import Hooks, Matrix, Memory, Struct, Vector, inline, kernel
from qpik.qp.problem import copy_vector
from qpik.servo.limits.pace import Pace
from qpik.servo.limits.stretch import Stretch
from qpik.servo.loop import Loop
from qpik.trajectory.curve import Curve, sample
from qpik.trajectory.point_to_point import PointToPoint
from qpik.trajectory.ramp import RAMP_SIZE, State, ramp_state, read_ramp, steady_ramp, write_ramp

# Where the trajectory comes from. The caller's take turns in two places, since the robot may still have to
# brake along one when the next is given.
DIRECT, PLANNED, GIVEN, OTHER_GIVEN = range(4)
# The pace where ticks are uneven. The rest of the limits is for making up what a late tick has lost.
UNEVEN_PACE = 0.98


class Place(Memory):
    """Times are the trajectory's own, in s, unless it says otherwise."""

    source: int = DIRECT
    signs: Vector  # The trajectory is read as signs · x + shift, to be on the turns that the robot is on.
    shift: Vector
    scaling: Vector  # The `Ramp` of τ.
    elapsed: float = 0.0  # In real s, since that began.
    time: float = 0.0  # Where the last command leads.
    position: Vector  # The sum of the commands, which has none of the readings' noise.
    feedforward: Vector  # The trajectory's velocity on the last tick.
    next_feedforward: Vector  # And on this one.
    wanted: Vector  # The command that the follower last asked for.
    altered: bool = False  # Another was sent.
    trusted_from: float = 0.0  # Before this, the trajectory is not taken as the way to brake.

    # What the survey has found.
    surveyed: bool = False  # It has been to the end once, or to a block.
    paced: float = 0.0  # Up to here, r = `pace` keeps every limit on rates.
    pace: float = 1.0
    proved: float = 0.0  # Up to here, it keeps every constraint.
    span: float = 0.0  # How much is to be proved next.
    blocked: bool = False  # It breaks one just after `proved`.
    changes: int = -1  # Of the scenes, when the proof began.
    age: float = 0.0  # Of the proof, in real s.

    # The stop along the path that was last checked.
    brake_at: float = 0.0
    rests_at: float = 0.0
    halted_by: float = math.inf  # The block for which the robot brakes or waits.


class Follower(Struct):
    place: Place
    motion: PointToPoint  # Its curve is the direct one.
    planned: Curve
    given: Curve
    other_given: Curve
    pace: Pace
    smooths: bool
    checked: bool  # There is a braking check.
    brakes_on_path: bool  # The ticks are short enough for their chords to keep what is proved of the path.
    has_quaternions: bool
    stretch: Stretch
    longest_span: float
    budget: int = 0  # What is left of this tick's work, in the units of `Batch.work`.
    rows: Hooks  # These two judge `stretch`.
    clearance: Hooks
    changes: int = 0
    count_changes: Hooks
    recovery_speed: Hooks  # Each lowers a `Pace` to the servo's `max_linear_speed` and its like.
    here: Matrix  # Two samples.
    there: Matrix


def new_place(dof: int) -> Place:
    vectors = {
        name: np.zeros(dof) for name in ("shift", "position", "feedforward", "next_feedforward", "wanted")
    }
    return Place(signs=np.ones(dof), scaling=np.zeros(RAMP_SIZE), **vectors)  # type: ignore[arg-type]


@inline
def curve_from(follower: Follower, source: int) -> Curve:
    if source == DIRECT:
        return follower.motion.curve
    if source == PLANNED:
        return follower.planned
    return follower.given if source == GIVEN else follower.other_given


@inline
def duration_of(follower: Follower) -> float:
    return curve_from(follower, follower.place.source).duration


@kernel
def read(follower: Follower, time: float, out: Matrix) -> None:
    """Fill `out` with the trajectory's position at a time, and its three derivatives."""
    place = follower.place
    sample(curve_from(follower, place.source), time, out)
    if place.source >= GIVEN:
        for joint in range(out.shape[1]):
            for order in range(4):
                out[order, joint] *= place.signs[joint]
            out[0, joint] += place.shift[joint]


@kernel
def read_scaled(follower: Follower, scaling: State, out: Matrix) -> None:
    """Like `read`, with the derivatives by real time."""
    time, rate, acceleration, jerk = scaling
    read(follower, time, out)
    for joint in range(out.shape[1]):
        first = out[1, joint]
        second = out[2, joint]
        out[1, joint] = first * rate
        out[2, joint] = second * rate**2 + first * acceleration
        out[3, joint] = out[3, joint] * rate**3 + 3 * second * rate * acceleration + first * jerk


@inline
def scaling_now(place: Place) -> State:
    return ramp_state(read_ramp(place.scaling), place.elapsed)


@inline
def run_steadily(place: Place, time: float, rate: float) -> None:
    write_ramp(steady_ramp(time, rate), place.scaling)
    place.elapsed = 0.0
    place.brake_at = time


@kernel
def set_out(follower: Follower, loop: Loop, source: int, time: float, rate: float) -> None:
    """Start on a trajectory at a time and a rate. `place.position` must be where the robot is."""
    place = follower.place
    place.source = source
    run_steadily(place, time, rate)
    copy_vector(loop.last.velocity, place.feedforward)
    place.time = place.paced = place.proved = place.trusted_from = time
    place.rests_at = duration_of(follower)
    place.pace = 1.0
    place.span = follower.longest_span
    place.altered = place.surveyed = place.blocked = False
    place.changes = -1
    place.halted_by = math.inf
