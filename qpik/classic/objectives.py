"""What a redundant arm may do with the null space of its Jacobian."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import PerJoint, as_array, instances, per_joint, positive, positive_entries, require_finite
from qpik.classic.task_space import TaskSpace, chosen_rows
from qpik.compiled import Array, compile_kernel
from qpik.errors import InputError
from qpik.model.access import frame_index, tree_of
from qpik.model.manipulability import measure_manipulability, new_measure
from qpik.model.queries import Queries
from qpik.model.robot import Robot
from qpik.terms.tasks.axes import AxisChoice

Slope = Callable[[Array], Array]


class Objective:
    """A measure w(q) to raise in the null space, by q̇₀ = gain · ∂w/∂q. To write one, define `gradient`."""

    gain = 1.0

    def __init__(self, *, gain: float = 1.0) -> None:
        self.gain = positive(gain, f"{type(self).__name__} gain", zero=True)

    def gradient(self, robot: Robot, q: Array) -> ArrayLike:
        """Return the (dof,) ∂w/∂q."""
        raise InputError(f"{type(self).__name__} must define gradient(self, robot, q).")

    def _bind(self, space: TaskSpace) -> Slope:
        """Check the settings against a robot, and return the function from q to q̇₀."""
        name = f"{type(self).__name__}'s gradient"
        return lambda q: self.gain * as_array(self.gradient(space.robot, q.copy()), q.shape, name)


class RaiseManipulability(Objective):
    """w = √det(J Jᵀ) over `axes`, which by default are the law's."""

    def __init__(self, *, gain: float = 1.0, axes: AxisChoice | None = None) -> None:
        super().__init__(gain=gain)
        self._rows = None if axes is None else chosen_rows(axes, "Manipulability")

    def _bind(self, space: TaskSpace) -> Slope:
        robot, evaluate = space.robot, compile_kernel(measure_manipulability)
        queries, frame = Queries(tree_of(robot), robot.dof), frame_index(robot, space.frame)
        measure = new_measure(self._rows or space.rows.tolist(), robot.dof)
        return lambda q: self.gain * evaluate(queries.placed_at(q), frame, measure) * measure.log_gradient


class BendJoints(Objective):
    """w = ½ Σ sin² q over the named `joints`: a cheap stand-in for the manipulability of a planar arm."""

    def __init__(self, joints: Sequence[str], *, gain: float = 1.0) -> None:
        super().__init__(gain=gain)
        self.joints = instances(joints, str, "joints")

    def _bind(self, space: TaskSpace) -> Slope:
        gains = per_joint(dict.fromkeys(self.joints, self.gain), space.robot.joint_names, "joints", 0.0)
        return lambda q: gains * np.sin(q) * np.cos(q)


class CenterJoints(Objective):
    """w = −Σ ((q − middle) / range)² / (2 dof). A joint with no limit does not count."""

    def _bind(self, space: TaskSpace) -> Slope:
        middle, travel = _middle_and_travel(space.robot)
        stiffness = self.gain / space.robot.dof / travel**2
        return lambda q: stiffness * (middle - q)


class HoldPosture(Objective):
    """w = −½ ‖q − posture‖².

    `q` is a position for each joint, or a mapping by name. The default is home.
    """

    def __init__(self, q: PerJoint | None = None, *, gain: float = 1.0) -> None:
        super().__init__(gain=gain)
        self.q = copy.deepcopy({} if q is None else q)

    def _bind(self, space: TaskSpace) -> Slope:
        robot, name = space.robot, "HoldPosture q"
        posture = require_finite(per_joint(self.q, robot.joint_names, name, robot.home), name)
        return lambda q: self.gain * (posture - q)


class AvoidLimits(Objective):
    """Baur's Σ: a push away from a limit, which grows as a square from 0 to `gain` at the limit.

    `influence` is how far from a limit it starts, in rad or m. The default, and the most, is half of the
    joint's range.
    """

    def __init__(self, *, gain: float = 1.0, influence: PerJoint | None = None) -> None:
        super().__init__(gain=gain)
        self.influence = {} if influence is None else positive_entries(influence, "influence")

    def _bind(self, space: TaskSpace) -> Slope:
        robot = space.robot
        zone = per_joint(self.influence, robot.joint_names, "influence", math.inf)
        zone = np.minimum(zone, _middle_and_travel(robot)[1] / 2)
        acts = np.isfinite(zone)
        zone[~acts] = 1.0
        gains, low, high = self.gain * acts / zone**2, robot.lower + zone, robot.upper - zone
        return lambda q: gains * (np.maximum(low - q, 0) ** 2 - np.maximum(q - high, 0) ** 2)


def _middle_and_travel(robot: Robot) -> tuple[Array, Array]:
    """Return the middle and the length of each range. That is 0 and infinity where there is no range."""
    travel = robot.upper - robot.lower
    bounded = np.isfinite(travel) & (travel > 0)
    middle = np.where(bounded, robot.lower, 0.0) + np.where(bounded, travel, 0.0) / 2
    return middle, np.where(bounded, travel, math.inf)
