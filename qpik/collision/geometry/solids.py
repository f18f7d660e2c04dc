"""Distances to a solid of any kind, in its own frame."""

from qpik.collision.geometry.cylinders import beyond_cylinder, to_cylinder
from qpik.collision.geometry.distances import (
    Nearest,
    beyond_box,
    nearest_fraction,
    to_box,
    to_half_space,
    to_segment,
)
from qpik.collision.geometry.obstacles import BOX, CAPSULE, CYLINDER, Solid
from qpik.compiled import inline, kernel
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import Triple, dot, scale, subtract


@inline
def turn_into(solid: Solid, vector: Triple) -> Triple:
    x, y, z = read_rotation(solid.pose)
    return dot(x, vector), dot(y, vector), dot(z, vector)


@kernel
def to_kind(kind: int, extent: Triple, start: Triple, span: Triple) -> Nearest:
    if kind == CAPSULE:
        return to_segment(start, span, (0.0, 0.0, 0.0), extent)
    if kind == CYLINDER:
        return to_cylinder(start, span, extent)
    return to_box(start, span, extent) if kind == BOX else to_half_space(start, span, extent)


@inline
def beyond_kind(kind: int, extent: Triple, point: Triple) -> Triple:
    """Return the offset of a point, or of one in each lane, from a solid's nearest point. It is 0 inside."""
    if kind == BOX:
        return beyond_box(point, extent)
    if kind == CYLINDER:
        return beyond_cylinder(point, extent)
    if kind == CAPSULE:
        return subtract(point, scale(nearest_fraction((0.0, 0.0, 0.0), extent, point), extent))
    return scale(max(dot(point, extent), 0.0), extent)
