"""A hard limit on the joints' jerk."""

from qpik.model.robot import Robot
from qpik.qp.traits import Precedence, Traits
from qpik.terms.constraints.acceleration_limit import RateLimit


class JerkLimit(RateLimit):
    """Keep |q̇_k − 2 q̇_{k−1} + q̇_{k−2}| / dt² within `limit`, and brake in time as `AccelerationLimit` does.

    A low limit makes the arm slow to answer, so Servo lowers its gain to match.

    Args:
        limit: In rad/s³ or m/s³: one number, one for each joint, or a mapping that leaves the others free.
    """

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, precedence=Precedence.DAMPER, jerk_limit=self._per_joint(robot))
