"""The shapes that a tool path is made of. Each gives the tools' poses at distances along it, in m."""

import math
from typing import Protocol

import numpy as np

from qpik.compiled import Array
from qpik.planning.programs.cubics import evaluate, interpolate
from qpik.planning.programs.turns import (
    as_matrices,
    as_quaternions,
    from_quaternions,
    gaps_between,
    turns_between,
)

# In m: where a tool turns on the spot, a radian counts as this far.
LEVER = 0.1
# A motion is on the spot if it travels less than this fraction of what its turn counts as.
ON_THE_SPOT = 0.05


class Segment(Protocol):
    length: float
    angle: float  # In rad: how far a tool, or its direction of travel, turns in all.

    def at(self, distances: Array) -> Array:
        """Return the (N, tool, 4, 4) poses."""


class Arc:
    """An even motion along a circle, which is a line where it sweeps no angle.

    Args:
        start: The poses that it begins at.
        end: Those that it ends at. Only their orientations are used.
        heading: (tool, 3): the first direction of travel, times the length.
        sweep: (tool, 3): the circle's axis, times the angle.
    """

    def __init__(self, start: Array, end: Array, heading: Array, sweep: Array) -> None:
        self._start = start
        self._heading = heading
        self._inward = np.cross(sweep, heading)
        self._swept = np.linalg.norm(sweep, axis=1)
        self._turn = turns_between(start, end)
        self._carried = np.zeros_like(sweep)
        if sweep.any():
            # A tool that goes round a pipe turns with the circle, even by more than half a turn.
            rest = turns_between(as_matrices(sweep) @ start[:, :3, :3], end)
            follows = np.linalg.norm(rest, axis=1) < np.linalg.norm(self._turn, axis=1) - 1e-6
            self._turn[follows] = np.einsum("tji,tj->ti", as_matrices(sweep), rest)[follows]
            self._carried[follows] = sweep[follows]
        travel = float(np.linalg.norm(heading, axis=1).max())
        turned = float(np.linalg.norm(self._turn + self._carried, axis=1).max())
        self.length = travel if travel >= ON_THE_SPOT * LEVER * turned else LEVER * turned
        self.angle = max(turned, float(self._swept.max()))

    def at(self, distances: Array) -> Array:
        fractions = (distances / self.length)[:, None, None]
        poses = np.repeat(self._start[None], len(distances), axis=0)
        half_turns = fractions * self._swept[:, None] / math.pi
        poses[..., :3, 3] += fractions * np.sinc(half_turns) * self._heading
        poses[..., :3, 3] += (fractions * np.sinc(half_turns / 2)) ** 2 / 2 * self._inward
        for turn in (self._turn, self._carried):
            if turn.any():
                poses[..., :3, :3] = as_matrices(fractions * turn) @ poses[..., :3, :3]
        return poses


def line(start: Array, end: Array) -> Arc:
    chord = end[:, :3, 3] - start[:, :3, 3]
    return Arc(start, end, chord, np.zeros_like(chord))


class Curve:
    """The cubic spline through poses, in their positions and quaternions. No two in a row may be the same."""

    def __init__(self, poses: Array) -> None:
        distances, angles = gaps_between(poses[:-1], poses[1:])
        self.knots = np.append(0.0, np.cumsum(np.hypot(distances, LEVER * angles)))
        self.length = float(self.knots[-1])
        self.angle = float(angles.sum())
        quaternions = as_quaternions(poses)
        flips = (quaternions[1:] * quaternions[:-1]).sum(axis=2, keepdims=True) < 0
        quaternions[1:] *= np.cumprod(np.where(flips, -1.0, 1.0), axis=0)
        self._cubics = interpolate(
            self.knots, np.dstack([poses[..., :3, 3], quaternions]).reshape(len(poses), -1)
        )

    def at(self, distances: Array) -> Array:
        values = evaluate(self.knots, self._cubics, distances).reshape(len(distances), -1, 7)
        poses = np.zeros((*values.shape[:2], 4, 4))
        poses[..., :3, :3] = from_quaternions(values[..., 3:])
        poses[..., :3, 3] = values[..., :3]
        poses[..., 3, 3] = 1.0
        return poses


class Blend:
    """A rounded corner, on which the motion along one segment dies away as that along the next builds up.

    With x from 0 to 1, it is reach · (sin(θ x / 2) / sin(θ / 2))² along the second, and likewise short of the
    first one's end. Between two lines that meet at the angle θ, the sum is the circle that touches both.
    """

    def __init__(self, before: Segment, after: Segment, reach: float, corner: float) -> None:
        self._before = before
        self._after = after
        self._reach = reach
        self._corner = max(corner, 1e-6)
        self._apex = after.at(np.zeros(1))
        self.length = reach * self._corner / math.tan(self._corner / 2)
        self.angle = corner + reach * (before.angle / before.length + after.angle / after.length)

    def at(self, distances: Array) -> Array:
        fractions = distances / self.length
        poses = self._before.at(self._before.length - self._covered(1 - fractions))
        onward = self._after.at(self._covered(fractions))
        poses[..., :3, 3] += onward[..., :3, 3] - self._apex[..., :3, 3]
        turn = onward[..., :3, :3] @ self._apex[..., :3, :3].swapaxes(-1, -2)
        poses[..., :3, :3] = turn @ poses[..., :3, :3]
        return poses

    def _covered(self, fractions: Array) -> Array:
        return self._reach * (np.sin(self._corner * fractions / 2) / math.sin(self._corner / 2)) ** 2


class Eased:
    """A segment whose rate of turning is changed at one end, to match its neighbour's.

    At the fraction x of `width` from that end, the tools are turned by change · width · x (1 − x)³ (1 + 3x).
    So the poses at both ends stay as they are.
    """

    def __init__(self, segment: Segment, change: Array, width: float, *, at_end: bool) -> None:
        self._segment = segment
        self._turn = change * (-width if at_end else width)
        self._width = width
        self._origin = segment.length if at_end else 0.0
        self.length = segment.length
        self.angle = segment.angle

    def at(self, distances: Array) -> Array:
        poses = self._segment.at(distances)
        x = np.minimum(np.abs(distances - self._origin) / self._width, 1.0)[:, None, None]
        poses[..., :3, :3] = as_matrices(x * (1 - x) ** 3 * (1 + 3 * x) * self._turn) @ poses[..., :3, :3]
        return poses


def rates_at(segment: Segment, *, at_end: bool) -> tuple[Array, Array]:
    """Return the (tool, 3) rates of travel and of turning at one end, for each unit of distance."""
    step = 1e-5 * segment.length
    before, after = segment.at(np.array([0.0, step]) + at_end * (segment.length - step))
    return (after - before)[:, :3, 3] / step, turns_between(before, after) / step
