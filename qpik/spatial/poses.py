"""Poses: 4×4 homogeneous matrices, and what counts as one."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import LARGEST, as_array, as_floats, require_finite
from qpik.compiled import Array, Matrices, Matrix, compile_kernel, kernel
from qpik.errors import InputError, QpikWarning
from qpik.spatial.many_rotations import from_many_quaternions, from_many_rpy
from qpik.spatial.rotations import from_quaternion, from_rpy, read_rotation
from qpik.spatial.vectors import cross, dot, rotate, write_column

# How far RᵀR may be from the identity. Typing a rotation to four decimals costs 2e-4.
ROUNDING = 1e-3
# How far a quaternion's length may be from 1.
QUATERNION_ROUNDING = 0.02


def pose(
    position: ArrayLike = (0.0, 0.0, 0.0),
    *,
    rpy: ArrayLike | None = None,
    wxyz: ArrayLike | None = None,
    xyzw: ArrayLike | None = None,
    rotation: ArrayLike | None = None,
) -> Array:
    """Return a (4, 4) pose from a position and at most one kind of orientation.

    Either may have N rows, and then the result is (N, 4, 4).

    Args:
        position: (3,), in m.
        rpy: Roll, pitch and yaw in rad, about the fixed x, y and z axes in that order, as in URDF.
        wxyz: A unit quaternion with its scalar first.
        xyzw: A unit quaternion with its scalar last.
        rotation: A (3, 3) rotation matrix, or a rotation object of SciPy, spatialmath or mink.
    """
    kinds = {"rpy": rpy, "wxyz": wxyz, "xyzw": xyzw, "rotation": rotation}
    given = [name for name, value in kinds.items() if value is not None]
    if len(given) > 1:
        raise InputError(f"Give one orientation, not {' and '.join(given)}.")
    origin = _one_or_many(position, (3,), "position")
    turn = np.eye(3)
    if rpy is not None:
        angles = _one_or_many(rpy, (3,), "rpy")
        if looks_like_degrees(angles[np.abs(angles) > 7]):
            message = "rpy has an angle of more than a full turn. It is in rad: for degrees, use np.radians."
            warnings.warn(message, QpikWarning, stacklevel=2)
        turn = from_rpy(angles) if angles.ndim == 1 else from_many_rpy(angles)
    elif wxyz is not None or xyzw is not None:
        quaternion = (
            _unit_quaternion(wxyz, "wxyz") if xyzw is None else np.roll(_unit_quaternion(xyzw, "xyzw"), 1, -1)
        )
        turn = from_quaternion(quaternion) if quaternion.ndim == 1 else from_many_quaternions(quaternion)
    elif rotation is not None:
        turn = _one_or_many(unwrap(rotation), (3, 3), "rotation")
    if origin.ndim == 2 and turn.ndim == 3 and len(origin) != len(turn):
        raise InputError(
            f"position has {len(origin)} rows, and {given[0]} has {len(turn)}. Give as many, or one."
        )
    result = np.zeros((*(origin.shape[:-1] if origin.ndim == 2 else turn.shape[:-2]), 4, 4))
    result[..., :3, :3] = turn
    result[..., :3, 3] = origin
    result[..., 3, 3] = 1.0
    if rotation is not None and result.ndim == 2:
        return as_pose(result, "rotation")
    if rotation is not None and (false := compile_kernel(first_false_pose)(result)) >= 0:
        as_pose(result[false], f"rotation[{false}]" if turn.ndim == 3 else "rotation")
    return result


def _one_or_many(value: object, shape: tuple[int, ...], name: str) -> Array:
    array = as_floats(value, name)
    if shape not in (array.shape, array.shape[1:]):
        many = ", ".join(map(str, ("N", *shape)))
        raise InputError(f"{name} must have shape {shape} or ({many}); got {array.shape}.")
    return require_finite(array, name)


def looks_like_degrees(angles: Iterable[float]) -> bool:
    """Tell whether an angle is past a full turn, and is either round or too large for a mere sweep."""
    return any(7 < abs(angle) <= 360 and (angle % 5 == 0 or abs(angle) > 30) for angle in angles)


def _unit_quaternion(value: ArrayLike | None, name: str) -> Array:
    quaternions = _one_or_many(value, (4,), name)
    lengths = np.linalg.norm(quaternions, axis=-1, keepdims=True)
    for row in np.flatnonzero(np.abs(lengths - 1) > QUATERNION_ROUNDING):
        place = f"{name}[{row}]" if quaternions.ndim == 2 else name
        raise InputError(
            f"{place} has length {lengths.flat[row]:.4g}, but a rotation's quaternion has length 1."
        )
    return np.asarray(quaternions / lengths)


def invert(transform: Array) -> Array:
    """Return the inverse of a (4, 4) pose."""
    inverse = np.eye(4)
    inverse[:3, :3] = transform[:3, :3].T
    inverse[:3, 3] = -inverse[:3, :3] @ transform[:3, 3]
    return inverse


def unwrap(value: Any) -> Any:
    """Return the matrix or matrices in another library's pose or rotation object, and all else as it is.

    NumPy must not see such an object first: it takes spatialmath's many poses for the first of them.
    """
    if isinstance(value, np.ndarray | type):
        return value
    if callable(getattr(value, "as_matrix", None)):  # SciPy and mink.
        return value.as_matrix()
    for name in ("homogeneous", "A"):  # Pinocchio, then spatialmath.
        if isinstance(matrix := getattr(value, name, None), np.ndarray | list):
            return matrix
    return value


def as_pose(value: object, name: str) -> Array:
    """Return the true pose nearest to a rounded one, as a new array, or say why `value` is no pose."""
    matrix = as_array(unwrap(value), (4, 4), name)
    if snap_to_pose(matrix):
        return matrix
    rotation = matrix[:3, :3]
    if np.abs(matrix[3] - (0, 0, 0, 1)).max() > ROUNDING:
        fault = f"its last row is {matrix[3].tolist()}, not [0, 0, 0, 1]. Is it transposed?"
    elif np.linalg.det(rotation) < 0:
        fault = "its rotation is mirrored (the determinant is negative). Flip one axis."
    else:
        skew = np.abs(rotation.T @ rotation - np.eye(3)).max()
        fault = (
            f"its rotation is scaled or sheared (RᵀR is {skew:.2g} from the identity). "
            "Give at least four decimals, or build it with qpik.pose."
        )
    raise InputError(f"{name} is not a pose: {fault}")


def first_false_pose(matrices: Matrices) -> int:
    """Snap each of them, up to the first that is no pose. Return its index, or -1."""
    for index in range(len(matrices)):
        if not snap_to_pose(matrices[index]):
            return index
    return -1


@kernel
def snap_to_pose(matrix: Matrix) -> bool:
    """Replace a rounded pose by the nearest true one. Return False if `matrix` is no pose."""
    good = abs(matrix[3, 3] - 1) <= ROUNDING
    for index in range(3):
        good &= abs(matrix[3, index]) <= ROUNDING and abs(matrix[index, 3]) <= LARGEST
    if not good:
        return False
    matrix[3, 0], matrix[3, 1], matrix[3, 2], matrix[3, 3] = 0.0, 0.0, 0.0, 1.0

    # Newton-Schulz steps, R ← R (3 I − RᵀR) / 2, square the distance to the polar factor.
    for _ in range(4):
        rotation = x, y, z = read_rotation(matrix)
        xx, yy, zz, xy, xz, yz = dot(x, x), dot(y, y), dot(z, z), dot(x, y), dot(x, z), dot(y, z)
        skew = max(abs(xx - 1), abs(yy - 1), abs(zz - 1), abs(xy), abs(xz), abs(yz))
        if not (skew <= ROUNDING and dot(cross(x, y), z) > 0):
            return False
        if skew < 1e-14:
            break
        write_column(matrix, 0, 0, rotate(rotation, (1.5 - xx / 2, -xy / 2, -xz / 2)))
        write_column(matrix, 0, 1, rotate(rotation, (-xy / 2, 1.5 - yy / 2, -yz / 2)))
        write_column(matrix, 0, 2, rotate(rotation, (-xz / 2, -yz / 2, 1.5 - zz / 2)))
    return True
