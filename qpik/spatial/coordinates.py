"""Three-number coordinates Γ of a rotation, and the matrix A in ω = A(Γ) Γ̇."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.spatial.poses import as_pose
from qpik.spatial.rotations import about_axis, read_rotation, rotation_error, skew, to_rpy

# For each set of Euler angles: the axes of its factors from left to right, and each factor's place in Γ.
EULER = {
    "rpy_zyx": ((2, 1, 0), (2, 1, 0)),
    "rpy_xyz": ((0, 1, 2), (2, 1, 0)),
    "zyz": ((2, 1, 2), (0, 1, 2)),
}
REPRESENTATIONS = (*EULER, "exponential")

# Within this many rad of a singularity, A⁻¹ has lost half its digits.
_SINGULAR = 1e-8
_AXES = np.eye(3)


def orientation_coordinates(rotation: ArrayLike, representation: str = "rpy_zyx") -> Array:
    """Return the (3,) coordinates Γ of a (3, 3) rotation or a (4, 4) pose, in rad.

    Args:
        rotation: The orientation.
        representation: "rpy_zyx" for R = Rz(Γ₃) Ry(Γ₂) Rx(Γ₁), as in URDF; "rpy_xyz" for
            Rx(Γ₃) Ry(Γ₂) Rz(Γ₁); "zyz" for Rz(Γ₁) Ry(Γ₂) Rz(Γ₃); or "exponential" for angle times axis.
    """
    return to_coordinates(as_rotation(rotation, "rotation"), representation)


def as_rotation(value: ArrayLike, name: str) -> Array:
    """Return the true rotation in a caller's (3, 3) matrix or (4, 4) pose."""
    matrix = as_floats(value, name)
    if matrix.shape not in ((3, 3), (4, 4)):
        raise InputError(f"{name} must have shape (3, 3) or (4, 4); got {matrix.shape}.")
    whole = np.eye(4)
    whole[: len(matrix), : len(matrix)] = matrix
    return as_pose(whole, name)[:3, :3]


def to_coordinates(rotation: Array, representation: str) -> Array:
    """Return Γ. Where only the sum or difference of two angles counts, the leftmost factor's is 0."""
    if not isinstance(representation, str) or representation not in REPRESENTATIONS:
        raise unknown_name("representation", representation, REPRESENTATIONS)
    if representation == "exponential":
        return np.array(rotation_error(read_rotation(rotation), read_rotation(_AXES)))
    if representation == "rpy_zyx":
        return to_rpy(rotation)
    if representation == "rpy_xyz":  # Swapping x with z reverses the sense of every turn.
        return -to_rpy(rotation[::-1, ::-1])
    level = math.hypot(rotation[0, 2], rotation[1, 2])
    first = math.atan2(rotation[1, 2], rotation[0, 2]) if level > 1e-12 else 0.0
    middle_row = math.cos(first) * rotation[1] - math.sin(first) * rotation[0]
    return np.array([first, math.atan2(level, rotation[2, 2]), math.atan2(middle_row[0], middle_row[1])])


def inverse_rate_matrix(coordinates: Array, representation: str) -> Array:
    """Return A⁻¹, which turns ω into Γ̇, or raise where the representation is singular."""
    matrix = _rate_matrix(coordinates, representation)
    if abs(np.linalg.det(matrix)) < _SINGULAR:
        raise InputError(
            f"The representation {representation!r} is singular here: its middle angle is "
            f"{math.degrees(coordinates[1]):.0f}°, where two of its axes line up, so its rates are "
            "unbounded. Choose another representation."
        )
    return np.asarray(np.linalg.inv(matrix), float)


def inverse_rate_matrix_dot(coordinates: Array, angular_velocity: Array, representation: str) -> Array:
    """Return d(A⁻¹)/dt for a frame that turns at ω."""
    inverse = inverse_rate_matrix(coordinates, representation)
    rates = inverse @ angular_velocity
    if representation == "exponential":
        first, second, first_slope, second_slope = _exponential_factors(coordinates)
        turn, change, growth = skew(coordinates), skew(rates), coordinates @ rates
        slope = first * change + second * (turn @ change + change @ turn)
        slope += growth * (first_slope * turn + second_slope * turn @ turn)
    else:  # Each factor's axis is carried round by the factors to its left.
        axes, slope, spin = _rate_matrix(coordinates, representation), np.zeros((3, 3)), np.zeros(3)
        for place in EULER[representation][1]:
            slope[:, place] = skew(spin) @ axes[:, place]
            spin += rates[place] * axes[:, place]
    return np.asarray(-inverse @ slope @ inverse)


def _rate_matrix(coordinates: Array, representation: str) -> Array:
    if representation == "exponential":
        (first, second, *_), turn = _exponential_factors(coordinates), skew(coordinates)
        return np.asarray(_AXES + first * turn + second * turn @ turn)
    matrix, carried = np.empty((3, 3)), _AXES
    for axis, place in zip(*EULER[representation], strict=True):
        matrix[:, place] = carried[:, axis]
        carried = carried @ about_axis(_AXES[axis], coordinates[place])
    return matrix


def _exponential_factors(coordinates: Array) -> tuple[float, ...]:
    """Return (1 − cos θ)/θ² and (θ − sin θ)/θ³, then the slope of each over θ.

    The closed forms cancel near 0. These series do not, and reach full precision up to π.
    """
    powers = [(-float(coordinates @ coordinates)) ** n for n in range(16)]
    values = (sum(power / math.factorial(2 * n + k) for n, power in enumerate(powers)) for k in (2, 3))
    slopes = (
        sum(-(2 * n + 2) * power / math.factorial(2 * n + 2 + k) for n, power in enumerate(powers))
        for k in (2, 3)
    )
    return (*values, *slopes)
