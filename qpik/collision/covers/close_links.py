"""Links that are built close together, as in a wrist.

Their covers overlap in many poses in which the links themselves are clear, and would lock the arm out
of those. So each pair of their capsules gets an *allowance*: a depth to which the two may overlap.
Few joints lie between the links, so samples can find where they touch. Each such sample is left to the pair
that overlaps most there, and a pair's allowance is the least depth among the samples that are left to it.
"""

import itertools
import math
from collections.abc import Mapping

import numpy as np

from qpik.collision.covers.covering import Cover, Hull
from qpik.collision.covers.sampling import between_capsules, place_capsules, sample_configurations
from qpik.collision.geometry.distances import along, nearest_fraction
from qpik.collision.geometry.rows import read
from qpik.compiled import Array, Flags, Matrices, Matrix, Vector, compile_kernel, kernel
from qpik.model.access import frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above
from qpik.spatial.vectors import add, dot, pose_column, rotate, subtract

Allowances = dict[tuple[str, str], Array]
"""For two links, in the robot's order: m for each pair of their shapes, or ∞ if it need not be checked."""

MAX_JOINTS = 3
# Pieces nearer than this count as touching, in m, which makes up for the gaps between samples.
_TOUCH = 0.003


def find_allowances(robot: Robot, covers: Mapping[str, Cover], samples: int = 2000) -> Allowances:
    """Measure the close pairs among the links whose covers were fitted."""
    fitted = [link for link, cover in covers.items() if any(cover.hulls)]
    q = sample_configurations(robot, samples)
    allowances = {}
    poses = {link: robot.fk(q, link) for link in fitted}
    chains = {link: set(bodies_above(tree_of(robot), frame_index(robot, link))) for link in fitted}
    for one, two in itertools.combinations(fitted, 2):
        if 2 <= len(chains[one] ^ chains[two]) <= MAX_JOINTS:
            allowances[one, two] = _measure(covers[one], covers[two], np.linalg.inv(poses[two]) @ poses[one])
    return allowances


def _measure(first: Cover, second: Cover, poses: Array) -> Array:
    """`poses` are those of the first link in the frame of the second."""
    inverses = np.linalg.inv(poses).astype(float)
    touching = np.zeros(len(poses), bool)
    deepest = np.full(len(poses), -math.inf)
    blamed = np.zeros((2, len(poses)), int)
    allowances = np.zeros((len(first.capsules), len(second.capsules)))
    for row, one in enumerate(first.hulls):
        placed = place_capsules(first.capsules[row : row + 1], poses)
        distances = between_capsules(placed, second.capsules[None])
        for column, (two, depths) in enumerate(zip(second.hulls, -distances[:, 0].T, strict=False)):
            if one and two:
                allowances[row, column] = math.inf
                deeper = depths > deepest
                deepest[deeper] = depths[deeper]
                blamed[:, deeper] = [[row], [column]]
                near = np.flatnonzero((depths >= -_TOUCH) & ~touching)
                touching[near] = _touch(one, two, second.capsules[column], poses[near])
                touching[near] |= _touch(two, one, first.capsules[row], inverses[near])
    np.minimum.at(allowances, tuple(blamed[:, touching]), np.maximum(deepest[touching], 0.0))
    return allowances


def _touch(moving: Hull, fixed: Hull, capsule: Array, poses: Array) -> Flags:
    """Tell at which poses a point of one piece is in the other."""
    touching = np.zeros(len(poses), bool)
    points, planes, capsule, poses = map(np.ascontiguousarray, (moving.points, fixed.planes, capsule, poses))
    compile_kernel(_find_touches)(points, planes, capsule, poses, touching)
    return touching


@kernel
def _find_touches(points: Matrix, planes: Matrix, capsule: Vector, poses: Matrices, touching: Flags) -> None:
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
                    touching[sample] = True
                    break
