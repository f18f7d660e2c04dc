"""What there is to avoid, and how it is laid out for each robot."""

import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from qpik.collision.covers.link_shapes import LinkShapes, fit_solids
from qpik.collision.geometry.obstacles import Obstacle
from qpik.collision.scene.layout import Layout, Part, lay_out
from qpik.collision.scene.margins import Overlaps, obstacle_margins
from qpik.compiled import Array, Struct
from qpik.errors import QpikWarning, unknown_name
from qpik.model.access import description_of, frame_index, tree_of
from qpik.model.robot import Robot

Ignored = frozenset[frozenset[Any]]
"""Pairs, each of a link's name and either another or an obstacle."""


class Contents(NamedTuple):
    """A scene at one moment."""

    obstacles: tuple[Obstacle, ...]
    held: Mapping[Obstacle, Part]
    ignored: Ignored


class RobotScene(NamedTuple):
    """A scene's contents, worked out for one robot. Read `margins` only under the scene's lock."""

    shapes: LinkShapes
    disabled: Ignored  # For this robot alone. A link by itself is checked against no obstacle.
    layout: Layout
    margins: dict[Obstacle, Array]  # For the solids that the robot's file fixes to the world, and obstacles.


class Revision(Struct):
    number: int = 0  # It grows when workspaces must copy the scene again.
    changes: int = 0  # It grows then too, and whenever an obstacle is moved or resized.


class Scene:
    """Obstacles and held objects, for any number of robots. With no `self_margin`, links may touch.

    Each change does its slow work at once, and not in a tick. One that raises changes nothing.

    Attributes:
        obstacles: Each obstacle, with the links that may touch it.
        held: The parts that the robot holds, by the objects that the user gave.
    """

    def __init__(self, margin: float, self_margin: float | None, contents: Contents) -> None:
        self.margin = margin
        self.self_margin = self_margin
        self.revision = Revision()
        self.lock = threading.RLock()
        self.robot_scenes: weakref.WeakKeyDictionary[Robot, RobotScene] = weakref.WeakKeyDictionary()
        self.obstacles: dict[Obstacle, frozenset[str]] = dict.fromkeys(contents.obstacles, frozenset())
        self._ignored_links: Ignored = frozenset()
        self._excused: set[Obstacle] = set()  # Their margins depend on where they are.
        self._named: set[tuple[str, str]] = set()
        self.hold(contents.held, contents.ignored)
        for obstacle in self.obstacles:
            obstacle._scenes.add(self)

    @property
    def ignored(self) -> Ignored:
        pairs = (frozenset((link, each)) for each, links in self.obstacles.items() for link in links)
        return self._ignored_links.union(pairs)

    def admit(self, robot: Robot, shapes: Callable[[], tuple[LinkShapes, Ignored]]) -> None:
        """Get ready for a robot, unless that is done. `shapes` gives its shapes and its disabled pairs."""
        with self.lock:
            if robot not in self.robot_scenes:
                same = [each for known, each in self.robot_scenes.items() if _narrows(robot, known)]
                covers, disabled = same[0][:2] if same else shapes()
                self.robot_scenes[robot] = self._fit(
                    robot, covers, disabled, self.held, self._ignored_links, self.obstacles
                )

    def add(self, obstacle: Obstacle, may_touch: frozenset[str]) -> None:
        """Add an obstacle, or judge one again, in a time that does not depend on how many there are."""
        with self.lock:
            for robot in self.robot_scenes if may_touch else ():
                _check_names(may_touch, robot, self.held)
            fitted = [
                (each, self._margins(each.layout, obstacle, may_touch)) for each in self.robot_scenes.values()
            ]
            for robot_scene, margins in fitted:
                robot_scene.margins[obstacle] = margins
            self.obstacles[obstacle] = may_touch
            obstacle._scenes.add(self)
            self.revise()

    def remove(self, obstacle: Obstacle) -> None:
        with self.lock:
            del self.obstacles[obstacle]
            for robot_scene in self.robot_scenes.values():
                del robot_scene.margins[obstacle]
            self._excused.discard(obstacle)
            obstacle._scenes.discard(self)
            self.revise()

    def hold(self, held: Mapping[Obstacle, Part], ignored: Ignored) -> None:
        """Replace what is held, and all the ignored pairs."""
        with self.lock:
            obstacles = dict.fromkeys(self.obstacles, frozenset[str]())
            links = frozenset(pair for pair in ignored if all(isinstance(each, str) for each in pair))
            for pair in ignored - links:
                (obstacle,) = (each for each in pair if not isinstance(each, str))
                obstacles[obstacle] |= pair - {obstacle}
            robot_scenes = {
                robot: self._fit(robot, old.shapes, old.disabled, held, links, obstacles)
                for robot, old in self.robot_scenes.items()
            }
            self.held = held
            self.obstacles = obstacles
            self._ignored_links = links
            self.robot_scenes.update(robot_scenes)
            self.revise()

    def notice(self, obstacle: Obstacle) -> None:
        """Take note that an obstacle has been moved or resized."""
        self.revision.changes += 1
        if obstacle in self._excused:
            with self.lock:
                self._excused.discard(obstacle)
                if obstacle in self.obstacles:
                    self.add(obstacle, self.obstacles[obstacle])

    def revise(self) -> None:
        """Have every workspace catch up before its next search."""
        with self.lock:
            self.revision.number += 1
            self.revision.changes += 1

    def _fit(
        self,
        robot: Robot,
        shapes: LinkShapes,
        disabled: Ignored,
        held: Mapping[Obstacle, Part],
        links: Ignored,
        obstacles: Mapping[Obstacle, frozenset[str]],
    ) -> RobotScene:
        _check_names(frozenset().union(*links, *obstacles.values()), robot, held)
        parts = []
        for name, cover in shapes._covers.items():
            # The shapes may have been made for a robot on which this link did not move.
            moves = tree_of(robot).frame_body[frame_index(robot, name)] != 0
            parts.append(Part(name, name, fit_solids(cover, shapes._tolerance) if moves else cover))
        # As in MoveIt, a link that is off by default does not meet what is held, either.
        off = frozenset(name for pair in disabled if len(pair) == 1 for name in pair)
        links |= disabled.union(frozenset((name, part.name)) for name in off for part in held.values())
        layout = lay_out(robot, [*parts, *held.values()], links, off, shapes._allowances, self.self_margin)
        margins = {each: self._margins(layout, each, may_touch) for each, may_touch in obstacles.items()}
        return RobotScene(shapes, disabled, layout, layout.fixed_margins | margins)

    def _margins(self, layout: Layout, obstacle: Obstacle, may_touch: frozenset[str]) -> Array:
        overlaps: Overlaps = {}
        margins = obstacle_margins(
            layout.samples, obstacle, layout.checked(obstacle, may_touch), self.margin, overlaps
        )
        if overlaps:
            self._excused.add(obstacle)
        for link, depth in overlaps.items():
            if depth > 0 and (link, obstacle.name) not in self._named:
                self._named.add((link, obstacle.name))
                warnings.warn(
                    f"{link!r} is {1e3 * depth:.0f} mm deep in {obstacle.name!r} in every pose. No joint can "
                    "change that, so it is allowed. Check the obstacle's place, or list the pair in ignore=.",
                    QpikWarning,
                    stacklevel=2,
                )
        return margins

    def __getstate__(self) -> tuple[Any, ...]:
        # With the fitted shapes on board, a worker needs neither the meshes nor trimesh.
        robots = [(robot, each.shapes, each.disabled) for robot, each in self.robot_scenes.items()]
        return self.margin, self.self_margin, Contents(tuple(self.obstacles), self.held, self.ignored), robots

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        margin, self_margin, contents, robots = state
        Scene.__init__(self, margin, self_margin, contents)
        for robot, shapes, disabled in robots:
            self.robot_scenes[robot] = self._fit(
                robot, shapes, disabled, self.held, self._ignored_links, self.obstacles
            )


def _check_names(links: Iterable[str], robot: Robot, held: Mapping[Obstacle, Part]) -> None:
    names = [*robot.frame_names, *(part.name for part in held.values())]
    for name in links:
        if name not in names:
            raise unknown_name("link to ignore:", name, names)


def _narrows(robot: Robot, known: Robot) -> bool:
    """Tell whether `robot` is a known one with tighter limits, as `PositionLimits` makes."""
    one, two = description_of(robot), description_of(known)
    return (
        (one.sources, one.links, one.collisions, one.visuals, robot.joint_names)
        == (two.sources, two.links, two.collisions, two.visuals, known.joint_names)
    ) and bool((robot.lower >= known.lower).all() and (robot.upper <= known.upper).all())
