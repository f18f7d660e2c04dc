"""One workspace's view of a scene, which follows the scene's changes."""

from typing import Any

import numpy as np

from qpik.collision.geometry.obstacles import Obstacle, PointCloud
from qpik.collision.geometry.surface import Surface
from qpik.collision.proximity.cloud_contacts import PER_CLOUD, find_cloud_contacts
from qpik.collision.proximity.contacts import (
    PER_PAIR,
    Probe,
    find_own_contacts,
    find_solid_contacts,
    place_shapes,
)
from qpik.collision.proximity.held_contacts import PER_SOLID, compile_held_contacts, with_held_contacts
from qpik.collision.scene.scene import Revision, Scene
from qpik.compiled import Hook, Hooks, Struct, Vector, call, compile_kernel, inline, link, python_hook
from qpik.compiled.hooks import reachable
from qpik.model.access import tree_of
from qpik.model.kinematics import new_kinematics, place_bodies
from qpik.model.robot import Robot


def contact_hook(obstacle: Obstacle) -> Hook:
    if isinstance(obstacle, PointCloud | Surface):
        return Hook(find_cloud_contacts, obstacle._cloud)
    return Hook(find_solid_contacts, obstacle._solid)


class SceneView(Struct):
    """One workspace's copy of a scene. Only a hook that `when_current` calls may read its last fields."""

    revision: Revision
    seen: int = -1
    work: int = 0  # Of its searches, as `Batch.work`. Servo's dampers clear it on each tick.
    refresh: Hooks
    probe: Probe
    sources: Hooks  # One for each obstacle, and then one for the robot itself.
    fixed_links: int  # So many of the first obstacles are solids of the robot's own file.
    lever: Vector


def views_in(root: Struct) -> list[SceneView]:
    """Return the views that a pipeline's terms hold."""
    return [each for each in reachable(root) if isinstance(each, SceneView)]


class SceneWorkspace:
    """Keeps a `SceneView` up to date. Its own thread swaps the arrays, so none is freed under a kernel."""

    def __init__(self, scene: Scene, robot: Robot) -> None:
        self._scene = scene
        self._robot = robot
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
            seen = self._scene.revision.number
            robot_scene = self._scene.robot_scenes[self._robot]
            margins = dict(robot_scene.margins)
        self.layout = layout = robot_scene.layout
        self.obstacles = list(margins)
        shapes = layout.new_shapes(list(margins.values()))
        room = max(max(PER_CLOUD, PER_PAIR) * len(shapes.radius), PER_PAIR * len(shapes.pairs))
        hooks = [*map(contact_hook, margins), Hook(find_own_contacts, shapes)]
        if layout.held is not None:
            compile_held_contacts(False)
            room += PER_SOLID * len(layout.held.link) * len(layout.names)
            others = [*margins, None]
            hooks = [
                with_held_contacts(hook, layout.held, each) for hook, each in zip(hooks, others, strict=True)
            ]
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
        return {
            "probe": probe,
            "sources": link(hooks),
            "fixed_links": len(layout.fixed_margins),
            "lever": layout.lever,
            "seen": seen,
        }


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
    view.probe.obstacle = source
    view.probe.count = 0
    view.probe.work = 0
    call(view.sources, source, view.probe)
    view.work += view.probe.work
    return view.probe.count
