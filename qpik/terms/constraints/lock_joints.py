"""Holding some joints still."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from qpik.checks import instances
from qpik.compiled import Hook, Indices, Struct
from qpik.errors import unknown_name
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits


class LockJoints(Constraint):
    """Hold joints exactly where they are: at their values in `q0` in IK, and at zero velocity in Servo.

    Args:
        names: One joint's name, or several.
    """

    def __init__(self, names: str | Iterable[str]) -> None:
        self.names = instances(names, str, "LockJoints names")

    def _columns(self, robot: Robot) -> NDArray[np.int64]:
        for name in self.names:
            if name not in robot.joint_names:
                raise unknown_name("joint to lock", name, robot.joint_names)
        return np.array([robot.joint_names.index(name) for name in self.names], np.int64)

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, precedence=Precedence.LIMIT, locked=tuple(self._columns(robot).tolist()))

    def _bind(self, setup: Setup) -> Hook:
        return Hook(_lock_joints, _Lock(joints=self._columns(setup.robot)))


class _Lock(Struct):
    joints: Indices


def _lock_joints(lock: _Lock, context: Context, problem: Problem) -> None:
    for joint in lock.joints:
        limit(problem, joint, 0.0, 0.0)
