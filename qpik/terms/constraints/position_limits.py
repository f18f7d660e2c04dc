"""Joint limits that are narrower than the robot's own."""

import copy

import numpy as np

from qpik.checks import PerJoint, per_joint
from qpik.compiled import Hook
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.qp.term import Setup
from qpik.qp.traits import Traits
from qpik.terms.constraints.joint_limits import JointLimits


class PositionLimits(JointLimits):
    """Narrow the joints' ranges. The new limits act just as the robot's own do, and never widen them.

    Args:
        lower: In rad or m: one number, one for each joint, or a mapping from some joints' names.
        upper: Likewise.
    """

    def __init__(self, *, lower: PerJoint | None = None, upper: PerJoint | None = None) -> None:
        if lower is None and upper is None:
            raise InputError("PositionLimits needs lower=, upper= or both.")
        self.lower = {} if lower is None else copy.deepcopy(lower)
        self.upper = {} if upper is None else copy.deepcopy(upper)

    def _narrow(self, robot: Robot) -> Robot:
        names = robot.joint_names
        lower = np.maximum(per_joint(self.lower, names, "PositionLimits lower", -np.inf), robot.lower)
        upper = np.minimum(per_joint(self.upper, names, "PositionLimits upper", np.inf), robot.upper)
        return robot.with_limits(lower=lower, upper=upper)

    def _traits(self, robot: Robot) -> Traits:
        return super()._traits(self._narrow(robot))

    def _bind(self, setup: Setup) -> Hook:
        return super()._bind(setup._replace(robot=self._narrow(setup.robot)))
