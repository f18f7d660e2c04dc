"""A cost that keeps the joints near the middle of their ranges."""

import numpy as np

from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.compiled import Hook
from qpik.model.robot import Robot
from qpik.qp.term import Cost, Setup
from qpik.qp.traits import Traits
from qpik.terms.costs.posture import bind_pull


class JointCentering(Cost):
    """A `Posture` at the middle of each joint's range. Narrow joints count more; unbounded ones do not.

    Args:
        weight: That of a joint of median range: one number, one for each joint, or a mapping by name.
    """

    def __init__(self, weight: PerJoint = 1.0) -> None:
        self.weight = positive_entries(weight, "JointCentering weight", zero=True)

    def _traits(self, robot: Robot) -> Traits:
        return Traits()

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        travel, middle, fraction = robot.upper - robot.lower, np.zeros(robot.dof), np.zeros(robot.dof)
        bounded = np.isfinite(travel) & (travel > 0)
        if bounded.any():
            middle[bounded] = robot.lower[bounded] + travel[bounded] / 2
            fraction[bounded] = (np.median(travel[bounded]) / travel[bounded]) ** 2
        return bind_pull(
            setup, middle, fraction * per_joint(self.weight, robot.joint_names, "JointCentering weight", 1.0)
        )
