"""Cutting a joint path's spans short enough to be the cells of its timing."""

import numpy as np

from qpik.compiled import Array, Indices
from qpik.planning.programs.joint_path import JointPath, divided
from qpik.planning.programs.tools import Tools
from qpik.planning.programs.turns import gaps_between
from qpik.trajectory.timing.limits import Limits

# In rad.
_LONGEST_CELL = 0.07
# On a cell, timing bounds the tool's travel per unit of s by a line. So that little speed is lost to that,
# the travel changes by at most the first fraction, and bulges by at most the second.
_CHANGE = 0.025
_BULGE = 0.001
_MOST_PARTS = 16
# That is not needed where the speed is this many times what the limits allow, or this many spans from there.
_HOPELESS = 1.3
_NEARBY = 2
# Where the speed changes, the cells on each side are cut at these fractions of their widths.
_GRADING = 0.5 ** np.arange(1, 6)


def in_cells(path: JointPath, speeds: Array, tools: Tools, limits: Limits) -> JointPath:
    """Return the same curve with more knots, and with s in rad on the whole. `speeds` is (leg, 2)."""
    lengths = path.span_lengths()
    path = path.scaled(lengths.sum() / path.length)
    caps = speeds[path.legs]
    parts = np.ceil(lengths / _LONGEST_CELL).clip(1).astype(np.int64)
    if path.held.any():
        parts = np.maximum(parts, _parts_for_an_even_pace(path, caps, tools, limits))
    knots = divided(path.knots, parts)
    changes = np.searchsorted(knots, path.knots[1:-1][(caps[1:] != caps[:-1]).any(axis=1)])
    widths = np.concatenate([knots[changes + side] - knots[changes] for side in (-1, 1)])
    knots = np.sort(np.append(knots, np.tile(knots[changes], 2)[:, None] + widths[:, None] * _GRADING))
    return path.with_knots(knots[np.append(True, np.diff(knots) > 1e-13 * path.length)])


def _parts_for_an_even_pace(path: JointPath, caps: Array, tools: Tools, limits: Limits) -> Indices:
    poses = tools.poses_at(path.at(divided(path.knots, np.full(len(caps), 4))))
    distances, angles = (each.reshape(-1, 4) for each in gaps_between(poses[:-1], poses[1:]))
    times = np.maximum(distances / caps[:, :1], angles / caps[:, 1:])
    a, b, c, d = times.T / (times.max(axis=1) + 1e-12)
    parts = np.maximum(np.abs(d - a) / _CHANGE, np.sqrt(np.abs(a - b - c + d) / _BULGE))
    speed = (np.diff(path.knots) / (times.sum(axis=1) + 1e-12))[:, None]
    _, _, bend, twist = np.abs(path.coefficients.swapaxes(0, 1))
    excess = speed * np.maximum(np.sqrt(2 * bend / limits.acceleration), np.cbrt(6 * twist / limits.jerk))
    nearby = np.convolve(excess.max(axis=1) > _HOPELESS, np.ones(2 * _NEARBY + 1))[_NEARBY:-_NEARBY]
    is_needed = path.held & (nearby == 0)
    return np.asarray(np.ceil(parts * is_needed).clip(1, _MOST_PARTS), np.int64)
