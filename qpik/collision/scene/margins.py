"""The margin that each of a robot's shapes keeps from an obstacle.

It is the scene's own, but for shapes that no motion could take that far away, as at the robot's mount.
"""

import math
from typing import NamedTuple

import numpy as np

from qpik.collision.covers.sampling import distances_to, to_solid
from qpik.collision.geometry.obstacles import Box, Cylinder, HalfSpace, Obstacle, PointCloud, Solid
from qpik.collision.geometry.surface import Surface
from qpik.compiled import Array, Flags, Indices, Matrices, Matrix, compile_kernel

SAMPLES = 300
ALWAYS = SAMPLES * 19 // 20  # What holds in more samples than this is taken to hold in all.

_OFTEN = SAMPLES - ALWAYS
# How much deeper than usual a shape may go, in m, into a table that its loose cover always touches.
_PLAY = 0.01
# A distance that varies by less than this, in m, does not depend on the joints.
_CONSTANT = 1e-9
# An overlap is worth a warning if it is this much deeper, in m, than a loose cover would explain.
_NOTABLE = 1e-3
# What a robot can be mounted on.
_MOUNTS = (Box, Cylinder, HalfSpace, Surface)

Overlaps = dict[str, float]
"""The parts that no joint can move from an obstacle: the depth of each in m, or 0 if it is not notable."""


class Samples(NamedTuple):
    """A robot's shapes at seeded configurations. A held solid is several capsules: its edges."""

    capsules: Array  # (sample, capsule, 7), in the base frame.
    first_capsule: Indices  # Of each shape.
    part: Indices  # Of each shape.
    names: list[str]  # Of the parts.
    looseness: Array  # Of each shape.
    foot: Array  # The robot's root, as one capsule.

    def distances(self, obstacle: Obstacle, count: int, shapes: Flags) -> Array:
        """Return the (count, shape) distances in the first samples. They are infinite but for `shapes`."""
        counts = np.diff(self.first_capsule, append=self.capsules.shape[1])
        chosen = np.repeat(shapes, counts)
        distances = np.full((count, len(chosen)), math.inf)
        distances[:, chosen] = distances_to(obstacle, self.capsules[:count, chosen])
        return np.minimum.reduceat(distances, self.first_capsule, axis=1)

    def of_parts(self, shapes: Flags) -> Flags:
        """Return all shapes of the parts that have one of `shapes`, along the last axis."""
        firsts = np.flatnonzero(np.diff(self.part, prepend=-1))
        return np.asarray(np.logical_or.reduceat(shapes, firsts, axis=-1)[..., self.part])


def obstacle_margins(
    samples: Samples, obstacle: Obstacle, checked: Flags, margin: float, overlaps: Overlaps
) -> Array:
    """Return each shape's margin, as `Shapes.margins` has it, and fill in `overlaps`."""
    margins = np.where(checked, margin, -math.inf)
    if isinstance(obstacle, PointCloud):
        return margins
    if isinstance(obstacle, Surface):  # No distance from a mesh is excused, since it may have walls too.
        from_foot, stays_near = distances_to(obstacle, samples.foot)[0], False
    else:
        from_foot, stays_near = compile_kernel(_glance)(
            obstacle._solid, samples.foot, samples.capsules, margin
        )
    depths: dict[int, float] = {}
    if isinstance(obstacle, _MOUNTS) and abs(from_foot) < 3 * _PLAY:
        depths = _ease_shoulder(samples, obstacle, margins, margin)
    if stays_near and not obstacle.velocity.any():
        depths |= _excuse_constant(samples, obstacle, margins, margin)
    for shape, depth in depths.items():
        name = samples.names[samples.part[shape]]
        is_notable = depth > samples.looseness[shape] + _NOTABLE
        overlaps[name] = max(overlaps.get(name, 0.0), depth if is_notable else 0.0)
    return margins


def _glance(solid: Solid, foot: Matrix, capsules: Matrices, margin: float) -> tuple[float, bool]:
    """Return a solid's distance from the robot's foot, and whether a shape is near it in two samples.

    Those rule out nearly every obstacle.
    """
    stays_near = False
    for row in range(capsules.shape[1]):
        if to_solid(solid, capsules[0], row) < margin and to_solid(solid, capsules[1], row) < margin:
            stays_near = True
    return to_solid(solid, foot, 0), stays_near


def fixed_link_margins(samples: Samples, solid: Obstacle, margins: Array, margin: float) -> Array:
    """Lower the `margins` from a solid that the robot's own file fixes to the world."""
    _ease_shoulder(samples, solid, margins, margin)
    # A link that is inside it nearly always was built so, as a carriage is round its rail.
    inside = samples.of_parts(samples.distances(solid, 2, margins > -math.inf) < margin).any(axis=0)
    touching = samples.distances(solid, SAMPLES, inside & (margins > -math.inf)) <= np.minimum(margins, 0.0)
    return np.where(samples.of_parts(touching).sum(axis=0) > ALWAYS, -math.inf, margins)


def _ease_shoulder(samples: Samples, mount: Obstacle, margins: Array, margin: float) -> dict[int, float]:
    """Lower the margins of the shapes that can never get far from the table or wall that carries them.

    Return the depth of each that is deep in it.
    """
    # A few samples show of most links that they often get far enough.
    close = samples.distances(mount, 3 * _OFTEN, margins > -math.inf) < 2 * margin + _PLAY
    near = ((~samples.of_parts(close)).sum(axis=0) < _OFTEN) & (margins > -math.inf)
    least, most = np.sort(samples.distances(mount, SAMPLES, near)[:, near], axis=0)[[0, -_OFTEN]]
    looseness = samples.looseness[near]
    # A shape that is true to its link, and can be clear, must stay so.
    play = np.where((looseness == 0) & (most > 0), 0.0, _PLAY)
    # Those on the rim of a joint's housing take turns to be near, but none of them can reach the mount.
    eased = np.minimum(np.minimum(most / 2, most - play), np.where(least > 0, least / 2, math.inf))
    # A deeper overlap is excused only if the joints hardly change it.
    is_deep = most <= -_PLAY - looseness
    is_steady = most - least < _PLAY / 2
    margins[near] = np.where(is_deep & ~is_steady, margins[near], np.minimum(eased, margins[near]))
    is_sunk = is_steady & (most < -looseness - _NOTABLE)
    return dict(zip(np.flatnonzero(near)[is_sunk].tolist(), -most[is_sunk], strict=True))


def _excuse_constant(samples: Samples, solid: Obstacle, margins: Array, margin: float) -> dict[int, float]:
    """Lower the margins of the shapes that are within it at a distance that no joint changes.

    Return the depth of each of them.
    """
    constant = margins >= margin  # The rest are not checked, or are eased already.
    for count in (2, SAMPLES):
        distances = samples.distances(solid, count, constant)
        constant &= distances.max(axis=0) < np.minimum(distances.min(axis=0) + _CONSTANT, margin)
        if not constant.any():
            return {}
    gaps = distances[0, constant]
    margins[constant] = np.where(gaps > 0, gaps / 2, -math.inf)
    return dict(zip(np.flatnonzero(constant).tolist(), -gaps, strict=True))
