"""Covering a solid with few capsules, which stick out of it by no more than a tolerance.

The capsules are found from samples. Each triangle, or each small part of one, is then shown to have all
its corners in one capsule. A capsule is convex, so the cover holds the whole surface, and not only samples.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from qpik.collision.covers.capsule_search import CapsuleSearch, nearest_capsules
from qpik.collision.covers.one_capsule import fit_capsule
from qpik.collision.covers.solid_samples import SolidSamples, directions, thin
from qpik.collision.geometry.obstacles import Obstacle
from qpik.compiled import Array
from qpik.spatial.poses import invert

# Each capsule costs time in every tick. A solid gets one for each time that the tolerance goes into this
# many m, but within the two counts. If that is too few, the tolerance is loosened by the factor.
_CAPSULE_BUDGET = 0.24
_FEWEST = 8
_MOST = 96
_LOOSENING = 1.4
# No solid is covered more finely than this fraction of its size.
_FINEST = 0.005
# The search keeps within this fraction of the tolerance, and leaves the rest for what its samples missed.
_AIM = 0.92
# How often the cover is tested against many more samples, and mended with those that it fails.
_TESTS = 30
# How many of those rounds also try to do with fewer capsules.
_PRUNINGS = 3
# A sample that is held by less than this fraction of the tolerance is a near miss.
_NEAR = 0.08
_INTERIOR_SAMPLES = 60_000
# The most points, and the planes, that describe the piece that a capsule holds.
_PIECE_POINTS = 400
_PIECE_PLANES = 100


class Hull(NamedTuple):
    """The convex hull of the piece that a capsule holds."""

    points: Array  # (N, 3): samples of the piece.
    planes: Array  # (M, 4), negative inside.


class Cover(NamedTuple):
    capsules: Array  # (N, 7): start, end and radius.
    looseness: float  # How far they stick out of the solid, in m.
    hulls: tuple[Hull | None, ...] = ()  # For each capsule that was fitted. It is empty if none was.
    solids: tuple[Obstacle, ...] = ()  # Boxes, cylinders and meshes that are kept exact. No user has them.

    def key(self) -> tuple[object, ...]:
        """Return a value that is equal for equal covers."""
        solids = [
            (type(each), *(np.asarray(value).tobytes() for value in each.__getstate__().values()))
            for each in self.solids
        ]
        return self.looseness, self.capsules.tobytes(), *solids

    def moved(self, pose: Array) -> "Cover":
        """Return this cover, which is in the frame `pose`, in the frame that `pose` is given in."""
        rotation = pose[:3, :3]
        origin = pose[:3, 3]
        inverse = invert(pose)
        ends = self.capsules[:, :6].reshape(-1, 3) @ rotation.T + origin
        hulls = [
            each and Hull(each.points @ rotation.T + origin, each.planes @ inverse) for each in self.hulls
        ]
        solids = tuple(map(copy.copy, self.solids))
        for solid in solids:
            solid.pose = pose @ solid._solid.pose
        capsules = np.column_stack([ends.reshape(-1, 6), self.capsules[:, 6]])
        return Cover(capsules, self.looseness, tuple(hulls), solids)


def cover(
    triangles: Array, tolerance: float, *, effort: int = 12, most: int | None = None, tests: int = _TESTS
) -> Cover:
    """Cover the solid within (N, 3, 3) triangles to `tolerance` m.

    More `effort` finds fewer capsules, and `most` takes the place of the usual limit on their number.
    A cover that is still too loose after so many `tests` is returned as it is.
    """
    solid = SolidSamples(triangles, np.random.default_rng(0))
    most = most or min(max(int(_CAPSULE_BUDGET / tolerance), _FEWEST), _MOST)
    capsules = fit_capsule(solid.corners)[None]
    single = _outer_samples(solid, capsules)[1].max(initial=0.0)
    tolerance = max(tolerance, _FINEST * solid.size)
    points = np.concatenate([solid.surface, solid.interior(_INTERIOR_SAMPLES)])
    while single > tolerance:
        if (found := _search(solid, triangles, points, tolerance, most, effort, tests)) is not None:
            capsules = found
            break
        tolerance *= _LOOSENING
    holder = nearest_capsules(capsules, points)[0]
    hulls = tuple(_piece(points[holder == index], each) for index, each in enumerate(capsules))
    return Cover(capsules, float(_outer_samples(solid, capsules)[1].max(initial=0.0)), hulls)


def _search(
    solid: SolidSamples, triangles: Array, points: Array, tolerance: float, most: int, effort: int, tests: int
) -> Array | None:
    aim = _AIM * tolerance
    spacing = min(tolerance, solid.size / 20)
    targets = [
        thin(solid.corners, spacing),
        thin(solid.surface, 1.5 * spacing),
        thin(points, solid.size / 12),
    ]
    search = CapsuleSearch(np.concatenate(targets), solid.shell(aim, 0.8 * spacing), aim, solid.size)
    if not search.complete(2 * most, 1):
        return None
    for test in range(tests):
        if test < _PRUNINGS:
            search.prune(effort)
        outside = nearest_capsules(search.capsules, points)[1]
        outer, excess = _outer_samples(solid, search.capsules)
        leaks = np.zeros((0, 3))
        if max(outside.max(), 0.0) + excess.max(initial=0.0) < tolerance and test >= _PRUNINGS:
            capsules, leaks = _hold(search.capsules, triangles, points, tolerance)
            if _outer_samples(solid, capsules)[1].max(initial=0.0) <= tolerance:
                return capsules if len(capsules) <= most else None
        # Near misses are taken on too, or else each mending would open new gaps beside the old.
        missed = points[np.argsort(-outside)[: np.count_nonzero(outside > -_NEAR * tolerance)]]
        shell = solid.project(outer[np.argsort(-excess)[: np.count_nonzero(excess > _AIM * aim)]], aim)
        search.add(
            np.concatenate([thin(missed, spacing / 3), thin(leaks, spacing / 8)]), thin(shell, spacing / 3)
        )
        if not search.complete(2 * most, effort) or (test >= _PRUNINGS and len(search.capsules) > most):
            return None
    return _hold(search.capsules, triangles, points, tolerance)[0] if len(search.capsules) <= most else None


def _hold(capsules: Array, triangles: Array, points: Array, tolerance: float) -> tuple[Array, Array]:
    """Thicken the capsules to hold the points and all of every triangle. Return too where that was needed."""
    capsules = capsules.copy()
    leaks = []
    holder, excess = nearest_capsules(capsules, points)
    np.maximum.at(capsules[:, 6], holder, capsules[holder, 6] + excess)
    while len(triangles):
        holder, excess = nearest_capsules(capsules, triangles)
        sides = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        small = sides.max(axis=1) < (1 - _AIM) / 2 * tolerance
        np.maximum.at(capsules[:, 6], holder[small], capsules[holder[small], 6] + excess[small])
        leaks.append(triangles[small & (excess > 0), 0])
        # The others are cut in two, across their longest side.
        (rows,) = np.nonzero(~small & (excess > 0))
        a, b, c = (triangles[rows, (sides[rows].argmax(axis=1) + turn) % 3] for turn in range(3))
        triangles = np.concatenate([np.stack([end, (a + b) / 2, c], axis=1) for end in (a, b)])
    return capsules, np.concatenate(leaks)


def _outer_samples(solid: SolidSamples, capsules: Array) -> tuple[Array, Array]:
    """Return samples of the outside of a cover, and how far each is from the solid."""
    outward = directions(400)
    outer = []
    for capsule in capsules:
        start = capsule[:3]
        span = capsule[3:6] - capsule[:3]
        outer.append(start + (outward @ span > 0)[:, None] * span + capsule[6] * outward)
        level = outward - np.outer(outward @ span, span) / max(span @ span, 1e-24)
        level /= np.maximum(np.linalg.norm(level, axis=1, keepdims=True), 1e-12)
        outer.append(
            start + (np.arange(len(outward)) * math.sqrt(2) % 1)[:, None] * span + capsule[6] * level
        )
    points = np.concatenate(outer)
    points = points[nearest_capsules(capsules, points)[1] > -1e-9]
    points = points[~solid.hides(points)]
    return points, solid.distances(points)


def _piece(points: Array, capsule: Array) -> Hull:
    points = points if len(points) else capsule[None, :3]
    normals = directions(_PIECE_PLANES)
    heights = normals @ points.T
    outline = points[np.unique(heights.argmax(axis=1))]
    some = points[:: len(points) // _PIECE_POINTS + 1]
    return Hull(np.concatenate([outline, some]), np.column_stack([normals, -heights.max(axis=1)]))
