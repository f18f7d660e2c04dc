"""Derivatives of the kinematics of any order, and their analytical forms."""

import numpy as np

from qpik.checks import whole
from qpik.compiled import Array, compile_kernel
from qpik.errors import InputError
from qpik.model.kinematics import Kinematics, add_hessian, body_twist, frame_pose
from qpik.model.tree import bodies_above
from qpik.spatial.coordinates import inverse_rate_matrix, inverse_rate_matrix_dot, to_coordinates

_MAX_ENTRIES = 50_000_000
_HIGHEST_ORDER = 30  # NumPy limits the number of an array's axes.


def derivative(kinematics: Kinematics, frame: int, order: int) -> Array:
    """Return the Jacobian, differentiated `order` − 1 times.

    A joint turns all that lies beyond it, so each entry is the twist of the outermost joint that it
    involves, crossed with the other joints' axes in turn, from the outside in.
    """
    bodies, dof = bodies_above(kinematics.tree, frame), len(kinematics.q)
    count = len(bodies)
    if whole(order, "order", 1) > _HIGHEST_ORDER or 6 * max(count, dof) ** int(order) > _MAX_ENTRIES:
        raise InputError(
            f"order = {order} is too high for {dof} joints: the limits are order {_HIGHEST_ORDER} and "
            f"{_MAX_ENTRIES:,} entries. Choose a lower one."
        )
    if order > 1 and kinematics.tree.quaternion[bodies].any():
        if order > 2:
            raise InputError("Past a free or ball joint, qpik has derivatives of order 1 and 2 only.")
        hessian = np.zeros((dof, 6, dof))
        compile_kernel(add_hessian)(kinematics, frame, hessian)
        return hessian
    point = frame_pose(kinematics, frame)[1]
    twists = np.array([body_twist(kinematics, body, point) for body in bodies]).reshape(count, 2, 3)
    indices = np.indices((count,) * order, np.int16).reshape(order, -1)
    inward = np.sort(indices, axis=0)[::-1]
    entries = twists[inward[0]]
    for inner in inward[1:]:
        entries = np.cross(twists[inner, 1:], entries)
    entries[indices[-1] != inward[0], 1] = 0.0  # No joint turns the axis of one before it.

    result = np.zeros((dof,) * order + (6,))
    variables = kinematics.tree.variable[bodies]
    np.add.at(result, tuple(variables[index] for index in indices), entries.reshape(-1, 6))
    return np.ascontiguousarray(result.swapaxes(-1, -2))


def analytical(pose: Array, jacobian: Array, representation: str) -> Array:
    """Return J with its angular rows turned into the rates of a representation's coordinates."""
    inverse = inverse_rate_matrix(to_coordinates(pose[:3, :3], representation), representation)
    return np.vstack([jacobian[:3], inverse @ jacobian[3:]])


def analytical_dot(
    pose: Array, jacobian: Array, jacobian_dot: Array, qd: Array, representation: str
) -> Array:
    """Return the time derivative of `analytical`."""
    coordinates = to_coordinates(pose[:3, :3], representation)
    result = analytical(pose, jacobian_dot, representation)
    result[3:] += inverse_rate_matrix_dot(coordinates, jacobian[3:] @ qd, representation) @ jacobian[3:]
    return result
