"""How near a robot is to what it avoids."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array
from qpik.collision.geometry.obstacles import Obstacle
from qpik.collision.proximity.contacts import write_gradient
from qpik.collision.proximity.view import SceneView, SceneWorkspace, find_contacts, place, when_current
from qpik.collision.scene.scene import Scene
from qpik.compiled import Array, Hook, Hooks, Struct, Vector, call, compile_kernel, link
from qpik.model.robot import Robot


@dataclass(slots=True, eq=False)
class Clearance:
    """The nearest pair. With no pair to check, the distance is infinite and the pair is None.

    Attributes:
        distance: Between the two surfaces, in m. In an overlap it is minus the depth.
        link: The link's name, or that of an object that is held.
        other: The obstacle, or the name of the other link.
        point: (3,): the nearest point on `link`, in the base frame.
        other_point: Likewise, on `other`.
        gradient: (dof,): ∂distance/∂q.
    """

    distance: float
    link: str | None
    other: Obstacle | str | None
    point: Array | None
    other_point: Array | None
    gradient: Array


class _Nearest(Struct):
    scene: SceneView
    q: Vector
    after: float = 0.0
    obstacles: bool = True  # Whether pairs with an obstacle count.
    links: bool = True  # Whether pairs within the robot do.
    # Above 0, the pair that is deepest within so many of its own margins is wanted, if it is within `reach`.
    margins: float = 0.0
    reach: float = math.inf
    distance: float = 0.0
    source: int = 0
    shape: int = 0
    other: int = 0
    witness: Vector
    gradient: Vector


def _find_nearest(nearest: _Nearest) -> None:
    view = nearest.scene
    probe = nearest.scene.probe
    for joint in range(len(nearest.q)):
        probe.kinematics.q[joint] = nearest.q[joint]
        nearest.gradient[joint] = 0.0
    place(view)
    probe.exact = nearest.margins == 0
    probe.detail = -math.inf
    probe.time = nearest.after
    probe.reach = nearest.reach
    nearest.distance = math.inf
    least = math.inf if probe.exact else 0.0
    for source in range(len(view.sources.addresses)):
        is_obstacle = view.fixed_links <= source < len(view.sources.addresses) - 1
        if not (nearest.obstacles if is_obstacle else nearest.links):
            continue
        for contact in range(find_contacts(view, source)):
            room = probe.distance[contact] - nearest.margins * probe.margin[contact]
            if room < least:
                least = room
                nearest.distance = probe.distance[contact]
                nearest.source = source
                nearest.shape = probe.shape[contact]
                nearest.other = probe.other[contact]
                write_gradient(probe, contact, nearest.gradient, nearest.q)
                for index in range(6):
                    nearest.witness[index] = probe.witness[contact, index]


def _run(hooks: Hooks) -> None:
    call(hooks, 0, hooks, hooks, hooks)


class ClearanceQuery:
    """The workspace for one caller at a time."""

    def __init__(self, scene: Scene, robot: Robot) -> None:
        self._workspace = SceneWorkspace(scene, robot)
        self._run = compile_kernel(_run)
        dof = robot.dof
        view = self._workspace.view
        self._nearest = _Nearest(scene=view, q=np.zeros(dof), witness=np.zeros(6), gradient=np.zeros(dof))
        self._hooks = link([when_current(view, Hook(_find_nearest, self._nearest))])

    def deepest_within(self, q: ArrayLike, margins: float, widest: float) -> Clearance:
        """Return the pair that is deepest within so many of its own margins. `widest` is the greatest."""
        self._nearest.margins = margins
        self._nearest.reach = margins * widest
        clearance = self(q, 0.0)
        self._nearest.margins = 0.0
        self._nearest.reach = math.inf
        return clearance

    def __call__(
        self, q: ArrayLike, after: float, *, obstacles: bool = True, links: bool = True
    ) -> Clearance:
        nearest = self._nearest
        nearest.after = after
        nearest.obstacles = obstacles
        nearest.links = links
        nearest.q[:] = as_array(q, nearest.q.shape, "q")
        self._run(self._hooks)
        distance = nearest.distance
        gradient = nearest.gradient.copy()
        if distance == math.inf:
            return Clearance(distance, None, None, None, None, gradient)
        layout = self._workspace.layout
        normal = nearest.witness[3:]
        name = layout.names[layout.part[nearest.shape]]
        other: Obstacle | str
        if nearest.other >= 0:
            other = layout.names[layout.part[nearest.other]]
        else:
            obstacle = self._workspace.obstacles[nearest.source]
            other = layout.fixed_links.get(obstacle, obstacle)
        point = nearest.witness[:3] - nearest.scene.probe.shapes.radius[nearest.shape] * normal
        return Clearance(distance, name, other, point, point - distance * normal, gradient)


def compile_queries() -> None:
    """Compile now, so that a first query does not hold up a control loop."""
    compile_kernel(_find_nearest)
    compile_kernel(_run)


def name_close_pair(scenes: Iterable[Scene], robot: Robot, q: Array, margins: float) -> str:
    """Name the pair at `q` that is deepest within so many of its own `margins`, and its gap. Or return "".

    The nearest pair may be blameless, since links that are built close together keep a smaller margin.
    """
    for scene in scenes:
        widest = max(scene.margin, scene.self_margin or 0.0)
        nearest = ClearanceQuery(scene, robot).deepest_within(q, margins, widest)
        if nearest.link is not None:
            gap = "touches" if nearest.distance <= 0 else f"is {1e3 * nearest.distance:.3g} mm from"
            return f"{nearest.link!r} {gap} {getattr(nearest.other, 'name', nearest.other)!r}"
    return ""
