"""A solid as points: on its surface, inside it, and at a given distance outside it.

Robots' meshes are seldom watertight, and often hollow. So a point counts as inside if the surface hides it
from nearly every direction.
"""

import math

import numpy as np

from qpik.compiled import Array, Flags

_SURFACE_SAMPLES = 60_000
# Samples nearer to each other than this fraction of the size are one. Heaps of them make searches slow.
_SAME = 1e-4
_VIEWS = 40
# A point that can be seen from more of them than this is outside. In the corner of a room it is five.
_MOST_VIEWS_INSIDE = 2
# A view's pixel holds about this many samples of each layer of the surface, so that it is seldom empty.
_SAMPLES_A_PIXEL = 10


class SolidSamples:
    """The solid within (N, 3, 3) triangles.

    Attributes:
        surface: (M, 3) points of it. Edges and corners have more than their share.
        size: The square root of its area or, for a rod, about its length, in m.
    """

    def __init__(self, triangles: Array, rng: np.random.Generator) -> None:
        from scipy.spatial import KDTree

        sides = triangles - np.roll(triangles, 1, axis=1)
        areas = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2 + 1e-30
        lengths = np.linalg.norm(sides, axis=2).ravel() + 1e-30
        faces = triangles[rng.choice(len(areas), _SURFACE_SAMPLES, p=areas / areas.sum())]
        on_faces = np.einsum("nc,nca->na", rng.dirichlet(np.ones(3), len(faces)), faces)
        corners = triangles.reshape(-1, 3)
        edges = rng.choice(len(lengths), _SURFACE_SAMPLES // 4, p=lengths / lengths.sum())
        on_edges = corners[edges] - rng.random((len(edges), 1)) * sides.reshape(-1, 3)[edges]
        self.corners = np.unique(corners, axis=0)
        self.surface = rng.permutation(np.concatenate([on_faces, on_edges, self.corners]))
        self.size = max(math.sqrt(areas.sum()), float(np.ptp(corners, axis=0).max()) / 2, 1e-6)
        self.surface = thin(self.surface, self.size * _SAME)
        self._tree = KDTree(self.surface, balanced_tree=False, compact_nodes=False)
        self._rng = rng
        self._pixel = self.size * math.sqrt(_SAMPLES_A_PIXEL / _SURFACE_SAMPLES)
        self._views = [self._look(each) for each in directions(_VIEWS)]

    def _look(self, direction: Array) -> tuple[Array, Array, Array]:
        """Return the axes of a view, its corner, and the height of the surface in each of its pixels."""
        axes = np.vstack([np.linalg.svd(direction[None])[2][1:] / self._pixel, direction])
        seen = axes @ self.surface.T
        corner = seen[:2].min(axis=1, keepdims=True) - 1.5  # So that the border is empty.
        rows, columns = (seen[:2] - corner).astype(int)
        heights = np.full((rows.max() + 2, columns.max() + 2), -math.inf)
        np.maximum.at(heights.reshape(-1), rows * heights.shape[1] + columns, seen[2])
        return axes, corner, heights

    def hides(self, points: Array) -> Flags:
        """Tell which of (N, 3) points are inside. Within a pixel of the surface it may err."""
        views = np.zeros(len(points), int)
        for axes, corner, heights in self._views:
            seen = axes @ points.T
            rows, columns = np.clip(seen[:2] - corner, 0, np.array(heights.shape)[:, None] - 1).astype(int)
            views += seen[2] > heights[rows, columns]
        return views <= _MOST_VIEWS_INSIDE

    def distances(self, points: Array) -> Array:
        """Return how far (N, 3) points are from the surface. It errs on the far side."""
        return np.asarray(self._tree.query(points)[0])

    def interior(self, count: int) -> Array:
        """Draw `count` points from the bounding box, and return those that are inside."""
        points = self._rng.uniform(self.corners.min(axis=0), self.corners.max(axis=0), (count, 3))
        points = points[self.hides(points)]
        shallow = self._tree.query(points, distance_upper_bound=self._pixel / 2)[0] < math.inf
        return np.asarray(points[~shallow])

    def project(self, points: Array, distance: float) -> Array:
        """Move points straight toward the surface or away from it, until they are `distance` from it."""
        gaps, nearest = self._tree.query(points)
        feet = self.surface[nearest]
        return np.asarray(feet + (points - feet) * (distance / np.maximum(gaps, 1e-30))[:, None])

    def shell(self, distance: float, spacing: float) -> Array:
        """Return points that lie `distance` outside the solid, about `spacing` apart."""
        feet = np.concatenate([thin(self.surface, spacing)] * 8)
        away = self._rng.normal(size=feet.shape)
        points = feet + away * (2 * distance / np.linalg.norm(away, axis=1, keepdims=True))
        points = thin(points, spacing)
        points = points[~self.hides(points)]
        points = points[self.distances(points) >= distance]
        return thin(self.project(points, distance), spacing)


def thin(points: Array, spacing: float) -> Array:
    """Keep the first of (N, 3) points in each cube of a grid."""
    cells = np.floor(points / spacing).astype(np.int64) @ np.array([1, 2**21, 2**42])
    return np.asarray(points[np.sort(np.unique(cells, return_index=True)[1])])


def directions(count: int) -> Array:
    """Spread unit vectors evenly, along a Fibonacci spiral."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles = math.pi * (3 - math.sqrt(5)) * np.arange(count)
    widths = np.sqrt(1 - heights**2)
    return np.column_stack([widths * np.cos(angles), widths * np.sin(angles), heights])
