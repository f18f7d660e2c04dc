"""The centre of mass and its Jacobian, in O(n)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from qpik.compiled import Array, Matrix, Struct, Vector, kernel
from qpik.errors import InputError
from qpik.model.description import Mass
from qpik.model.kinematics import Kinematics, body_twist
from qpik.spatial.vectors import (
    Triple,
    add,
    add_to_column,
    pose_column,
    read_column,
    rotate,
    scale,
    write_column,
)

if TYPE_CHECKING:
    from qpik.model.robot import Robot


class Masses(Struct):
    """Each body's mass, as a share of the whole robot's. Matrices have a column for each body."""

    share: Vector
    moment: Matrix  # The share times its centre, in the body.
    carried: Vector  # The share of the body and all beyond it.
    carried_moment: Matrix  # Their moment in the base frame: a workspace.


def _shares(robot: "Robot") -> list[Mass]:
    masses = robot._description.masses
    total = sum(each.mass for each in masses)
    if not total > 0:
        raise InputError(
            f"Robot {robot.name!r} has no masses, so it has no centre of mass. "
            "Load it from a file that gives its links' <inertial> elements."
        )
    return [each._replace(mass=each.mass / total) for each in masses]


def center_of_mass(robot: "Robot", q: ArrayLike) -> Array:
    """Return the (3,) centre of mass of all links in the base frame. A `q` of (N, dof) gives (N, 3)."""
    moments = [
        share * robot.fk(q, link)[..., :3, :] @ (*center, 1.0) for link, share, center in _shares(robot)
    ]
    return np.asarray(np.sum(moments, axis=0))


def new_masses(robot: "Robot") -> Masses:
    tree = robot._tree
    shares, moment = np.zeros(len(tree.parent)), np.zeros((3, len(tree.parent)))
    for link, share, center in _shares(robot):
        frame = robot._frame_index(link)
        shares[tree.frame_body[frame]] += share
        moment[:, tree.frame_body[frame]] += share * tree.frame_placement[frame, :3] @ (*center, 1.0)
    carried = shares.copy()
    for body in range(len(carried) - 1, 0, -1):
        carried[tree.parent[body]] += carried[body]
    return Masses(share=shares, moment=moment, carried=carried, carried_moment=np.zeros_like(moment))


@kernel
def locate_center(masses: Masses, kinematics: Kinematics, jacobian: Matrix) -> Triple:
    """Return the centre of mass, and write its Jacobian into the first three rows of `jacobian`."""
    tree, poses, moments = kinematics.tree, kinematics.poses, masses.carried_moment
    for column in range(jacobian.shape[1]):
        write_column(jacobian, 0, column, (0.0, 0.0, 0.0))
    for body in range(len(poses)):
        rotation = pose_column(poses, body, 0), pose_column(poses, body, 1), pose_column(poses, body, 2)
        moment = rotate(rotation, read_column(masses.moment, 0, body))
        write_column(moments, 0, body, add(moment, scale(masses.share[body], pose_column(poses, body, 3))))
    for body in range(len(poses) - 1, 0, -1):
        moment, share = read_column(moments, 0, body), masses.carried[body]
        add_to_column(moments, 0, tree.parent[body], moment)
        if share > 0:
            velocity = body_twist(kinematics, body, scale(1 / share, moment))[0]
            add_to_column(jacobian, 0, tree.variable[body], scale(share, velocity))
    return read_column(moments, 0, 0)
