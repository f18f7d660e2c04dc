"""Whether VF, VD, AF and AD converge at a given time step, after Patkó and Zelei (2021)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, positive, require_finite
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name

# The gains that each method takes.
METHODS = {"VF": ("gain",), "VD": (), "AF": ("gain", "velocity_gain"), "AD": ()}
RANK_TOLERANCE = 1e-12


class Scheme(NamedTuple):
    """A method with its checked time step and gains. A gain that it does not take is 0."""

    method: str
    dt: float
    gain: float
    velocity_gain: float


def as_scheme(method: str, dt: float, gain: float | None, velocity_gain: float | None) -> Scheme:
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    gains = []
    for name, value in (("gain", gain), ("velocity_gain", velocity_gain)):
        if value is None and name in METHODS[method]:
            raise InputError(f"Method {method} needs a {name}. Give one.")
        if value is not None and name not in METHODS[method]:
            raise InputError(f"Method {method} has no {name}. Leave it out.")
        gains.append(0.0 if value is None else positive(value, name, zero=True))
    return Scheme(method, positive(dt, "dt"), *gains)


def mapping_matrix(
    method: str,
    dt: float,
    *,
    gain: float | None = None,
    velocity_gain: float | None = None,
    jacobian: ArrayLike = ((1.0,),),
) -> Array:
    """Return the A that maps a small deviation from a resting solution to that of the next tick.

    The state is q for VD, (q, q̇) for VF and AD, and (q, q̇, q̈) for AF.

    Args:
        method: "VF", "VD", "AF" or "AD".
        dt: The time step h, in s.
        gain: κ in 1/s for VF, or κ_P in 1/s² for AF.
        velocity_gain: κ_D in 1/s, for AF.
        jacobian: The (m, n) Jacobian at that solution. The default is one joint that is its own task.
            Each direction of its null space adds eigenvalues of 0 and 1, which the task does not see.
    """
    scheme, matrix = as_scheme(method, dt, gain, velocity_gain), as_floats(jacobian, "jacobian")
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"jacobian must have shape (m, n); got {matrix.shape}.")
    seen = np.linalg.pinv(require_finite(matrix, "jacobian"), RANK_TOLERANCE) @ matrix
    coasting = {"VD": [[1.0]], "AD": [[1.0, scheme.dt], [0.0, 1.0]]}.get(method)
    idle = _one_axis(scheme._replace(gain=0.0, velocity_gain=0.0)) if coasting is None else coasting
    return np.asarray(np.kron(_one_axis(scheme), seen) + np.kron(idle, np.eye(len(seen)) - seen), float)


def spectral_radius(
    method: str, dt: float, *, gain: float | None = None, velocity_gain: float | None = None
) -> float:
    """Return the factor by which the slowest mode shrinks on each tick. Arguments as in `mapping_matrix`.

    It is the same on every robot, away from singularities.
    """
    matrix = _one_axis(as_scheme(method, dt, gain, velocity_gain))
    return float(np.abs(np.linalg.eigvals(matrix)).max())


def is_stable(
    method: str, dt: float, *, gain: float | None = None, velocity_gain: float | None = None
) -> bool:
    """Tell whether small errors die out. Arguments as in `mapping_matrix`.

    The border counts as unstable, so AD, whose velocity alternates for ever, is never stable.
    This judges the task's error alone: AF and AD do not damp a redundant arm's null-space motion.
    """
    scheme = as_scheme(method, dt, gain, velocity_gain)
    return method == "VD" or 0 < scheme.gain < largest_gain(scheme)


def largest_gain(scheme: Scheme) -> float:
    """Return the `gain` at the border of the stable region, or 0 if no gain is stable.

    This is the Routh-Hurwitz test on the characteristic polynomial, after z = (1 + s) / (1 − s).
    Computed eigenvalues are least accurate just where the answer changes.
    """
    damping = scheme.velocity_gain * scheme.dt
    if scheme.method == "VF":
        return 1 / scheme.dt
    if scheme.method == "AF" and damping < 1:
        return (damping + math.sqrt(damping * (9 * damping + 16))) / (2 * scheme.dt**2)
    return 0.0


def _one_axis(scheme: Scheme) -> Array:
    """The paper's (36), (40), (44) and (46)."""
    method, h, p, d = scheme
    rows = {
        "VF": [[1 - 1.5 * p * h, -h / 2], [-p, 0]],
        "VD": [[0]],
        "AF": [
            [1 - 0.75 * p * h**2, h - 0.75 * d * h**2, -(h**2) / 4],
            [-1.5 * p * h, 1 - 1.5 * d * h, -h / 2],
            [-p, -d, 0],
        ],
        "AD": [[0, 0], [-2 / h, -1]],
    }
    return np.array(rows[method], float)
