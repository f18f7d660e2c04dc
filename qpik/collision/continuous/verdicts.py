"""Checking one pair over the stretches of a batch.

A shape is free of a convex solid over a stretch if a plane stays between them. With n the plane's normal,
and p, v and `chord_error` as in `travel`, that is so if at both ends of the shape's segment

    (height of p above the plane) − |n · v| − chord_error  >  radii + margin

Only motion along the normal counts at first order, so passing close by costs little.
"""

import math

from qpik.collision.continuous.batch import PADDING, Batch, block
from qpik.collision.continuous.travel import Sweep
from qpik.collision.geometry.distances import Nearest
from qpik.collision.geometry.rows import pick
from qpik.collision.geometry.solids import beyond_kind, to_kind
from qpik.compiled import LANES, Lanes, at_most, in_lane, inline, kernel, load_lanes
from qpik.spatial.vectors import Triple, dot, norm, scale, subtract

# A pair that starts inside its margin may go this much deeper, in m. With none, no stretch could be proved.
DEPTH_TOLERANCE = 1e-7
# Nearer than this, in m, a point is taken to be inside a solid, where it has no normal.
_INSIDE = 1e-9

Motion = tuple[Triple, Triple, Triple, Triple, float]
"""A segment's middle and half its span, the v of each, and its chord error: in a solid's frame."""
Pair = tuple[int, float, float]
"""A pair's index in `allowed_depth`, the distance that its cores must keep, and its greatest padding."""


@inline
def near_lanes(batch: Batch, offset: Triple, limit: Lanes, travel: Lanes) -> int:
    """Return the lanes in which an offset can shrink to `limit`. In unsure ones, only the middle matters."""
    square = dot(offset, offset)
    wide = max(limit + travel, 0.0)
    lanes = at_most(square, wide * wide) & batch.live
    if lanes & batch.unsure:
        lanes &= ~batch.unsure | at_most(square, limit * limit)
    return lanes


@inline
def read_pair(sweep: Sweep, place: int, radii: float, margin: float, room: float) -> Pair:
    leeway = math.inf if sweep.batch.contact_only else sweep.batch.leeway
    floor = radii + max(margin - leeway, min(margin, 0.0))
    return place, floor - sweep.allowed_depth[place] if sweep.batch.allow_depths else floor, room


@inline
def widest_limit(sweep: Sweep) -> Lanes:
    return load_lanes(sweep.batch.stretches, 0, PADDING) + (0.0 if sweep.batch.contact_only else sweep.widest)


@inline
def pick_motion(motion: Motion, lane: int) -> Motion:
    middle, half, velocity, turn, chord_error = motion
    return (
        pick(middle, lane),
        pick(half, lane),
        pick(velocity, lane),
        pick(turn, lane),
        in_lane(chord_error, lane),
    )


@inline
def _lowest(motion: Motion, height: float, normal: Triple) -> float:
    """Return how low a segment can get over a plane, from the height of its middle."""
    _, half, velocity, turn, chord_error = motion
    tilt = dot(normal, half)
    approach = dot(normal, velocity)
    turning = dot(normal, turn)
    return height + min(tilt - abs(approach + turning), 0.0 - tilt - abs(approach - turning)) - chord_error


@kernel
def check_lane(sweep: Sweep, pair: Pair, lane: int, motion: Motion, nearest: Nearest) -> None:
    """Check one lane by the plane through the nearest point of something convex."""
    batch = sweep.batch
    place, floor, room = pair
    distance, fraction, normal = nearest
    padding = min(batch.stretches[0, PADDING, lane], room)
    batch.work += 5
    if batch.measuring:
        if distance <= floor + (0.0 if batch.contact_only or batch.leeway else DEPTH_TOLERANCE):
            sweep.allowed_depth[place] = max(
                sweep.allowed_depth[place], floor - distance + motion[4] + DEPTH_TOLERANCE
            )
            sweep.has_allowed_depth = True
            batch.depth = max(batch.depth, sweep.allowed_depth[place])
    elif not distance > floor + padding:
        block(batch, 1 << lane)
    elif (
        not _lowest(motion, distance + (1 - 2 * fraction) * dot(normal, motion[1]), normal)
        > floor + padding / 2
    ):
        batch.unsure |= 1 << lane


@kernel
def check_pair(sweep: Sweep, pair: Pair, lanes: int, kind: int, extent: Triple, motion: Motion) -> None:
    """Check a shape against a solid: by the plane that its middle faces, or failing that lane by lane."""
    batch = sweep.batch
    floor = pair[1]
    if not batch.measuring:
        padding = min(load_lanes(batch.stretches, 0, PADDING), pair[2])
        offset = beyond_kind(kind, extent, motion[0])
        distance = norm(offset)
        normal = scale(1.0 / max(distance, _INSIDE), offset)
        inside = at_most(distance, _INSIDE)
        batch.work += 4
        block(batch, lanes & at_most(distance, floor + padding) & (-1 if floor > _INSIDE else ~inside))
        lanes &= batch.live & (inside | at_most(_lowest(motion, distance, normal), floor + 0.5 * padding))
        # Where the middle is as near as either end, that plane was the best there is.
        level = at_most(abs(dot(normal, motion[1])), _INSIDE) & ~inside
        batch.unsure |= lanes & level
        lanes &= ~level & (~batch.unsure | at_most(distance - abs(dot(normal, motion[1])), floor + padding))
    if lanes:
        for lane in range(LANES):
            if (lanes & batch.live) >> lane & 1:
                one = pick_motion(motion, lane)
                check_lane(
                    sweep,
                    pair,
                    lane,
                    one,
                    to_kind(kind, extent, subtract(one[0], one[1]), scale(2.0, one[1])),
                )
