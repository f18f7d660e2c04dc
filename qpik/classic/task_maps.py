"""What the discrete-time methods steer: a frame of a robot, or a caller's own r(q)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, require_finite
from qpik.classic.task_space import TaskSpace, length
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.spatial.poses import as_pose
from qpik.terms.tasks.axes import AxisChoice

Function = Callable[[Array], ArrayLike]

# Central differences are most accurate near these steps: ε^(1/3), and ε^(1/4) when they are nested.
_STEP, _NESTED_STEP = 6e-6, 1e-4


class Gap(NamedTuple):
    """The way from r(q) to a target, over the controlled rows, and its size in m and rad."""

    error: Array
    position_error: float
    rotation_error: float


class FrameMap:
    """The controlled axes of a robot's frame. Targets are poses, and their rates are twists."""

    def __init__(self, robot: Robot, frame: str | None, axes: AxisChoice) -> None:
        self._robot, self._frame = robot, frame
        self._space = TaskSpace(robot, frame, axes, "rotation_vector")
        self._rows: list[int] = self._space.rows.tolist()
        # Compile now, and not in the first step.
        self.gap(robot.home, np.eye(4))
        self.jacobian_dot(robot.home, robot.home)

    def gap(self, q: Array, target: ArrayLike) -> Gap:
        reading = self._space.read(q, as_pose(target, "The path's pose"), np.zeros(6))
        return Gap(reading.error[self._rows], reading.position_error, reading.rotation_error)

    def rate(self, value: ArrayLike, rows: int, name: str) -> Array:
        return require_finite(_vector(value, 6, name), name)[self._rows]

    def jacobian(self, q: Array) -> Array:
        return self._robot.jacobian(q, self._frame)[self._rows]

    def jacobian_dot(self, q: Array, qd: Array) -> Array:
        return self._robot.jacobian_dot(q, qd, self._frame)[self._rows]


class FunctionMap:
    """Any r(q). The derivatives that are not given come from central differences."""

    def __init__(self, function: Function, jacobian: Function | None) -> None:
        self._function, self._jacobian = function, jacobian

    def gap(self, q: Array, target: ArrayLike) -> Gap:
        value = self._value(q)
        error = self.rate(target, len(value), "The path's position") - value
        return Gap(error, length(error), 0.0)

    def rate(self, value: ArrayLike, rows: int, name: str) -> Array:
        return require_finite(_vector(value, rows, name), name)

    def jacobian(self, q: Array, step: float = _STEP) -> Array:
        if self._jacobian is None:
            nudges = step * np.eye(len(q))
            return np.array([self._value(q + each) - self._value(q - each) for each in nudges]).T / (2 * step)
        matrix = np.atleast_2d(as_floats(self._jacobian(q.copy()), "jacobian(q)"))
        if matrix.shape != (shape := (len(self._value(q)), len(q))):
            raise InputError(f"jacobian(q) must have shape {shape}; got {matrix.shape}.")
        return matrix

    def jacobian_dot(self, q: Array, qd: Array) -> Array:
        speed = length(qd)
        nudge = qd / (speed or 1.0) * _NESTED_STEP
        change = self.jacobian(q + nudge, _NESTED_STEP) - self.jacobian(q - nudge, _NESTED_STEP)
        return change * speed / (2 * _NESTED_STEP)

    def _value(self, q: Array) -> Array:
        value = np.atleast_1d(as_floats(self._function(q.copy()), "r(q)"))
        if value.ndim != 1 or not value.size:
            raise InputError(f"r(q) must return a number or a vector; got shape {value.shape}.")
        return value


def _vector(value: ArrayLike, size: int, name: str) -> Array:
    vector = np.atleast_1d(as_floats(value, name))
    if vector.shape != (size,):
        raise InputError(f"{name} must have shape ({size},); got {vector.shape}.")
    return vector
