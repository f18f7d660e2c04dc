"""Playing a spline that may be replaced at any time, with no break in position, velocity or acceleration.

    r(t) = x(τ(t)) + d(t)

x is the latest spline. The difference d starts as what r lacks when x is replaced, and a quintic takes it
to 0. τ is t until the end of x is near. Then its rate eases to 0, so that r comes to rest on x, at its end.
"""

import math

import numpy as np

from qpik.compiled import IndexMatrix, Matrix, Memory, Struct, inline, kernel
from qpik.trajectory.curve import normalise_quaternions
from qpik.trajectory.streams.spline import Spline, sample_spline

# What the coordinates are. Pickles hold these numbers.
NOT_STARTED, JOINTS, POSES = range(3)
# A join may take this share of the limits. The rest is for the motion that it is added to.
_JOINING_SHARE = 0.5

State = tuple[float, float, float]
"""A coordinate and its first two derivatives."""


class Playback(Memory):
    """Times are in s, on the stream's clock."""

    source: int = NOT_STARTED
    time: float = 0.0
    state: Matrix  # Of r at that time: a `State` in each column.
    at_rest: bool = False  # r has come to its end.
    digest: int = -1  # Of x.
    waiting: bool = False  # x is yet to begin, and stands at its start.
    joined_at: float = 0.0
    joins_in: float = 0.0
    difference: Matrix  # Of d at `joined_at`.
    braking: float = 0.0  # How long τ takes to stop, or 0 until that begins.


class Player(Struct):
    playback: Playback
    spline: Spline
    blend: float  # In s: the least time for a join.
    limits: Matrix  # Of each coordinate's velocity, acceleration and jerk.
    quaternions: IndexMatrix


def new_playback(coordinates: int) -> Playback:
    return Playback(state=np.zeros((3, coordinates)), difference=np.zeros((3, coordinates)))


@inline
def start_playback(playback: Playback, source: int, time: float) -> None:
    """Begin at `playback.state`, which the caller has filled."""
    playback.source = source
    playback.time = playback.joined_at = time
    playback.joins_in = 0.0
    playback.digest = -1


@kernel
def advance(player: Player, time: float, stopping_time: float) -> None:
    """Go on to `time`. `stopping_time` is how long a stop from the present speed should take."""
    playback = player.playback
    spline = player.spline
    waiting = time < spline.origin
    replaced = playback.digest != spline.digest or playback.waiting != waiting
    playback.digest = spline.digest
    playback.waiting = waiting
    elapsed = time - spline.origin
    if replaced or playback.braking == 0:
        playback.braking = stopping_time if elapsed + stopping_time / 2 >= spline.duration else 0.0
    if replaced:
        _join(player, time)
    playback.time = time
    for column in range(len(spline.coefficients)):
        for order, value in enumerate(_played(player, 0.0, column)):
            playback.state[order, column] = value
    ended = elapsed >= spline.duration + playback.braking / 2
    playback.at_rest = ended and time - playback.joined_at >= playback.joins_in


@kernel
def read_ahead(player: Player, lead: float, out: Matrix) -> None:
    """Fill three of four rows with r and its derivatives, `lead` s on. Quaternions have length 1."""
    state = player.playback.state
    for column in range(len(player.spline.coefficients)):
        now = state[0, column], state[1, column], state[2, column]
        for order, value in enumerate(now if lead == 0 else _played(player, lead, column)):
            out[order, column] = value
    normalise_quaternions(player.quaternions, out)


@inline
def _join(player: Player, time: float) -> None:
    """Start a difference. It gets as long as the last one had left, and as the limits ask for the change.

    It gets no longer than the whole of it asks for, so a far spline is forgotten once it is replaced.
    """
    playback = player.playback
    state = playback.state
    step = time - playback.time
    age = time - playback.joined_at
    for_change = playback.joins_in - age
    for_whole = 0.0
    _match_signs(player, time)
    for column in range(len(player.spline.coefficients)):
        position, velocity, acceleration = _braked(player, time - player.spline.origin, column)
        old = _dying_away(playback, age, column)
        gap = state[0, column] + step * (state[1, column] + step * state[2, column] / 2) - position
        slip = state[1, column] + step * state[2, column] - velocity
        playback.difference[0, column] = gap
        playback.difference[1, column] = slip
        playback.difference[2, column] = state[2, column] - acceleration
        change = _joining_time(player.limits, column, abs(gap - old[0]), abs(slip - old[1]))
        for_change = max(for_change, change)
        for_whole = max(for_whole, _joining_time(player.limits, column, abs(gap), abs(slip)))
    playback.joined_at = time
    playback.joins_in = max(player.blend, min(for_change, for_whole))


@inline
def _match_signs(player: Player, time: float) -> None:
    """Give each quaternion the sign that the new spline has for it."""
    playback = player.playback
    for columns in player.quaternions:
        agreement = 0.0
        for column in columns:
            value = sample_spline(player.spline, time - player.spline.origin, column)[0]
            agreement += value * playback.state[0, column]
        for column in columns[: 4 if agreement < 0 else 0]:
            for order in range(3):
                playback.state[order, column] *= -1
                playback.difference[order, column] *= -1


@inline
def _joining_time(limits: Matrix, column: int, gap: float, slip: float) -> float:
    """The factors are the peaks of the quintic's derivatives."""
    speed = _JOINING_SHARE * limits[0, column]
    acceleration = _JOINING_SHARE * limits[1, column]
    jerk = _JOINING_SHARE * limits[2, column]
    for_gap = max(1.875 * gap / speed, math.sqrt(5.8 * gap / acceleration), (60 * gap / jerk) ** (1 / 3))
    return float(max(for_gap, 4 * slip / acceleration, math.sqrt(36 * slip / jerk)))


@kernel
def _played(player: Player, lead: float, column: int) -> State:
    playback = player.playback
    along = _braked(player, playback.time - player.spline.origin + lead, column)
    beside = _dying_away(playback, playback.time - playback.joined_at + lead, column)
    return along[0] + beside[0], along[1] + beside[1], along[2] + beside[2]


@inline
def _braked(player: Player, elapsed: float, column: int) -> State:
    """Return x(τ). The rate of τ falls as 1 − 3 u² + 2 u³, from half the braking time before the end."""
    spline = player.spline
    braking = player.playback.braking
    rate = 1.0
    change = 0.0
    if player.playback.waiting:
        elapsed = rate = 0.0
    elif braking > 0 and elapsed > spline.duration - braking / 2:
        done = min((elapsed - spline.duration) / braking + 0.5, 1.0)
        elapsed = spline.duration - braking * (1 - done) ** 3 * (1 + done) / 2
        rate = (1 - done) ** 2 * (1 + 2 * done) * (elapsed > 0)
        change = -6 * done * (1 - done) / braking * (elapsed > 0)
    position, velocity, acceleration = sample_spline(spline, elapsed, column)
    return position, velocity * rate, acceleration * rate**2 + velocity * change


@inline
def _dying_away(playback: Playback, age: float, column: int) -> State:
    """Return d = (1 − u)³ (a + b u + c u²), where u is the share of the join that is done."""
    duration = playback.joins_in
    if age >= duration:
        return 0.0, 0.0, 0.0
    done = age / duration
    left = 1 - done
    first = playback.difference[0, column]
    second = 3 * first + duration * playback.difference[1, column]
    third = 3 * (second - first) + duration**2 * playback.difference[2, column] / 2
    value = first + done * (second + done * third)
    slope = second + 2 * done * third
    return (
        left**3 * value,
        left**2 * (left * slope - 3 * value) / duration,
        left * (2 * left**2 * third - 6 * left * slope + 6 * value) / duration**2,
    )
