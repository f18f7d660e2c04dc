"""Measuring an arm's latency from a recorded move."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from qpik.checks import as_array, as_floats, require_finite
from qpik.compiled import Array
from qpik.errors import InputError

# A record is resampled to at most this many points, and a latency may be this fraction of its length.
_MAX_SAMPLES = 3000
_LONGEST_FRACTION = 1 / 3
# A fit counts if it leaves less than this fraction of the motion's variance.
_UNEXPLAINED = 0.1


def measure_latency(
    t: ArrayLike, q: ArrayLike, *, qd: ArrayLike | None = None, set_point: ArrayLike | None = None
) -> float:
    """Return the `latency` to give a `Servo`, in s, from a record of a move that starts and ends at rest.

    It is the L that minimises Σ ‖q(t + L) − c(t) − offset‖², where c is where the commands so far have led.
    That is the arm's delay plus its lag, and 0 for an arm that is at each `step.q` by the next tick.

    Args:
        t: (N,): the time of each tick, in s.
        q: (N, dof): the positions read at the start of each tick.
        qd: (N, dof): the velocities sent on each tick.
        set_point: (N, dof): or else the positions sent.
    """
    times = require_finite(as_floats(t, "t") - np.ravel(as_floats(t, "t"))[:1], "t")
    if times.ndim != 1 or len(times) < 10 or (np.diff(times) <= 0).any():
        raise InputError("t must be 10 or more times that rise, one for each tick.")
    measured = require_finite(as_floats(q, "q"), "q")
    if measured.ndim != 2 or len(measured) != len(times):
        raise InputError(
            f"q must have shape ({len(times)}, dof), as t has {len(times)} times; got {measured.shape}."
        )
    if (qd is None) == (set_point is None):
        raise InputError("Give what was sent to the arm: either qd= or set_point=.")
    if qd is None:
        sent = as_array(set_point, measured.shape, "set_point")[:-1]
    else:
        sent = np.cumsum(as_array(qd, measured.shape, "qd")[:-1] * np.diff(times)[:, None], axis=0)
    if np.ptp(sent, axis=0).max() == 0:
        raise InputError("The record has no motion. Record a move that starts and ends at rest.")
    latency, unexplained = fit_latency(times[1:], sent, np.unwrap(measured[1:], axis=0))
    if not unexplained[1] < _UNEXPLAINED:
        raise InputError(
            "No latency explains how q follows the commands. Check that their joints are in one order, and "
            "record a move that starts and ends at rest, for over three times as long as the latency."
        )
    return latency


def fit_latency(times: Array, commanded: Array, measured: Array) -> tuple[float, tuple[float, float]]:
    """Return the best latency, and the fractions of the variance that are left without it and with it."""
    even = np.linspace(times[0], times[-1], min(len(times), _MAX_SAMPLES))
    longest = int(_LONGEST_FRACTION * len(even))
    residuals = np.zeros(longest + 1)
    variance = 1e-300
    for sent, read in zip(commanded.T, measured.T, strict=True):
        # Before the record, the commands are taken to have rested at their first value.
        led = np.pad(np.interp(even, times, sent), (longest, 0), mode="edge")
        followed = np.interp(even, times, read)
        residuals += (sliding_window_view(led, len(even))[::-1] - followed).var(axis=1)
        variance += float(followed.var())
    best = int(residuals.argmin())
    between = 0.0
    if 0 < best < longest:  # The least value of the parabola through three points.
        before, at, after = residuals[best - 1 : best + 2]
        between = (before - after) / (2 * (before - 2 * at + after))
    left = np.inf if best == longest else residuals[best] / variance
    return float((best + between) * (even[1] - even[0])), (residuals[0] / variance, left)
