"""What there is to avoid, and how it is laid out for each robot."""

import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from qpik.collision.covers.link_shapes import LinkShapes
from qpik.collision.geometry.obstacles import Obstacle
from qpik.collision.scene.layout import Layout, Part, lay_out
from qpik.compiled import Array, Struct
from qpik.errors import unknown_name
from qpik.model.access import description_of
from qpik.model.robot import Robot

Ignored = frozenset[frozenset[Any]]
"""Pairs, each of a link's name and either another or an obstacle."""


class Contents(NamedTuple):
    """A scene at one moment."""

    obstacles: tuple[Obstacle, ...]
    held: Mapping[Obstacle, Part]
    ignored: Ignored


class RobotScene(NamedTuple):
    """A scene's contents, worked out for one robot."""

    shapes: LinkShapes
    disabled: Ignored  # For this robot alone.
    contents: Contents
    layout: Layout
    margins: dict[Obstacle, Array]


class Revision(Struct):
    number: int = 0  # It grows when workspaces must copy the scene again.
    changes: int = 0  # It grows then too, and whenever an obstacle is moved or resized.


class Scene:
    """Obstacles and held objects, for any number of robots. With no `self_margin`, links may touch."""

    def __init__(self, margin: float, self_margin: float | None) -> None:
        self.margin = margin
        self.self_margin = self_margin
        self.contents = Contents((), {}, frozenset())
        self.revision = Revision()
        self.lock = threading.RLock()
        self.robot_scenes: weakref.WeakKeyDictionary[Robot, RobotScene] = weakref.WeakKeyDictionary()

    def admit(self, robot: Robot, shapes: Callable[[], tuple[LinkShapes, Ignored]]) -> None:
        """Get ready for a robot, unless that is done. `shapes` gives its shapes and its disabled pairs."""
        with self.lock:
            if robot not in self.robot_scenes:
                kin = [
                    (each.shapes, each.disabled)
                    for known, each in self.robot_scenes.items()
                    if _narrows(robot, known)
                ]
                self.robot_scenes[robot] = self._fit(
                    robot, *(kin[0] if kin else shapes()), self.contents, None
                )

    def change(self, contents: Contents) -> None:
        """Take on new contents, or raise and keep the old. The slow work is done here, not in a tick."""
        with self.lock:
            robot_scenes = {
                robot: self._fit(robot, old.shapes, old.disabled, contents, old)
                for robot, old in self.robot_scenes.items()
            }
            for obstacle in set(self.contents.obstacles).difference(contents.obstacles):
                obstacle._scenes.discard(self)
            for obstacle in contents.obstacles:
                obstacle._scenes.add(self)
            self.contents = contents
            self.robot_scenes.update(robot_scenes)
            self.revise()

    def revise(self) -> None:
        """Have every workspace catch up before its next search."""
        with self.lock:
            self.revision.number += 1
            self.revision.changes += 1

    def _fit(
        self, robot: Robot, shapes: LinkShapes, disabled: Ignored, contents: Contents, old: RobotScene | None
    ) -> RobotScene:
        names = [*robot.frame_names, *(part.name for part in contents.held.values())]
        for name in frozenset().union(*contents.ignored):
            if isinstance(name, str) and name not in names:
                raise unknown_name("link to ignore:", name, names)
        if old is not None and old.contents.held is contents.held:
            layout = old.layout
            known = old.margins
        else:
            parts = [Part(name, name, each) for name, each in shapes._covers.items()]
            parts = [*parts, *contents.held.values()]
            known = {}
            links = disabled.union(pair for pair in contents.ignored if pair.isdisjoint(contents.obstacles))
            layout = lay_out(robot, parts, links, shapes._allowances, self.self_margin)
        margins = {
            each: known[each] if each in known else layout.margins(each, contents.ignored, self.margin)
            for each in contents.obstacles
        }
        return RobotScene(shapes, disabled, contents, layout, margins)

    def __getstate__(self) -> tuple[Any, ...]:
        # With the fitted shapes on board, a worker needs neither the meshes nor trimesh.
        robots = [(robot, each.shapes, each.disabled) for robot, each in self.robot_scenes.items()]
        return self.margin, self.self_margin, self.contents, robots

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        margin, self_margin, contents, robots = state
        Scene.__init__(self, margin, self_margin)
        self.change(contents)
        for robot, shapes, disabled in robots:
            self.robot_scenes[robot] = self._fit(robot, shapes, disabled, contents, None)


def _narrows(robot: Robot, known: Robot) -> bool:
    """Tell whether `robot` is a known one with tighter limits, as `PositionLimits` makes."""
    one, two = description_of(robot), description_of(known)
    return (
        (one.name, one.folder, one.links, one.collisions, one.visuals, robot.joint_names)
        == (two.name, two.folder, two.links, two.collisions, two.visuals, known.joint_names)
    ) and bool((robot.lower >= known.lower).all() and (robot.upper <= known.upper).all())
