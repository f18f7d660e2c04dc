"""A frame's pose and Jacobian as another frame sees them, and rows made from that Jacobian."""

import numpy as np

from qpik.compiled import Matrix, Struct, kernel
from qpik.model.kinematics import Kinematics, body_twist, frame_pose, write_jacobian
from qpik.spatial.vectors import (
    Rotation,
    Triple,
    add_to_column,
    dot,
    read_column,
    scale,
    subtract,
    unrotate,
    write_column,
)

BASE = -1


class RelativeJacobian(Struct):
    """A point of view, and the Jacobian of what was last observed from it."""

    reference: int  # A frame, or BASE.
    jacobian: Matrix


def new_relative_jacobian(reference: int, dof: int) -> RelativeJacobian:
    return RelativeJacobian(reference=reference, jacobian=np.zeros((6, dof)))


@kernel
def relative_pose(relative: RelativeJacobian, kinematics: Kinematics, frame: int) -> tuple[Rotation, Triple]:
    """Return a frame's rotation and origin in the reference, and write its Jacobian there."""
    (x, y, z), origin = frame_pose(kinematics, frame)
    write_jacobian(kinematics, frame, relative.jacobian, 0)
    if relative.reference == BASE:
        return (x, y, z), origin
    axes = frame_pose(kinematics, relative.reference)[0]
    return (unrotate(axes, x), unrotate(axes, y), unrotate(axes, z)), to_reference(
        relative, kinematics, origin
    )


@kernel
def to_reference(relative: RelativeJacobian, kinematics: Kinematics, point: Triple) -> Triple:
    """Take a point and its Jacobian, which is in `relative`, from the base frame to the reference."""
    tree, jacobian = kinematics.tree, relative.jacobian
    body = tree.frame_body[relative.reference]
    while body != 0:
        linear, angular = body_twist(kinematics, body, point)
        add_to_column(jacobian, 0, tree.variable[body], scale(-1.0, linear))
        add_to_column(jacobian, 3, tree.variable[body], scale(-1.0, angular))
        body = tree.parent[body]
    axes, origin = frame_pose(kinematics, relative.reference)
    for column in range(jacobian.shape[1]):
        write_column(jacobian, 0, column, unrotate(axes, read_column(jacobian, 0, column)))
        write_column(jacobian, 3, column, unrotate(axes, read_column(jacobian, 3, column)))
    return unrotate(axes, subtract(point, origin))


@kernel
def write_row(relative: RelativeJacobian, linear: Triple, angular: Triple, matrix: Matrix, row: int) -> None:
    """Write the row that gives linear · v + angular · ω, for the twist (v, ω) of what was observed."""
    for column in range(matrix.shape[1]):
        moving, turning = read_column(relative.jacobian, 0, column), read_column(relative.jacobian, 3, column)
        matrix[row, column] = dot(linear, moving) + dot(angular, turning)
