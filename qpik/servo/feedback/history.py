"""The last seconds of where the commands have led, and of where the robot was measured to be."""

import numpy as np

from qpik.compiled import Matrix, Memory, SingleMatrix, Vector, inline, kernel
from qpik.servo.loop import Loop

SAMPLES = 256
# In s. A history is then 3 s long, which holds several swings of a loop that is 0.2 s late.
_SPACING = 0.012


class History(Memory):
    """A ring of samples. Times are in s from the first tick."""

    spacing: float
    count: int = 0  # The newest sample is at (count − 1) % SAMPLES.
    now: float = 0.0
    commanded_now: Vector  # The sum of all commands.
    time: Vector
    # A history is most of a robot's state. So only a servo with a latency has these two, to predict by...
    lowest: Matrix  # Of that sum, from each sample until the next.
    highest: Matrix
    # ...and only one without has these, to notice an oscillation by.
    commanded: SingleMatrix
    set_point: SingleMatrix
    measured: SingleMatrix


def new_history(dof: int, span: float) -> History:
    """Return a history that is at least `span` s long. That is 0 where there is no latency."""
    predicting = (SAMPLES if span else 0, dof)
    watching = (0 if span else SAMPLES, dof)
    return History(
        spacing=max(_SPACING, span / (SAMPLES - 2)),
        commanded_now=np.zeros(dof),
        time=np.zeros(SAMPLES),
        commanded=np.zeros(watching, np.float32),
        lowest=np.zeros(predicting),
        highest=np.zeros(predicting),
        set_point=np.zeros(watching, np.float32),
        measured=np.zeros(watching, np.float32),
    )


@inline
def record(history: History, loop: Loop, latency: float) -> bool:
    """Take in the last command and the present measurement. Return True if that made a new sample."""
    if history.count == 0:
        _begin(history, loop, latency)
        return False
    period = loop.pipeline.context.period
    slot = (history.count - 1) % SAMPLES
    history.now += period
    for joint, velocity in enumerate(loop.last.velocity):
        history.commanded_now[joint] += velocity * period
        if latency > 0:
            history.lowest[slot, joint] = min(history.lowest[slot, joint], history.commanded_now[joint])
            history.highest[slot, joint] = max(history.highest[slot, joint], history.commanded_now[joint])
    if history.now - history.time[slot] < history.spacing * (1 - 1e-9):
        return False
    slot = history.count % SAMPLES
    history.count = history.count + 1
    history.time[slot] = history.now
    for joint in range(len(loop.q)):
        _write_sample(history, slot, joint, loop.last.set_point[joint], loop.measured[joint])
    return True


@inline
def _write_sample(history: History, slot: int, joint: int, set_point: float, measured: float) -> None:
    if len(history.lowest):
        history.lowest[slot, joint] = history.highest[slot, joint] = history.commanded_now[joint]
    else:
        history.commanded[slot, joint] = history.commanded_now[joint]
        history.set_point[slot, joint] = set_point
        history.measured[slot, joint] = measured


@kernel
def _begin(history: History, loop: Loop, latency: float) -> None:
    """Make up a past in which the robot kept its present velocity."""
    history.count = SAMPLES
    for slot in range(SAMPLES):
        history.time[slot] = time = (slot + 1 - SAMPLES) * history.spacing
        for joint, velocity in enumerate(loop.last.velocity):
            measured = loop.measured[joint] + velocity * time
            history.commanded_now[joint] = measured + velocity * latency
            _write_sample(history, slot, joint, history.commanded_now[joint], measured)
