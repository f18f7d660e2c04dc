"""Obstacles: solids, point clouds and meshes, which may be moved between ticks."""

import weakref
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, as_floats, instance, positive, require_finite
from qpik.collision.geometry.cloud_tree import CloudTree, build_tree
from qpik.compiled import Array, Matrix, Struct, Vector
from qpik.errors import InputError, unknown_name
from qpik.spatial.poses import as_pose

MAX_POINTS = 2_000_000
CAPSULE, BOX, HALF_SPACE, CYLINDER = range(4)

_AT_REST = (0.0, 0.0, 0.0)


class Solid(Struct):
    """An obstacle as kernels see it. It is changed in place, so a move reaches every user at once."""

    kind: int = CAPSULE
    pose: Matrix  # Its origin is a capsule's start, or a point on a half-space's plane.
    extent: Vector  # From a capsule's start to its end; a half-space's normal; or else half the sides.
    radius: float = 0.0
    velocity: Vector


class Cloud(Struct):
    """A point cloud, or the triangles of a mesh, as kernels see it."""

    solid: Solid
    tree: CloudTree
    closed: bool = False  # The triangles enclose a solid.
    oriented: bool = False  # Neighbours among them agree on which side is out.


def _vector(value: object, name: str) -> Array:
    return as_array(value, (3,), name)


def _length(value: object, name: str) -> float:
    return positive(value, name, zero=True)


def _sides(value: object, name: str) -> Array:
    sides = _vector(value, name)
    if sides.min() < 0:
        raise InputError(f"{name} must be three lengths, 0 or more; got {sides.tolist()}.")
    return sides


def _direction(value: object, name: str) -> Array:
    vector = _vector(value, name)
    length = float(np.linalg.norm(vector))
    if length < 1e-12:
        raise InputError(f"{name} has no length. Give the direction from the plane toward free space.")
    return vector / length


def _points(value: object, name: str) -> Array:
    points = as_floats(value, name)
    if points.shape == (0,):
        return points.reshape(0, 3)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"{name} must have shape (N, 3); got {points.shape}.")
    if len(points) > MAX_POINTS:
        raise InputError(f"{name} has {len(points):,} points, and the most is {MAX_POINTS:,}. Thin it out.")
    try:
        return require_finite(points, name)
    except InputError as error:
        raise InputError(f"{error} Drop such points: points[np.isfinite(points).all(axis=1)].") from None


class Obstacle:
    """What all obstacles share. Lengths are in m, in the robot's base frame.

    To move or resize one, assign to the attribute that has its argument's name: `ball.center = point`.
    The new value is checked, and counts from the next step of every Servo and IK that avoids it.

    Attributes:
        velocity: (3,), in m/s. Servo gives way to it in time. It does not move the obstacle, except
            within a simulated `Servo.run`.
        name: What reports call it.
    """

    velocity: Array
    name: str
    _solid: Solid
    _scenes: "weakref.WeakSet[Any]"  # Those that must hear of a change.
    _checks: ClassVar[dict[str, Callable[[object, str], Any]]] = {}

    def __init__(self, **values: Any) -> None:
        values["name"] = type(self).__name__ if values["name"] is None else values["name"]
        vars(self).update({key: self._checked(key, value) for key, value in values.items()})
        vars(self)["_solid"] = Solid(pose=np.eye(4), extent=np.zeros(3), velocity=self.velocity.copy())
        vars(self)["_scenes"] = weakref.WeakSet()
        self._publish(self._solid)

    def __setattr__(self, key: str, value: object) -> None:
        vars(self)[key] = self._checked(key, value)
        self._solid.velocity[:] = self.velocity
        self._publish(self._solid)
        for scene in list(self._scenes):
            scene.notice(self)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **state)

    def __repr__(self) -> str:
        values = {key: vars(self)[key] for key in self._checks}
        if self.velocity.any():
            values["velocity"] = self.velocity
        words = [f"{key}={np.round(value, 6).tolist()}" for key, value in values.items()]
        return f"{type(self).__name__}({', '.join(words)})"

    def _checked(self, key: str, value: object) -> Any:
        label = f"{type(self).__name__} {key}"
        if key == "name":
            return instance(value, str, label)
        check = _vector if key == "velocity" else self._checks.get(key)
        if check is None:
            raise unknown_name(f"{type(self).__name__} attribute", key, [*self._checks, "velocity", "name"])
        checked = check(value, label)
        if isinstance(checked, np.ndarray):  # A write into it would otherwise be lost without a word.
            checked.flags.writeable = False
        return checked

    def _publish(self, solid: Solid) -> None:
        raise InputError(
            "An obstacle must be a Sphere, Capsule, Box, Cylinder, HalfSpace, Mesh or PointCloud."
        )


class Sphere(Obstacle):
    """A ball of `radius` around the (3,) `center`."""

    center: Array
    radius: float
    _checks: ClassVar = {"center": _vector, "radius": _length}

    def __init__(
        self, center: ArrayLike, radius: float, *, velocity: ArrayLike = _AT_REST, name: str | None = None
    ) -> None:
        super().__init__(center=center, radius=radius, velocity=velocity, name=name)

    def _publish(self, solid: Solid) -> None:
        solid.pose[:3, 3] = self.center
        solid.radius = self.radius


class Capsule(Obstacle):
    """All points within `radius` of the segment from the (3,) `start` to the (3,) `end`."""

    start: Array
    end: Array
    radius: float
    _checks: ClassVar = {"start": _vector, "end": _vector, "radius": _length}

    def __init__(
        self,
        start: ArrayLike,
        end: ArrayLike,
        radius: float,
        *,
        velocity: ArrayLike = _AT_REST,
        name: str | None = None,
    ) -> None:
        super().__init__(start=start, end=end, radius=radius, velocity=velocity, name=name)

    def _publish(self, solid: Solid) -> None:
        solid.pose[:3, 3] = self.start
        solid.extent[:] = self.end - self.start
        solid.radius = self.radius


class Box(Obstacle):
    """A box centred on the (4, 4) `pose`. `size`, (3,), is the full length of its sides."""

    pose: Array
    size: Array
    _checks: ClassVar = {"pose": as_pose, "size": _sides}

    def __init__(
        self, pose: ArrayLike, size: ArrayLike, *, velocity: ArrayLike = _AT_REST, name: str | None = None
    ) -> None:
        super().__init__(pose=pose, size=size, velocity=velocity, name=name)

    def _publish(self, solid: Solid) -> None:
        solid.kind = BOX
        solid.pose[:] = self.pose
        solid.extent[:] = self.size / 2


class Cylinder(Obstacle):
    """A cylinder with flat ends, centred on the (4, 4) `pose`. Its full `length` lies along that z axis."""

    pose: Array
    radius: float
    length: float
    _checks: ClassVar = {"pose": as_pose, "radius": _length, "length": _length}

    def __init__(
        self,
        pose: ArrayLike,
        radius: float,
        length: float,
        *,
        velocity: ArrayLike = _AT_REST,
        name: str | None = None,
    ) -> None:
        super().__init__(pose=pose, radius=radius, length=length, velocity=velocity, name=name)

    def _publish(self, solid: Solid) -> None:
        solid.kind = CYLINDER
        solid.pose[:] = self.pose
        solid.extent[:] = self.radius, self.radius, self.length / 2


class HalfSpace(Obstacle):
    """All that lies behind a plane through the (3,) `point`. The (3,) `normal` points into free space."""

    point: Array
    normal: Array
    _checks: ClassVar = {"point": _vector, "normal": _direction}

    def __init__(
        self, point: ArrayLike, normal: ArrayLike, *, velocity: ArrayLike = _AT_REST, name: str | None = None
    ) -> None:
        super().__init__(point=point, normal=normal, velocity=velocity, name=name)

    def _publish(self, solid: Solid) -> None:
        solid.kind = HALF_SPACE
        solid.pose[:3, 3] = self.point
        solid.extent[:] = self.normal


class PointCloud(Obstacle):
    """Up to 2,000,000 points, as from a depth camera.

    Args:
        points: (N, 3), in the frame `pose`. Assigning new ones rebuilds the search tree.
        radius: The size of each point.
        pose: (4, 4): where the points' frame is, such as the camera's. Assigning it is cheap.
    """

    points: Array
    radius: float
    pose: Array
    _cloud: Cloud
    _checks: ClassVar = {"points": _points, "radius": _length, "pose": as_pose}

    def __init__(
        self,
        points: ArrayLike,
        *,
        radius: float = 0.0,
        pose: ArrayLike | None = None,
        velocity: ArrayLike = _AT_REST,
        name: str | None = None,
    ) -> None:
        placement = np.eye(4) if pose is None else pose
        super().__init__(points=points, radius=radius, pose=placement, velocity=velocity, name=name)
        self._index()

    def __setattr__(self, key: str, value: object) -> None:
        super().__setattr__(key, value)
        if key == "points":
            self._index()

    def __repr__(self) -> str:
        return f"<PointCloud of {len(self.points):,} points>"

    def _publish(self, solid: Solid) -> None:
        solid.pose[:] = self.pose
        solid.radius = self.radius

    def _index(self) -> None:
        # Another thread may be searching the old tree, so that one is left as it is.
        vars(self)["_cloud"] = Cloud(solid=self._solid, tree=build_tree(self.points[:, None]))
        for scene in list(self._scenes):
            scene.revise()
