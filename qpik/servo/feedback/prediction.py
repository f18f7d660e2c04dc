"""Where the robot will be once the commands in flight have taken effect: a Smith predictor.

With c the sum of all commands and L the latency, the prediction is c + b. The offset b is corrected by
what no delay can explain, which is how far q − b lies outside the range of c over the last 3 L:

    ḃ = (q − b − clip(q − b, min c, max c)) / L

A robot that is merely late, by any mix of delay and lag, therefore leaves b alone, and the loop behaves as
it does on a perfect robot. At rest the range closes, and b takes up sag and drift.
"""

import numpy as np

from qpik.compiled import Memory, Struct, Vector, kernel
from qpik.qp.problem import clip
from qpik.servo.feedback.history import SAMPLES, History
from qpik.servo.loop import Loop

# In latencies: it covers a latency that is given too low, and the tail of a lag.
WINDOW = 3.0
# In rad or m: what the prediction may lack. More is taken at once, since the limits are judged by it.
_LARGEST_ERROR = 0.05


class _Offset(Memory):
    value: Vector  # b


class Prediction(Struct):
    latency: float  # In s.
    offset: _Offset
    lowest: Vector
    highest: Vector


def new_prediction(dof: int, latency: float) -> Prediction:
    return Prediction(
        latency=latency,
        offset=_Offset(value=np.zeros(dof)),
        lowest=np.zeros(dof),
        highest=np.zeros(dof),
    )


@kernel
def predict(prediction: Prediction, history: History, loop: Loop) -> None:
    """Fill `loop.q`."""
    offset = prediction.offset.value
    lowest = prediction.lowest
    highest = prediction.highest
    for joint, commanded in enumerate(history.commanded_now):
        lowest[joint] = highest[joint] = commanded
    for back in range(1, SAMPLES + 1):
        slot = (history.count - back) % SAMPLES
        for joint in range(len(lowest)):
            lowest[joint] = min(lowest[joint], history.lowest[slot, joint])
            highest[joint] = max(highest[joint], history.highest[slot, joint])
        if history.now - history.time[slot] >= WINDOW * prediction.latency:
            break
    rate = min(loop.pipeline.context.period / prediction.latency, 1.0)
    for joint in range(len(lowest)):
        position = loop.measured[joint] - offset[joint]
        error = position - clip(position, lowest[joint], highest[joint])
        offset[joint] += error - (1 - rate) * clip(error, -_LARGEST_ERROR, _LARGEST_ERROR)
        loop.q[joint] = history.commanded_now[joint] + offset[joint]
