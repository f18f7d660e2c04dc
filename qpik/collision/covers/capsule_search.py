"""Finding few capsules that hold one set of points, the targets, and none of another, the shell.

A capsule is as thick as the shell lets it be, so only its ends are searched, by random steps that are kept
if they hold more. Each capsule in turn goes after the targets that no other holds. A target that stays out
weighs more with every round, until some capsule gives up others for it.
"""

import functools
import math

import numpy as np

from qpik.collision.geometry.distances import along, nearest_fraction
from qpik.collision.geometry.rows import read, write
from qpik.compiled import (
    LANES,
    Array,
    Flags,
    Indices,
    Lanes,
    Matrices,
    Matrix,
    Random,
    compile_kernel,
    in_lane,
    inline,
    kernel,
    load_lanes,
    uniform,
)
from qpik.spatial.vectors import Triple, add, dot, subtract

# A new capsule is the best of those that grow from so many seeds, in so many stages.
_SEEDS = 2
_STAGES = 4
# Random steps in each stage, and for each capsule in each round of mending.
_STEPS_TO_GROW = 300
_STEPS_TO_MEND = 200
# How far a capsule may spread in one round, in tolerances.
_SEARCH_RADIUS = 3.0
# A target just outside a capsule counts for this much of one inside, so that the search feels a slope.
_NEAR_MISS = 0.3
# What a target's weight is multiplied by for each round that it stays out.
_INSISTENCE = 1.5
_BLOCK = 1024


class CapsuleSearch:
    """The capsules so far, (N, 7). The shell is `tolerance` from a solid of this `size`, in m."""

    def __init__(self, targets: Array, shell: Array, tolerance: float, size: float) -> None:
        self.capsules = np.zeros((0, 7))
        self._tolerance = tolerance
        self._size = size
        self._random = Random(state=0)
        self._rng = np.random.default_rng(0)
        self._targets = np.zeros((0, 3))
        self._weights = np.zeros(0)
        self._shell = np.zeros((0, 3))
        self.add(targets, shell)

    def add(self, targets: Array, shell: Array) -> None:
        """Take on more points, and thin the capsules to suit."""
        self._targets = np.concatenate([self._targets, targets])
        self._weights = np.concatenate([self._weights, np.ones(len(targets))])
        self._shell = np.concatenate([self._shell, shell])
        self.capsules[:, 6] += gaps(self.capsules, self._shell).min(axis=1)

    def complete(self, most: int, rounds: int) -> bool:
        """Hold every target, by `rounds` of mending before each new capsule. Fail beyond `most` capsules."""
        while not self.mend(rounds):
            if len(self.capsules) == most:
                return False
            left = np.asarray((gaps(self.capsules, self._targets) > 0).all(axis=0))
            seeds = self._rng.choice(self._targets[left], _SEEDS)
            grown = [self._grow(each, left) for each in seeds]
            self.capsules = np.vstack([self.capsules, max(grown, key=lambda each: each[0])[1]])
        return True

    def mend(self, rounds: int) -> bool:
        """Move the capsules, for up to so many rounds, and tell whether they hold every target."""
        held = gaps(self.capsules, self._targets) <= 0
        if len(held):
            for _ in range(rounds):
                counts = held.sum(axis=0)
                if counts.all():
                    break
                self._weights = np.where(counts == 0, _INSISTENCE * self._weights, self._weights**0.98)
                # Only those near a target that is out can do anything about it.
                near = (
                    gaps(self.capsules, self._targets[counts == 0]).min(axis=1)
                    < _SEARCH_RADIUS * self._tolerance
                )
                for index in self._rng.permutation(np.flatnonzero(near)):
                    counts -= held[index]
                    search_radius = _SEARCH_RADIUS * self._tolerance
                    self.capsules[index] = self._improve(
                        self.capsules[index], counts == 0, _STEPS_TO_MEND, search_radius
                    )[1]
                    held[index] = gaps(self.capsules[index : index + 1], self._targets)[0] <= 0
                    counts += held[index]
        return bool(held.any(axis=0).all())

    def prune(self, rounds: int) -> None:
        """Drop capsules for as long as the others can take over, each within so many rounds."""
        while len(self.capsules) > 1:
            before = self.capsules
            held = gaps(self.capsules, self._targets) <= 0
            self.capsules = np.delete(before, (held & (held.sum(axis=0) == 1)).sum(axis=1).argmin(), axis=0)
            if not self.mend(rounds):
                self.capsules = before
                return

    def _grow(self, seed: Array, wanted: Flags) -> tuple[float, Array]:
        score = 0.0
        capsule = np.array([*seed, *seed, 0.0])
        for _ in range(_STAGES):
            score, capsule = self._improve(
                capsule, wanted, _STEPS_TO_GROW, _SEARCH_RADIUS * self._tolerance + self._size / 8
            )
        return score, capsule

    def _improve(
        self, capsule: Array, wanted: Flags, steps: int, search_radius: float
    ) -> tuple[float, Array]:
        """Search among the capsules within `search_radius` m of this one, where few points matter."""
        result = capsule[None].copy()
        near = wanted & (gaps(result, self._targets)[0] < search_radius)
        shell = self._shell[gaps(result, self._shell)[0] < search_radius]
        points = _pack(self._targets[near], self._weights[near]), _pack(shell, np.zeros(len(shell)))
        return compile_kernel(_hill_climb)(
            result, *points, self._tolerance, search_radius, steps, self._random
        ), result[0]


def gaps(capsules: Array, points: Array) -> Array:
    """Return the (N, M) distances of (M, 3) points from (N, 7) capsules. They are negative inside."""
    result = np.empty((len(capsules), len(points)))
    compile_kernel(_fill_gaps)(np.ascontiguousarray(capsules), np.ascontiguousarray(points.T), result)
    return result


def _fill_gaps(capsules: Matrix, columns: Matrix, result: Matrix) -> None:
    for row in range(len(capsules)):
        start = read(capsules, row, 0)
        radius = capsules[row, 6]
        span = subtract(read(capsules, row, 3), start)
        for index in range(columns.shape[1]):
            point = columns[0, index], columns[1, index], columns[2, index]
            result[row, index] = math.sqrt(_square(start, span, point)) - radius


def nearest_capsules(capsules: Array, items: Array) -> tuple[Indices, Array]:
    """Return, for each of (M, 3) points or (M, 3, 3) triangles, the nearest capsule and its gap.

    A triangle's gap is that of its farthest corner. Blocks keep the distances in the processor's cache.
    """
    corners = items if items.ndim == 3 else items[:, None]
    holders = np.zeros(len(items), np.int64)
    least = np.full(len(items), math.inf)
    for first in range(0, len(items), _BLOCK):
        rows = slice(first, first + _BLOCK)
        block = functools.reduce(np.maximum, (gaps(capsules, each) for each in corners[rows].swapaxes(0, 1)))
        least[rows] = block.min(axis=0)
        holders[rows] = (block == least[rows]).argmax(axis=0)
    return holders, least


def _pack(points: Array, weights: Array) -> Array:
    """Return (block, 4, lane): points and their weights, filled up with far points of no weight."""
    rows = np.vstack(
        [np.column_stack([points, weights]), np.tile([1e9, 0, 0, 0], (LANES - len(points) % LANES, 1))]
    )
    return np.ascontiguousarray(rows.reshape(-1, LANES, 4).transpose(0, 2, 1))


@inline
def _square(start: Triple, span: Triple, point: Triple) -> float:
    offset = subtract(point, along(start, span, nearest_fraction(start, span, point)))
    return dot(offset, offset)


@inline
def _squares(start: Triple, span: Triple, points: Matrices, block: int) -> Lanes:
    return _square(
        start,
        span,
        (load_lanes(points, block, 0), load_lanes(points, block, 1), load_lanes(points, block, 2)),
    )


@kernel
def _score(
    start: Triple, end: Triple, targets: Matrices, shell: Matrices, tolerance: float, thickest: float
) -> tuple[float, float]:
    """Return the weight that the thickest capsule between two ends holds, and its radius."""
    span = subtract(end, start)
    least = _squares(start, span, shell, 0)
    for block in range(1, len(shell)):
        least = min(least, _squares(start, span, shell, block))
    square = max(thickest, 0.0) ** 2
    total = 0.0 * least
    score = 0.0
    for lane in range(LANES):
        square = min(square, in_lane(least, lane))
    slope = 1 / ((2 * math.sqrt(square) + tolerance) * tolerance)
    for block in range(len(targets)):
        inside = (square - _squares(start, span, targets, block)) * slope  # In tolerances, roughly.
        share = min(max(1e6 * inside, 0.0), 1.0) + _NEAR_MISS * min(max(1.0 + inside, 0.0), 1.2)
        total = total + load_lanes(targets, block, 3) * share
    for lane in range(LANES):
        score += in_lane(total, lane)
    return score, math.sqrt(square)


def _hill_climb(
    capsule: Matrix,
    targets: Matrices,
    shell: Matrices,
    tolerance: float,
    search_radius: float,
    steps: int,
    random: Random,
) -> float:
    start = read(capsule, 0, 0)
    end = read(capsule, 0, 3)
    shortest = tolerance / 10
    first = start
    last = end
    thickest = capsule[0, 6] + search_radius
    best, radius = _score(start, end, targets, shell, tolerance, thickest)
    for step in range(steps):
        length = shortest * max(2 * search_radius / shortest, 1.0) ** (uniform(random) ** 2)
        move = (
            length * (uniform(random) - 0.5),
            length * (uniform(random) - 0.5),
            length * (uniform(random) - 0.5),
        )
        if step % 4 == 3:  # Along its own axis, which few random steps are.
            move = along((0.0, 0.0, 0.0), subtract(end, start), 0.6 * (uniform(random) - 0.5))
        ends = int(3 * uniform(random))
        one, two = start if ends == 0 else add(start, move), end if ends == 1 else add(end, move)
        strayed = max(_square(first, subtract(last, first), one), _square(first, subtract(last, first), two))
        score, thickness = _score(one, two, targets, shell, tolerance, thickest - math.sqrt(strayed))
        if score > best:
            best = score
            radius = thickness
            start = one
            end = two
    write(capsule, 0, 0, start)
    write(capsule, 0, 3, end)
    capsule[0, 6] = radius
    return best
