"""A robot's shapes as flat arrays, and which pairs of them are worth keeping apart."""

import itertools
import math
import weakref
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from qpik.collision.covers.close_links import Allowances
from qpik.collision.covers.covering import Cover
from qpik.collision.covers.sampling import (
    between_capsules,
    distances_to,
    place_capsules,
    sample_configurations,
)
from qpik.collision.geometry.obstacles import Box, Cylinder, HalfSpace, Obstacle
from qpik.collision.geometry.surface import Surface
from qpik.collision.scene.shapes import Shapes
from qpik.compiled import Array
from qpik.model.access import body_poses, description_of, frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above, joined_to

_SAMPLES = 300
_ALWAYS = _SAMPLES * 19 // 20  # What holds in more samples than this is taken to hold in all.
# The most margin between close links, in m. More would cost a wrist much of its range.
_CLOSE_MARGIN = 0.003
# How much deeper than usual a shape may go, in m, into a table that its loose cover always touches.
_PLAY = 0.01
# What a robot can be mounted on.
_MOUNTS = (Box, Cylinder, HalfSpace, Surface)
# The layouts that are kept for each robot. Each object that it picks up makes another.
_KEPT = 8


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
        lever: For each joint, about the farthest that a unit of its motion moves any shape, in m.
        core: As in `Sweep`, as are `next_shape` and `pair_room`.
    """

    def __init__(self, robot: Robot, parts: Sequence[Part]) -> None:
        self.parts = parts
        self._tree = tree = tree_of(robot)
        self._rules = description_of(robot).contacts
        self._scenery = {each.name for each in description_of(robot).scenery}
        foot = robot.fk(robot.home, description_of(robot).root)[:3, 3]
        self._root = np.array([[*foot, *foot, 0.0]])
        self._frames = [frame_index(robot, part.frame) for part in parts]
        capsules = [
            part.cover.moved(tree.frame_placement[frame]).capsules
            for part, frame in zip(parts, self._frames, strict=True)
        ]
        counts = [len(each) for each in capsules]
        bodies = tree.frame_body[self._frames]
        self.part = np.repeat(np.arange(len(parts)), counts)
        self._first = np.cumsum([0, *counts])
        every = np.concatenate(capsules)
        self._radius = every[:, 6].copy()
        self._body = bodies[self.part]
        self._local = np.column_stack([every[:, :3], every[:, 3:6] - every[:, :3]])
        self._spheres = np.array([_bounding_sphere(each) for each in capsules])
        ends = (
            each[:, :6].reshape(-1, 3) - sphere[:3]
            for each, sphere in zip(capsules, self._spheres, strict=True)
        )
        self.core = np.array([np.linalg.norm(each, axis=1).max() for each in ends])

        poses = body_poses(robot, sample_configurations(robot, _SAMPLES))
        self._samples = [
            place_capsules(each, poses[:, body]) for each, body in zip(capsules, bodies, strict=True)
        ]
        self.lever = self._measure_levers(poses, robot.dof)
        self._link_pairs = np.zeros((0, 4), np.int64)
        self._pairs = np.zeros((0, 5))
        self.next_shape = np.zeros(0, np.int64)
        self.pair_room = np.zeros(0)
        self._placed = np.concatenate(self._samples, axis=1)

    def pair_up(self, ignored: Collection[frozenset[object]], allowances: Allowances, margin: float) -> None:
        """Choose the pairs within the robot: not neighbours, those ignored or those that always touch."""
        link_pairs = []
        pairs = [self._pairs]
        count = 0
        following = [self.next_shape]
        for one, two in itertools.combinations(range(len(self.parts)), 2):
            names = self.parts[one].name, self.parts[two].name
            if not self._may_meet(one, two) or frozenset(names) in ignored:
                continue
            sampled = between_capsules(self._samples[one], self._samples[two])
            distances = np.sort(sampled, axis=0)
            allowance = allowances.get(names, np.zeros(distances.shape[1:]))
            maximum = distances[_ALWAYS] + allowance
            rows, columns = kept = np.nonzero((maximum > 0) & (allowance < math.inf))
            # Where one link turns within another, their shapes overlap by turns.
            if (sampled[:, rows, columns] + allowance[kept] <= 0).any(axis=1).sum() > _ALWAYS:
                continue
            # Some shapes can never get as far apart as the margin.
            margins = np.minimum(
                maximum[kept] / 2, min(margin, _CLOSE_MARGIN) if names in allowances else margin
            )
            near = rows + self._first[one]
            far = columns + self._first[two]
            radii = self._radius[near] + self._radius[far] - allowance[kept]
            # A pair that is often near has little room to spare.
            room = np.maximum((distances[_SAMPLES // 4] + allowance)[kept] - margins, 0.0) / 4
            if len(rows):
                pairs.append(np.column_stack([near, far, margins, radii, room]))
                following.append(count + np.searchsorted(near, near, side="right"))
                link_pairs.append((one, two, count, count := count + len(rows)))
        self._link_pairs = np.array(link_pairs, np.int64).reshape(-1, 4)
        self._pairs = np.concatenate(pairs)
        self.next_shape = np.concatenate(following)
        self.pair_room = self._pairs[:, 4].copy()

    def margins(self, obstacle: Obstacle, ignored: Collection[frozenset[object]], margin: float) -> Array:
        """Return each shape's margin from an obstacle, as `Shapes.margins` has it."""
        margins = np.where(self._body == 0, -math.inf, margin)
        if isinstance(obstacle, _MOUNTS) and abs(distances_to(obstacle, self._root)[0]) < 3 * _PLAY:
            self._ease_shoulder(obstacle, margins, margin)
        if self._rules and obstacle.name in self._scenery:
            checked = np.array([self._rules.checks(part.name, obstacle.name) for part in self.parts])
            margins[~checked[self.part]] = -math.inf
        for pair in ignored:
            if obstacle in pair:
                margins[np.array([part.name in pair for part in self.parts])[self.part]] = -math.inf
        return margins

    def _ease_shoulder(self, mount: Obstacle, margins: Array, margin: float) -> None:
        """Lower the margins of the shapes that can never get far from the table or wall that carries them."""
        # A few samples show of most links that they often get far enough.
        often = _SAMPLES - _ALWAYS
        gaps = np.minimum.reduceat(distances_to(mount, self._placed[: 3 * often]), self._first[:-1], axis=1)
        seldom_far = (gaps >= 2 * margin + _PLAY).sum(axis=0) < often
        near = np.flatnonzero(seldom_far[self.part] & (self._body != 0))
        least, maximum = np.sort(distances_to(mount, self._placed[:, near]), axis=0)[[0, -often]]
        looseness = np.array([part.cover.looseness for part in self.parts])[self.part[near]]
        # A shape that is true to its link, and can be clear, must stay so.
        play = np.where((looseness == 0) & (maximum > 0), 0.0, _PLAY)
        eased = np.minimum(np.minimum(maximum / 2, maximum - play), np.where(least > 0, least / 2, math.inf))
        # Those on the rim of a joint's housing take turns to be near, but none of them can reach the mount.
        margins[near] = np.where(maximum > -_PLAY - looseness, np.minimum(eased, margin), margin)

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

    def _may_meet(self, one: int, two: int) -> bool:
        """Go by the rules of the robot's file, if it has any. Neighbours meet only if it insists."""
        rules = self._rules
        names = self.parts[one].name, self.parts[two].name
        if rules is None or not rules.colliders.keys() >= set(names):
            return not self._neighbours(one, two)
        insists = frozenset(names) in rules.explicit or not rules.filters_parents
        apart = self._body[self._first[one]] != self._body[self._first[two]]
        return rules.checks(*names) and (bool(apart) if insists else not self._neighbours(one, two))

    def _neighbours(self, one: int, two: int) -> bool:
        tree = self._tree
        first, second = tree.frame_body[[self._frames[one], self._frames[two]]]
        if self.parts[two].held:  # It may well hit the wrist, but it has to touch the fingers.
            return bool(first == second or second in bodies_above(tree, self._frames[one]))
        return bool(first == second or joined_to(tree, max(first, second)) == min(first, second))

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


_layouts: "weakref.WeakKeyDictionary[Robot, dict[object, Layout]]" = weakref.WeakKeyDictionary()


def lay_out(
    robot: Robot,
    parts: Sequence[Part],
    links: frozenset[frozenset[object]],
    allowances: Allowances,
    self_margin: float | None,
) -> Layout:
    """Return the layout of these parts, which scenes share. Pairs of `links` are not checked, and none is
    without a `self_margin`.
    """
    key = (
        tuple(
            (part.name, part.frame, part.held, part.cover.looseness, part.cover.capsules.tobytes())
            for part in parts
        ),
        tuple((pair, each.tobytes()) for pair, each in allowances.items()),
        links,
        self_margin,
    )
    known = _layouts.get(robot, {})
    if (layout := known.get(key)) is None:
        layout = Layout(robot, parts)
        if self_margin is not None:
            layout.pair_up(links, allowances, self_margin)
        _layouts[robot] = dict([*known.items(), (key, layout)][-_KEPT:])
    return layout


def _bounding_sphere(capsules: Array) -> list[float]:
    ends = capsules[:, :6].reshape(-1, 3)
    radii = np.repeat(capsules[:, 6], 2)
    center = (ends.min(axis=0) + ends.max(axis=0)) / 2
    return [*center, (np.linalg.norm(ends - center, axis=1) + radii).max()]
