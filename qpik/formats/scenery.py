"""`scenery`: the solids of an MJCF scene that are no part of the robot, as obstacles."""

import numpy as np

from qpik.checks import instance
from qpik.collision.covers.solid_samples import directions
from qpik.collision.geometry.obstacles import Box, Capsule, Cylinder, HalfSpace, Obstacle, Sphere
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.mesh_obstacle import Mesh
from qpik.formats.meshes import read_mesh
from qpik.model.access import description_of
from qpik.model.description import Description, Geometry
from qpik.model.robot import Robot

# A polyhedron with this many corners stands for an ellipsoid, and sticks out by about 1% of its radii.
_ELLIPSOID_CORNERS = 400


def scenery(robot: Robot) -> list[Obstacle]:
    """Return the floor, the furniture and the loose objects of the MJCF scene that a robot came from.

        avoid = qpik.AvoidCollisions(qpik.scenery(robot))

    Each is where the keyframe has it, in the robot's base frame, and has its geom's name. By that name,
    `AvoidCollisions` checks it against the links that MuJoCo would. A robot from another format has none.
    """
    description = description_of(instance(robot, Robot, "robot"))
    return [
        _obstacle(each, robot.fk(robot.home, each.link) @ each.origin, description)
        for each in description.scenery
    ]


def _obstacle(solid: Geometry, pose: Array, description: Description) -> Obstacle:
    kind, size, name, center, axis = solid.kind, solid.size, solid.name, pose[:3, 3], pose[:3, 2]
    if kind == "plane":
        return HalfSpace(center, axis, name=name)
    if kind == "sphere":
        return Sphere(center, size[0], name=name)
    if kind == "capsule":
        return Capsule(center - axis * size[1] / 2, center + axis * size[1] / 2, size[0], name=name)
    if kind == "cylinder":
        return Cylinder(pose, size[0], size[1], name=name)
    if kind == "box":
        return Box(pose, size, name=name)
    if kind == "mesh":
        return Mesh(read_mesh(solid, description.folder), pose, name=name)
    if kind == "ellipsoid":
        from scipy.spatial import ConvexHull

        hull = ConvexHull(directions(_ELLIPSOID_CORNERS))
        return Mesh(
            (hull.points * size / np.abs(hull.equations[:, 3]).min(), hull.simplices), pose, name=name
        )
    fault = kind if " " in kind else f"qpik does not know the geometry {kind!r}."
    raise InputError(f"The scenery {name!r} cannot be an obstacle. {fault} Give the obstacles by hand.")
