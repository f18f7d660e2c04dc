"""The boxes and cylinders that a robot holds, which keep their exact shapes.

In `Shapes`, each is a link of its own with one shape: a point at its centre. That link's bounding sphere
holds the whole solid. The kernels for capsules need know no more, and those for solids run after them.
"""

import math

import numpy as np

from qpik.collision.geometry.convex import Primitive
from qpik.collision.geometry.obstacles import BOX, Obstacle
from qpik.collision.geometry.rows import read
from qpik.compiled import Array, Indices, Matrices, Matrix, Struct, inline

_CYLINDER_SIDES = 12


class HeldSolids(Struct):
    link: Indices
    kind: Indices
    extent: Matrix
    pose: Matrices  # In its body's frame.
    margins: Matrix  # (solid, shape): from the robot's other shapes. −∞ is no check.
    of_link: Indices  # For each link, which of these it is, or -1.


@inline
def primitive(held: HeldSolids, index: int) -> Primitive:
    return held.kind[index], read(held.extent, index, 0)


def edges_of(solid: Obstacle) -> Array:
    """Return the edges of a box, or of a prism within a cylinder, as (N, 7) capsules of no radius."""
    if solid._solid.kind == BOX:
        outline = np.array([[1.0, 1.0], [-1.0, 1.0], [-1.0, -1.0], [1.0, -1.0]])
    else:
        angles = math.tau * np.arange(_CYLINDER_SIDES) / _CYLINDER_SIDES
        outline = np.column_stack([np.cos(angles), np.sin(angles)])
    pose = solid._solid.pose
    bottom, top = (
        np.pad(outline, ((0, 0), (0, 1)), constant_values=side) * solid._solid.extent @ pose[:3, :3].T
        + pose[:3, 3]
        for side in (-1, 1)
    )
    ends = [(bottom, top), (bottom, np.roll(bottom, 1, axis=0)), (top, np.roll(top, 1, axis=0))]
    return np.pad(np.concatenate([np.hstack(pair) for pair in ends]), ((0, 0), (0, 1)))
