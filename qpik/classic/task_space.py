"""A frame's error, and how it changes, in the coordinates that a law controls."""

import math
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.model.robot import Robot
from qpik.spatial.coordinates import EULER, inverse_rate_matrix, inverse_rate_matrix_dot, to_coordinates
from qpik.spatial.orientation_errors import coupling, error_of_kind
from qpik.spatial.rotations import skew
from qpik.terms.tasks.axes import AxisChoice, read_axes


def chosen_rows(axes: AxisChoice, owner: str) -> list[int]:
    """Return the rows of the Jacobian that `axes` names, in the caller's order."""
    return list(read_axes(owner, axes, 1.0, 0.0).rows)


class Reading(NamedTuple):
    """The task at one q, with six rows. Its error changes as ė = feedforward − jacobian q̇."""

    pose: Array
    error: Array
    jacobian: Array
    feedforward: Array
    position_error: float  # In m, over the controlled axes.
    rotation_error: float  # In rad, likewise.


class TaskSpace:
    """The controlled axes of a frame, with one kind of orientation error."""

    def __init__(self, robot: Robot, frame: str | None, axes: AxisChoice, orientation: str) -> None:
        self.robot, self.frame, self.orientation = robot, frame, orientation
        self.rows = np.array(chosen_rows(axes, "The law's"))
        self.mask = np.isin(np.arange(6), self.rows).astype(float)
        if not self.mask[3:].any():  # An orientation that is free must not be found singular.
            self.orientation = "rotation_vector"
        self._geometric = self.orientation in ("rotation_vector", "quaternion")

    def read(self, q: Array, target: Array, twist: Array) -> Reading:
        pose, jacobian = self.robot.fk(q, self.frame), self.robot.jacobian(q, self.frame)
        wanted, actual = target[:3, :3], pose[:3, :3]
        error = np.concatenate([target[:3, 3] - pose[:3, 3], error_of_kind(wanted, actual, self.orientation)])
        error *= self.mask
        turn = error[3:]
        if self.orientation != "rotation_vector" and (self.mask[3:].all() or self.orientation not in EULER):
            # A sine is 0 at half a turn too, so arrival is judged on the true angle.
            turn = self.mask[3:] * error_of_kind(wanted, actual, "rotation_vector")
        if not self._geometric:
            jacobian[3:] = self._rate_map(actual, wanted) @ jacobian[3:]
            twist = np.concatenate([twist[:3], self._rate_map(wanted, actual) @ twist[3:]])
        return Reading(pose, error, jacobian, twist, length(error[:3]), length(turn))

    def drift(self, q: Array, qd: Array, target: Array, twist: Array, acceleration: Array) -> Array:
        """Return the (6,) ë that holds if the joints do not accelerate."""
        robot, frame = self.robot, self.frame
        coasting = robot.jacobian_dot(q, qd, frame) @ qd
        drift: Array = acceleration - coasting
        if not self._geometric:
            wanted = target[:3, :3], twist[3:]
            actual = robot.fk(q, frame)[:3, :3], robot.jacobian(q, frame)[3:] @ qd
            drift[3:] = self._second_rate(*wanted, *actual, acceleration[3:])
            drift[3:] -= self._second_rate(*actual, *wanted, coasting[3:])
        return drift

    def _rate_map(self, own: Array, other: Array) -> Array:
        """Return the matrix through which the angular velocity of `own` changes the error."""
        if self.orientation == "angle_axis":
            return coupling(other, own)
        return inverse_rate_matrix(to_coordinates(own, self.orientation), self.orientation)

    def _second_rate(self, own: Array, spin: Array, other: Array, other_spin: Array, change: Array) -> Array:
        """Return the time derivative of `_rate_map` times `spin`, whose own derivative is `change`."""
        if self.orientation == "angle_axis":
            slope = coupling(skew(other_spin) @ other, own) + coupling(other, skew(spin) @ own)
        else:
            slope = inverse_rate_matrix_dot(to_coordinates(own, self.orientation), spin, self.orientation)
        return np.asarray(self._rate_map(own, other) @ change + slope @ spin)


def length(vector: Array) -> float:
    """The Euclidean norm, at a third of the cost of NumPy's."""
    return math.hypot(*vector.tolist())
