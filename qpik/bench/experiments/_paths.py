"""Paths for a tool to follow, from the pose at which it starts."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, positive
from qpik.classic.law import Path
from qpik.compiled import Array
from qpik.formats.config import Table
from qpik.spatial.rotations import about_axis, skew


def read_path(table: Table, start: Array, duration: float) -> Path:
    if table.choice("type", ("line", "circle")) == "line":
        return table.without("type").build(_line, start=start, duration=duration)
    return table.without("type").build(_circle, start=start)


def _line(start: Array, duration: float, end: ArrayLike, turn: ArrayLike = (0, 0, 0)) -> Path:
    """Go straight to the point `end`, and turn by the rotation vector `turn`, on half a cosine wave."""
    change = np.r_[as_array(end, (3,), "end") - start[:3, 3], as_array(turn, (3,), "turn")]
    rate = math.pi / duration

    def path(time: float) -> tuple[Array, Array, Array]:
        sine, cosine = math.sin(rate * time), math.cos(rate * time)
        done = change * (1 - cosine) / 2
        return _moved(start, done[:3], done[3:]), change * rate * sine / 2, change * rate**2 * cosine / 2

    return path


def _circle(
    start: Array, center: ArrayLike, spin: ArrayLike, sway: ArrayLike = (0, 0, 0), sway_rate: float = 1.0
) -> Path:
    """Go round `center` at the angular velocity `spin`, and turn by `sway` · sin(`sway_rate` t)."""
    spoke, orbit = start[:3, 3] - as_array(center, (3,), "center"), as_array(spin, (3,), "spin")
    amplitude, rate, across = as_array(sway, (3,), "sway"), positive(sway_rate, "sway_rate"), skew(orbit)

    def path(time: float) -> tuple[Array, Array, Array]:
        radius, turn = _rotation(orbit * time) @ spoke, amplitude * math.sin(rate * time)
        twist = np.concatenate([across @ radius, amplitude * rate * math.cos(rate * time)])
        return (
            _moved(start, radius - spoke, turn),
            twist,
            np.concatenate([across @ twist[:3], -rate * rate * turn]),
        )

    return path


def _moved(start: Array, shift: Array, turn: Array) -> Array:
    moved = start.copy()
    moved[:3, 3] += shift
    moved[:3, :3] = _rotation(turn) @ start[:3, :3]
    return moved


def _rotation(vector: Array) -> Array:
    angle = math.hypot(*vector)
    return about_axis(vector / angle, angle) if angle else np.eye(3)
