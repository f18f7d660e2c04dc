"""Noticing that a loop with no `latency` oscillates, and measuring the latency that it lacks.

A loop oscillates if a joint has turned back three times within the history, while the errors changed more
than the targets did. Latency is the cause if it explains how that joint followed its commands.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpik.compiled import Memory, Struct, Vector, kernel
from qpik.errors import QpikWarning
from qpik.servo.feedback.history import SAMPLES, History
from qpik.servo.feedback.latency import fit_latency
from qpik.servo.loop import STEERING, Loop
from qpik.servo.request import STREAM

# The history is looked at once in this many samples, which is about 0.4 s.
_SAMPLES_A_LOOK = 32
# A turn back counts once the joint has gone this many rad or m, which is above an encoder's step.
_AMPLITUDE = 0.003
_TURNS = 3
# Gain times latency. A delayed loop rings above the first, and does not overshoot below the second.
_RINGS = 0.7
STEADY = 0.35
# A latency must leave less than this fraction of what is unexplained without it.
_EXPLAINS = 0.5


class Travel(Memory):
    error: Vector  # Of the tasks' rows at the last sample.
    error_travel: float = 0.0  # Weighted, over the last second or so.
    target_travel: float = 0.0


class OscillationWatch(Struct):
    travel: Travel
    joint: int = -1  # The one that oscillates most, until `diagnose` has looked at it.


def new_oscillation_watch(loop: Loop) -> OscillationWatch:
    return OscillationWatch(travel=Travel(error=np.zeros(loop.pipeline.problem.task_rows)))


def diagnose(history: Mapping[str, Any], joint: int, gain: float) -> float:
    """Return the latency that explains a joint's oscillation, or 0. `history` has a `History`'s arrays."""
    order = np.argsort(history["time"])
    *commands, measured = (
        history[name][order, joint, None].astype(float) for name in ("commanded", "set_point", "measured")
    )
    # The arm may be taking either the velocities or the set points.
    fits = [fit_latency(history["time"][order], sent, measured) for sent in commands]
    latency, (without, left) = min(fits, key=lambda fit: fit[1][1])
    return latency if gain * latency > _RINGS and left < _EXPLAINS * min(without, 1.0) else 0.0


def warn_of_swing(robot: str, latency: float, gain: float, depth: int = 0) -> None:
    """`depth` counts the calls from the user's own to this one, beyond a servo's."""
    warnings.warn(
        f"{robot} swings, because it answers a command {latency:.3f} s late. The gain is lowered "
        f"from {gain:.3g} to {STEADY / latency:.3g}. To keep it, pass latency={latency:.3f}.",
        QpikWarning,
        stacklevel=4 + depth,
    )


@kernel
def watch_oscillation(watch: OscillationWatch, history: History, loop: Loop) -> None:
    """Take in the newest sample. The tasks must have been measured there."""
    travel = watch.travel
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    newest = (history.count - 1) % SAMPLES
    before = (history.count - 2) % SAMPLES
    error_moved = target_moved = 0.0
    for row in range(problem.task_rows):
        change = target = stack.error[row] - travel.error[row]
        for joint in range(len(loop.q)):
            target += problem.matrix[row, joint] * (
                history.measured[newest, joint] - history.measured[before, joint]
            )
        error_moved += stack.weight[row] * change**2
        target_moved += stack.weight[row] * target**2
        travel.error[row] = stack.error[row]
    kept = 1 - 1 / (2 * _SAMPLES_A_LOOK)
    travel.error_travel = kept * travel.error_travel + math.sqrt(error_moved)
    # With no target, only a move's hold on its goal can travel.
    travel.target_travel = kept * travel.target_travel + (
        0.0 if loop.supervision.state == STEERING and loop.call != STREAM else math.sqrt(target_moved)
    )
    if history.count % _SAMPLES_A_LOOK == 0 and 2 * travel.target_travel <= travel.error_travel:
        farthest = 0.0
        for joint in range(len(loop.q)):
            turns, distance = _turns_back(history, joint)
            if turns >= _TURNS and distance > farthest and _strays(history, joint):
                watch.joint = joint
                farthest = distance


@kernel
def _strays(history: History, joint: int) -> bool:
    """Tell whether a joint has left its commands at all. If not, the slow fit can find no latency."""
    least = math.inf
    most = -math.inf
    for sample in range(SAMPLES):
        lag = history.commanded[sample, joint] - history.measured[sample, joint]
        least = min(least, lag)
        most = max(most, lag)
    return most - least > _AMPLITUDE / 10


@kernel
def _turns_back(history: History, joint: int) -> tuple[int, float]:
    """Count how often a joint's commands have turned back, and sum the distances between the turns."""
    extreme = turned_at = history.commanded[history.count % SAMPLES, joint]
    turns = 0
    travel = 0.0
    direction = 1.0
    for age in range(SAMPLES):
        position = history.commanded[(history.count + age) % SAMPLES, joint]
        if direction * (position - extreme) > 0:
            extreme = position
        elif abs(position - extreme) > _AMPLITUDE:
            turns = turns + (abs(extreme - turned_at) > _AMPLITUDE)
            travel = travel + abs(extreme - turned_at)
            turned_at = extreme
            extreme = position
            direction = -direction
    return turns, travel
