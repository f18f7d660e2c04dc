"""What there is to avoid, and how each workspace follows its changes."""

import threading
import weakref
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from qpik.collision.cloud_contacts import PER_CLOUD, find_cloud_contacts
from qpik.collision.contacts import PER_PAIR, Probe, find_own_contacts, find_solid_contacts, place_shapes
from qpik.collision.layout import Layout, Part, lay_out
from qpik.collision.link_shapes import LinkShapes
from qpik.collision.obstacles import Obstacle, PointCloud
from qpik.collision.surface import Surface
from qpik.collision.sweep import check_cloud, check_solid
from qpik.compiled import Array, Hook, Hooks, Struct, Vector, call, compile_kernel, inline, link, python_hook
from qpik.compiled.hooks import reachable
from qpik.errors import unknown_name
from qpik.model.access import description_of, tree_of
from qpik.model.kinematics import new_kinematics, place_bodies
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
        self.margin, self.self_margin = margin, self_margin
        self.contents = Contents((), {}, frozenset())
        self.revision, self.lock = Revision(), threading.RLock()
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
            clouds = [each for each in contents.obstacles if isinstance(each, PointCloud | Surface)]
            link([*map(_hook, clouds), *map(sweep_hook, clouds)])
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
            layout, known = old.layout, old.margins
        else:
            parts = [Part(name, name, each) for name, each in shapes._covers.items()]
            parts, known = [*parts, *contents.held.values()], {}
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


def _hook(obstacle: Obstacle) -> Hook:
    if isinstance(obstacle, PointCloud | Surface):
        return Hook(find_cloud_contacts, obstacle._cloud)
    return Hook(find_solid_contacts, obstacle._solid)


def sweep_hook(obstacle: Obstacle) -> Hook:
    """Return the hook that judges a `Sweep` against an obstacle."""
    if isinstance(obstacle, PointCloud | Surface):
        return Hook(check_cloud, obstacle._cloud)
    return Hook(check_solid, obstacle._solid)


class SceneView(Struct):
    """One workspace's copy of a scene. Only a hook that `when_current` calls may read its last fields."""

    revision: Revision
    seen: int = -1
    work: int = 0  # Of its searches, as `Batch.work`. Servo's dampers clear it on each tick.
    refresh: Hooks
    probe: Probe
    sources: Hooks  # One for each obstacle, and then one for the robot itself.
    lever: Vector


def views_in(root: Struct) -> list[SceneView]:
    """Return the views that a pipeline's terms hold."""
    return [each for each in reachable(root) if isinstance(each, SceneView)]


class SceneWorkspace:
    """Keeps a `SceneView` up to date. Its own thread swaps the arrays, so none is freed under a kernel."""

    def __init__(self, scene: Scene, robot: Robot) -> None:
        self._scene, self._robot = scene, robot
        self._kinematics = new_kinematics(tree_of(robot), robot.dof)
        compile_kernel(find_solid_contacts)  # A solid may be added between ticks.
        self.view = SceneView(
            revision=scene.revision, refresh=link([python_hook(self._refresh)]), **self._copy()
        )

    def _refresh(self) -> None:
        for name, value in self._copy().items():
            setattr(self.view, name, value)

    def _copy(self) -> dict[str, Any]:
        with self._scene.lock:
            seen, self.robot_scene = self._scene.revision.number, self._scene.robot_scenes[self._robot]
        layout, margins = self.robot_scene.layout, self.robot_scene.margins
        shapes = layout.new_shapes(list(margins.values()))
        room = max(max(PER_CLOUD, PER_PAIR) * len(shapes.radius), PER_PAIR * len(shapes.pairs))
        probe = Probe(
            kinematics=self._kinematics,
            shapes=shapes,
            ranges=np.full(len(shapes.link_bound) + len(shapes.link_pairs), np.inf),
            velocity=np.zeros(3),
            shape=np.empty(room, np.int64),
            other=np.empty(room, np.int64),
            distance=np.empty(room),
            margin=np.empty(room),
            witness=np.empty((room, 6)),
        )
        sources = link([*map(_hook, margins), Hook(find_own_contacts, shapes)])
        return {"probe": probe, "sources": sources, "lever": layout.lever, "seen": seen}


class _Guarded(Struct):
    scene: SceneView
    work: Hooks


def _refresh_and_call(guarded: _Guarded, first: Struct, second: Struct, third: Struct) -> None:
    if guarded.scene.seen != guarded.scene.revision.number:
        call(guarded.scene.refresh, 0, guarded)
    # A kernel takes a struct's arrays to stay put while it runs, so the work must be a call of its own.
    call(guarded.work, 0, first, second, third)


def when_current(view: SceneView, hook: Hook) -> Hook:
    """Return a hook that brings `view` up to date, and then runs `hook`. Call it with three subjects."""
    return Hook(_refresh_and_call, _Guarded(scene=view, work=link([hook])))


@inline
def place(view: SceneView) -> None:
    """Move the robot to `view.probe.kinematics.q`."""
    place_bodies(view.probe.kinematics)
    place_shapes(view.probe)


@inline
def find_contacts(view: SceneView, source: int) -> int:
    """Fill the probe with the contacts of one of `view.sources`, and count them."""
    view.probe.obstacle, view.probe.count, view.probe.work = source, 0, 0
    call(view.sources, source, view.probe)
    view.work += view.probe.work
    return view.probe.count
