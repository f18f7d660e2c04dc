"""A robot's shapes as flat arrays, and which pairs of them are worth keeping apart."""

import itertools
import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qpik.collision.close_links import Allowances
from qpik.collision.contacts import Shapes
from qpik.collision.covering import Cover
from qpik.collision.obstacles import CAPSULE, Obstacle
from qpik.collision.sampling import (
    between_capsules,
    body_poses,
    place_capsules,
    sample_configurations,
    segment_distances,
)
from qpik.compiled import Array
from qpik.model.access import description_of, frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above

_SAMPLES = 300
# The most margin between close links, in m. More would cost a wrist much of its range.
_CLOSE_MARGIN = 0.003
# How much deeper than usual a shape may go, in m, into a table that its loose cover always touches.
_PLAY = 0.01


class Part(NamedTuple):
    """A link, or an object that is held."""

    name: str
    frame: str | None
    cover: Cover
    held: bool = False


class Layout:
    """What can be worked out once for a robot and its parts. Workspaces share it, and never change it.

    Attributes:
        part: For each shape, its index in `parts`.
        lever: For each joint, the farthest that a unit of its motion moves any shape, in m.
    """

    def __init__(self, robot: Robot, parts: Sequence[Part]) -> None:
        self.parts, self._tree, tree = parts, tree_of(robot), tree_of(robot)
        self._root = robot.fk(robot.home, description_of(robot).root)[:3, 3]
        self._frames = [frame_index(robot, part.frame) for part in parts]
        capsules = [
            part.cover.moved(tree.frame_placement[frame]).capsules
            for part, frame in zip(parts, self._frames, strict=True)
        ]
        counts, bodies = [len(each) for each in capsules], tree.frame_body[self._frames]
        self.part, self._first = np.repeat(np.arange(len(parts)), counts), np.cumsum([0, *counts])
        every = np.concatenate(capsules)
        self._body, self._radius = bodies[self.part], every[:, 6].copy()
        self._local = np.column_stack([every[:, :3], every[:, 3:6] - every[:, :3]])
        self._spheres = np.array([_bounding_sphere(each) for each in capsules])

        poses = body_poses(robot, sample_configurations(robot, _SAMPLES))
        self._samples = [
            place_capsules(each, poses[:, body]) for each, body in zip(capsules, bodies, strict=True)
        ]
        self.lever = self._measure_levers(poses, robot.dof)
        self._link_pairs, self._pairs = np.zeros((0, 4), np.int64), np.zeros((0, 4))

    def pair_up(self, ignored: Collection[frozenset[object]], allowances: Allowances, margin: float) -> None:
        """Choose the pairs within the robot: not neighbours, those ignored or those that always touch."""
        link_pairs, pairs, count = [], [self._pairs], 0
        for one, two in itertools.combinations(range(len(self.parts)), 2):
            names = self.parts[one].name, self.parts[two].name
            if self._neighbours(one, two) or frozenset(names) in ignored:
                continue
            distances = np.sort(between_capsules(self._samples[one], self._samples[two]), axis=0)
            allowance = allowances.get(names, np.zeros(distances.shape[1:]))
            maximum = distances[_SAMPLES * 19 // 20] + allowance
            rows, columns = kept = np.nonzero((maximum > 0) & (allowance < math.inf))
            # Some shapes can never get as far apart as the margin.
            margins = np.minimum(
                maximum[kept] / 2, min(margin, _CLOSE_MARGIN) if names in allowances else margin
            )
            near, far = rows + self._first[one], columns + self._first[two]
            radii = self._radius[near] + self._radius[far] - allowance[kept]
            if len(rows):
                pairs.append(np.column_stack([near, far, margins, radii]))
                link_pairs.append((one, two, count, count := count + len(rows)))
        self._link_pairs, self._pairs = np.array(link_pairs, np.int64).reshape(-1, 4), np.concatenate(pairs)

    def margins(self, obstacle: Obstacle, ignored: Collection[frozenset[object]], margin: float) -> Array:
        """Return each shape's margin from an obstacle, as `Shapes.margins` has it."""
        margins, solid, fixed = np.full(len(self.part), margin), obstacle._solid, self._body == 0
        rotation, origin = solid.pose[:3, :3], solid.pose[:3, 3]
        foot = (self._root - origin)[None] @ rotation
        if (
            solid.kind != CAPSULE
            and abs(segment_distances(solid.kind, foot, 0 * foot, solid.extent)[0]) < 3 * _PLAY
        ):
            # The robot is mounted on this table or wall, and its shoulder can never get far from it.
            placed = np.concatenate(self._samples, axis=1)
            starts, spans = (
                (placed[..., :3] - origin) @ rotation,
                (placed[..., 3:6] - placed[..., :3]) @ rotation,
            )
            distances = np.sort(segment_distances(solid.kind, starts, spans, solid.extent), axis=0)
            maximum = distances[_SAMPLES * 19 // 20] - self._radius
            shallow = maximum > -_PLAY - np.array([part.cover.looseness for part in self.parts])[self.part]
            margins[shallow] = np.minimum(margin, np.minimum(maximum / 2, maximum - _PLAY))[shallow]
        skipped = np.array([frozenset((part.name, obstacle)) in ignored for part in self.parts])
        margins[fixed | skipped[self.part]] = -math.inf
        return margins

    def new_shapes(self, margins: Sequence[Array]) -> Shapes:
        """Return a workspace for kernels, given the `margins` for each obstacle."""
        return Shapes(
            body=self._body,
            local=self._local,
            placed=self._local.copy(),
            radius=self._radius,
            bound=self._radius + np.linalg.norm(self._local[:, 3:], axis=1) / 2,
            first=self._first,
            local_center=self._spheres,
            center=self._spheres.copy(),
            link_bound=self._spheres[:, 3].copy(),
            link_pairs=self._link_pairs,
            pairs=self._pairs[:, :2].astype(np.int64),
            pair_margin=self._pairs[:, 2].copy(),
            pair_radii=self._pairs[:, 3].copy(),
            margins=np.array(margins).reshape(-1, len(self.part)),
        )

    def _neighbours(self, one: int, two: int) -> bool:
        tree = self._tree
        first, second = tree.frame_body[[self._frames[one], self._frames[two]]]
        if self.parts[two].held:  # It may well hit the wrist, but it has to touch the fingers.
            return bool(first == second or second in bodies_above(tree, self._frames[one]))
        return bool(first == second or tree.parent[first] == second or tree.parent[second] == first)

    def _measure_levers(self, poses: Array, dof: int) -> Array:
        tree = self._tree
        levers = np.zeros(len(tree.parent))
        for frame, capsules in zip(self._frames, self._samples, strict=True):
            ends = capsules[..., :6].reshape(len(poses), -1, 3)
            for body in bodies_above(tree, frame):
                arms = np.cross(poses[:, body, None, :3, 2], ends - poses[:, body, None, :3, 3])
                longest = 1.0 if tree.slides[body] else np.linalg.norm(arms, axis=2).max()
                levers[body] = max(levers[body], longest)
        # Samples fall a little short of the true greatest.
        return np.asarray(np.bincount(tree.variable, 1.1 * levers * np.abs(tree.multiplier), dof), float)


def _bounding_sphere(capsules: Array) -> list[float]:
    ends, radii = capsules[:, :6].reshape(-1, 3), np.repeat(capsules[:, 6], 2)
    center = (ends.min(axis=0) + ends.max(axis=0)) / 2
    return [*center, (np.linalg.norm(ends - center, axis=1) + radii).max()]
