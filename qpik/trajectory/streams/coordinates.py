"""A pose as seven coordinates for a spline: its origin, and then a quaternion w, x, y, z."""

import math

import numpy as np

from qpik.compiled import Array, Indices, Matrices, Matrix, Vector, compile_kernel, inline, kernel
from qpik.spatial.poses import as_pose, snap_to_pose
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import Rotation, Triple, add, cross, dot, norm, read_column, scale, subtract

PER_POSE = 7


def quaternions_of(poses: int) -> Indices:
    """Return the columns of each quaternion, among the coordinates of several poses."""
    return np.arange(PER_POSE * poses).reshape(poses, PER_POSE)[:, 3:].copy()


def coordinates_of(poses: Array, name: str) -> Array:
    """Return a row of coordinates for each row of poses, or raise if one is no pose. It may snap them."""
    coordinates = np.zeros((poses.size // 16, PER_POSE))
    false = compile_kernel(_write_all)(poses.reshape(-1, 4, 4), coordinates)
    if false >= 0:
        index = tuple(map(int, np.unravel_index(false, poses.shape[:-2])))
        as_pose(poses[index], f"{name}{list(index)}")
    return coordinates.reshape(len(poses), -1)


def _write_all(poses: Matrices, coordinates: Matrix) -> int:
    for index in range(len(poses)):
        if not snap_to_pose(poses[index]):
            return index
        write_coordinates(read_rotation(poses[index]), read_column(poses[index], 0, 3), coordinates[index])
    return -1


@kernel
def write_coordinates(rotation: Rotation, origin: Triple, out: Vector) -> None:
    """Each row of 4 u uᵀ is along the quaternion u. That with the largest diagonal is the most exact."""
    x, y, z = rotation
    rows = (
        (1 + x[0] + y[1] + z[2], y[2] - z[1], z[0] - x[2], x[1] - y[0]),
        (y[2] - z[1], 1 + x[0] - y[1] - z[2], x[1] + y[0], z[0] + x[2]),
        (z[0] - x[2], x[1] + y[0], 1 - x[0] + y[1] - z[2], y[2] + z[1]),
        (x[1] - y[0], z[0] + x[2], y[2] + z[1], 1 - x[0] - y[1] + z[2]),
    )
    best = 0
    for index in range(4):
        best = index if rows[index][index] > rows[best][best] else best
    for axis in range(3):
        out[axis] = origin[axis]
    for index in range(4):
        out[3 + index] = rows[best][index] / (2 * math.sqrt(rows[best][best]))


@kernel
def write_pose(coordinates: Vector, pose: Matrix) -> None:
    """The quaternion may have any length above 0."""
    real = coordinates[3]
    vector = coordinates[4], coordinates[5], coordinates[6]
    factor = 2 / (real**2 + dot(vector, vector))
    for column in range(3):
        axis = 1.0 * (column == 0), 1.0 * (column == 1), 1.0 * (column == 2)
        across = cross(vector, axis)
        turned = add(axis, scale(factor, add(scale(real, across), cross(vector, across))))
        for row in range(3):
            pose[row, column] = turned[row]
        pose[column, 3] = coordinates[column]
        pose[3, column] = 0.0
    pose[3, 3] = 1.0


@inline
def write_twist(start: Vector, end: Vector, duration: float, twist: Vector) -> None:
    """Write the steady twist that leads from one pose's coordinates to another's. Both are of length 1."""
    first = start[4], start[5], start[6]
    second = end[4], end[5], end[6]
    sine = add(subtract(scale(start[3], second), scale(end[3], first)), cross(first, second))
    angle = 2 * math.atan2(norm(sine), start[3] * end[3] + dot(first, second))
    for axis in range(3):
        twist[axis] = (end[axis] - start[axis]) / duration
        twist[3 + axis] = sine[axis] * angle / max(norm(sine), 1e-300) / duration
