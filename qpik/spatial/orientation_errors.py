"""The ways to put the turn between two orientations into three numbers."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.compiled import Array
from qpik.errors import unknown_name
from qpik.spatial.coordinates import EULER, as_rotation, to_coordinates
from qpik.spatial.rotations import rotation_error

KINDS = ("rotation_vector", "angle_axis", "quaternion", *EULER)


def orientation_error(wanted: ArrayLike, actual: ArrayLike, kind: str = "rotation_vector") -> Array:
    """Return the (3,) error between two (3, 3) rotations or (4, 4) poses.

    Args:
        wanted: The desired orientation, which is the turn by θ about r from `actual`.
        actual: The present one.
        kind: "rotation_vector" for θ r; "angle_axis" for r sin θ; "quaternion" for r sin(θ/2); or
            "rpy_zyx", "rpy_xyz" or "zyz" for the difference of Euler angles, each within ±π.
    """
    return error_of_kind(as_rotation(wanted, "wanted"), as_rotation(actual, "actual"), error_kind(kind))


def l_matrix(wanted: ArrayLike, actual: ArrayLike) -> Array:
    """Return the (3, 3) L with which the "angle_axis" error changes: ė = Lᵀ ω_wanted − L ω_actual."""
    return coupling(as_rotation(wanted, "wanted"), as_rotation(actual, "actual"))


def error_kind(kind: object) -> str:
    """Return `kind`, which must name an orientation error."""
    if not isinstance(kind, str) or kind not in KINDS:
        raise unknown_name("orientation error", kind, KINDS)
    return kind


def error_of_kind(wanted: Array, actual: Array, kind: str) -> Array:
    """`orientation_error`, for arguments that are already checked."""
    if kind in EULER:
        return (to_coordinates(wanted, kind) - to_coordinates(actual, kind) + math.pi) % math.tau - math.pi
    turn = np.array(rotation_error(wanted.T.tolist(), actual.T.tolist()))
    if kind == "rotation_vector":
        return turn
    fraction = 1.0 if kind == "angle_axis" else 0.5
    return np.asarray(fraction * np.sinc(fraction * np.linalg.norm(turn) / math.pi) * turn)


def coupling(wanted: Array, actual: Array) -> Array:
    """Return L = −½ Σ S(wanted axis) S(actual axis), which is linear in each argument."""
    product = actual @ wanted.T
    return np.asarray((np.trace(product) * np.eye(3) - product) / 2)
