"""A hard limit on the joints' torques."""

import numpy as np

from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.errors import InputError
from qpik.model.access import dynamics_of
from qpik.model.robot import Robot
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits


class TorqueLimit(Constraint):
    """Keep |M(q) q̈ + C(q, q̇) q̇ + g(q)| within `share` of the robot's `effort_limit`, joint by joint.

    The robot needs a fixed base, masses and effort limits. Give it its load with `Robot.with_payload`.
    The model has no friction, so leave a share spare for that. It means nothing to IK.

    Args:
        share: Above 0 and at most 1: one number, one for each joint, or a mapping that leaves the others 1.
    """

    def __init__(self, share: PerJoint = 1.0) -> None:
        self.share = positive_entries(share, "TorqueLimit share")
        largest = np.max(list(self.share.values()) if isinstance(self.share, dict) else self.share, initial=0)
        if largest > 1:
            raise InputError(
                f"TorqueLimit share must be at most 1, as 0.8 is for 80%; got {largest:g}. "
                "To give limits in N·m, use robot.with_limits(effort=…)."
            )

    def _traits(self, robot: Robot) -> Traits:
        dynamics_of(robot)  # It raises if the robot's torques cannot be known.
        if np.isinf(robot.effort_limit).all():
            raise InputError(
                f"Robot {robot.name!r} has no effort limits for TorqueLimit to keep. "
                "Give them with robot.with_limits(effort=…)."
            )
        shares = per_joint(self.share, robot.joint_names, "TorqueLimit share", 1.0)
        return Traits(periodic=True, precedence=Precedence.DAMPER, torque_limit=shares * robot.effort_limit)

    def _bind(self, setup: Setup) -> None:
        """Torque depends on acceleration, so the loops that time a motion read the trait, and keep it."""
