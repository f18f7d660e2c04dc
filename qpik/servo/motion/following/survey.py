"""Looking along the follower's trajectory, within a budget for each tick.

The first pass finds the pace at which all of it keeps the limits on rates. The second proves that it keeps
the constraints, by the braking check's own tests, and begins again whenever a scene changes.
"""

import math

from qpik.collision.continuous.motion import MotionValidator, changes
from qpik.compiled import Matrix, Vector, call_all, inline, kernel
from qpik.servo.limits.pace import Pace, find_pace
from qpik.servo.loop import Loop
from qpik.servo.motion.following.place import (
    DIRECT,
    GIVEN,
    UNEVEN_PACE,
    Follower,
    duration_of,
    read,
    scaling_now,
)
from qpik.trajectory.curve import piece_at

_SAMPLES = 9
# In s. Constraints other than obstacles do not say when they change, so a proof lasts only this long.
_PROOF_LIFE = 0.02
# In s: how far apart the samples of qpik's own trajectories are, for their tool speeds and torques.
_COARSE = 0.004
# In rad or m. A joint with a limit on jerk follows a step in acceleration late, and may stray by this.
_STRAY = 5e-4
# In the units of `Batch.work`: what a sample costs, what each limit adds, and the most for one stretch.
_SAMPLE_WORK = 15
_LIMIT_WORK = 60
_STRETCH_WORK = 4_000


def count_changes(validator: MotionValidator, follower: Follower, loop: Loop) -> None:
    validator.batch.time = loop.pipeline.context.time
    follower.changes = changes(validator)


@kernel
def survey(follower: Follower, loop: Loop) -> None:
    """Do this tick's work."""
    place = follower.place
    duration = duration_of(follower)
    place.age += loop.pipeline.context.period
    call_all(follower.count_changes, follower, loop)
    unsteady = len(follower.rows.addresses) > 0 and place.surveyed
    stale = place.changes != follower.changes and (place.surveyed or place.changes < 0)
    if stale or (unsteady and place.age > _PROOF_LIFE):
        place.proved = scaling_now(place)[0]
        place.changes = follower.changes
        place.blocked = False
        place.age = 0.0
    if not unsteady:
        prove(follower, loop, duration)
    if not place.surveyed and (place.proved >= duration or place.blocked):
        # A move drops a direct trajectory that is blocked, so that one needs no pace.
        if place.blocked and place.source == DIRECT:
            place.paced = math.inf
        _find_pace(follower, loop)
        place.surveyed = place.paced == math.inf


@inline
def allowed_pace(follower: Follower, loop: Loop) -> float:
    return follower.place.pace * (UNEVEN_PACE if loop.last.uneven else 1.0)


@kernel
def _find_pace(follower: Follower, loop: Loop) -> None:
    place = follower.place
    pace = follower.pace
    dt = loop.pipeline.context.dt
    duration = duration_of(follower)
    given = place.source >= GIVEN
    capped = len(follower.recovery_speed.addresses) if loop.supervision.limb >= 0 else 0
    limits = len(pace.others.addresses) + capped
    if not (given or limits or follower.has_quaternions):  # It was made to keep the joints' limits.
        place.paced = math.inf
    spacing = dt if given else max(dt, _COARSE)
    differences = follower.there
    for back in range(3, 0 if given and place.paced < math.inf else 3, -1):
        read(follower, place.paced - back * dt, pace.state)
        _take_differences(pace.state[0], differences, dt)
    while place.paced <= duration + 2 * spacing and follower.budget > 0:
        read(follower, place.paced, pace.state)
        step_factor = _as_commanded(pace, differences, dt) if given else 1.0
        find_pace(pace, given or follower.has_quaternions)
        if capped:
            call_all(follower.recovery_speed, pace)
        pace.factor = min(pace.factor, step_factor)
        # Rounding must not slow a trajectory that just meets a limit.
        place.pace = min(place.pace, pace.factor if pace.factor < 1 - 1e-6 else 1.0)
        place.paced = min(place.paced + spacing, _next_piece(follower))
        follower.budget -= _SAMPLE_WORK + _LIMIT_WORK * limits
    if place.paced > duration + 2 * spacing:
        place.paced = math.inf


@inline
def _next_piece(follower: Follower) -> float:
    """Return when a direct trajectory's next piece begins. One may be shorter than the samples' spacing."""
    curve = follower.motion.curve
    if follower.place.source != DIRECT:
        return math.inf
    piece = piece_at(curve, follower.place.paced) + 1
    return curve.starts[piece] + 1e-9 if piece < curve.pieces else math.inf


@inline
def _take_differences(position: Vector, differences: Matrix, dt: float) -> None:
    """Take in the next tick's position. The rows are then that, and its three backward differences."""
    for joint, value in enumerate(position):
        for order in range(4):
            before = differences[order, joint]
            differences[order, joint] = value
            value = (value - before) / dt


@kernel
def _as_commanded(pace: Pace, differences: Matrix, dt: float) -> float:
    """Lower the rates in `pace.state` to those of the commands, which miss what lies between two ticks.

    Returns the pace at which the joints can follow any step in acceleration.
    """
    _take_differences(pace.state[0], differences, dt)
    factor = 1.0
    for joint, jerk in enumerate(pace.window.jerk):
        step = abs(differences[3, joint]) * dt
        if step > 2 * dt * max(abs(pace.state[3, joint]), jerk):
            factor = min(factor, math.sqrt(max(jerk * dt, (_STRAY * jerk**2) ** (1 / 3)) / (2 * step)))
        for order in range(2, 4):
            if abs(differences[order, joint]) < abs(pace.state[order, joint]):
                pace.state[order, joint] = differences[order, joint]
    return factor


@kernel
def prove(follower: Follower, loop: Loop, until: float) -> bool:
    """Carry the proof on to a time, as far as the budget goes, and tell whether it has got there."""
    place = follower.place
    stretch = follower.stretch
    duration = duration_of(follower)
    until = min(until, duration)
    if not (len(follower.rows.addresses) or len(follower.clearance.addresses)):
        place.proved = duration
    while place.proved < until and not place.blocked and follower.budget > 0:
        span = min(place.span, duration - place.proved)
        stretch.lenient = False
        _judge(follower, loop, place.proved, span)
        if stretch.safe:
            place.pace = min(place.pace, place.pace * stretch.pace)
            place.proved = duration if span == duration - place.proved else place.proved + span
            place.span = min(2 * place.span, follower.longest_span)
        else:
            place.proved += stretch.times[stretch.reached] * place.pace
            place.span = span / 2
            place.blocked = stretch.blocked or span < loop.pipeline.context.dt / 4
    if place.blocked:
        place.span = follower.longest_span
    elif place.proved < until:  # A proof that is still needed is not begun again.
        place.age = 0.0
    return place.proved >= until


@inline
def runs_into_something(follower: Follower, loop: Loop, start: float, end: float) -> bool:
    follower.stretch.lenient = True
    _judge(follower, loop, start, end - start)
    return follower.stretch.blocked


@kernel
def _judge(follower: Follower, loop: Loop, start: float, span: float) -> None:
    place = follower.place
    stretch = follower.stretch
    stretch.count = _SAMPLES
    for index in range(_SAMPLES):
        ahead = span * index / (_SAMPLES - 1)
        read(follower, start + ahead, follower.here)
        stretch.times[index] = ahead / max(place.pace, 1e-6)
        for joint in range(len(place.position)):
            stretch.positions[index, joint] = follower.here[0, joint]
            stretch.velocities[index, joint] = follower.here[1, joint] * place.pace
    stretch.safe = True
    stretch.blocked = False
    stretch.pace = math.inf
    stretch.reached = 0
    stretch.budget = _STRETCH_WORK
    call_all(follower.rows, stretch, loop)
    call_all(follower.clearance, stretch, loop)
    follower.budget -= (
        _STRETCH_WORK
        - stretch.budget
        + _SAMPLES * (_SAMPLE_WORK + _LIMIT_WORK * len(follower.rows.addresses))
    )
