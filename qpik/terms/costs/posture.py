"""A cost that draws the joints toward a configuration."""

import math
from collections.abc import Mapping

import numpy as np

from qpik.checks import PerJoint, as_floats, per_joint, positive_entries, require_finite
from qpik.compiled import Array, Hook, IndexMatrix, Struct, Vector
from qpik.model.access import tree_of
from qpik.model.linkage import take_nearer_signs
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.qp.context import Context
from qpik.qp.problem import Problem
from qpik.qp.term import Cost, Setup
from qpik.qp.traits import Traits

# The preferred motion closes the gap at this rate (1/s), and never faster than this (rad/s).
_RATE = 4.0
_FASTEST = 1.0


class Posture(Cost):
    """Use the freedom that the tasks leave to approach `q`: ½ Σ weight_j (q̇_j − preferred_j)².

    The preferred velocity heads for `q` at a bounded speed, so no weight holds the tool off its target.
    Angles are not wrapped: a continuous joint unwinds toward `q` without a jump.

    Args:
        q: In rad or m: one number for each joint, or a mapping that leaves the other joints free.
        weight: Beside the `VelocityNorm`'s, which is 1: one number, one for each joint, or a mapping.
    """

    def __init__(self, q: PerJoint, *, weight: PerJoint = 1.0) -> None:
        self.q = dict(q) if isinstance(q, Mapping) else require_finite(as_floats(q, "Posture q"), "Posture q")
        self.weight = positive_entries(weight, "Posture weight", zero=True)

    def _traits(self, robot: Robot) -> Traits:
        return Traits()

    def _bind(self, setup: Setup) -> Hook:
        names = setup.robot.joint_names
        goal = require_finite(per_joint(self.q, names, "Posture q", 0.0), "Posture q")
        counted = np.array([not isinstance(self.q, dict) or name in self.q for name in names])
        return bind_pull(setup, goal, counted * per_joint(self.weight, names, "Posture weight", 1.0))


def bind_pull(setup: Setup, goal: Array, weight: Array) -> Hook:
    """Return the hook that draws the joints toward `goal`."""
    dt = setup.context.dt
    rate, fastest = (min(_RATE, 0.1 / dt), _FASTEST) if setup.context.servoing else (1.0, 0.3)
    quaternions = quaternion_columns(tree_of(setup.robot))
    return Hook(
        _add_pull, _Pull(goal=goal.copy(), weight=weight, quaternions=quaternions, rate=rate, fastest=fastest)
    )


class _Pull(Struct):
    goal: Vector
    weight: Vector
    quaternions: IndexMatrix
    rate: float
    fastest: float


def _add_pull(pull: _Pull, context: Context, problem: Problem) -> None:
    q, squared_gap = context.kinematics.q, 0.0
    take_nearer_signs(pull.quaternions, pull.goal, q)  # Either sign is the same attitude.
    for joint in range(len(q)):
        if pull.weight[joint] > 0:
            squared_gap += (pull.goal[joint] - q[joint]) ** 2
    # One factor for all joints, so that the motion still ends at the nearest posture.
    rate = pull.rate / math.sqrt(1 + squared_gap * (pull.rate / pull.fastest) ** 2)
    for joint in range(len(q)):
        problem.weight[joint] += pull.weight[joint]
        problem.gradient[joint] -= pull.weight[joint] * rate * (pull.goal[joint] - q[joint])
