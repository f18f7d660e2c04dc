"""A hard limit on the joints' jerk."""

from qpik.compiled import Array
from qpik.qp.problem import Problem
from qpik.terms.constraints.acceleration_limit import RateLimit


class JerkLimit(RateLimit):
    """Keep |q̇_k − 2 q̇_{k−1} + q̇_{k−2}| / dt² within `limit`, and brake in time as `AccelerationLimit` does.

    A low limit makes the arm slow to answer, so Servo lowers its gain to match.

    Args:
        limit: In rad/s³ or m/s³: one number, one for each joint, or a mapping that leaves the others free.
    """

    def _limits(self, problem: Problem) -> Array:
        return problem.jerk_limit
