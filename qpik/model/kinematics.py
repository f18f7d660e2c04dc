"""Forward kinematics, the Jacobian and the Hessian, as kernels over a `Tree`."""

import math

import numpy as np

from qpik.compiled import Matrices, Matrix, Struct, Vector, inline, kernel
from qpik.model.tree import Tree
from qpik.spatial.vectors import (
    Rotation,
    Triple,
    add,
    add_to_column,
    cross,
    pose_column,
    rotate,
    scale,
    subtract,
    write_column,
)


class Kinematics(Struct):
    """A tree at one configuration. After writing `q`, call `place_bodies`."""

    tree: Tree
    q: Vector
    poses: Matrices  # Of the bodies, in the base frame.


def new_kinematics(tree: Tree, dof: int) -> Kinematics:
    return Kinematics(tree=tree, q=np.zeros(dof), poses=np.tile(np.eye(4), (len(tree.parent), 1, 1)))


@inline
def _compose(poses: Matrices, first: int, placements: Matrices, second: int) -> tuple[Rotation, Triple]:
    outer = pose_column(poses, first, 0), pose_column(poses, first, 1), pose_column(poses, first, 2)
    x = rotate(outer, pose_column(placements, second, 0))
    y = rotate(outer, pose_column(placements, second, 1))
    z = rotate(outer, pose_column(placements, second, 2))
    return (x, y, z), add(pose_column(poses, first, 3), rotate(outer, pose_column(placements, second, 3)))


@inline
def write_pose(pose: Matrix, rotation: Rotation, origin: Triple) -> None:
    write_column(pose, 0, 0, rotation[0])
    write_column(pose, 0, 1, rotation[1])
    write_column(pose, 0, 2, rotation[2])
    write_column(pose, 0, 3, origin)


@kernel
def place_bodies(kinematics: Kinematics) -> None:
    """Compute every body's pose at `kinematics.q`."""
    tree, poses = kinematics.tree, kinematics.poses
    for body in range(1, len(poses)):
        position = tree.multiplier[body] * kinematics.q[tree.variable[body]] + tree.offset[body]
        sine, cosine = math.sin(position), math.cos(position)
        (x, y, z), origin = _compose(poses, tree.parent[body], tree.placement, body)
        if tree.slides[body]:
            origin = add(origin, scale(position, z))
        else:
            x, y = add(scale(cosine, x), scale(sine, y)), subtract(scale(cosine, y), scale(sine, x))
        write_pose(poses[body], (x, y, z), origin)


@inline
def frame_pose(kinematics: Kinematics, frame: int) -> tuple[Rotation, Triple]:
    """Return a frame's rotation and origin in the base frame."""
    tree = kinematics.tree
    return _compose(kinematics.poses, tree.frame_body[frame], tree.frame_placement, frame)


@inline
def body_twist(kinematics: Kinematics, body: int, point: Triple) -> tuple[Triple, Triple]:
    """Return the linear and angular velocity that a body's joint gives `point`, per unit of its variable."""
    axis = scale(kinematics.tree.multiplier[body], pose_column(kinematics.poses, body, 2))
    if kinematics.tree.slides[body]:
        return axis, (0.0, 0.0, 0.0)
    return cross(axis, subtract(point, pose_column(kinematics.poses, body, 3))), axis


@kernel
def write_jacobian(kinematics: Kinematics, frame: int, matrix: Matrix, first_row: int) -> None:
    """Write a frame's Jacobian into six rows of `matrix`."""
    tree = kinematics.tree
    for column in range(matrix.shape[1]):
        write_column(matrix, first_row, column, (0.0, 0.0, 0.0))
        write_column(matrix, first_row + 3, column, (0.0, 0.0, 0.0))
    point = frame_pose(kinematics, frame)[1]
    body = tree.frame_body[frame]
    while body != 0:
        linear, angular = body_twist(kinematics, body, point)
        add_to_column(matrix, first_row, tree.variable[body], linear)
        add_to_column(matrix, first_row + 3, tree.variable[body], angular)
        body = tree.parent[body]


@kernel
def add_hessian(kinematics: Kinematics, frame: int, hessian: Matrices) -> None:
    """Add ∂J/∂q_k to each `hessian[k]`, with one cross product or two for each pair of joints."""
    tree = kinematics.tree
    point = frame_pose(kinematics, frame)[1]
    outer = tree.frame_body[frame]
    while outer != 0:
        linear, angular = body_twist(kinematics, outer, point)
        inner = outer
        while inner != 0:
            # The inner joint turns the outer joint's column; the outer one only moves the point.
            spin = body_twist(kinematics, inner, point)[1]
            by_inner, by_outer = hessian[tree.variable[inner]], hessian[tree.variable[outer]]
            add_to_column(by_inner, 0, tree.variable[outer], cross(spin, linear))
            if inner != outer:
                add_to_column(by_inner, 3, tree.variable[outer], cross(spin, angular))
                add_to_column(by_outer, 0, tree.variable[inner], cross(spin, linear))
            inner = tree.parent[inner]
        outer = tree.parent[outer]
