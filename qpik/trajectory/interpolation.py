"""The curve through timed samples, as a ROS controller would run it."""

from typing import Any

import numpy as np

from qpik.compiled import Array, Indices
from qpik.trajectory.curve import ORDER


def interpolate(
    times: Array, q: Array, qd: Array | None, qdd: Array | None, quaternions: Indices
) -> dict[str, Any]:
    """Return the contents of a curve: quintics if there are accelerations, and otherwise cubics.

    With no velocities it is the cubic spline that starts and ends at rest.
    """
    times = times - times[0]
    signs = continuous_signs(q, quaternions)
    q = q * signs
    qd = _spline_velocities(times, q) if qd is None else qd * signs
    step = np.diff(times)[:, None]
    slope = np.diff(q, axis=0) / step
    coefficients = np.zeros((len(step), ORDER, q.shape[1]))
    coefficients[:, 0] = q[:-1]
    coefficients[:, 1] = qd[:-1]
    if qdd is None:
        coefficients[:, 2] = (3 * slope - 2 * qd[:-1] - qd[1:]) / step
        coefficients[:, 3] = (qd[:-1] + qd[1:] - 2 * slope) / step**2
    else:
        qdd = qdd * signs
        # What the first sample's own parabola misses at the second, all in units of acceleration.
        position = (slope - qd[:-1]) / step - qdd[:-1] / 2
        velocity = np.diff(qd, axis=0) / step - qdd[:-1]
        acceleration = np.diff(qdd, axis=0)
        coefficients[:, 2] = qdd[:-1] / 2
        coefficients[:, 3] = (10 * position - 4 * velocity + acceleration / 2) / step
        coefficients[:, 4] = (-15 * position + 7 * velocity - acceleration) / step**2
        coefficients[:, 5] = (6 * position - 3 * velocity + acceleration / 2) / step**3
    return {
        "coefficients": coefficients,
        "starts": times[:-1],
        "laws": np.tile([0.0, 1.0, 0.0, 0.0, 0.0], (len(step), 1)),
        "span_of": np.arange(len(step)),
        "duration": float(times[-1]),
        "end": q[-1],
        "quaternions": quaternions,
    }


def continuous_signs(q: Array, quaternions: Indices) -> Array:
    """Return ±1 for each entry of (N, dof) positions, so that every quaternion turns the short way."""
    signs = np.ones_like(q)
    for columns in quaternions:
        flips = (q[1:, columns] * q[:-1, columns]).sum(axis=1) < 0
        signs[1:, columns] = np.cumprod(np.where(flips, -1.0, 1.0))[:, None]
    return signs


def _spline_velocities(times: Array, q: Array) -> Array:
    if len(times) < 3:
        return np.zeros_like(q)
    from scipy.interpolate import CubicSpline  # It is slow to import.

    return np.asarray(CubicSpline(times, q, bc_type="clamped")(times, 1))
