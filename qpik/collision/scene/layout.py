"""A robot's shapes as flat arrays, and which pairs of them are worth keeping apart."""

import functools
import itertools
import math
import weakref
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from qpik.collision.covers.close_links import MAX_JOINTS, Allowances
from qpik.collision.covers.covering import Cover
from qpik.collision.covers.sampling import (
    between_capsules,
    distances_to,
    place_capsules,
    sample_configurations,
)
from qpik.collision.geometry.obstacles import Obstacle
from qpik.collision.scene.held import HeldSolids, edges_of
from qpik.collision.scene.margins import ALWAYS, SAMPLES, Samples, fixed_link_margins
from qpik.collision.scene.shapes import Shapes
from qpik.compiled import Array, Flags
from qpik.model.access import body_poses, description_of, frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above, joined_to

# The most margin between close links, in m. More would cost a wrist much of its range.
_CLOSE_MARGIN = 0.003
# The layouts that are kept for each robot. Each object that it picks up makes another.
_KEPT = 8


class Part(NamedTuple):
    """A link, or an object that is held."""

    name: str
    frame: str | None
    cover: Cover
    held: bool = False


class _Placed(NamedTuple):
    """A part's capsules, or one of its exact solids, in the frame of its body."""

    name: str
    frame: int
    body: int
    cover: Cover
    held: bool


class Layout:
    """What can be worked out once for a robot and its parts. Workspaces share it, and never change it.

    Attributes:
        names: Of the links of `Shapes`.
        part: For each shape, its link there.
        lever: For each joint, about the farthest that a unit of its motion moves any shape, in m.
        core: As in `Sweep`, as are `next_shape` and `pair_room`.
        held: The boxes and cylinders that move with the robot, or None if there are none.
        fixed_links: The solids that do not move, each with the name of its link. They count as obstacles.
        fixed_margins: The margins from each of those that is checked at all.
    """

    def __init__(self, robot: Robot, parts: Sequence[Part], off: Collection[str]) -> None:
        """The links that are `off` are checked against no obstacle."""
        self._tree = tree_of(robot)
        self._rules = description_of(robot).contacts
        self._scenery = {each.name for each in description_of(robot).scenery}
        self._parts, self._fixed = _place(robot, parts)
        self.names = [part.name for part in self._parts]
        self.fixed_links = {part.cover.solids[0]: part.name for part in self._fixed}
        self.fixed_margins: dict[Obstacle, Array] = {}

        capsules = [part.cover.capsules for part in self._parts]
        counts = [len(each) for each in capsules]
        self.part = np.repeat(np.arange(len(counts)), counts)
        self._first = np.cumsum([0, *counts])
        every = np.concatenate(capsules)
        self._radius = every[:, 6].copy()
        self._body = np.array([part.body for part in self._parts], np.int64)[self.part]
        self._local = np.column_stack([every[:, :3], every[:, 3:6] - every[:, :3]])
        self._meets_obstacles: Flags = (self._body != 0) & ~np.isin(self.names, list(off))[self.part]

        outlines = [_outline(part.cover) for part in self._parts]
        self._spheres = np.array([_bounding_sphere(each) for each in outlines])
        ends = (
            each[:, :6].reshape(-1, 3) - sphere[:3]
            for each, sphere in zip(outlines, self._spheres, strict=True)
        )
        self.core = np.array([np.linalg.norm(each, axis=1).max() for each in ends])

        self._poses = body_poses(robot, sample_configurations(robot, SAMPLES))
        self._sampled = [
            place_capsules(each, self._poses[:, part.body])
            for each, part in zip(outlines, self._parts, strict=True)
        ]
        self.samples = self._gather_samples(robot)
        self.lever = self._measure_levers(robot.dof)
        self.held = self._gather_solids()
        self._link_pairs = np.zeros((0, 4), np.int64)
        self._pairs = np.zeros((0, 5))
        self.next_shape = np.zeros(0, np.int64)
        self.pair_room = np.zeros(0)

    def pair_up(self, ignored: Collection[frozenset[object]], allowances: Allowances, margin: float) -> None:
        """Choose the pairs within the robot: not neighbours, those ignored or those that always touch."""

        def is_checked(first: _Placed, second: _Placed) -> bool:
            return frozenset((first.name, second.name)) not in ignored and self._may_meet(first, second)

        link_pairs = []
        pairs = [self._pairs]
        following = [self.next_shape]
        count = 0
        for (one, first), (two, second) in itertools.combinations(enumerate(self._parts), 2):
            if not is_checked(first, second):
                continue
            if second.cover.solids:  # Solids come last.
                self._pair_with_solid(one, two, margin)
            elif len(rows := self._pair_capsules(one, two, allowances, margin)):
                pairs.append(rows)
                following.append(count + np.searchsorted(rows[:, 0], rows[:, 0], side="right"))
                link_pairs.append((one, two, count, count + len(rows)))
                count += len(rows)
        self._link_pairs = np.array(link_pairs, np.int64).reshape(-1, 4)
        self._pairs = np.concatenate(pairs)
        self.next_shape = np.concatenate(following)
        self.pair_room = self._pairs[:, 4].copy()

        for fixed in self._fixed:
            margins = [
                self._fixed_margin(each, margin) if is_checked(fixed, each) else -math.inf
                for each in self._parts
            ]
            (solid,) = fixed.cover.solids
            if max(margins) > -math.inf:
                self.fixed_margins[solid] = fixed_link_margins(
                    self.samples, solid, np.array(margins)[self.part], margin
                )

    def checked(self, obstacle: Obstacle, may_touch: Collection[str]) -> Flags:
        """Tell which shapes are checked against an obstacle."""
        rules = self._rules if obstacle.name in self._scenery else None
        if rules is None and not may_touch:
            return self._meets_obstacles
        parts = [
            name not in may_touch and (rules is None or rules.checks(name, obstacle.name))
            for name in self.names
        ]
        return np.asarray(self._meets_obstacles & np.array(parts)[self.part])

    def new_shapes(self, margins: Sequence[Array]) -> Shapes:
        """Return a workspace for kernels, given the `margins` for each obstacle."""
        return Shapes(
            **self._constants,
            placed=self._local.copy(),
            center=self._spheres.copy(),
            margins=np.array(margins).reshape(-1, len(self.part)),
        )

    @functools.cached_property
    def _constants(self) -> dict[str, Any]:
        """The fields of `Shapes` that no kernel writes to."""
        return {
            "body": self._body,
            "local": self._local,
            "radius": self._radius,
            "bound": self._radius + np.linalg.norm(self._local[:, 3:], axis=1) / 2,
            "first": self._first,
            "local_center": self._spheres,
            "link_bound": self._spheres[:, 3].copy(),
            "link_pairs": self._link_pairs,
            "pairs": self._pairs[:, :2].astype(np.int64),
            "pair_margin": self._pairs[:, 2].copy(),
            "pair_radii": self._pairs[:, 3].copy(),
        }

    def _pair_capsules(self, one: int, two: int, allowances: Allowances, margin: float) -> Array:
        """Return a row for each pair of two links' capsules: their indices, margin, radii and room."""
        names = self.names[one], self.names[two]
        sampled = between_capsules(self._sampled[one], self._sampled[two])
        distances = np.sort(sampled, axis=0)
        allowance = allowances.get(names, np.zeros(distances.shape[1:]))
        most = distances[ALWAYS] + allowance
        rows, columns = kept = np.nonzero((most > 0) & (allowance < math.inf))
        # Where one link turns within another, their shapes overlap by turns.
        if (sampled[:, rows, columns] + allowance[kept] <= 0).any(axis=1).sum() > ALWAYS:
            return np.zeros((0, 5))
        # Some shapes can never get as far apart as the margin.
        margins = np.minimum(most[kept] / 2, min(margin, _CLOSE_MARGIN) if names in allowances else margin)
        near = rows + self._first[one]
        far = columns + self._first[two]
        radii = self._radius[near] + self._radius[far] - allowance[kept]
        # A pair that is often near has little room to spare.
        room = np.maximum((distances[SAMPLES // 4] + allowance)[kept] - margins, 0.0) / 4
        return np.column_stack([near, far, margins, radii, room])

    def _pair_with_solid(self, one: int, two: int, margin: float) -> None:
        """Set the margins between a link and a held solid, by the same rules as for capsules."""
        assert self.held is not None
        other, part = self._parts[one], self._parts[two]
        poses = np.linalg.inv(self._poses[:, part.body]) @ self._poses[:, other.body]
        sampled = distances_to(part.cover.solids[0], place_capsules(_outline(other.cover), poses))
        if other.cover.solids:
            sampled = sampled.min(axis=1, keepdims=True)
        most = np.sort(sampled, axis=0)[ALWAYS]
        if (sampled[:, most > 0] <= 0).any(axis=1).sum() <= ALWAYS:
            shapes = slice(self._first[one], self._first[one + 1])
            self.held.margins[self.held.of_link[two], shapes] = np.where(
                most > 0, np.minimum(most / 2, margin), -math.inf
            )

    def _fixed_margin(self, part: _Placed, margin: float) -> float:
        """A loose cover that is built close to the base keeps the margin of close links."""
        is_close = part.cover.looseness > 0 and len(bodies_above(self._tree, part.frame)) < MAX_JOINTS
        return min(margin, _CLOSE_MARGIN) if is_close and not part.held else margin

    def _may_meet(self, first: _Placed, second: _Placed) -> bool:
        """Go by the rules of the robot's file, if it has any. Neighbours meet only if it insists."""
        rules = self._rules
        names = first.name, second.name
        if rules is None or not rules.colliders.keys() >= set(names):
            return not self._neighbours(first, second)
        insists = frozenset(names) in rules.explicit or not rules.filters_parents
        apart = first.body != second.body
        return rules.checks(*names) and (apart if insists else not self._neighbours(first, second))

    def _neighbours(self, first: _Placed, second: _Placed) -> bool:
        if first.body == second.body:
            return True
        if first.held or second.held:  # It may well hit the wrist, but it has to touch the fingers.
            held, other = (second, first) if second.held else (first, second)
            return held.body in bodies_above(self._tree, other.frame)
        return joined_to(self._tree, max(first.body, second.body)) == min(first.body, second.body)

    def _gather_samples(self, robot: Robot) -> Samples:
        is_solid = np.array([bool(part.cover.solids) for part in self._parts])
        counts = np.where(is_solid, [each.shape[1] for each in self._sampled], 1)[self.part]
        foot = robot.fk(robot.home, description_of(robot).root)[:3, 3]
        return Samples(
            capsules=np.ascontiguousarray(np.concatenate(self._sampled, axis=1)),
            first_capsule=np.cumsum(counts) - counts,
            part=self.part,
            names=self.names,
            looseness=np.array([part.cover.looseness for part in self._parts])[self.part],
            foot=np.array([[*foot, *foot, 0.0]]),
        )

    def _gather_solids(self) -> HeldSolids | None:
        links = [index for index, part in enumerate(self._parts) if part.cover.solids]
        if not links:
            return None
        solids = [self._parts[index].cover.solids[0]._solid for index in links]
        of_link = np.full(len(self._parts), -1, np.int64)
        of_link[links] = np.arange(len(links))
        return HeldSolids(
            link=np.array(links, np.int64),
            kind=np.array([each.kind for each in solids], np.int64),
            extent=np.array([each.extent for each in solids]),
            pose=np.array([each.pose for each in solids]),
            margins=np.full((len(links), len(self.part)), -math.inf),
            of_link=of_link,
        )

    def _measure_levers(self, dof: int) -> Array:
        tree = self._tree
        poses = self._poses
        levers = np.zeros(len(tree.parent))
        for part, capsules in zip(self._parts, self._sampled, strict=True):
            ends = capsules[..., :6].reshape(len(poses), -1, 3)
            for body in bodies_above(tree, part.frame):
                arms = np.cross(poses[:, body, None, :3, 2], ends - poses[:, body, None, :3, 3])
                longest = 1.0 if tree.slides[body] else np.linalg.norm(arms, axis=2).max()
                levers[body] = max(levers[body], longest)
        # Samples fall a little short of the true greatest.
        return np.asarray(np.bincount(tree.variable, 1.1 * levers * np.abs(tree.multiplier), dof), float)


_layouts: "weakref.WeakKeyDictionary[Robot, dict[object, Layout]]" = weakref.WeakKeyDictionary()


def lay_out(
    robot: Robot,
    parts: Sequence[Part],
    ignored: frozenset[frozenset[object]],
    off: frozenset[str],
    allowances: Allowances,
    self_margin: float | None,
) -> Layout:
    """Return the layout of these parts, which scenes share. With no `self_margin`, no pair is checked."""
    key = (
        tuple((part.name, part.frame, part.held, part.cover.key()) for part in parts),
        tuple((pair, each.tobytes()) for pair, each in allowances.items()),
        ignored,
        off,
        self_margin,
    )
    known = _layouts.get(robot, {})
    if (layout := known.get(key)) is None:
        layout = Layout(robot, parts, off)
        if self_margin is not None:
            layout.pair_up(ignored, allowances, self_margin)
        _layouts[robot] = dict([*known.items(), (key, layout)][-_KEPT:])
    return layout


def _place(robot: Robot, parts: Sequence[Part]) -> tuple[list[_Placed], list[_Placed]]:
    """Return the links of `Shapes`, with the moving solids last, and the solids that do not move."""
    tree = tree_of(robot)
    covered: list[_Placed] = []
    moving: list[_Placed] = []
    fixed: list[_Placed] = []
    for part in parts:
        frame = frame_index(robot, part.frame)
        cover = part.cover.moved(tree.frame_placement[frame])
        placed = _Placed(part.name, frame, int(tree.frame_body[frame]), cover._replace(solids=()), part.held)
        if len(cover.capsules):
            covered.append(placed)
        for solid in cover.solids:
            center = solid._solid.pose[:3, 3]
            exact = Cover(np.array([[*center, *center, 0.0]]), 0.0, solids=(solid,))
            (moving if placed.body else fixed).append(placed._replace(cover=exact))
    # Kernels need one link at least. A point on the base meets nothing.
    return covered + moving or [
        _Placed("", frame_index(robot, robot.base), 0, Cover(np.zeros((1, 7)), 0.0), False)
    ], fixed


def _outline(cover: Cover) -> Array:
    return edges_of(cover.solids[0]) if cover.solids else cover.capsules


def _bounding_sphere(capsules: Array) -> list[float]:
    ends = capsules[:, :6].reshape(-1, 3)
    radii = np.repeat(capsules[:, 6], 2)
    center = (ends.min(axis=0) + ends.max(axis=0)) / 2
    return [*center, (np.linalg.norm(ends - center, axis=1) + radii).max()]
