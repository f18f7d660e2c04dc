"""The robot's own position and velocity limits, as bounds on q̇."""

import math

import numpy as np

from qpik.compiled import Flags, Hook, Struct, Vector, inline
from qpik.model.access import (
    reachable_range,
    turns_fully,
)
from qpik.model.robot import Robot
from qpik.qp.braking import envelope_speed
from qpik.qp.context import Context
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits

# So that rounding cannot carry q + q̇ dt past a limit.
_JUST_SHORT = 1 - 1e-12


class JointLimits(Constraint):
    """No step ends past a position limit, or farther past one. In Servo the limits on speed hold too."""

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, precedence=Precedence.LIMIT, joint_range=(robot.lower, robot.upper))

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        unlimited = np.full(robot.dof, math.inf)
        lower, upper = (robot.lower, robot.upper) if setup.context.servoing else reachable_range(robot)
        limits = _Limits(
            lower=lower,
            upper=upper,
            speed=robot.velocity_limit if setup.context.servoing else unlimited,
            deceleration=robot.envelope_deceleration if setup.context.servoing else unlimited,
            offset=robot.envelope_offset,
            turns_fully=turns_fully(robot),
        )
        return Hook(_bound_joints, limits)


class _Limits(Struct):
    lower: Vector
    upper: Vector
    speed: Vector
    deceleration: Vector  # Of the envelope.
    offset: Vector
    turns_fully: Flags


@inline
def _fastest(limits: _Limits, joint: int, gap: float, rate: float) -> float:
    envelope = envelope_speed(gap * _JUST_SHORT, limits.deceleration[joint], limits.offset[joint])
    return min(gap * rate, float(limits.speed[joint]), envelope)


def _bound_joints(limits: _Limits, context: Context, problem: Problem) -> None:
    q, rate = context.kinematics.q, _JUST_SHORT / context.longest_period
    for joint in range(len(q)):
        if not (context.wrapping and limits.turns_fully[joint]):
            below, above = max(q[joint] - limits.lower[joint], 0.0), max(limits.upper[joint] - q[joint], 0.0)
            down, up = -_fastest(limits, joint, below, rate), _fastest(limits, joint, above, rate)
            limit(problem, joint, down, up)
