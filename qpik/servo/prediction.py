"""Where the robot will be once the commands in flight have taken effect: a Smith predictor.

With c the sum of all commands and L the latency, the prediction is c + b. The offset b is corrected by
what no delay can explain, which is how far q − b lies outside the range of c over the last 3 L:

    ḃ = (q − b − clip(q − b, min c, max c)) / L

A robot that is merely late, by any mix of delay and lag, therefore leaves b alone, and the loop behaves as
it does on a perfect robot. At rest the range closes, and b takes up sag and drift. Slow motion,
such as an elbow's, would keep the range open for long, so then b is also drawn toward q − c(t − L).
"""

import numpy as np

from qpik.compiled import Memory, Struct, Vector, kernel
from qpik.qp.problem import clip
from qpik.servo.history import SAMPLES, History
from qpik.servo.loop import Loop

# In latencies: it covers a latency that is given too low, and the tail of a lag.
WINDOW = 3.0
# In rad or m: what the prediction may lack. More is taken at once, since the limits are judged by it.
_LARGEST_ERROR = 0.05
# The weight of c(t − L), and the speed in rad/s at which that has halved: a wrong L costs more, the faster.
_TRUST, _SLOW = 0.3, 0.1


class Delay(Memory):
    latency: float  # In s: as given, or as measured once the loop has swung.
    offset: Vector


class Prediction(Struct):
    delay: Delay
    lowest: Vector
    highest: Vector
    delayed: Vector  # c(t − L)


def new_prediction(dof: int, latency: float) -> Prediction:
    return Prediction(
        delay=Delay(latency=latency, offset=np.zeros(dof)),
        lowest=np.zeros(dof),
        highest=np.zeros(dof),
        delayed=np.zeros(dof),
    )


@kernel
def predict(prediction: Prediction, history: History, loop: Loop) -> None:
    """Fill `loop.q`."""
    delay, lowest, highest = prediction.delay, prediction.lowest, prediction.highest
    for joint, commanded in enumerate(history.commanded_now):
        lowest[joint] = highest[joint] = prediction.delayed[joint] = commanded
    newer = 0.0
    for back in range(1, SAMPLES + 1):
        slot = (history.count - back) % SAMPLES
        age = history.now - history.time[slot]
        toward = clip((delay.latency - newer) / (age - newer), 0.0, 1.0) if age > newer else 0.0
        for joint in range(len(lowest)):
            commanded = history.commanded[slot, joint]
            lowest[joint], highest[joint] = min(lowest[joint], commanded), max(highest[joint], commanded)
            prediction.delayed[joint] += toward * (commanded - prediction.delayed[joint])
        if age >= WINDOW * delay.latency:
            break
        newer = age
    rate, speed = min(loop.pipeline.context.period / delay.latency, 1.0), 0.0
    for joint in range(len(lowest)):
        speed = max(speed, (highest[joint] - lowest[joint]) / (WINDOW * delay.latency))
    trust = _TRUST / (1 + (speed / _SLOW) ** 2)
    for joint in range(len(lowest)):
        position = loop.measured[joint] - delay.offset[joint]
        error = position - clip(position, lowest[joint], highest[joint])
        delay.offset[joint] += error - (1 - rate) * clip(error, -_LARGEST_ERROR, _LARGEST_ERROR)
        delay.offset[joint] += rate * trust * (position - error - prediction.delayed[joint])
        loop.q[joint] = history.commanded_now[joint] + delay.offset[joint]
