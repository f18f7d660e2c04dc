"""A hard limit on the joints' acceleration."""

import math

from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.compiled import Array, Hook, Struct, Vector
from qpik.model.robot import Robot
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.context import Context
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits


class RateLimit(Constraint):
    """A limit on how fast the command may change. It means nothing to IK.

    The term makes each tick's plan slow down in time for the joint limits. Servo's smoothing then eases
    the command toward that plan, and bounds it exactly.
    """

    def __init__(self, limit: PerJoint) -> None:
        self.limit = positive_entries(limit, f"{self.name} limit", infinite=True)

    def _per_joint(self, robot: Robot) -> Array:
        return per_joint(self.limit, robot.joint_names, f"{self.name} limit", math.inf)

    def _bind(self, setup: Setup) -> Hook | None:
        joints = _Range(lower=setup.robot.lower, upper=setup.robot.upper)
        return Hook(_brake_in_time, joints) if setup.context.servoing else None


class AccelerationLimit(RateLimit):
    """Keep |q̇_k − q̇_{k−1}| / dt within `limit`, and brake in time for the joint limits and the target.

    Args:
        limit: In rad/s² or m/s²: one number, one for each joint, or a mapping that leaves the others free.
    """

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, precedence=Precedence.DAMPER, acceleration_limit=self._per_joint(robot))


class _Range(Struct):
    lower: Vector
    upper: Vector


def _brake_in_time(joints: _Range, context: Context, problem: Problem) -> None:
    q = context.kinematics.q
    for joint in range(len(q)):
        deceleration, delay = planned_braking(context, joint)
        below = max(q[joint] - joints.lower[joint] - context.margin[joint], 0.0)
        above = max(joints.upper[joint] - q[joint] - context.margin[joint], 0.0)
        down = approach_speed(below, deceleration, delay) if below < math.inf else math.inf
        up = approach_speed(above, deceleration, delay) if above < math.inf else math.inf
        limit(problem, joint, -down, up)
