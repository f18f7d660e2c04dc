"""A hard limit on the joints' acceleration."""

import math

import numpy as np

from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.compiled import Array, Hook, Struct, Vector
from qpik.model.robot import Robot
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup, Stage


class RateLimit(Constraint):
    """A limit on how fast the command may change. It means nothing to IK.

    The term makes each tick's plan slow down in time for the joint limits. Servo's smoothing then eases
    the command toward that plan, and bounds it exactly.
    """

    _periodic = True
    _stage = Stage.DAMPER

    def __init__(self, limit: PerJoint) -> None:
        self.limit = positive_entries(limit, f"{self.name} limit", infinite=True)

    def _rows(self, robot: Robot) -> int:
        return 0

    def _limits(self, problem: Problem) -> Array:
        """Return the array of `problem` that this term tightens."""
        return problem.acceleration_limit

    def _bind(self, setup: Setup) -> Hook | None:
        robot, limits = setup.robot, self._limits(setup.problem)
        own = per_joint(self.limit, robot.joint_names, f"{self.name} limit", math.inf)
        if not setup.servoing:
            return None
        np.minimum(limits, own, out=limits)
        return Hook(_brake_in_time, _Range(lower=robot.lower, upper=robot.upper))


class AccelerationLimit(RateLimit):
    """Keep |q̇_k − q̇_{k−1}| / dt within `limit`, and brake in time for the joint limits and the target.

    Args:
        limit: In rad/s² or m/s²: one number, one for each joint, or a mapping that leaves the others free.
    """


class _Range(Struct):
    lower: Vector
    upper: Vector


def _brake_in_time(joints: _Range, problem: Problem) -> None:
    q = problem.kinematics.q
    for joint in range(len(q)):
        deceleration, delay = planned_braking(problem, joint)
        below = max(q[joint] - joints.lower[joint] - problem.margin[joint], 0.0)
        above = max(joints.upper[joint] - q[joint] - problem.margin[joint], 0.0)
        down = approach_speed(below, deceleration, delay) if below < math.inf else math.inf
        up = approach_speed(above, deceleration, delay) if above < math.inf else math.inf
        limit(problem, joint, -down, up)
