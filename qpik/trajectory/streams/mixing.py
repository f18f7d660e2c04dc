"""Mixing a new chunk with the estimate so far, where they overlap.

    sample ← sample − w e,      e = sample − estimate,      w = trust · exp(−(e / 0.05)²)

So scatter is averaged out, and a change of mind is followed as it is. The trust starts at 0, and rises as
each surprise undoes the one before. A Kalman filter's gain is tuned so, until its innovations are white.
"""

import math

from qpik.compiled import IndexMatrix, Indices, Matrix, Vector, inline, kernel
from qpik.trajectory.streams.spline import Spline, sample_spline

# The most that the earlier chunks may count for, and how far one chunk can change that.
_MOST_TRUST = 0.7
_LEARNING_RATE = 0.4
# In rad or m.
_SCATTER = 0.05


@kernel
def make_continuous(samples: Matrix, before: Vector, quaternions: IndexMatrix, endless: Indices) -> None:
    """Give each row the signs of quaternions, and the turns of endless joints, that go on from the last."""
    for row in samples:
        for column in endless:
            row[column] -= math.tau * math.floor((row[column] - before[column]) / math.tau + 0.5)
        for columns in quaternions:
            agreement = 0.0
            for column in columns:
                agreement += row[column] * before[column]
            for column in columns[: 4 if agreement < 0 else 0]:
                row[column] = -row[column]
        before = row


def weigh_surprise(
    estimate: Spline, times: Vector, samples: Matrix, trust: float, last: Vector, surprise: Vector
) -> float:
    """Fill `surprise` with the mean of e, and return the new trust. `last` is the surprise before."""
    agreement = square = last_square = 0.0
    for column in range(len(surprise)):
        count = 0
        while count < len(times) and times[count] - estimate.origin <= estimate.duration:
            surprise[column] += _difference(estimate, times, samples, count, column)
            count += 1
        surprise[column] /= max(count, 1)
        agreement += surprise[column] * last[column]
        square += surprise[column] ** 2
        last_square += last[column] ** 2
    cosine = agreement / math.sqrt(square * last_square + 1e-24)
    return min(max(trust - _LEARNING_RATE * cosine, 0.0), _MOST_TRUST)


def mix(
    estimate: Spline, times: Vector, samples: Matrix, trust: float, fade_in: float, fade_out: float
) -> None:
    """The samples take over from the estimate in `fade_in` s. It fades out over `fade_out` s."""
    end = min(estimate.origin + estimate.duration, times[-1])
    for index, time in enumerate(times):
        if time >= end:
            return
        kept = 1 - _ramp((time - times[0]) / min(fade_in, end - times[0])) if fade_in > 0 else 0.0
        share = trust * _ramp((end - time) / fade_out)
        for column in range(samples.shape[1]):
            difference = _difference(estimate, times, samples, index, column)
            weight = share * math.exp(-((difference / _SCATTER) ** 2))
            samples[index, column] -= (kept + (1 - kept) * weight) * difference


@inline
def _difference(estimate: Spline, times: Vector, samples: Matrix, index: int, column: int) -> float:
    return float(samples[index, column] - sample_spline(estimate, times[index] - estimate.origin, column)[0])


@inline
def _ramp(value: float) -> float:
    part = min(value, 1.0)
    return part * part * (3 - 2 * part)
