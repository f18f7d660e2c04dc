"""The centre of mass and its Jacobian, in O(n)."""

import numpy as np

from qpik.compiled import Matrix, Struct, Vector, kernel
from qpik.errors import InputError
from qpik.model.description import Description, Mass
from qpik.model.kinematics import Kinematics, body_twist
from qpik.model.tree import Tree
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


class Masses(Struct):
    """Each body's mass, as a fraction of the whole robot's. Matrices have a column for each body."""

    fraction: Vector
    moment: Matrix  # The fraction times its centre, in the body.
    carried: Vector  # The fraction of the body and all beyond it.
    carried_moment: Matrix  # Their moment in the base frame: a workspace.


def mass_fractions(description: Description) -> list[Mass]:
    """Return the links' masses, scaled to add up to 1."""
    masses = description.masses
    total = sum(each.mass for each in masses)
    if not total > 0:
        raise InputError(
            f"Robot {description.name!r} has no masses, so it has no centre of mass. "
            "Load it from a file that gives its links' <inertial> elements."
        )
    return [each._replace(mass=each.mass / total) for each in masses]


def new_masses(description: Description, tree: Tree) -> Masses:
    fractions, moment = np.zeros(len(tree.parent)), np.zeros((3, len(tree.parent)))
    for link, fraction, center, _ in mass_fractions(description):
        frame = description.links.index(link)
        fractions[tree.frame_body[frame]] += fraction
        moment[:, tree.frame_body[frame]] += fraction * tree.frame_placement[frame, :3] @ (*center, 1.0)
    carried = fractions.copy()
    for body in range(len(carried) - 1, 0, -1):
        carried[tree.parent[body]] += carried[body]
    return Masses(fraction=fractions, moment=moment, carried=carried, carried_moment=np.zeros_like(moment))


@kernel
def locate_center(masses: Masses, kinematics: Kinematics, jacobian: Matrix) -> Triple:
    """Return the centre of mass, and write its Jacobian into the first three rows of `jacobian`."""
    tree, poses, moments = kinematics.tree, kinematics.poses, masses.carried_moment
    for column in range(jacobian.shape[1]):
        write_column(jacobian, 0, column, (0.0, 0.0, 0.0))
    for body in range(len(poses)):
        rotation = pose_column(poses, body, 0), pose_column(poses, body, 1), pose_column(poses, body, 2)
        moment = rotate(rotation, read_column(masses.moment, 0, body))
        write_column(moments, 0, body, add(moment, scale(masses.fraction[body], pose_column(poses, body, 3))))
    for body in range(len(poses) - 1, 0, -1):
        moment, fraction = read_column(moments, 0, body), masses.carried[body]
        add_to_column(moments, 0, tree.parent[body], moment)
        if fraction > 0:
            velocity = body_twist(kinematics, body, scale(1 / fraction, moment))[0]
            add_to_column(jacobian, 0, tree.variable[body], scale(fraction, velocity))
    return read_column(moments, 0, 0)
