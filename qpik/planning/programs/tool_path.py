"""`ToolPath`: the tools' poses along the legs between two free moves, as a function of one distance s.

Corners are blended, or else are stops. Between stops the poses' rates by s are continuous.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Flags, Indices
from qpik.planning.programs.geometry import Part
from qpik.planning.programs.program import Leg
from qpik.planning.programs.segments import LEVER, ON_THE_SPOT, Blend, Eased, Segment, rates_at
from qpik.planning.programs.turns import gaps_between

# In rad: legs meet smoothly below the first angle. Above the second they reverse, which no blend can round.
_SMOOTH = math.radians(2)
_REVERSAL = math.radians(175)
# The most that a tool, or its direction of travel, turns between two nodes, in rad.
_NODE_ANGLE = 0.3
# In m: what is left of a leg between two blends is dropped if it is this short.
_SLIVER = 1e-7
# A tool does not travel if it does less than this many m for each rad that it turns, and likewise.
_STILL = 1e-3
# In m/s: what a leg with no speed is taken to run at.
_BRISK = 1.0


class Agility(NamedTuple):
    """How briskly a tool's rate of turning may be changed, in rad/s² and rad/s³."""

    acceleration: float
    jerk: float


class _Piece(NamedTuple):
    """A stretch of a segment."""

    segment: Segment
    begin: float
    end: float
    scale: float  # Of s to the segment's own distance.
    leg: int
    stops: bool  # At its end.
    marks: Array


class _Join(NamedTuple):
    stops: bool = True
    reach: float = 0.0  # Of a blend.
    corner: float = 0.0
    scale: float = 1.0  # What keeps the rate of travel continuous, for the segment that follows.


class ToolPath:
    def __init__(self, parts: list[Part], legs: tuple[Leg, ...], agility: Agility) -> None:
        self._pieces = pieces = _cut_into_pieces(parts, legs, agility)
        self._bounds = np.cumsum([0.0, *(each.scale * (each.end - each.begin) for each in pieces)])
        self._legs = np.array([each.leg for each in pieces])
        self._has_speeds = np.isfinite([(leg.speed, leg.angular_speed) for leg in legs])
        # The s at which the tools are at rest, with both ends; and that of each pose of a curve.
        self.stops = self._bounds[[True, *(each.stops for each in pieces)]]
        self.marks = np.concatenate(
            [
                start
                + each.scale * (each.marks[(each.begin < each.marks) & (each.marks < each.end)] - each.begin)
                for start, each in zip(self._bounds, pieces, strict=False)
            ]
        )

    def at(self, s: Array) -> Array:
        """Return the (N, tool, 4, 4) poses at rising values of s."""
        cuts = [0, *np.searchsorted(s, self._bounds[1:-1]), len(s)]
        return np.concatenate(
            [
                piece.segment.at(piece.begin + (s[first:last] - start) / piece.scale)
                for piece, start, first, last in zip(self._pieces, self._bounds, cuts, cuts[1:], strict=False)
                if first < last
            ]
        )

    def legs_at(self, s: Array) -> Indices:
        """Return the leg that each s is on. One that is between two legs is on the first."""
        return self._legs[np.searchsorted(self._bounds[1:-1], s)]

    def holds_speed(self, s: Array, poses: Array) -> Flags:
        """Tell for each step between values of s, whose poses are given, whether it has a speed to keep."""
        distances, angles = gaps_between(poses[:-1], poses[1:])
        linear, angular = self._has_speeds[self.legs_at((s[:-1] + s[1:]) / 2)].T
        travels = distances > _STILL * angles
        return np.asarray((linear & travels) | (angular & (angles > _STILL * distances)))

    def extent_of(self, leg: int) -> tuple[float, float]:
        """Return the s at which a leg begins and ends."""
        first, last = np.searchsorted(self._legs, [leg, leg + 1])
        return float(self._bounds[first]), float(self._bounds[last])

    def nodes(self, spacing: float) -> Array:
        """Return values of s that are at most `spacing` apart, with every stop and every end of a leg."""
        nodes = [self._bounds[:1]]
        for piece, (start, end) in zip(self._pieces, itertools.pairwise(self._bounds), strict=True):
            segment = piece.segment
            count = max(segment.length / spacing, segment.angle / _NODE_ANGLE)
            count *= (piece.end - piece.begin) / segment.length
            # A cubic needs three spans between two stops.
            nodes.append(np.linspace(start, end, max(math.ceil(count), 3 if piece.stops else 1) + 1)[1:])
        return np.concatenate(nodes)


def _cut_into_pieces(parts: list[Part], legs: tuple[Leg, ...], agility: Agility) -> list[_Piece]:
    parts = list(parts)
    joins = [*(_join(parts, index, legs, agility) for index in range(len(parts) - 1)), _Join()]
    pieces = []
    begin = 0.0
    scale = 1.0
    for index, ((segment, leg, _, marks), join) in enumerate(zip(parts, joins, strict=True)):
        end = segment.length - join.reach
        if end - begin > _SLIVER:
            pieces.append(_Piece(segment, begin, end, scale, leg, join.stops, marks))
        if join.reach:
            after = parts[index + 1]
            blend = Blend(segment, after.segment, join.reach, join.corner)
            pieces.append(_Piece(blend, 0.0, blend.length / 2, scale, leg, False, marks[:0]))
            pieces.append(_Piece(blend, blend.length / 2, blend.length, scale, after.leg, False, marks[:0]))
        begin = join.reach
        scale = 1.0 if join.stops else scale * join.scale
    return pieces


def _join(parts: list[Part], index: int, legs: tuple[Leg, ...], agility: Agility) -> _Join:
    """Decide how a part meets the next. Where they meet smoothly, ease both to one rate of turning."""
    before, after = parts[index : index + 2]
    if any(leg.kind == "wait" for leg in legs[before.leg : after.leg]):
        return _Join()
    rates = [rates_at(before.segment, at_end=True), rates_at(after.segment, at_end=False)]
    travels = all(np.linalg.norm(v) >= ON_THE_SPOT * LEVER * np.linalg.norm(w) for v, w in rates)
    arriving, leaving = (np.ravel(v if travels else (v, LEVER * w)) for v, w in rates)
    ratio = float(np.linalg.norm(leaving) / np.linalg.norm(arriving))
    corner = 2 * math.atan2(
        np.linalg.norm(ratio * arriving - leaving), np.linalg.norm(ratio * arriving + leaving)
    )
    if before.blend and corner < _REVERSAL:
        reach = min(before.blend, before.segment.length / 2, after.segment.length / 2)
        return _Join(stops=False, reach=reach, corner=corner)
    if corner > _SMOOTH:
        return _Join()
    turning = rates[0][1]
    onward = rates[1][1] / ratio
    common = _common_rate(turning, onward)
    parts[index] = _eased(before, common - turning, legs, agility, at_end=True)
    parts[index + 1] = _eased(after, (common - onward) * ratio, legs, agility, at_end=False)
    return _Join(stops=False, scale=ratio)


def _common_rate(before: Array, after: Array) -> Array:
    """Return van Leer's mean of two rates. It is 0 if either is, so a steady leg never wobbles."""
    one, two = (np.linalg.norm(each, axis=1, keepdims=True) for each in (before, after))
    return np.asarray((two * before + one * after) / (one + two + 1e-300))


def _eased(part: Part, change: Array, legs: tuple[Leg, ...], agility: Agility, *, at_end: bool) -> Part:
    """Spread a change in the rate of turning over as short a stretch as lets the leg keep its speed."""
    size = float(np.linalg.norm(change, axis=1).max())
    if size * part.segment.length < 1e-4:
        return part
    speed = min(legs[part.leg].speed, _BRISK)
    # These are the peaks of the second and third derivatives of the easing.
    time = max(4 * size * speed / agility.acceleration, math.sqrt(36 * size * speed / agility.jerk))
    width = min(speed * time, part.segment.length)
    return part._replace(segment=Eased(part.segment, change, width, at_end=at_end))
