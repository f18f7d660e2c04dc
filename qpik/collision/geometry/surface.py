"""`Surface`: an obstacle made of triangles. The public `Mesh` adds reading them from a file."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, require_finite
from qpik.collision.geometry.cloud_tree import build_tree
from qpik.collision.geometry.obstacles import Cloud, Obstacle, Solid
from qpik.compiled import Array, IndexMatrix
from qpik.errors import InputError
from qpik.spatial.poses import as_pose

# Corners that agree to this many decimals, in m, are one. Files such as STL repeat them for each triangle.
_DECIMALS = 7


class Surface(Obstacle):
    """Triangles in the frame `pose`. If they close, all that is inside them belongs to the obstacle."""

    pose: Array
    _vertices: Array
    _faces: IndexMatrix
    _cloud: Cloud
    _checks: ClassVar = {"pose": as_pose}

    def __init__(self, vertices: ArrayLike, faces: ArrayLike, **values: Any) -> None:
        super().__init__(**values)
        points = require_finite(as_floats(vertices, "Mesh vertices"), "Mesh vertices")
        indices = as_floats(faces, "Mesh faces")
        for array, name in ((points, "vertices"), (indices, "faces")):
            if array.ndim != 2 or array.shape[1] != 3 or not len(array):
                raise InputError(f"Mesh {name} must have shape (N, 3), with N above 0; got {array.shape}.")
        if not np.isin(indices, np.arange(len(points))).all():
            raise InputError(f"Mesh faces must be indices of vertices, from 0 to {len(points) - 1}.")
        corners = indices.astype(np.int64)
        points.flags.writeable = corners.flags.writeable = False
        vars(self).update(
            _vertices=points, _faces=corners, _cloud=index_triangles(points[corners], self._solid)
        )

    @property
    def vertices(self) -> Array:
        """(N, 3), in m, in the frame `pose`."""
        return self._vertices

    @property
    def faces(self) -> IndexMatrix:
        """(M, 3): the vertices of each triangle."""
        return self._faces

    @property
    def closed(self) -> bool:
        """Whether the triangles enclose a solid. If they do not, the obstacle is the surface alone."""
        return self._cloud.closed

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"vertices": self._vertices, "faces": self._faces}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Surface.__init__(self, **state)

    def __repr__(self) -> str:
        return f"<Mesh of {len(self._faces):,} triangles>"

    def _publish(self, solid: Solid) -> None:
        solid.pose[:] = self.pose


def index_triangles(triangles: Array, solid: Solid) -> Cloud:
    """Build the search tree over (N, 3, 3) triangles, and find whether they close."""
    starts = np.unique(triangles.reshape(-1, 3).round(_DECIMALS) + 0.0, axis=0, return_inverse=True)[
        1
    ].reshape(-1, 3)
    ends = np.roll(starts, 1, axis=1)
    edges = np.minimum(starts, ends) * starts.size + np.maximum(starts, ends)
    edges = np.unique(edges, return_inverse=True)[1].ravel()
    ways = np.sign(ends - starts).ravel()
    closed = not (np.bincount(edges, abs(ways)) % 2).any()
    oriented = not np.bincount(edges, ways).any()
    return Cloud(solid=solid, tree=build_tree(triangles), closed=closed, oriented=oriented)
