"""The laws that invert the Jacobian, and use its null space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import PerJoint, as_array, instances, per_joint, positive, positive_entries
from qpik.classic.law import Law
from qpik.classic.objectives import AvoidLimits, Objective, RaiseManipulability, Slope
from qpik.classic.task_space import Reading
from qpik.compiled import Array
from qpik.simulation.results import Step
from qpik.terms.tasks.axes import AxisChoice


@dataclass(frozen=True, eq=False, kw_only=True)
class ResolvedRate(Law):
    """q̇ = J⁺(ẋ_d + K e) + (I − J⁺J) q̇₀: resolved-rate control, or closed-loop inverse kinematics.

    J⁺ is the inverse if J is square. The other options are those of `Law`.

    Args:
        weight: W, for the pseudo-inverse that minimises q̇ᵀW q̇: one number for each joint, or a mapping
            by name (the rest get 1).
        objectives: What to do in the null space. q̇₀ is W⁻¹ times the sum of their gradients.
    """

    weight: PerJoint = 1.0
    objectives: Sequence[Objective] | Objective = ()

    def _prepare(self) -> None:
        self._keep("weight", positive_entries(self.weight, "weight"))
        self._keep("objectives", instances(self.objectives, Objective, "objectives"))
        _ = self._ease, self._slopes

    def _all_objectives(self) -> tuple[Objective, ...]:
        return instances(self.objectives, Objective, "objectives")

    def _velocity(
        self, q: Array, reading: Reading, target: Array, twist: Array, acceleration: Array
    ) -> Array:
        return self._resolve(reading, self._task_velocity(reading), self._preference(q))

    def _preference(self, q: Array) -> Array:
        return sum((slope(q) for slope in self._slopes), np.zeros(len(q))) * self._ease**2

    def _resolve(self, reading: Reading, stack: Array, preference: Array) -> Array:
        """Return J⁺ stack + (I − J⁺J) preference, with one solve and no projector."""
        jacobian = reading.jacobian[self._space.rows]
        change = np.linalg.lstsq(jacobian * self._ease, stack - jacobian @ preference, rcond=1e-12)[0]
        return np.asarray(preference + self._ease * change)

    @cached_property
    def _ease(self) -> Array:
        return per_joint(self.weight, self.robot.joint_names, "weight", 1.0) ** -0.5

    @cached_property
    def _slopes(self) -> list[Slope]:
        return [objective._bind(self._space) for objective in self._all_objectives()]


@dataclass(frozen=True, eq=False, kw_only=True)
class Park(ResolvedRate):
    """Resolved rate that climbs the manipulability in the null space: q̇₀ = J_m / λ.

    Args:
        manipulability_gain: 1 / λ.
        manipulability_axes: The axes that the manipulability counts. The default is the controlled ones.
    """

    manipulability_gain: float = 10.0
    manipulability_axes: AxisChoice | None = None

    def _all_objectives(self) -> tuple[Objective, ...]:
        gain = positive(self.manipulability_gain, "manipulability_gain", zero=True)
        return (*super()._all_objectives(), RaiseManipulability(gain=gain, axes=self.manipulability_axes))


@dataclass(frozen=True, eq=False, kw_only=True)
class Baur(Park):
    """Park's law with a push away from the joint limits: q̇₀ = J_m / λ_m + Σ / λ_Σ.

    Args:
        limit_gain: 1 / λ_Σ, in rad/s or m/s.
        influence: How far from a limit the push starts, as in `AvoidLimits`.
    """

    limit_gain: float = 2.0
    influence: PerJoint | None = None

    def _all_objectives(self) -> tuple[Objective, ...]:
        gain = positive(self.limit_gain, "limit_gain", zero=True)
        return (*super()._all_objectives(), AvoidLimits(gain=gain, influence=self.influence))


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondOrder(ResolvedRate):
    """q̈ = J⁺(ẍ_d + K_D ė + K_P e − J̇ q̇) + (I − J⁺J) q̈₀: second-order closed-loop inverse kinematics.

    The law remembers q̇, which starts at 0. Each step adds q̈ dt to it, and commands the result.

    Args:
        gain: K_P, in 1/s².
        velocity_gain: K_D, in 1/s. The default is 2 √K_P, which damps the error critically.
        null_damping: In 1/s. q̈₀ is the objectives' gradients less this times q̇. With 0, nothing stops
            a motion in the null space.
    """

    gain: ArrayLike = 25.0
    velocity_gain: ArrayLike | None = None
    null_damping: float = 5.0

    def reset(self, qd: ArrayLike | None = None) -> None:
        """Set the remembered joint velocities to `qd`, (dof,), or to rest."""
        self._qd[:] = 0.0 if qd is None else as_array(qd, self._qd.shape, "qd")

    def _prepare(self) -> None:
        super()._prepare()
        if self.velocity_gain is not None:
            self._keep("velocity_gain", self._per_axis(self.velocity_gain, "velocity_gain"))
        self._keep("null_damping", positive(self.null_damping, "null_damping", zero=True))
        self.robot.hessian(self.robot.home, self.frame)

    def _velocity(
        self, q: Array, reading: Reading, target: Array, twist: Array, acceleration: Array
    ) -> Array:
        qd, rows = self._qd, self._space.rows
        damping = 2 * np.sqrt(self.gain) if self.velocity_gain is None else self.velocity_gain
        drift = self._space.drift(q, qd, target, twist, acceleration)[rows]
        error_rate = (reading.feedforward - reading.jacobian @ qd)[rows]
        stack = drift + damping * error_rate + self._feedback(reading)
        qdd = self._resolve(reading, stack, self._preference(q) - self.null_damping * qd)
        return np.asarray(qd + self.dt * qdd)

    def _step(self, q: Array, target: Array, twist: Array, acceleration: Array) -> Step:
        step = super()._step(q, target, twist, acceleration)
        self._qd[:] = step.qd
        return step

    def _task_velocity(self, reading: Reading) -> Array:
        """The only velocity that this law is asked for is the target's own."""
        return np.asarray(reading.feedforward[self._space.rows])

    @cached_property
    def _qd(self) -> Array:
        return np.zeros(self.robot.dof)
