"""Lower bounds on the distances to eight triangles at once.

A sphere bounds a large triangle badly. A flat prism fits it: two faces along its normal, and a side at each
edge. The sides are at right angles to the faces, so

    distance²  ≥  (height over a face)²  +  (greatest height over a side)²
"""

import numpy as np

from qpik.compiled import Array, Flags, Lanes, Matrices, inline, load_lanes, load_triple, new_lanes
from qpik.spatial.vectors import Triple, dot

# A prism is five planes, each a normal and an offset. The second is the first, facing the other way.
_PLANES = 5
# After the planes come the triangle's three corners.
_CORNERS = 4 * _PLANES

Swept = tuple[Triple, Triple, Triple, Triple]
"""A segment's middle and half its span, and how far each of the two moves, forward and back."""


def build_prisms(triangles: Array, skipped: Flags) -> Array:
    """Return the prisms of (leaf, item, corner, axis) triangles. Skipped items are infinitely far."""
    edges = np.roll(triangles, -1, axis=2) - triangles
    face = np.cross(edges[:, :, :1], edges[:, :, 1:2])
    normals = np.concatenate([face, -face, np.cross(edges, face)], axis=2)
    lengths = np.linalg.norm(normals, axis=3, keepdims=True)
    normals = np.divide(normals, lengths, out=np.zeros_like(normals), where=lengths > 1e-100)
    offsets = np.where(skipped[..., None], -np.inf, (normals @ triangles.swapaxes(2, 3)).max(axis=3))
    planes = np.concatenate([normals, offsets[..., None]], axis=3).reshape(*skipped.shape, 4 * _PLANES)
    columns = np.concatenate([planes, triangles.reshape(*skipped.shape, 9)], axis=2)
    prisms = new_lanes(len(planes), _CORNERS + 9)
    prisms[:, 3:_CORNERS:4] = -np.inf
    prisms[:, :, : planes.shape[1]] = columns.swapaxes(1, 2)
    return prisms


@inline
def corners(prisms: Matrices, leaf: int, corner: int) -> Triple:
    """Return one corner of each triangle of a leaf."""
    return load_triple(prisms, leaf, _CORNERS + 3 * corner)


@inline
def _height(prisms: Matrices, leaf: int, plane: int, swept: Swept) -> Lanes:
    first = 4 * plane
    normal = load_triple(prisms, leaf, first)
    middle, half, velocity, turn = swept
    tilt = dot(normal, half)
    approach = dot(normal, velocity)
    turning = dot(normal, turn)
    lowest = min(tilt - abs(approach + turning), 0.0 - tilt - abs(approach - turning))
    return max(dot(normal, middle) + lowest - load_lanes(prisms, leaf, first + 3), 0.0)


@inline
def squared_gaps(prisms: Matrices, leaf: int, swept: Swept) -> Lanes:
    """Return the bound for each triangle of a leaf, from all that a segment sweeps."""
    over = max(_height(prisms, leaf, 0, swept), _height(prisms, leaf, 1, swept))
    beside = max(_height(prisms, leaf, 2, swept), _height(prisms, leaf, 3, swept))
    beside = max(beside, _height(prisms, leaf, 4, swept))
    return over * over + beside * beside
