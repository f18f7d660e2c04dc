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

# Plans use this fraction of an envelope's deceleration, so that a command that lags them is still within it.
_ENVELOPE_FRACTION = 0.7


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
        robot = setup.robot
        joints = _Range(
            lower=robot.lower,
            upper=robot.upper,
            deceleration=robot.envelope_deceleration,
            offset=robot.envelope_offset,
        )
        return Hook(_brake_in_time, joints) if setup.context.servoing else None


class AccelerationLimit(RateLimit):
    """Keep |q̇_k − q̇_{k−1}| / dt within `limit`, and brake in time for the joint limits and the target.

    A robot's own `acceleration_limit` holds without this term. With both, the lower holds.

    Args:
        limit: In rad/s² or m/s²: one number, one for each joint, or a mapping that leaves the others free.
    """

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, precedence=Precedence.DAMPER, acceleration_limit=self._per_joint(robot))


class _Range(Struct):
    lower: Vector
    upper: Vector
    deceleration: Vector  # Of the robot's envelope.
    offset: Vector


def _brake_in_time(joints: _Range, context: Context, problem: Problem) -> None:
    q = context.kinematics.q
    for joint in range(len(q)):
        deceleration, delay = planned_braking(context, joint)
        envelope, offset = joints.deceleration[joint], joints.offset[joint]
        # An envelope is a stop after a delay of offset / deceleration, which ends this far from the limit.
        margin = context.margin[joint] + offset**2 / (2 * envelope)
        deceleration, delay = min(deceleration, _ENVELOPE_FRACTION * envelope), delay + offset / envelope
        delay += context.longest_period - context.dt
        below = max(q[joint] - joints.lower[joint] - margin, 0.0)
        above = max(joints.upper[joint] - q[joint] - margin, 0.0)
        down = approach_speed(below, deceleration, delay) if below < math.inf else math.inf
        up = approach_speed(above, deceleration, delay) if above < math.inf else math.inf
        limit(problem, joint, -down, up)
