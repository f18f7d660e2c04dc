"""The robot's own position and velocity limits, as bounds on q̇."""

import math

import numpy as np

from qpik.compiled import Flags, Hook, Struct, Vector
from qpik.model.access import (
    turns_fully,
)
from qpik.model.robot import Robot
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup, Stage

# So that rounding cannot carry q + q̇ dt past a limit.
_JUST_SHORT = 1 - 1e-12


class JointLimits(Constraint):
    """No step ends past a position limit, or farther past one. In Servo the velocity limits hold too."""

    _periodic = True
    _stage = Stage.LIMIT

    def _rows(self, robot: Robot) -> int:
        return 0

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        speed = robot.velocity_limit if setup.servoing else np.full(robot.dof, math.inf)
        limits = _Limits(lower=robot.lower, upper=robot.upper, speed=speed, turns_fully=turns_fully(robot))
        return Hook(_bound_joints, limits)


class _Limits(Struct):
    lower: Vector
    upper: Vector
    speed: Vector
    turns_fully: Flags


def _bound_joints(limits: _Limits, problem: Problem) -> None:
    q, rate = problem.kinematics.q, _JUST_SHORT / problem.dt
    for joint in range(len(q)):
        if not (problem.wrapping and limits.turns_fully[joint]):
            down = max(min(limits.lower[joint] - q[joint], 0.0) * rate, -limits.speed[joint])
            up = min(max(limits.upper[joint] - q[joint], 0.0) * rate, limits.speed[joint])
            limit(problem, joint, down, up)
