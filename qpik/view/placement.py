"""Every obstacle as a pose that can be dragged, and poses in the form that viser takes."""

from typing import Any

import numpy as np

from qpik.collision.geometry.obstacles import Box, Capsule, Cylinder, HalfSpace, Obstacle, PointCloud, Sphere
from qpik.collision.geometry.surface import Surface
from qpik.compiled import Array
from qpik.spatial.poses import pose
from qpik.spatial.rotations import with_z_along


def placement_of(obstacle: Obstacle) -> Array:
    """Return an obstacle's pose. A capsule lies along its z axis, and that is a half-space's normal."""
    if isinstance(obstacle, Sphere):
        return pose(obstacle.center)
    if isinstance(obstacle, Capsule):
        span = obstacle.end - obstacle.start
        length = np.linalg.norm(span)
        return pose(
            obstacle.start + span / 2, rotation=with_z_along(span / length) if length > 1e-9 else None
        )
    if isinstance(obstacle, HalfSpace):
        return pose(obstacle.point, rotation=with_z_along(obstacle.normal))
    assert isinstance(obstacle, Box | Cylinder | PointCloud | Surface)
    return obstacle.pose.copy()


def place(obstacle: Obstacle, placement: Array) -> None:
    """The inverse of `placement_of`."""
    origin, axis = placement[:3, 3], placement[:3, 2]
    if isinstance(obstacle, Sphere):
        obstacle.center = origin
    elif isinstance(obstacle, Capsule):
        half = axis * np.linalg.norm(obstacle.end - obstacle.start) / 2
        obstacle.start, obstacle.end = origin - half, origin + half
    elif isinstance(obstacle, HalfSpace):
        obstacle.point, obstacle.normal = origin, axis
    else:
        obstacle.pose = placement


def move_node(node: Any, placement: Array) -> None:
    from scipy.spatial.transform import Rotation

    node.position, node.wxyz = placement[:3, 3], np.roll(Rotation.from_matrix(placement[:3, :3]).as_quat(), 1)


def read_node(node: Any) -> Array:
    return pose(node.position, wxyz=node.wxyz)
