"""Proving that a frame's target is farther away than the links can stretch."""

import math
from collections.abc import Collection

import numpy as np

from qpik.compiled import Struct, Vector, inline
from qpik.model.access import reach_of
from qpik.model.robot import Robot
from qpik.spatial.vectors import Triple, norm, subtract, triple
from qpik.terms.tasks.axes import Axes


class Ball(Struct):
    """A ball that holds every position that can be met."""

    center: Vector
    radius: float


def reach_ball(robot: Robot, frame: int, controlled: Collection[int], axes: Axes) -> Ball:
    """Return the ball for a task. It is infinite unless x, y and z of the base are all `controlled`."""
    center, radius, _ = reach_of(robot, frame)
    tolerated = np.linalg.norm(axes.ranges[np.array(axes.rows) < 3])
    proves = {0, 1, 2} <= set(controlled)
    return Ball(center=center, radius=1.01 * radius + 1e-3 + float(tolerated) if proves else math.inf)


@inline
def beyond(ball: Ball, point: Triple) -> bool:
    return norm(subtract(point, (triple(ball.center)))) > ball.radius
