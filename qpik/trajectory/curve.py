"""`Curve`: a motion in time, as kernels read and write it.

The motion is q(s(t)). Its path is a row of *spans*, each a polynomial in its own s, which starts at 0. Its
time is a row of *pieces*. Each piece lies on one span, where s follows

    d⁴s/dt⁴ = stiffness · d²s/dt²

from the piece's first s, speed, acceleration and jerk. With no stiffness that is a cubic. With one, it is the
motion whose squared speed is a parabola in s, which is what timing under a jerk limit gives.
"""

import math
from typing import Any

import numpy as np

from qpik.compiled import IndexMatrix, Indices, Matrices, Matrix, Struct, Vector, inline, kernel
from qpik.model.access import tree_of
from qpik.model.kinematics import NO_ATTITUDE
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns

# The coefficients of a span. Samples with velocities and accelerations need a quintic.
ORDER = 6

Law = tuple[float, float, float, float, float]
"""How a piece begins: s, its first three derivatives in time, and the stiffness."""


class Curve(Struct):
    """A motion from time 0 to `duration`. With no pieces, it rests at `end`."""

    coefficients: Matrices  # (span, power of s, joint)
    spans: int = 0
    starts: Vector  # When each piece begins, in s.
    laws: Matrix  # A `Law` for each piece.
    span_of: Indices
    pieces: int = 0
    duration: float = 0.0
    end: Vector  # Where it ends, free of the rounding in the polynomials.
    quaternions: IndexMatrix  # The joints w, x, y and z of each.

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_curve, (contents_of(self), len(self.starts), len(self.coefficients))


def new_curve(robot: Robot, pieces: int, spans: int | None = None) -> Curve:
    """Return an empty curve, with room for so many pieces. By default each may have a span of its own."""
    quaternions = quaternion_columns(tree_of(robot))
    return _allocate(np.array(robot.home), quaternions, pieces, pieces if spans is None else spans)


def _allocate(end: Vector, quaternions: Indices, pieces: int, spans: int) -> Curve:
    return Curve(
        coefficients=np.zeros((spans, ORDER, len(end))),
        starts=np.zeros(pieces),
        laws=np.zeros((pieces, 5)),
        span_of=np.zeros(pieces, np.int64),
        end=end,
        quaternions=np.ascontiguousarray(quaternions, np.int64),
    )


def contents_of(curve: Curve) -> dict[str, Any]:
    """Return a copy of what a curve holds. Pickles keep these names."""
    return {
        "coefficients": curve.coefficients[: curve.spans].copy(),
        "starts": curve.starts[: curve.pieces].copy(),
        "laws": curve.laws[: curve.pieces].copy(),
        "span_of": curve.span_of[: curve.pieces].copy(),
        "duration": curve.duration,
        "end": curve.end.copy(),
        "quaternions": curve.quaternions.copy(),
    }


def restore_curve(contents: dict[str, Any], pieces: int = 0, spans: int = 0) -> Curve:
    """Make a curve from what `contents_of` gave, with room for at least so many pieces and spans."""
    used_pieces = len(contents["starts"])
    used_spans = len(contents["coefficients"])
    end = np.array(contents["end"])
    curve = _allocate(
        end, np.array(contents["quaternions"]), max(pieces, used_pieces), max(spans, used_spans)
    )
    load_curve(curve, contents)
    return curve


def load_curve(curve: Curve, contents: dict[str, Any]) -> None:
    """Write what `contents_of` gave to a curve that has room for it."""
    for name in ("coefficients", "starts", "laws", "span_of", "end"):
        getattr(curve, name)[: len(contents[name])] = contents[name]
    curve.pieces = len(contents["starts"])
    curve.spans = len(contents["coefficients"])
    curve.duration = contents["duration"]


@inline
def begin_cubics(curve: Curve) -> None:
    """Empty a curve."""
    curve.spans = 0
    curve.pieces = 0
    curve.duration = 0.0


@inline
def append_piece(curve: Curve, span: int, duration: float, law: Law) -> None:
    """Add a piece on a span that the curve has. There must be room for it."""
    piece = curve.pieces
    curve.starts[piece] = curve.duration
    curve.span_of[piece] = span
    for column in range(5):
        curve.laws[piece, column] = law[column]
    curve.pieces += 1
    curve.duration += duration


@kernel
def append_cubic(curve: Curve, duration: float, q: Vector, qd: Vector, qdd: Vector, jerk: Vector) -> bool:
    """Add a stretch of constant jerk that starts in the given state. Return False if there is no room.

    One of no duration takes no room, and only sets where the curve ends.
    """
    if duration > 0:
        span = curve.spans
        if span == len(curve.coefficients) or curve.pieces == len(curve.starts):
            return False
        for joint in range(len(q)):
            curve.coefficients[span, 0, joint] = q[joint]
            curve.coefficients[span, 1, joint] = qd[joint]
            curve.coefficients[span, 2, joint] = qdd[joint] / 2
            curve.coefficients[span, 3, joint] = jerk[joint] / 6
            curve.coefficients[span, 4, joint] = 0.0
            curve.coefficients[span, 5, joint] = 0.0
        curve.spans += 1
        append_piece(curve, span, duration, (0.0, 1.0, 0.0, 0.0, 0.0))
    for joint in range(len(q)):
        mean_speed = qd[joint] + duration * (qdd[joint] / 2 + duration * jerk[joint] / 6)
        curve.end[joint] = q[joint] + duration * mean_speed
    return True


@inline
def find_interval(starts: Vector, low: int, high: int, value: float) -> int:
    """Return the last index from `low` up to `high` whose start is at most `value`, or else `low`."""
    while high - low > 1:
        middle = (low + high) // 2
        if starts[middle] <= value:
            low = middle
        else:
            high = middle
    return low


@inline
def piece_at(curve: Curve, t: float) -> int:
    """Return the last piece that has begun by the time t, or the first."""
    return find_interval(curve.starts, 0, curve.pieces, t)


@kernel
def sample(curve: Curve, t: float, out: Matrix) -> None:
    """Fill the four rows of `out` with the position, velocity, acceleration and jerk at the time t.

    Before 0 and after `duration` the curve rests at an end. Quaternions have length 1.
    """
    if curve.pieces == 0 or t > curve.duration:
        s = speed = acceleration = jerk = 0.0
        for order in range(1, 4):
            for joint in range(len(curve.end)):
                out[order, joint] = 0.0
    else:
        piece = piece_at(curve, t)
        s, speed, acceleration, jerk = _follow_law(curve.laws, piece, max(t, 0.0) - curve.starts[piece])
        if t < 0:
            speed = acceleration = jerk = 0.0
        sample_span(curve.coefficients, curve.span_of[piece], s, out)
    for joint in range(len(curve.end)):
        first = out[1, joint]
        second = out[2, joint]
        third = out[3, joint]
        out[1, joint] = first * speed
        out[2, joint] = second * speed * speed + first * acceleration
        out[3, joint] = (third * speed * speed + 3 * second * acceleration) * speed + first * jerk
        if curve.pieces == 0 or t >= curve.duration:
            out[0, joint] = curve.end[joint]
    normalise_quaternions(curve.quaternions, out)


@inline
def _follow_law(laws: Matrix, piece: int, t: float) -> tuple[float, float, float, float]:
    """Return s and its three derivatives, a time t into a piece."""
    s = laws[piece, 0]
    speed = laws[piece, 1]
    acceleration = laws[piece, 2]
    jerk = laws[piece, 3]
    stiffness = laws[piece, 4]
    z = stiffness * t * t
    # With w² = z, these are (cosh w − 1) / w² and (sinh w − w) / w³, whose series serve either sign of z.
    even = even_term = 1 / 2
    odd = odd_term = 1 / 6
    power = 3.0
    while abs(even_term) > 1e-17:
        even_term *= z / (power * (power + 1))
        odd_term *= z / ((power + 1) * (power + 2))
        even += even_term
        odd += odd_term
        power += 2
    cosh = 1 + z * even
    sinh = t * (1 + z * odd)
    return (
        s + t * (speed + t * (acceleration * even + t * jerk * odd)),
        speed + acceleration * sinh + jerk * t * t * even,
        acceleration * cosh + jerk * sinh,
        acceleration * stiffness * sinh + jerk * cosh,
    )


@inline
def sample_span(coefficients: Matrices, span: int, s: float, out: Matrix) -> None:
    """Fill the four rows of `out` with a span's position at s, and its three derivatives by s."""
    for joint in range(out.shape[1]):
        value = first = second = third = 0.0
        for power in range(coefficients.shape[1] - 1, -1, -1):
            third = third * s + second
            second = second * s + first
            first = first * s + value
            value = value * s + coefficients[span, power, joint]
        out[0, joint] = value
        out[1, joint] = first
        out[2, joint] = 2 * second
        out[3, joint] = 6 * third


@kernel
def normalise_quaternions(quaternions: IndexMatrix, out: Matrix) -> None:
    """Replace each quaternion u and its three derivatives, in the rows of `out`, by those of u / |u|."""
    for index in range(len(quaternions)):
        # Half of |u|², and its derivatives.
        half = first = second = third = 0.0
        for part in range(4):
            joint = quaternions[index, part]
            half += out[0, joint] ** 2 / 2
            first += out[0, joint] * out[1, joint]
            second += out[0, joint] * out[2, joint] + out[1, joint] ** 2
            third += out[0, joint] * out[3, joint] + 3 * out[1, joint] * out[2, joint]
        if 2 * half < NO_ATTITUDE:
            continue
        # Likewise the length, by Leibniz's rule for its square.
        length = math.sqrt(2 * half)
        first = first / length
        second = (second - first * first) / length
        third = (third - 3 * first * second) / length
        for part in range(4):
            joint = quaternions[index, part]
            unit = out[0, joint] / length
            rate = (out[1, joint] - first * unit) / length
            bend = (out[2, joint] - second * unit - 2 * first * rate) / length
            out[3, joint] = (out[3, joint] - third * unit - 3 * (second * rate + first * bend)) / length
            out[2, joint] = bend
            out[1, joint] = rate
            out[0, joint] = unit
