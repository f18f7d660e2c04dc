"""`AvoidCollisions`: keeping the links clear of obstacles and of each other."""

import functools
import math
import os
import warnings
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import flag, instance, instances, positive
from qpik.collision.continuous.held_sweep import compile_held_checks
from qpik.collision.continuous.sweep import sweep_hook
from qpik.collision.covers.covering import Cover
from qpik.collision.covers.link_shapes import (
    HELD_TOLERANCE,
    LinkShapes,
    cover_solid,
    exact_cover,
)
from qpik.collision.geometry.obstacles import Obstacle, PointCloud
from qpik.collision.geometry.surface import Surface
from qpik.collision.proximity.clearance import Clearance, ClearanceQuery
from qpik.collision.proximity.held_contacts import compile_held_contacts
from qpik.collision.proximity.view import SceneView, SceneWorkspace, contact_hook, when_current
from qpik.collision.scene.layout import Part
from qpik.collision.scene.scene import Contents, Ignored, Scene
from qpik.compiled import Array, Hook, link
from qpik.errors import InputError, QpikWarning
from qpik.formats.shapes import ByHand, check_links, cover_by_hand, shared_shapes
from qpik.formats.urdf.srdf import read_srdf
from qpik.model.access import description_of
from qpik.model.robot import Robot
from qpik.pool import Pool
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.terms.constraints.collision_rows import MAX_ROWS, MAX_SOFT_ROWS, Dampers, damp_approach, keep_clear

# By default damping starts this far outside the margin, in m.
_ZONE = 0.2
# No tick may close more than this fraction of the gap to the margin.
_GREATEST_FRACTION = 0.5
# A joint with no velocity limit moves no shape farther than this in a tick, in m, or turns at π rad/s.
_LONGEST_STRIDE = 0.02
# A step of IK heeds this many of the most urgent pairs, and one more for each joint. More only slow its QP.
_IK_ROWS = 6


class AvoidCollisions(Constraint):
    """Keep the robot's links, and what it holds, a margin away from obstacles and from each other.

    Servo slows each near pair to an approach speed of gain (d − margin) / (influence − margin), and
    leaves motion along and away from the obstacle free. IK returns only answers that keep the margin.
    Pairs that can never get far apart, as in a wrist or at the robot's mount, keep a smaller one, and
    links that no joint moves are not checked against obstacles.
    One instance may serve several Servos and IKs: a change to it reaches them all.

    Args:
        obstacles: Each a `Sphere`, `Capsule`, `Box`, `Cylinder`, `HalfSpace`, `Mesh` or `PointCloud`, in
            the base frame.
        margin: The distance to keep, in m.
        self_collision: Keep the links apart too, but for neighbours and those that always touch.
        self_margin: The distance to keep between links, if it is to differ from `margin`.
        influence: The distance d at which damping starts, in m. The default is 0.2 m beyond the margin.
        gain: The approach speed allowed there, in m/s.
        shapes: Shapes for some links in place of the file's, as in `link_shapes`; or its result.
        srdf: The path of an SRDF file, whose disabled pairs of links are not checked. A link that it
            disables by default is checked only in its enabled pairs, and so against no obstacle.
        ignore: More pairs not to check: two links' names, or a link's name and an obstacle.
    """

    def __init__(
        self,
        obstacles: Iterable[Obstacle] | Obstacle = (),
        *,
        margin: float = 0.02,
        self_collision: bool = True,
        self_margin: float | None = None,
        influence: float | None = None,
        gain: float = 2.0,
        shapes: ByHand | None = None,
        srdf: str | os.PathLike[str] | None = None,
        ignore: Iterable[tuple[str | Obstacle, str | Obstacle]] = (),
    ) -> None:
        margin = positive(margin, "margin", zero=True)
        between = margin if self_margin is None else positive(self_margin, "self_margin", zero=True)
        listed = tuple(dict.fromkeys(instances(obstacles, Obstacle, "obstacles")))
        contents = Contents(listed, {}, _read_pairs(ignore, listed))
        self._scene = Scene(margin, between if flag(self_collision, "self_collision") else None, contents)
        self._widest = max(margin, self._scene.self_margin or 0.0)
        self._influence = self._widest + _ZONE if influence is None else positive(influence, "influence")
        if self._influence <= self._widest:
            raise InputError(f"influence ({self._influence:g}) must exceed the margin ({self._widest:g}).")
        self._rate = positive(gain, "gain") / (self._influence - margin)
        self._shapes = (
            shapes if isinstance(shapes, LinkShapes) else cover_by_hand({} if shapes is None else shapes)
        )
        self._srdf = None if srdf is None else read_srdf(srdf)
        self._queries: tuple[Robot, Pool[ClearanceQuery]] | None = None

    @property
    def obstacles(self) -> tuple[Obstacle, ...]:
        """The obstacles, in the order in which they were added."""
        with self._scene.lock:
            return tuple(self._scene.obstacles)

    @property
    def margin(self) -> float:
        """The distance kept from obstacles, in m."""
        return self._scene.margin

    def add(self, obstacle: Obstacle, *, ignore: Iterable[str] | str = ()) -> None:
        """Avoid one more obstacle, from the next step on. The links in `ignore` may touch it."""
        with self._scene.lock:
            self._require_new(obstacle, "obstacle")
            self._compile([obstacle])
            self._scene.add(obstacle, frozenset(instances(ignore, str, "ignore")))

    def remove(self, obstacle: Obstacle) -> None:
        """Stop avoiding an obstacle, from the next step on."""
        with self._scene.lock:
            if instance(obstacle, Obstacle, "obstacle") not in self._scene.obstacles:
                raise InputError(f"{obstacle!r} is not among the obstacles. Pass the object that was added.")
            self._scene.remove(obstacle)

    def attach(
        self,
        shape: Obstacle,
        frame: str | None = None,
        *,
        ignore: Iterable[str | Obstacle] | str | Obstacle = (),
        tolerance: float = HELD_TOLERANCE,
    ) -> None:
        """Protect an object that the robot holds, from the next step on.

        Args:
            shape: A `Sphere`, `Capsule`, `Box`, `Cylinder` or `Mesh` in the coordinates of `frame`. It is
                read once, now.
            frame: The frame that carries it. The default is the robot's tip.
            ignore: Links and obstacles that it may touch. It may always touch what holds it.
            tolerance: How far the capsules that cover a mesh may stick out, in m. The first fit of a mesh
                takes seconds, and is kept on disk. The other shapes stay exact.
        """
        with self._scene.lock:
            held = self._scene.held
            self._require_new(shape, "shape")
            name = f"held {shape.name}"
            while name in (part.name for part in held.values()):
                name += "'"
            others = [ignore] if isinstance(ignore, str) or not isinstance(ignore, Iterable) else ignore
            pairs = _read_pairs([(name, other) for other in others], self._scene.obstacles)
            carrier = None if frame is None else instance(frame, str, "frame")
            part = Part(name, carrier, _held_cover(shape, positive(tolerance, "tolerance")), held=True)
            self._scene.hold({**held, shape: part}, self._scene.ignored | pairs)
            self._compile(self._scene.obstacles)

    def detach(self, shape: Obstacle) -> None:
        """Let go of an object that was attached."""
        with self._scene.lock:
            held = self._scene.held
            if instance(shape, Obstacle, "shape") not in held:
                raise InputError(f"{shape!r} is not attached. Pass the object that was given to attach.")
            rest = {each: part for each, part in held.items() if each is not shape}
            ignored = frozenset(pair for pair in self._scene.ignored if held[shape].name not in pair)
            self._scene.hold(rest, ignored)

    def clearance(self, robot: Robot, q: ArrayLike, *, after: float = 0.0) -> Clearance:
        """Return the nearest of the pairs that are checked, with `robot` at `q`, (dof,).

        With `after`, each obstacle is where its velocity takes it in that many s, as in `Servo.run`.
        """
        return self._nearest(robot, q, positive(after, "after", zero=True))

    def _nearest(self, robot: Robot, q: ArrayLike, after: float, **among: bool) -> Clearance:
        queries = self._queries
        if queries is None or queries[0] is not robot:
            self._admit(instance(robot, Robot, "robot"))
            queries = self._queries = robot, Pool(functools.partial(ClearanceQuery, self._scene, robot))
        query = queries[1].take()
        result = query(q, after, **among)
        queries[1].give_back(query)
        return result

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_queries": None}

    def _require_new(self, obstacle: Obstacle, name: str) -> None:
        if instance(obstacle, Obstacle, name) in self._scene.obstacles:
            raise InputError(f"{obstacle!r} is an obstacle already. Remove it first.")
        if obstacle in self._scene.held:
            raise InputError(f"{obstacle!r} is attached already. Detach it first.")

    def _admit(self, robot: Robot) -> None:
        def find_shapes() -> tuple[LinkShapes, Ignored]:
            disabled = frozenset() if self._srdf is None else self._srdf.pairs(robot.frame_names)
            if isinstance(self._shapes, LinkShapes):
                check_links(self._shapes, description_of(robot))
                return self._shapes, disabled
            return shared_shapes(robot, self._shapes), disabled

        self._scene.admit(robot, find_shapes)

    def _view(self, robot: Robot) -> SceneView:
        """Return a new workspace's view of the scene."""
        self._admit(robot)
        return SceneWorkspace(self._scene, robot).view

    def _compile(self, obstacles: Iterable[Obstacle]) -> None:
        """Clouds, meshes and held solids have kernels of their own, which must not be compiled in a tick."""
        clouds = [each for each in obstacles if isinstance(each, PointCloud | Surface)]
        if clouds:
            link([contact_hook(clouds[0]), sweep_hook(clouds[0])])
        for layout in [each.layout for each in self._scene.robot_scenes.values()]:
            if layout.held is not None:
                has_clouds = bool(clouds) or any(isinstance(each, Surface) for each in layout.fixed_margins)
                compile_held_contacts(has_clouds)
                compile_held_checks(has_clouds)

    def _traits(self, robot: Robot) -> Traits:
        return Traits(
            rows=MAX_ROWS + MAX_SOFT_ROWS,
            ik_rows=_ik_rows(robot),
            periodic=True,
            precedence=Precedence.DAMPER,
            scene=self._scene,
        )

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        dt = setup.context.dt
        view = self._view(setup.robot)
        fastest = np.maximum(math.pi, _LONGEST_STRIDE / dt / np.maximum(view.lever, 1e-3))
        rows = MAX_ROWS if setup.context.servoing else _ik_rows(robot)
        dampers = Dampers(
            scene=view,
            margin=self._widest,
            influence=self._influence,
            rate=min(self._rate, _GREATEST_FRACTION / dt),
            fastest=np.where(np.isinf(robot.velocity_limit), fastest, math.inf),
            speeds=np.zeros(robot.dof),
            ceiling=np.zeros(robot.dof),
            deceleration=np.zeros(robot.dof),
            delay=np.zeros(robot.dof),
            gradient=np.zeros(robot.dof),
            gradients=np.zeros((rows, robot.dof)),
            wanted=np.zeros(rows),
            urgency=np.zeros(rows),
        )
        return when_current(view, Hook(damp_approach if setup.context.servoing else keep_clear, dampers))


def nearest_pairs(avoid: AvoidCollisions, robot: Robot, q: Array) -> list[tuple[Clearance, float]]:
    """Return the nearest pair with an obstacle and the nearest within the robot, each with its margin."""
    return [
        (avoid._nearest(robot, q, 0.0, links=False), avoid.margin),
        (avoid._nearest(robot, q, 0.0, obstacles=False), avoid._scene.self_margin or 0.0),
    ]


def _ik_rows(robot: Robot) -> int:
    return min(_IK_ROWS + robot.dof, MAX_ROWS)


def _held_cover(shape: Obstacle, tolerance: float) -> Cover:
    if not isinstance(shape, Surface):
        return exact_cover(shape)
    cover = cover_solid(shape, tolerance)
    if cover.looseness > tolerance:
        warnings.warn(
            f"The capsules round {shape.name!r} stick out by {1e3 * cover.looseness:.1f} mm, since a closer "
            "fit would take too many. Attach it as boxes and cylinders, which stay exact.",
            QpikWarning,
            stacklevel=3,
        )
    return cover


def _read_pairs(pairs: object, obstacles: Collection[Obstacle]) -> Ignored:
    listed: list[Any] = list(pairs) if isinstance(pairs, Iterable) and not isinstance(pairs, str) else [None]
    for pair in listed:
        if not (
            isinstance(pair, tuple | list) and len(pair) == 2 and any(isinstance(each, str) for each in pair)
        ):
            raise InputError(
                f"ignore must list pairs, such as [('hand', 'wrist'), ('hand', table)]; got {pairs!r}."
            )
        for each in pair:
            if not (isinstance(each, str) or (isinstance(each, Obstacle) and each in obstacles)):
                raise InputError(f"ignore names {each!r}, which is neither a link nor one of the obstacles.")
    return frozenset(map(frozenset, listed))
