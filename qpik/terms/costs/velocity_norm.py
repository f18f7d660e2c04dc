"""The cost ½ λ_q ‖q̇‖²."""

from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.compiled import Hook, Struct, Vector
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem
from qpik.qp.term import Cost, Setup
from qpik.qp.traits import Traits


class VelocityNorm(Cost):
    """Prefer slow joints: the cost ½ Σ weight_j q̇_j², which makes the QP strictly convex.

    Args:
        weight: λ_q, above 0: one number, one for each joint, or a mapping by name (the rest get 1).
    """

    def __init__(self, weight: PerJoint = 1.0) -> None:
        self.weight = positive_entries(weight, "VelocityNorm weight")

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, is_norm=True)

    def _bind(self, setup: Setup) -> Hook:
        weight = per_joint(self.weight, setup.robot.joint_names, "VelocityNorm weight", 1.0)
        return Hook(_add_norm, _Norm(weight=weight))


class _Norm(Struct):
    weight: Vector


def _add_norm(norm: _Norm, context: Context, problem: Problem) -> None:
    for joint in range(len(norm.weight)):
        problem.weight[joint] += norm.weight[joint]
