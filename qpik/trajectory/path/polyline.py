"""`Polyline`: the lines through some waypoints, as a function p(s) of the distance along them.

Noise lengthens the lines between close waypoints, by a random amount. So s is measured along long chords
that stay near the waypoints, and each waypoint takes the s of its projection on its chord.
"""

import math

import numpy as np

from qpik.compiled import Indices, Lanes, Matrices, Matrix, Struct, Vector, inline, kernel
from qpik.compiled.four_lanes import LANES, load_lanes, new_lanes, spread, total

# Waypoints nearer together than this, in rad or m, are one.
_SAME = 1e-11
# A step across a chord counts for this fraction of its length, so that s always rises.
_ACROSS = 0.01


class Polyline(Struct):
    points: Matrix  # No two in a row are the same. Zeros fill each up to a whole number of lanes.
    lanes: Matrices  # The same, as (point, group, lane).
    count: int = 0
    source: Indices  # Each one's index among the waypoints that were given.
    s: Vector
    ahead: Vector  # Scratch: the farthest projection so far.
    first: int = 0  # The ends of the section that is in hand. Its s starts at 0.
    last: int = 0


def new_polyline(dof: int, capacity: int) -> Polyline:
    lanes = new_lanes(capacity, -(-dof // LANES))
    return Polyline(
        points=lanes.reshape(capacity, -1),
        lanes=lanes,
        source=np.zeros(capacity, np.int64),
        s=np.zeros(capacity),
        ahead=np.zeros(capacity),
    )


@inline
def offset(line: Polyline, origin: int, point: int, group: int) -> Lanes:
    """Return the way from one point to another, for a group of joints."""
    return load_lanes(line.lanes, point, group) - load_lanes(line.lanes, origin, group)


@inline
def distance_between(line: Polyline, one: int, two: int) -> float:
    square = spread(0.0)
    for group in range(line.lanes.shape[1]):
        step = offset(line, one, two, group)
        square = square + step * step
    return math.sqrt(total(square))


@kernel
def take_waypoints(line: Polyline, waypoints: Matrix, count: int) -> None:
    """Copy the first `count` waypoints, without those that repeat."""
    line.count = 0
    for index in range(count):
        for joint in range(waypoints.shape[1]):
            line.points[line.count, joint] = waypoints[index, joint]
        line.source[line.count] = index
        if index == 0 or distance_between(line, line.count - 1, line.count) > _SAME:
            line.count += 1


@kernel
def measure_section(line: Polyline, noise: float) -> None:
    """Give each point of the section its s, along chords that pass within `noise` of every point."""
    start = line.first
    line.s[start] = 0.0
    while start < line.last:
        # A noisy pair of ends can spoil one chord, so a longer one is tried before giving up.
        end = trial = start + 1
        while trial < line.last and trial - start <= 4 * (end - start):
            trial = min(2 * trial - start, line.last)
            if _project(line, start, trial) <= noise:
                end = trial
        _project(line, start, end)
        previous = 0.0
        for point in range(start + 1, end + 1):
            along = line.s[point]
            across = _ACROSS * distance_between(line, point - 1, point)
            line.s[point] = line.s[point - 1] + (1 - _ACROSS) * (along - previous) + across
            previous = along
        start = end


@kernel
def _project(line: Polyline, start: int, end: int) -> float:
    """Write how far along a chord each point after its start is, never going back. Return the widest miss."""
    length = distance_between(line, start, end)
    if length <= _SAME:
        return math.inf
    inverse = 1 / length
    farthest = 0.0
    for point in range(start + 1, end):
        product = spread(0.0)
        for group in range(line.lanes.shape[1]):
            product = product + offset(line, start, point, group) * offset(line, start, end, group)
        line.s[point] = min(max(total(product) * inverse, 0.0), length)
        farthest = max(farthest, line.s[point])
        line.ahead[point] = farthest
    line.s[end] = nearest = length
    widest = 0.0
    for point in range(end - 1, start, -1):
        nearest = min(nearest, line.s[point])
        line.s[point] = (nearest + line.ahead[point]) / 2
        square = spread(0.0)
        for group in range(line.lanes.shape[1]):
            miss = offset(line, start, point, group) - line.s[point] * inverse * offset(
                line, start, end, group
            )
            square = square + miss * miss
        widest = max(widest, total(square))
    return math.sqrt(widest)
