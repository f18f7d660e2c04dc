"""Noticing that a loop with no `latency` swings, and measuring the latency that it lacks.

A loop swings if a joint has turned back three times within the history, while the errors changed more than
the targets did. Latency is the cause if it explains how that joint followed its commands.
"""

import math
import warnings

import numpy as np

from qpik.compiled import Hooks, Memory, Struct, Vector, call, kernel, link, python_hook
from qpik.errors import QpikWarning
from qpik.servo.history import SAMPLES, History
from qpik.servo.latency import fit_latency
from qpik.servo.loop import Loop

# The history is looked at once in this many samples, which is about 0.4 s.
_SAMPLES_A_LOOK = 32
# A turn back counts once the joint has gone this many rad or m, which is above an encoder's step.
_SWING, _TURNS = 0.003, 3
# Gain times latency. A delayed loop rings above the first, and does not overshoot below the second.
_RINGS, STEADY = 0.7, 0.35
# A latency must leave less than this fraction of what is unexplained without it.
_EXPLAINS = 0.5


class Swing(Memory):
    error: Vector  # Of the tasks' rows at the last sample.
    error_travel: float = 0.0  # Weighted, over the last second or so.
    target_travel: float = 0.0


class SwingWatch(Struct):
    swing: Swing
    joint: int = 0  # The one that swings most.
    diagnose: Hooks


def new_swing_watch(loop: Loop, history: History) -> SwingWatch:
    def diagnose() -> None:
        order, joint = np.argsort(history.time), [watch.joint]
        # The arm may be taking either the velocities or the set points.
        fits = [
            fit_latency(history.time[order], sent[order][:, joint], history.measured[order][:, joint])
            for sent in (history.commanded, history.set_point)
        ]
        latency, (without, left) = min(fits, key=lambda fit: fit[1][1])
        gain = float(loop.pipeline.stack.gain.max())
        if gain * latency > _RINGS and left < _EXPLAINS * min(without, 1.0):
            loop.last.swing_latency = latency
            warnings.warn(
                f"The robot swings, because it answers a command {latency:.3f} s late. The gain is lowered "
                f"from {gain:.3g} to {STEADY / latency:.3g}. To keep it, pass latency={latency:.3f}.",
                QpikWarning,
                stacklevel=4,
            )

    swing = Swing(error=np.zeros(loop.pipeline.problem.task_rows))
    watch = SwingWatch(swing=swing, diagnose=link([python_hook(diagnose)]))
    return watch


@kernel
def watch_swing(watch: SwingWatch, history: History, loop: Loop) -> None:
    """Take in the newest sample. The tasks must have been measured there."""
    swing, problem, stack = watch.swing, loop.pipeline.problem, loop.pipeline.stack
    newest, before = (history.count - 1) % SAMPLES, (history.count - 2) % SAMPLES
    error_moved = target_moved = 0.0
    for row in range(problem.task_rows):
        change = target = stack.error[row] - swing.error[row]
        for joint in range(len(loop.q)):
            target += problem.matrix[row, joint] * (
                history.measured[newest, joint] - history.measured[before, joint]
            )
        error_moved += stack.weight[row] * change**2
        target_moved += stack.weight[row] * target**2
        swing.error[row] = stack.error[row]
    kept = 1 - 1 / (2 * _SAMPLES_A_LOOK)
    swing.error_travel = kept * swing.error_travel + math.sqrt(error_moved)
    # With no target, only a move's hold on its goal can swing.
    swing.target_travel = kept * swing.target_travel + (
        0.0 if loop.steering.active else math.sqrt(target_moved)
    )
    if history.count % _SAMPLES_A_LOOK == 0 and 2 * swing.target_travel <= swing.error_travel:
        farthest = 0.0
        for joint in range(len(loop.q)):
            turns, travel = _swings(history, joint)
            if turns >= _TURNS and travel > farthest and _strays(history, joint):
                watch.joint, farthest = joint, travel
        if farthest > 0:
            call(watch.diagnose, 0, loop)


@kernel
def _strays(history: History, joint: int) -> bool:
    """Tell whether a joint has left its commands at all. If not, the slow fit can find no latency."""
    least, most = math.inf, -math.inf
    for sample in range(SAMPLES):
        lag = history.commanded[sample, joint] - history.measured[sample, joint]
        least, most = min(least, lag), max(most, lag)
    return most - least > _SWING / 10


@kernel
def _swings(history: History, joint: int) -> tuple[int, float]:
    """Count how often a joint's commands have turned back, and sum the distances between the turns."""
    extreme = turned_at = history.commanded[history.count % SAMPLES, joint]
    turns, travel, direction = 0, 0.0, 1.0
    for age in range(SAMPLES):
        position = history.commanded[(history.count + age) % SAMPLES, joint]
        if direction * (position - extreme) > 0:
            extreme = position
        elif abs(position - extreme) > _SWING:
            turns, travel = turns + (abs(extreme - turned_at) > _SWING), travel + abs(extreme - turned_at)
            turned_at, extreme, direction = extreme, position, -direction
    return turns, travel
