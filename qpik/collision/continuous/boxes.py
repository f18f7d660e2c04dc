"""A box round all that each link sweeps in a batch, which rules out most pairs before any lane is looked at.

The boxes lie along the base's axes. Here each lane holds a link, so an obstacle is tested against eight.
"""

import math

from qpik.collision.continuous.travel import CHORD_ERROR, VELOCITY, Sweep
from qpik.collision.continuous.verdicts import widest_limit
from qpik.collision.geometry.obstacles import CAPSULE, HALF_SPACE, Solid
from qpik.compiled import LANES, Lanes, at_most, in_lane, inline, kernel, load_lanes, load_triple
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import Triple, add, rotate, scale, subtract, triple

# The columns of `Sweep.boxes`: the centre, and then half the sides.
_HALF = 3
BOX_COLUMNS = 6


@inline
def _greatest(values: Lanes) -> float:
    low = max(max(in_lane(values, 0), in_lane(values, 4)), max(in_lane(values, 1), in_lane(values, 5)))
    high = max(max(in_lane(values, 2), in_lane(values, 6)), max(in_lane(values, 3), in_lane(values, 7)))
    return max(low, high)


@inline
def _magnitudes(vector: Triple) -> Triple:
    return abs(vector[0]), abs(vector[1]), abs(vector[2])


@kernel
def enclose_links(sweep: Sweep) -> None:
    """Fill `boxes`, once the links have been moved. They take in the margin and the padding."""
    links = sweep.links
    widest = widest_limit(sweep)
    for link in range(len(links)):
        radius = widest + sweep.shapes.link_bound[link] + load_lanes(links, link, CHORD_ERROR)
        for axis in range(3):
            center = load_lanes(links, link, axis)
            reach = radius + abs(load_lanes(links, link, VELOCITY + axis))
            above = _greatest(reach + center)
            below = _greatest(reach - center)
            sweep.boxes[link // LANES, axis, link % LANES] = 0.5 * (above - below)
            sweep.boxes[link // LANES, _HALF + axis, link % LANES] = 0.5 * (above + below)


@inline
def are_apart(sweep: Sweep, one: int, two: int) -> bool:
    """Tell whether two links' boxes are."""
    first = sweep.boxes[one // LANES]
    second = sweep.boxes[two // LANES]
    for axis in range(3):
        reach = first[_HALF + axis, one % LANES] + second[_HALF + axis, two % LANES]
        if abs(first[axis, one % LANES] - second[axis, two % LANES]) > reach:
            return True
    return False


@inline
def enclose_solid(solid: Solid, origin: Triple) -> tuple[Triple, Triple]:
    """Return the centre and half the sides of a box round a solid."""
    if solid.kind == HALF_SPACE:
        return origin, (math.inf, math.inf, math.inf)
    x, y, z = read_rotation(solid.pose)
    extent = triple(solid.extent)
    if solid.kind == CAPSULE:
        half = rotate((x, y, z), scale(0.5, extent))
        return add(origin, half), add(_magnitudes(half), (solid.radius, solid.radius, solid.radius))
    return origin, rotate((_magnitudes(x), _magnitudes(y), _magnitudes(z)), extent)


@inline
def near_links(sweep: Sweep, block: int, center: Triple, half: Triple) -> int:
    """Return which of a block's links have boxes that meet this one."""
    offset = _magnitudes(subtract(load_triple(sweep.boxes, block, 0), center))
    x, y, z = subtract(offset, load_triple(sweep.boxes, block, _HALF))
    return at_most(max(max(x - half[0], y - half[1]), z - half[2]), 0.0)
