"""`LinkShapes`: the spheres and capsules that stand for a robot's links."""

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from types import MappingProxyType

import numpy as np

from qpik.collision.covers.close_links import Allowances
from qpik.collision.covers.cover_cache import cached_cover
from qpik.collision.covers.covering import Cover
from qpik.collision.geometry.obstacles import Box, Capsule, Cylinder, Obstacle, Sphere
from qpik.collision.geometry.surface import Surface
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.text import table

# How far a cover may stick out, in m: for links, and for what is held, which must fit where it is put.
DEFAULT_TOLERANCE = 0.01
HELD_TOLERANCE = 0.005

_CYLINDER_SIDES = 48


class LinkShapes(Mapping[str, tuple[Sphere | Capsule, ...]]):
    """A read-only mapping from links to their shapes, each in its link's frame. Print it for a table.

    Get one from `qpik.link_shapes`. The boxes, cylinders and meshes of a link that is fixed to the world are
    checked as they are. Capsules for those are fitted only when you look that link up.
    """

    _tolerance = DEFAULT_TOLERANCE  # Old pickles lack it.

    def __init__(
        self, covers: Mapping[str, Cover], allowances: Allowances, tolerance: float = DEFAULT_TOLERANCE
    ) -> None:
        self._covers = {
            link: each._replace(hulls=())
            for link, each in covers.items()
            if len(each.capsules) or each.solids
        }
        self._tolerance = tolerance
        self._allowances = allowances

    @property
    def looseness(self) -> Mapping[str, float]:
        """For each link, how far its shapes stick out of the file's geometry, in m. It is sampled."""
        return MappingProxyType({link: each.looseness for link, each in self._covers.items()})

    def __getitem__(self, link: str) -> tuple[Sphere | Capsule, ...]:
        return _as_obstacles(fit_solids(self._covers[link], self._tolerance).capsules)

    def __contains__(self, link: object) -> bool:
        return link in self._covers

    def __iter__(self) -> Iterator[str]:
        return iter(self._covers)

    def __len__(self) -> int:
        return len(self._covers)

    def __repr__(self) -> str:
        count = sum(len(each.capsules) + len(each.solids) for each in self._covers.values())
        return f"<LinkShapes: {count} shapes on {len(self)} links>"

    def __str__(self) -> str:
        rows = [
            [link, str(len(each.capsules) + len(each.solids)), f"{1e3 * each.looseness:.0f}"]
            for link, each in self._covers.items()
        ]
        return table([["link", "shapes", "looseness, mm"], *rows])


def merge(covers: Iterable[Cover]) -> Cover:
    every = [Cover(np.zeros((0, 7)), 0.0), *covers]
    hulls = tuple(hull for each in every for hull in each.hulls or [None] * len(each.capsules))
    solids = tuple(solid for each in every for solid in each.solids)
    capsules = np.concatenate([each.capsules for each in every])
    return Cover(capsules, max(each.looseness for each in every), hulls, solids)


def as_checked(shapes: LinkShapes, link: str) -> list[Obstacle]:
    """Return a link's shapes as they are checked, with no more fitting."""
    cover = shapes._covers[link]
    return [*_as_obstacles(cover.capsules), *cover.solids]


def _as_obstacles(capsules: Array) -> tuple[Sphere | Capsule, ...]:
    return tuple(
        Sphere(row[:3], row[6]) if (row[:3] == row[3:6]).all() else Capsule(row[:3], row[3:6], row[6])
        for row in capsules
    )


def exact_cover(solid: Obstacle) -> Cover:
    """Take a shape as it is now. Nothing is fitted."""
    if not isinstance(solid, Box | Cylinder | Surface):
        return cover_solid(solid, math.inf)
    own = copy.copy(solid)
    own.velocity = np.zeros(3)
    return Cover(np.zeros((0, 7)), 0.0, solids=(own,))


def fit_solids(cover: Cover, tolerance: float, keep: Callable[[Obstacle], bool] = lambda _: False) -> Cover:
    """Return a cover with capsules in place of its exact solids, but for those to `keep`."""
    if not cover.solids:
        return cover
    kept = cover._replace(solids=tuple(filter(keep, cover.solids)))
    return merge([kept, *(cover_solid(each, tolerance) for each in cover.solids if not keep(each))])


def cover_solid(solid: Obstacle, tolerance: float) -> Cover:
    """Cover a shape with capsules."""
    if isinstance(solid, Sphere):
        return Cover(np.array([[*solid.center, *solid.center, solid.radius]]), 0.0)
    if isinstance(solid, Capsule):
        return Cover(np.array([[*solid.start, *solid.end, solid.radius]]), 0.0)
    if isinstance(solid, Box):
        return cover_primitive("box", tuple(solid.size), tolerance).moved(solid.pose)
    if isinstance(solid, Cylinder):
        return cover_primitive("cylinder", (solid.radius, solid.length), tolerance).moved(solid.pose)
    if isinstance(solid, Surface):
        return cached_cover(solid.vertices[solid.faces], tolerance).moved(solid.pose)
    raise InputError(
        f"A {type(solid).__name__} cannot move with a link. Use a Sphere, Capsule, Box, Cylinder or Mesh."
    )


def cover_primitive(kind: str, size: tuple[float, ...], tolerance: float) -> Cover:
    """Cover a solid other than a mesh, named and sized as in `Geometry`, in its own frame."""
    if kind in ("sphere", "capsule"):
        half = size[1] / 2 if kind == "capsule" else 0.0
        return Cover(np.array([[0, 0, -half, 0, 0, half, size[0]]], float), 0.0)
    if kind == "ellipsoid":
        minimum, middle, maximum = sorted(size)
        end = (maximum - middle) * np.eye(3)[np.argmax(size)]
        # The capsule stands off most across the thinnest axis, and at its shoulders.
        looseness = middle - minimum + maximum - math.hypot(middle, maximum - middle)
        return Cover(np.array([[*-end, *end, middle]]), looseness)
    return cached_cover(primitive_triangles(kind, size), tolerance)


def primitive_triangles(kind: str, size: tuple[float, ...]) -> Array:
    """Return the triangles of a "box", or of a prism that holds a "cylinder"."""
    if kind == "box":
        return _prism(np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * size[:2] / 2, size[2])
    angles = math.tau * np.arange(_CYLINDER_SIDES) / _CYLINDER_SIDES
    outer = size[0] / math.cos(math.pi / _CYLINDER_SIDES)  # So that the polygon holds the circle.
    return _prism(outer * np.column_stack([np.cos(angles), np.sin(angles)]), size[1])


def _prism(outline: Array, height: float) -> Array:
    """Return the triangles of a convex (N, 2) outline round the origin, drawn out along z."""
    up = np.array([0, 0, height / 2])
    triangles = []
    for one, two in itertools.pairwise(np.pad([*outline, outline[0]], ((0, 0), (0, 1)))):
        triangles += [(up, one + up, two + up), (-up, one - up, two - up)]
        triangles += [(one - up, two - up, two + up), (one - up, two + up, one + up)]
    return np.array(triangles)
