"""Rotation matrices: making them, and measuring the turn between two."""

import math

import numpy as np

from qpik.compiled import Array, Matrix, inline, kernel
from qpik.spatial.vectors import Rotation, Triple, add, cross, dot, norm, read_column, rotate, scale, unrotate

NEAR_HALF_TURN = -0.99  # Its cosine.


def skew(vector: Array) -> Array:
    """Return the matrix S with S x = vector × x."""
    x, y, z = vector
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def about_axis(axis: Array, angle: float) -> Array:
    """Return the (3, 3) turn by `angle` rad about a unit `axis`."""
    turn = skew(axis)
    return np.asarray(np.eye(3) + math.sin(angle) * turn + (1 - math.cos(angle)) * turn @ turn)


def from_rpy(rpy: Array) -> Array:
    """Return Rz(yaw) Ry(pitch) Rx(roll), as URDF defines it."""
    (cos_r, cos_p, cos_y), (sin_r, sin_p, sin_y) = np.cos(rpy), np.sin(rpy)
    roll = np.array([[1, 0, 0], [0, cos_r, -sin_r], [0, sin_r, cos_r]])
    pitch = np.array([[cos_p, 0, sin_p], [0, 1, 0], [-sin_p, 0, cos_p]])
    yaw = np.array([[cos_y, -sin_y, 0], [sin_y, cos_y, 0], [0, 0, 1]])
    return np.asarray(yaw @ pitch @ roll)


def to_rpy(rotation: Array) -> Array:
    """Invert `from_rpy`. At a pitch of ±π/2, where only their sum or difference counts, yaw is 0."""
    level = math.hypot(rotation[0, 0], rotation[1, 0])
    yaw = math.atan2(rotation[1, 0], rotation[0, 0]) if level > 1e-12 else 0.0
    middle_row = math.cos(yaw) * rotation[1] - math.sin(yaw) * rotation[0]
    return np.array([math.atan2(-middle_row[2], middle_row[1]), math.atan2(-rotation[2, 0], level), yaw])


def from_quaternion(wxyz: Array) -> Array:
    """Return the rotation of a unit quaternion."""
    turn = skew(wxyz[1:])
    return np.asarray(np.eye(3) + 2 * wxyz[0] * turn + 2 * turn @ turn)


def with_z_along(axis: Array) -> Array:
    """Return a rotation whose z axis is the unit `axis`. It is exact for the coordinate axes."""
    helper = np.eye(3)[np.argmin(np.abs(axis))]
    x = helper - axis * (helper @ axis)
    x /= np.linalg.norm(x)
    return np.column_stack([x, np.cross(axis, x), axis])


@inline
def read_rotation(pose: Matrix) -> Rotation:
    return read_column(pose, 0, 0), read_column(pose, 0, 1), read_column(pose, 0, 2)


@inline
def sine_and_cosine_of_turn(wanted: Rotation, actual: Rotation) -> tuple[Triple, float, float]:
    """Return 2 sin θ times the axis of wanted · actualᵀ, and then sin θ and cos θ."""
    twice_sine = add(
        add(cross(actual[0], wanted[0]), cross(actual[1], wanted[1])), cross(actual[2], wanted[2])
    )
    cosine = 0.5 * (dot(actual[0], wanted[0]) + dot(actual[1], wanted[1]) + dot(actual[2], wanted[2]) - 1)
    return twice_sine, 0.5 * norm(twice_sine), cosine


@kernel
def rotation_error(wanted: Rotation, actual: Rotation) -> Triple:
    """Return the angle times the axis of wanted · actualᵀ: the shortest turn from one to the other."""
    twice_sine, sine, cosine = sine_and_cosine_of_turn(wanted, actual)
    angle = math.atan2(sine, cosine)
    if cosine > NEAR_HALF_TURN:
        return scale(0.5 * angle / sine if sine > 1e-12 else 0.5, twice_sine)

    # Near half a turn the sine says little of the axis. R + Rᵀ − 2 cos I = 2 (1 − cos) axis axisᵀ does,
    # and its longest image of the three actual axes is the most accurate.
    axis = (0.0, 0.0, 0.0)
    for index in range(3):
        probe = actual[index]
        back = rotate(actual, unrotate(wanted, probe))
        image = add(add(wanted[index], back), scale(-2 * cosine, probe))
        if dot(image, image) > dot(axis, axis):
            axis = image
    return scale(math.copysign(angle / norm(axis), dot(axis, twice_sine)), axis)
