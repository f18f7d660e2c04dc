"""Newton-Raphson, Levenberg-Marquardt and the QP of Haviland and Corke's Tables 1-3: (60) to (69)."""

import math

import numpy as np

from qpik.checks import positive
from qpik.classic.ik_method import IKMethod, Inverse, damped_step, new_inverse, project_costs, row_error
from qpik.compiled import Hook, Struct, Vector
from qpik.errors import unknown_name
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.formulation import Terms
from qpik.qp.problem import BindBackend, Problem
from qpik.qp.term import Constraint, Cost, Setup
from qpik.qp.traits import Traits
from qpik.terms.constraints.joint_damper import JointDamper
from qpik.terms.costs.manipulability import Manipulability

# ρ_s of the tables, in rad or m. Their ρ_i is half of each joint's range.
_STOP = 0.001
_DEFAULT_DAMPING = {"wampler": 1e-4, "chan": 0.1, "sugihara": 1e-4}


class _Rule(Struct):
    """The damping is constant + by_energy · E + by_distance · Σ|e_i|, with E = ½ eᵀ W_e e."""

    inverse: Inverse
    constant: float = 0.0
    by_energy: float = 0.0
    by_distance: float = 0.0
    projects: bool = True


def _step(rule: _Rule, problem: Problem) -> None:
    damping = rule.constant
    for row in range(problem.task_rows):
        error = row_error(problem, row)
        damping += rule.by_energy * rule.inverse.weight[row] * error**2 / 2 + rule.by_distance * abs(error)
    if rule.projects:
        project_costs(rule.inverse, problem)
    damped_step(rule.inverse, problem, damping)


class _Damped(IKMethod):
    def __init__(self, limits: str, steps: int, limit_gain: float, manipulability_gain: float) -> None:
        super().__init__(limits, steps)
        self.limit_gain = positive(limit_gain, "limit_gain", zero=True)
        self.manipulability_gain = positive(manipulability_gain, "manipulability_gain", zero=True)

    def _costs(self) -> list[Cost]:
        costs: list[Cost] = [_LimitRepulsion(self.limit_gain)] if self.limit_gain else []
        return [*costs, Manipulability(self.manipulability_gain)] if self.manipulability_gain else costs

    def _rule(self) -> dict[str, float]:
        return {}

    def _bind(self, terms: Terms, setup: Setup, bind_backend: BindBackend) -> Hook:
        return Hook(_step, _Rule(inverse=new_inverse(terms, bind_backend, setup.problem), **self._rule()))  # type: ignore[arg-type]


class NewtonRaphson(_Damped):
    """The step J⁺e, plus the null-space motion (I − J⁺J)(Σ/λ_Σ + J_m/λ_m) of (64).

    Args:
        limits: "reject", "clamp" or "ignore".
        steps: The most steps from one start.
        limit_gain: 1/λ_Σ, the gain on Σ, which points each joint to the middle of its range.
        manipulability_gain: 1/λ_m, the gain on J_m.
    """

    def __init__(
        self,
        *,
        limits: str = "reject",
        steps: int = 30,
        limit_gain: float = 0.0,
        manipulability_gain: float = 0.0,
    ) -> None:
        super().__init__(limits, steps, limit_gain, manipulability_gain)


class LevenbergMarquardt(_Damped):
    """The step (Jᵀ W_e J + W_n)⁻¹ Jᵀ W_e e, plus `NewtonRaphson`'s null-space motion.

    W_e holds the tasks' weights, and E = ½ eᵀ W_e e.

    Args:
        rule: W_n is λ I after "wampler", λ E I after "chan", and (E + λ) I after "sugihara".
        damping: λ. The default is 0.1 for Chan's rule and 1e-4 for the others.
        limits: "reject", "clamp" or "ignore".
        steps: The most steps from one start.
        limit_gain: 1/λ_Σ.
        manipulability_gain: 1/λ_m.
    """

    def __init__(
        self,
        rule: str = "chan",
        *,
        damping: float | None = None,
        limits: str = "reject",
        steps: int = 30,
        limit_gain: float = 0.0,
        manipulability_gain: float = 0.0,
    ) -> None:
        if not isinstance(rule, str) or rule not in _DEFAULT_DAMPING:
            raise unknown_name("rule", rule, _DEFAULT_DAMPING)
        self.rule = rule
        self.damping = _DEFAULT_DAMPING[rule] if damping is None else positive(damping, "damping")
        super().__init__(limits, steps, limit_gain, manipulability_gain)

    def _rule(self) -> dict[str, float]:
        if self.rule == "chan":
            return {"by_energy": self.damping}
        return {"constant": self.damping, "by_energy": float(self.rule == "sugihara")}


class PaperQP(_Damped):
    """Haviland and Corke's QP (51) as an IK step (69), with slack priced at 1/Σ|e_i|.

    Args:
        velocity_weight: λ_q.
        limits: "reject", "clamp" or "ignore".
        steps: The most steps from one start.
        limit_gain: 1/λ_Σ, the gain of velocity dampers over the whole range. 0 leaves them out.
        manipulability_gain: The weight of the linear cost −J_m.
    """

    def __init__(
        self,
        *,
        velocity_weight: float = 0.01,
        limits: str = "reject",
        steps: int = 30,
        limit_gain: float = 0.5,
        manipulability_gain: float = 0.01,
    ) -> None:
        self.velocity_weight = self._velocity_weight = positive(velocity_weight, "velocity_weight")
        super().__init__(limits, steps, limit_gain, manipulability_gain)

    def _costs(self) -> list[Cost]:
        return [Manipulability(self.manipulability_gain)] if self.manipulability_gain else []

    def _constraints(self, robot: Robot) -> list[Constraint]:
        if not self.limit_gain:
            return []
        half = (robot.upper - robot.lower) / 2
        influence = np.where(np.isfinite(half), np.maximum(half, 2 * _STOP), 1.0)
        return [JointDamper(influence=influence, stop=_STOP, gain=self.limit_gain)]

    def _rule(self) -> dict[str, float]:
        return {"by_distance": 1.0, "projects": False}


class _LimitRepulsion(Cost):
    """The pull gain · Σ of (63), which is 0 in the middle of a range and 1 at ρ_s from its ends."""

    def __init__(self, gain: float) -> None:
        self.gain = gain

    def _traits(self, robot: Robot) -> Traits:
        return Traits()

    def _bind(self, setup: Setup) -> Hook:
        lower, upper = setup.robot.lower, setup.robot.upper
        ranged = (upper - lower > 4 * _STOP) & (upper - lower < math.inf)
        lower, upper = np.where(ranged, lower, -1.0), np.where(ranged, upper, 1.0)
        stiffness = ranged * self.gain / ((upper - lower) / 2 - _STOP) ** 2
        return Hook(_repel, _Repulsion(middle=(lower + upper) / 2, stiffness=stiffness))


class _Repulsion(Struct):
    middle: Vector
    stiffness: Vector


def _repel(repulsion: _Repulsion, context: Context, problem: Problem) -> None:
    for joint in range(len(problem.gradient)):
        offset = context.kinematics.q[joint] - repulsion.middle[joint]
        problem.gradient[joint] += repulsion.stiffness[joint] * offset * abs(offset)
