"""Rotation matrices for N rows at once. Those in rotations.py are quicker for one."""

import numpy as np

from qpik.compiled import Array


def from_many_quaternions(wxyz: Array) -> Array:
    """Return the (N, 3, 3) rotations of (N, 4) unit quaternions."""
    turn = np.cross(np.eye(3), wxyz[:, None, 1:])
    return np.asarray(np.eye(3) + 2 * wxyz[:, :1, None] * turn + 2 * turn @ turn)


def from_many_rpy(rpy: Array) -> Array:
    """Return Rz(yaw) Ry(pitch) Rx(roll) for each of (N, 3) angles."""
    roll, pitch, yaw = (
        from_many_quaternions(np.column_stack([np.cos(angles / 2), np.outer(np.sin(angles / 2), axis)]))
        for angles, axis in zip(rpy.T, np.eye(3), strict=True)
    )
    return np.asarray(yaw @ pitch @ roll)
