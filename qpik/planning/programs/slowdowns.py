"""Finding where a motion is slower than its legs ask, and which limit makes it so.

A stretch below its speed is only a ramp, and no loss, if it leads from rest or from a slower leg up to the
speed, or back, and if the limits would let each place on it be passed at the full speed.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Indices
from qpik.model.robot import Robot
from qpik.planning.programs.pacing import SAMPLED_AT, Timed
from qpik.trajectory.slowdown import Slowdown
from qpik.trajectory.timing.limits import Limits

# A speed is held at the first share of it. Cells are only sampled, so a limit is blamed from the second.
_PROMISED = 0.99
_HELD = 0.992
# In s: a loss that is briefer than this counts as its mean over so long.
_TICK = 0.002
# A limit binds at this share of it.
_BINDING = 0.9
# The three Bernstein polynomials at a cell's four even points.
_BERNSTEIN = np.array([[9, 4, 1, 0], [0, 4, 4, 0], [0, 1, 4, 9]]) / 9


class _Usage(NamedTuple):
    """The shares of the limits in each cell: (cell, limit)."""

    actual: Array
    # At the leg's full and steady speed, as the factor by which that is too fast for the limit.
    steady: Array
    names: list[tuple[str, str | None]]  # The kind of each limit, and its joint.


def find_slowdowns(
    timed: Timed, robot: Robot, limits: Limits, speeds: Array, tool_limits: int, start: float
) -> Iterator[Slowdown]:
    """Yield the slowdowns of a motion that begins at the time `start`. `speeds` is (leg, 2)."""
    curve = timed.curve
    legs = timed.path.legs[curve.span_of]
    wanted = speeds[legs]
    held = timed.path.held[curve.span_of]
    pace = np.where(held, timed.samples.leg_paces[:, 1].clip(1e-12), np.inf)
    x = timed.x @ _BERNSTEIN
    x[[0, -1]] = 0.0
    least = np.sqrt((x * timed.samples.leg_paces**2).min(axis=1))
    slow = held & (least < _HELD)
    x = x[:, 1]
    if not slow.any():
        return
    usage = _usage(timed, robot, limits, tool_limits, x, 1 / pace)
    times = start + np.append(curve.starts, curve.duration)
    # Cells are grouped by whether they are slow, and by the speeds that are asked of them.
    labels = np.column_stack([slow, held, wanted])
    edges = 1 + np.flatnonzero((labels[1:] != labels[:-1]).any(axis=1))
    for begin, end in itertools.pairwise([0, *edges, len(x)]):
        if not slow[begin]:
            continue
        sides = [cell for cell in (begin - 1, end) if 0 <= cell < len(x)]
        at_speed = sum(np.array_equal(labels[cell, 1:], labels[begin, 1:]) for cell in sides)
        if at_speed == 1 and usage.steady[begin:end].max() < 1 / _HELD:
            continue
        stretch = np.arange(begin, end)
        # The cells themselves cost a little speed, which no limit is to blame for.
        loss = (1 - least[stretch].min()) * min((times[end] - times[begin]) / _TICK, 1)
        if loss < 1 - _PROMISED and usage.actual[stretch].max() < _BINDING:
            continue
        for cells in _by_leg(stretch, legs, usage.actual):
            shares = np.sqrt(x[cells]) * pace[cells]
            cell, limit = _cause(usage.actual[cells], usage.steady[cells], np.diff(times)[cells], shares)
            span = float(times[cells[0]]), float(times[cells[-1] + 1])
            share = least[cells].min() if at_speed == 2 else shares[cell]
            yield Slowdown(int(legs[cells[cell]]), *span, float(share), *usage.names[limit])


def _by_leg(stretch: Indices, legs: Indices, actual: Array) -> list[Indices]:
    """Split a stretch where its legs meet. A part on which no limit binds stays with its neighbour."""
    parts = np.split(stretch, 1 + np.flatnonzero(np.diff(legs[stretch])))
    firsts = [part[0] for part in parts if actual[part].max() > _BINDING]
    return np.split(stretch, [first - stretch[0] for first in firsts[1:]])


def _cause(actual: Array, steady: Array, durations: Array, shares: Array) -> tuple[int, int]:
    """Return the cell that stands for a stretch, and the limit that binds there."""
    barred = np.where(actual > _BINDING * min(actual.max(), 1), steady, 0.0)
    if barred.max() > 1:
        cell, limit = np.unravel_index(barred.argmax(), barred.shape)
        return int(cell), int(limit)
    # No place bars the speed, but there is no room to reach it. The limit that binds for longest is at fault.
    return int(shares.argmax()), int((durations @ np.minimum(actual, 1) ** 8).argmax())


def _usage(timed: Timed, robot: Robot, limits: Limits, tool_limits: int, x: Array, full: Array) -> _Usage:
    """`x` is ṡ² at the samples, and `full` the ṡ that would keep the leg's speed."""
    samples = timed.samples
    dof = robot.dof
    first, middle, last = timed.x.T
    acceleration = ((1 - SAMPLED_AT) * (middle - first) + SAMPLED_AT * (last - middle)) / timed.widths
    bend = (first - 2 * middle + last) / timed.widths**2
    acceleration[[0, -1]] = bend[[0, -1]] = 0.0
    x, acceleration, bend, full = (each[:, None] for each in (x, acceleration, bend, full))
    q, slope, curvature, twist = samples.paths.swapaxes(0, 1)
    by_acceleration, by_squared_speed, at_rest = samples.loads.swapaxes(0, 1)

    gap = np.where(slope > 0, limits.upper - q, q - limits.lower).clip(1e-12)
    envelope = (np.sqrt(2 * limits.envelope_deceleration * gap) - limits.envelope_offset).clip(1e-12)
    paces = np.abs(np.hstack([slope / limits.speed, slope / envelope, samples.paces[:, :-2]]))
    loads = by_acceleration * acceleration + by_squared_speed * x + at_rest
    jerks = np.sqrt(x) * (twist * x + 3 * curvature * acceleration + slope * bend) / limits.jerk
    spare = (1 - np.sign(by_squared_speed) * at_rest).clip(1e-12)
    steady = [paces, np.sqrt(np.abs(by_squared_speed) / spare), np.cbrt(np.abs(twist) / limits.jerk)]

    def of_joints(*kinds: str) -> list[tuple[str, str | None]]:
        return [(kind, name) for kind in kinds for name in robot.joint_names]

    others = [
        "tool speed" if each < 2 * tool_limits else "base speed" for each in range(paces.shape[1] - 2 * dof)
    ]
    names = of_joints("velocity", "envelope") + [(kind, None) for kind in others]
    names += of_joints("acceleration", "torque")[: loads.shape[1]] + of_joints("jerk")
    return _Usage(np.abs(np.hstack([paces * np.sqrt(x), loads, jerks])), np.hstack(steady) * full, names)
