"""The 3D scene. Nodes are named by number, as names from files may hold anything."""

import contextlib
import itertools
import queue
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpik.collision.geometry.obstacles import Obstacle, PointCloud, Sphere
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.meshes import Mesh
from qpik.view.appearance import obstacle_mesh, robot_parts, robot_size
from qpik.view.placement import move_node, placement_of, read_node
from qpik.view.session import Session, Trace

Actions = queue.SimpleQueue[Callable[[], None]]

_OBSTACLE_COLOR = (0.95, 0.55, 0.2, 0.85)
_TRACE_COLOR = (0, 25, 160)
_SLOWED_COLOR = (220, 0, 0)
_MOST_POINTS_DRAWN = 200_000


@dataclass
class _Handle:
    node: Any
    shown: Array


class Scene:
    """Draws a session, and turns drags into `actions`."""

    def __init__(self, server: Any, session: Session, actions: Actions) -> None:
        self._scene, self._session, self._actions = server.scene, session, actions
        robot, self._size = session.robot, robot_size(session.robot)
        self._numbers, self._drawn = itertools.count(), np.full(robot.dof, np.nan)
        self.links: dict[str, Any] = {}
        self.handles: dict[int | Obstacle, _Handle] = {}
        for part in robot_parts(robot):
            self._add_mesh(self._link(part.link), part.mesh, part.color, smooth=part.smooth)
        for index, task in enumerate(session.tasks):
            parent = self._link(getattr(task, "relative_to", None) or robot.base)
            self._add_handle(
                index, parent.name, session.targets[index], scale=self._size / 4, depth_test=False
            )
        self.traces = [self._add_trace(trace) for trace in session.traces]
        self._set_stage(server.initial_camera)

    def draw(self) -> None:
        session = self._session
        if not np.abs(session.q - self._drawn).max() < 1e-7:
            self._drawn = session.q
            for link, node in self.links.items():
                move_node(node, session.robot.fk(session.q, link))
        placements = {item: self._placement(item) for item in self._items()}
        for item in self.handles.keys() - placements.keys():
            self.handles.pop(item).node.remove()
        for item, placement in placements.items():
            if item not in self.handles:
                assert isinstance(item, Obstacle)
                self._add_obstacle(item)
            elif not np.array_equal(placement, (handle := self.handles[item]).shown):
                handle.shown = placement
                move_node(handle.node, placement)

    def _set_stage(self, camera: Any) -> None:
        """Lay a floor, and frame the robot, its targets and its obstacles."""
        session, robot = self._session, self._session.robot
        points = [robot.fk(session.q, frame)[:3, 3] for frame in robot.frame_names]
        floor = min(point[2] for point in points)
        if session.floor is not None:
            floor = placement_of(session.floor.obstacles[0])[2, 3]
        points += [self._placement(item)[:3, 3] for item in self._items()]
        for frame, path, _ in session.traces:
            placement = robot.fk(session.q, frame)
            points += list(path @ placement[:3, :3].T + placement[:3, 3])
        middle = (np.min(points, axis=0) + np.max(points, axis=0)) / 2
        span = max(self._size, float(np.linalg.norm(np.ptp(points, axis=0))))
        cell = 10.0 ** round(np.log10(span / 8))
        self._scene.add_grid(
            "/floor", 40 * cell, 40 * cell, cell_size=cell, section_size=10 * cell, position=(0, 0, floor)
        )
        camera.look_at = middle + span * np.array([0.2, 0.1, 0])  # The panel covers the right side.
        camera.position = camera.look_at + span * np.array([0.75, -1.5, 0.6])
        camera.fov, camera.near = 0.8, span / 100

    def _items(self) -> list[int | Obstacle]:
        return [*range(len(self._session.targets)), *self._session.obstacles]

    def _placement(self, item: int | Obstacle) -> Array:
        return placement_of(item) if isinstance(item, Obstacle) else self._session.targets[item]

    def _link(self, link: str) -> Any:
        if link not in self.links:
            self.links[link] = self._scene.add_frame(self._name(""), show_axes=False)
        return self.links[link]

    def _name(self, parent: str) -> str:
        return f"{parent}/{next(self._numbers)}"

    def _add_mesh(self, parent: Any, mesh: Mesh, color: tuple[float, ...], *, smooth: bool) -> None:
        *rgb, alpha = np.clip(color, 0, 1).tolist()
        self._scene.add_mesh_simple(
            self._name(parent.name),
            mesh.vertices,
            mesh.faces,
            color=tuple(round(255 * each) for each in rgb),
            opacity=alpha if alpha < 1 else None,
            flat_shading=not smooth,
            side="double",
        )

    def _add_trace(self, trace: Trace) -> Any:
        lines = np.stack([trace.points[:-1], trace.points[1:]], axis=1)
        colors = np.where(trace.slowed[:, None, None], _SLOWED_COLOR, _TRACE_COLOR).repeat(2, axis=1)
        name = self._name(self._link(trace.frame).name)
        return self._scene.add_line_segments(
            name, lines, colors.astype(np.uint8), thickness=3, thickness_units="screen"
        )

    def _add_obstacle(self, obstacle: Obstacle) -> None:
        turns = not isinstance(obstacle, Sphere)
        options = {"scale": self._size / 6, "disable_rotations": not turns, "disable_sliders": True}
        node = self._add_handle(obstacle, "", placement_of(obstacle), **options)
        if isinstance(obstacle, PointCloud):
            points = obstacle.points[:: len(obstacle.points) // _MOST_POINTS_DRAWN + 1]
            size = max(2 * obstacle.radius, self._size / 200)
            self._scene.add_point_cloud(self._name(node.name), points, (240, 140, 50), point_size=size)
        else:
            self._add_mesh(node, obstacle_mesh(obstacle, self._size), _OBSTACLE_COLOR, smooth=not turns)

    def _add_handle(self, item: int | Obstacle, parent: str, placement: Array, **options: Any) -> Any:
        node = self._scene.add_transform_controls(self._name(parent), **options)
        move_node(node, placement)
        handle = self.handles[item] = _Handle(node, placement)

        def follow() -> None:
            with contextlib.suppress(InputError):  # A drag toward the horizon can give no pose at all.
                if item in self.handles:
                    self._session.move(item, read_node(node))
                    # Sending this pose back would fight the drag that is under way.
                    handle.shown = self._placement(item)

        node.on_update(lambda _: self._actions.put(follow))
        return node
