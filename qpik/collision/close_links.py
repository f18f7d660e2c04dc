"""Links that are built close together, as in a wrist.

Their covers overlap in many poses in which the links themselves are clear, and would lock the arm out
of those. So each pair of their capsules gets an *allowance*: the depth to which the two can overlap
before the pieces of the links inside them touch. Few joints lie between them, so samples can find it.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from qpik.collision.contacts import read
from qpik.collision.covering import Cover, Hull
from qpik.collision.distances import along, nearest_fraction
from qpik.collision.sampling import between_capsules, place_capsules, sample_configurations
from qpik.compiled import Array, Matrices, Matrix, Vector, compile_kernel, kernel
from qpik.model.access import frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above
from qpik.spatial.vectors import add, dot, pose_column, rotate, subtract

Allowances = dict[tuple[str, str], Array]
"""For two links, in the robot's order: m for each pair of their shapes, or ∞ if they never touch."""

_MAX_JOINTS = 3
# Pieces nearer than this count as touching, in m, which makes up for the gaps between samples.
_TOUCH = 0.003


def find_allowances(robot: Robot, covers: Mapping[str, Cover], samples: int = 2000) -> Allowances:
    """Measure the close pairs among the links whose covers were fitted."""
    fitted = [link for link, cover in covers.items() if any(cover.hulls)]
    q, allowances = sample_configurations(robot, samples), {}
    poses = {link: robot.fk(q, link) for link in fitted}
    chains = {link: set(bodies_above(tree_of(robot), frame_index(robot, link))) for link in fitted}
    for one, two in itertools.combinations(fitted, 2):
        if 2 <= len(chains[one] ^ chains[two]) <= _MAX_JOINTS:
            allowances[one, two] = _measure(covers[one], covers[two], np.linalg.inv(poses[two]) @ poses[one])
    return allowances


def _measure(first: Cover, second: Cover, poses: Array) -> Array:
    """`poses` are those of the first link in the frame of the second."""
    distances = between_capsules(place_capsules(first.capsules, poses), second.capsules[None])
    allowances, inverses = np.zeros(distances.shape[1:]), np.linalg.inv(poses).astype(float)
    for (row, one), (column, two) in itertools.product(enumerate(first.hulls), enumerate(second.hulls)):
        if one and two:
            depths = -distances[:, row, column]
            order = np.argsort(depths)[np.count_nonzero(depths < -_TOUCH) :]  # The shallowest first.
            touch = _first_touch(one, two, second.capsules[column], poses[order])
            touch = _first_touch(two, one, first.capsules[row], inverses[order[:touch]])
            allowances[row, column] = max(depths[order[touch]], 0.0) if touch < len(order) else math.inf
    return allowances


def _first_touch(moving: Hull, fixed: Hull, capsule: Array, poses: Array) -> int:
    """Return the first pose at which a point of one piece is in the other, or else the number of poses."""
    arrays = map(np.ascontiguousarray, (moving.points, fixed.planes, capsule, poses))
    return compile_kernel(_find_touch)(*arrays)


@kernel
def _find_touch(points: Matrix, planes: Matrix, capsule: Vector, poses: Matrices) -> int:
    start = capsule[0], capsule[1], capsule[2]
    span = subtract((capsule[3], capsule[4], capsule[5]), start)
    for sample in range(len(poses)):
        rotation = pose_column(poses, sample, 0), pose_column(poses, sample, 1), pose_column(poses, sample, 2)
        for index in range(len(points)):
            point = add(pose_column(poses, sample, 3), rotate(rotation, read(points, index, 0)))
            offset = subtract(point, along(start, span, nearest_fraction(start, span, point)))
            if dot(offset, offset) < (capsule[6] + _TOUCH) ** 2:
                plane = 0
                while plane < len(planes) and dot(read(planes, plane, 0), point) + planes[plane, 3] < _TOUCH:
                    plane += 1
                if plane == len(planes):
                    return sample
    return len(poses)
