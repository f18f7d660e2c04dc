"""The laws that stay bounded at a singularity."""

from dataclasses import dataclass

import numpy as np

from qpik.checks import positive
from qpik.classic.law import Law
from qpik.classic.task_space import Reading, length
from qpik.compiled import Array
from qpik.errors import InputError

_ITERATIONS = 30
_CONVERGED = 1e-6  # Of the change that is asked for.
_SEED = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class JacobianTranspose(Law):
    """q̇ = Jᵀ K e. It inverts nothing and feeds nothing forward, so it lags a moving target.

    The options are those of `Law`.
    """

    def _velocity(
        self, q: Array, reading: Reading, target: Array, twist: Array, acceleration: Array
    ) -> Array:
        return np.asarray(self._feedback(reading) @ reading.jacobian[self._space.rows])


@dataclass(frozen=True, eq=False, kw_only=True)
class QuadraticRate(Law):
    """Pohl and Lipkin's law: solve J Δq + ½ (H Δq) Δq = (ẋ_d + K e) dt, and command Δq / dt.

    The second-order term lets it move along a direction that a singular Jacobian has lost. Where no Δq
    solves the equation, it takes the nearest miss that it met. The other options are those of `Law`.

    Args:
        max_step: The longest Δq for which the quadratic model is trusted, in rad or m.
    """

    max_step: float = 0.5

    def _prepare(self) -> None:
        self._keep("max_step", positive(self.max_step, "max_step"))
        if self._space.orientation not in ("rotation_vector", "quaternion"):
            raise InputError(
                'QuadraticRate needs the geometric Jacobian: orientation must be "rotation_vector" or '
                f'"quaternion"; got {self.orientation!r}.'
            )
        self.robot.hessian(self.robot.home, self.frame)

    def _velocity(
        self, q: Array, reading: Reading, target: Array, twist: Array, acceleration: Array
    ) -> Array:
        rows, change = self._space.rows, self._task_velocity(reading) * self.dt
        jacobian, hessian = reading.jacobian[rows], self.robot.hessian(q, self.frame)[:, rows]
        # J + H Δq is the equation's slope only for a symmetric H, and the angular rows are not.
        hessian = (hessian + hessian.swapaxes(0, 2)).transpose(1, 0, 2) / 2

        best, minimum, enough = np.zeros(len(q)), length(change), _CONVERGED * length(change)
        # From 0 the first iterate is resolved rate's. At a singularity, 0 can be a stationary point.
        for seed in (0.0, _SEED):
            step = np.full(len(q), seed)
            for _ in range(_ITERATIONS):
                bend = hessian @ step
                miss = length((jacobian + bend / 2) @ step - change)
                if miss < minimum and length(step) <= self.max_step * (1 + 1e-9):
                    best, minimum = step, miss
                if minimum <= enough:
                    return best / self.dt
                # The shortest Δq on the tangent plane, so that no part of the seed stays in the null space.
                step = np.linalg.lstsq(jacobian + bend, change + bend @ step / 2, rcond=1e-12)[0]
                step /= max(length(step) / self.max_step, 1.0)
        return best / self.dt
