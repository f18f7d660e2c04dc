"""Forward kinematics, the Jacobian and the Hessian, as kernels over a `Tree`."""

import numpy as np

from qpik.compiled import Matrices, Matrix, Struct, Vector, inline, kernel, sine_and_cosine, store_lanes
from qpik.compiled.four_lanes import LANES, load_lanes, new_lanes
from qpik.model.tree import Tree
from qpik.spatial.vectors import (
    Rotation,
    Triple,
    add,
    add_to_column,
    cross,
    dot,
    pose_column,
    read_column,
    rotate,
    scale,
    subtract,
    turn_axes,
    write_column,
)

# A quaternion whose squared length is below this is taken as no turn, as MuJoCo takes four zeros.
NO_ATTITUDE = 1e-30


class Kinematics(Struct):
    """A tree at one configuration. After writing `q`, call `place_bodies`."""

    tree: Tree
    q: Vector
    poses: Matrices  # Of the bodies, in the base frame.
    positions: Matrix  # Three rows: each body's position, its sine and its cosine.
    grouped: Matrices  # The same, as lanes.


def new_kinematics(tree: Tree, dof: int) -> Kinematics:
    poses, grouped = np.tile(np.eye(4), (len(tree.parent), 1, 1)), new_lanes(3, -(-len(tree.parent) // LANES))
    return Kinematics(
        tree=tree, q=np.zeros(dof), poses=poses, positions=grouped.reshape(3, -1), grouped=grouped
    )


@inline
def compose(poses: Matrices, first: int, placements: Matrices, second: int) -> tuple[Rotation, Triple]:
    """Return poses[first] @ placements[second]."""
    outer = pose_column(poses, first, 0), pose_column(poses, first, 1), pose_column(poses, first, 2)
    origin = add(pose_column(poses, first, 3), rotate(outer, pose_column(placements, second, 3)))
    return turn_axes(outer, placements, second), origin


@inline
def write_pose(pose: Matrix, rotation: Rotation, origin: Triple) -> None:
    write_column(pose, 0, 0, rotation[0])
    write_column(pose, 0, 1, rotation[1])
    write_column(pose, 0, 2, rotation[2])
    write_column(pose, 0, 3, origin)


@kernel
def place_bodies(kinematics: Kinematics) -> None:
    """Compute every body's pose at `kinematics.q`."""
    tree, poses, positions, grouped = (
        kinematics.tree,
        kinematics.poses,
        kinematics.positions,
        kinematics.grouped,
    )
    for body in range(1, len(poses)):
        positions[0, body] = tree.multiplier[body] * kinematics.q[tree.variable[body]] + tree.offset[body]
    for group in range(grouped.shape[1]):
        sines, cosines = sine_and_cosine(load_lanes(grouped, 0, group))
        store_lanes(grouped, 1, group, sines)
        store_lanes(grouped, 2, group, cosines)
    for body in range(1, len(poses)):
        if tree.quaternion[body]:
            if tree.quaternion[body] == body:
                _place_quaternion(kinematics, body)
            continue
        position, sine, cosine = read_column(positions, 0, body)
        (x, y, z), origin = compose(poses, tree.parent[body], tree.placement, body)
        if tree.slides[body]:
            origin = add(origin, scale(position, z))
        else:
            x, y = add(scale(cosine, x), scale(sine, y)), subtract(scale(cosine, y), scale(sine, x))
        write_pose(poses[body], (x, y, z), origin)


@inline
def read_quaternion(kinematics: Kinematics, first: int) -> tuple[float, Triple, float]:
    """Return w, (x, y, z) and the squared length of the quaternion whose bodies start at `first`."""
    tree, q = kinematics.tree, kinematics.q
    w, vector = (
        q[tree.variable[first]],
        (q[tree.variable[first + 1]], q[tree.variable[first + 2]], q[tree.variable[first + 3]]),
    )
    square = w * w + dot(vector, vector)
    if square < NO_ATTITUDE:
        return 1.0, vector, 1.0
    return w, scale(tree.multiplier[first + 1], vector), square


@kernel
def _place_quaternion(kinematics: Kinematics, first: int) -> None:
    """A unit rate of the component k of a quaternion u spins its body at 2 vec(e_k ⊗ u*) / |u|²."""
    tree, poses = kinematics.tree, kinematics.poses
    axes, origin = compose(poses, tree.parent[first], tree.placement, first)
    w, local, square = read_quaternion(kinematics, first)
    vector = rotate(axes, local)
    write_pose(poses[first], (axes[0], axes[1], scale(-2 / square, vector)), origin)
    for index in range(3):
        spin = scale(2 / square, add(scale(w, axes[index]), cross(vector, axes[index])))
        write_pose(poses[first + 1 + index], (axes[0], axes[1], spin), origin)
        write_column(poses[first + 4], 0, index, turn_axis(axes[index], w, vector, square))
    write_column(poses[first + 4], 0, 3, origin)


@inline
def turn_axis(axis: Triple, w: float, vector: Triple, square: float) -> Triple:
    """Turn an axis by the quaternion (w, vector), whose squared length is `square`."""
    swing = cross(vector, axis)
    return add(axis, scale(2.0 / square, add(scale(w, swing), cross(vector, swing))))


@inline
def frame_pose(kinematics: Kinematics, frame: int) -> tuple[Rotation, Triple]:
    """Return a frame's rotation and origin in the base frame."""
    tree = kinematics.tree
    return compose(kinematics.poses, tree.frame_body[frame], tree.frame_placement, frame)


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
        if tree.quaternion[outer] == outer:
            for one in range(outer, outer + 4):
                for two in range(outer, outer + 4):
                    linear, angular = quaternion_bend(kinematics, one, two, point)
                    add_to_column(hessian[tree.variable[one]], 0, tree.variable[two], linear)
                    add_to_column(hessian[tree.variable[one]], 3, tree.variable[two], angular)
        outer = tree.parent[outer]


@kernel
def quaternion_bend(kinematics: Kinematics, one: int, two: int, point: Triple) -> tuple[Triple, Triple]:
    """Return what the Hessian of a chain of hinges lacks, for two of the first four bodies of a quaternion.

    Their spins obey ∂ω_k/∂u_j = ½ ω_j × ω_k − (u_j ω_k + u_k ω_j) / |u|², where hinges have ω_j × ω_k if
    j comes first, and else 0.
    """
    tree, inner, outer = kinematics.tree, min(one, two), max(one, two)
    first, second = body_twist(kinematics, inner, point)[1], body_twist(kinematics, outer, point)[1]
    mixed = add(
        scale(kinematics.q[tree.variable[inner]], second), scale(kinematics.q[tree.variable[outer]], first)
    )
    square = read_quaternion(kinematics, tree.quaternion[one])[2]
    angular = subtract(scale(-0.5, cross(first, second)), scale(1 / square, mixed))
    return cross(angular, subtract(point, pose_column(kinematics.poses, one, 3))), angular
