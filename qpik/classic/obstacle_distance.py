"""The null-space objective that keeps an arm's links away from points."""

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, require_finite
from qpik.classic.objectives import Objective, Slope
from qpik.classic.task_space import TaskSpace
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.access import description_of, frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import path_to, walk


class AvoidPoints(Objective):
    """w = the least distance from the arm to any of `points`, (N, 3) in m: the centres of obstacles.

    The arm is a stick figure, through the origins of the links that lead to the law's frame. This is a
    preference. `qpik.AvoidCollisions` is the guarantee, and uses the links' shapes.
    """

    def __init__(self, points: ArrayLike, *, gain: float = 1.0) -> None:
        super().__init__(gain=gain)
        self.points = as_points(points, "AvoidPoints points")

    def _bind(self, space: TaskSpace) -> Slope:
        figure = StickFigure(space.robot, space.frame)
        return lambda q: self.gain * figure.distance(q, self.points)[1]


def as_points(value: object, name: str) -> Array:
    """Return one point or more as an (N, 3) array."""
    points = np.atleast_2d(require_finite(as_floats(value, name), name))
    if points.shape[1:] != (3,) or not len(points):
        raise InputError(f"{name} must have shape (N, 3), with at least one point; got {points.shape}.")
    return points


class StickFigure:
    """The straight segments between the origins of the moving links that lead to a frame."""

    def __init__(self, robot: Robot, frame: str | None) -> None:
        end = robot.frame_names[frame_index(robot, frame)]
        links = [edge.far for edge in path_to(walk(description_of(robot), robot.base), end)][::-1]
        moving = [link for link in links if tree_of(robot).frame_body[frame_index(robot, link)] != 0]
        self._robot, self._links = robot, moving if len(moving) > 1 else [end, end]

    def corners(self, q: Array) -> Array:
        return np.array([self._robot.fk(q, link)[:3, 3] for link in self._links])

    def distance(self, q: Array, points: Array) -> tuple[float, Array]:
        """Return the least distance to `points`, and its gradient, which is 0 where they touch."""
        corners = self.corners(q)
        sides, offsets = np.diff(corners, axis=0), points[:, None] - corners[:-1]
        fractions = np.clip((offsets * sides).sum(axis=2) / np.maximum((sides**2).sum(axis=1), 1e-30), 0, 1)
        gaps = fractions[..., None] * sides - offsets
        distances = np.linalg.norm(gaps, axis=2)
        nearest = np.unravel_index(distances.argmin(), distances.shape)
        near, far = (self._robot.jacobian(q, link)[:3] for link in self._links[nearest[1] :][:2])
        slope = gaps[nearest] @ (near + fractions[nearest] * (far - near))
        return float(distances[nearest]), slope / max(distances[nearest], 1e-12)
