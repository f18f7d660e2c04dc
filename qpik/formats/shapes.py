"""`link_shapes`: from the geometry in a robot's file to the shapes that cover its links."""

import functools
import math
import warnings
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from qpik.checks import flag, instance, instances, positive
from qpik.collision.covers.close_links import find_allowances
from qpik.collision.covers.cover_cache import cached_cover
from qpik.collision.covers.covering import Cover
from qpik.collision.covers.link_shapes import (
    DEFAULT_TOLERANCE,
    LinkShapes,
    cover_primitive,
    exact_cover,
    fit_solids,
    merge,
)
from qpik.collision.geometry.obstacles import Box, Cylinder, Obstacle
from qpik.collision.geometry.surface import Surface
from qpik.errors import InputError, QpikWarning, listing, unknown_name
from qpik.formats.bundled_shapes import WIDEST_OPENING, bundled_covers, hand_cover
from qpik.formats.mesh_obstacle import Mesh
from qpik.formats.meshes import read_mesh
from qpik.model.access import description_of, frame_index, tree_of
from qpik.model.description import Description, Geometry
from qpik.model.robot import Robot
from qpik.model.tree import walk

ByHand = Mapping[str, Iterable[Obstacle] | Obstacle]

_last_shapes: "weakref.WeakKeyDictionary[Robot, tuple[object, LinkShapes]]" = weakref.WeakKeyDictionary()
_SIZES = {"sphere": 1, "capsule": 2, "cylinder": 2, "box": 3, "ellipsoid": 3}
# A hand works among things, so it is fitted to this fraction of the tolerance.
_HAND_FRACTION = 0.6
# The diagonal of the largest mesh, in m, that is taken for an arm's base and not for furniture.
_LARGEST_BASE = 0.5


def link_shapes(
    robot: Robot,
    *,
    shapes: ByHand | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    hand: bool = False,
    opening: float = WIDEST_OPENING,
) -> LinkShapes:
    """Return spheres and capsules that fully cover the collision geometry in a robot's file.

    The boxes, cylinders and meshes of links that are fixed to the world stay exact, and are not fitted.
    A file with no collision geometry at all is covered by its visuals. A link whose geometry cannot be
    found or read is an error, until `shapes` names it. Fits are kept on disk, under `~/.cache/qpik`.

    Args:
        robot: The robot. The bundled arms come with shapes fitted to 10 mm and to 5 mm.
        shapes: For some links, a `Sphere`, `Capsule`, `Box`, `Cylinder` or `Mesh` in the link's frame, or a
            list of them, to use in place of the file's. An empty list leaves a link unprotected.
        tolerance: How far the capsules may stick out, in m. A solid that would need very many gets a
            looser cover, and `looseness` on the result tells what was reached.
        hand: Put a Franka Hand on the flange of a Panda or an FR3.
        opening: The gap between that hand's fingers, in m.
    """
    tolerance, opening = positive(tolerance, "tolerance"), positive(opening, "opening", zero=True)
    description = description_of(instance(robot, Robot, "robot"))
    given = cover_by_hand({} if shapes is None else shapes)
    for link, each in (hand_cover(description, opening, tolerance) if flag(hand, "hand") else {}).items():
        given[link] = merge([each, given[link]] if link in given else [each])
    return complete_shapes(robot, given, tolerance)


def shared_shapes(robot: Robot, given: Mapping[str, Cover]) -> LinkShapes:
    """Like `complete_shapes`, but a robot's next scene gets the same object if it gives the same covers."""
    key = [(link, each.key()) for link, each in given.items()]
    known = _last_shapes.get(robot)
    if known is None or known[0] != key:
        known = _last_shapes[robot] = key, complete_shapes(robot, given, DEFAULT_TOLERANCE)
    return known[1]


def cover_by_hand(shapes: ByHand) -> dict[str, Cover]:
    if not isinstance(shapes, Mapping):
        raise InputError("shapes must map links to their shapes, such as {'hand': [Sphere(center, 0.05)]}.")
    return {
        link: merge(exact_cover(each) for each in instances(solids, Obstacle, f"shapes[{link!r}]"))
        for link, solids in shapes.items()
    }


def complete_shapes(robot: Robot, given: Mapping[str, Cover], tolerance: float) -> LinkShapes:
    """Cover the links that `given` leaves out."""
    description = description_of(robot)
    check_links(given, description)
    covers, allowances = bundled_covers(description, tolerance)
    moved = dict(zip(description.links, tree_of(robot).frame_body, strict=True))
    hand = _hand_links(robot)
    faults: dict[str, str] = {}
    for geometry in _solids_to_cover(description, covers):
        if (link := geometry.link) not in given:
            try:
                finest = tolerance * (_HAND_FRACTION if link in hand else 1)
                fitted = _cover_geometry(
                    geometry, description.folder_of(link), finest if moved[link] else None
                )
                covers[link] = merge([covers[link], fitted] if link in covers else [fitted])
            except InputError as error:
                faults.setdefault(link, str(error))
    if faults:
        link, fault = next(iter(faults.items()))
        raise InputError(
            f"The links {listing(faults, 40)} of {description.name!r} would have no collision shapes. "
            f"For {link!r}: {fault} Mend that, or give shapes={{{link!r}: [Capsule(…)], …}}. "
            "An empty list there leaves a link unprotected."
        )
    covers = {
        link: fit_solids(each, tolerance, functools.partial(_stays_exact, robot, link))
        for link, each in {**covers, **given}.items()
    }
    covered = {moved[link] for link in covers}
    if bare := {each.link: None for each in description.visuals if moved[each.link] not in {0, *covered}}:
        warnings.warn(
            f"The links {listing(bare)} of {description.name!r} have visuals but no collision geometry, so "
            "they are unprotected. Give them shapes=, or an empty list there to accept that.",
            QpikWarning,
            stacklevel=2,
        )
    ordered = {link: covers[link] for link in description.links if link in covers}
    allowances = {pair: each for pair, each in allowances.items() if given.keys().isdisjoint(pair)}
    result = LinkShapes(ordered, allowances | find_allowances(robot, ordered), tolerance)
    if not result:
        raise InputError(
            f"Robot {description.name!r} has no collision geometry. Load a file that has some, or give "
            f"shapes={{{description.links[-1]!r}: [Capsule(start, end, radius)], …}}."
        )
    return result


def _solids_to_cover(description: Description, bundled: Mapping[str, Cover]) -> list[Geometry]:
    """Return each file's collision geometry, or its visuals if it has none and is not bundled."""
    solids = []
    for source in description.sources:
        links = set(source.links)
        visuals = description.visuals if links.isdisjoint(bundled) else ()
        own = [each for each in description.collisions if each.link in links]
        solids += own or [each for each in visuals if each.link in links]
    return solids


def _stays_exact(robot: Robot, link: str, solid: Obstacle) -> bool:
    """All that is fixed to the world does, but for the casting that an arm turns on.

    The shoulder is always near that, where capsules are quicker than a mesh and may overlap as a wrist's do.
    """
    if tree_of(robot).frame_body[frame_index(robot, link)] != 0:
        return False
    joints = description_of(robot).joints
    carries_hinge = any(joint.parent == link and joint.kind == "revolute" for joint in joints)
    is_small_mesh = (
        isinstance(solid, Surface) and np.linalg.norm(np.ptp(solid.vertices, axis=0)) < _LARGEST_BASE
    )
    return not (carries_hinge and is_small_mesh)


def _hand_links(robot: Robot) -> set[str]:
    """Return the links that are bolted on beyond a chain's last hinge, and their sliding fingers."""
    edges = walk(description_of(robot), robot.base)
    arm = {robot.base}  # The links that lead to a hinge, or that one turns directly.
    for joint, near, far in reversed(edges):
        if joint.kind not in ("fixed", "prismatic") or far in arm:
            arm |= {near, far}
    parents = {edge.near for edge in edges if edge.far in arm}
    hand: set[str] = set()
    for _, near, far in edges:
        if near in hand or (near in arm and near not in parents and near != robot.base):
            hand.add(far)
    return hand


def check_links(links: Iterable[str], description: Description) -> None:
    for link in links:
        if link not in description.links:
            raise unknown_name("link in shapes:", link, description.links)


# Geometry hashes by identity, so robots derived from one another share a fit, and a reload does not.
@functools.lru_cache(maxsize=1024)
def _cover_geometry(geometry: Geometry, folder: Path | None, tolerance: float | None) -> Cover:
    """With no `tolerance`, a box, a cylinder or a mesh is kept exact."""
    kind = geometry.kind
    size = geometry.size
    if kind == "mesh":
        vertices, faces = read_mesh(geometry, folder)
        fitted = (
            exact_cover(Mesh((vertices, faces)))
            if tolerance is None
            else cached_cover(vertices[faces], tolerance)
        )
    elif kind not in _SIZES:
        raise InputError(kind if " " in kind else f"qpik does not know the geometry {kind!r}.")
    elif len(size) != _SIZES[kind] or not all(0 <= each < math.inf for each in size):
        raise InputError(
            f"Its {kind} has the size {list(size)}, but needs {_SIZES[kind]} length(s), 0 or more."
        )
    elif tolerance is None and kind in ("box", "cylinder"):
        fitted = exact_cover(Box(np.eye(4), size) if kind == "box" else Cylinder(np.eye(4), *size))
    else:
        fitted = cover_primitive(kind, size, tolerance or DEFAULT_TOLERANCE)
    return fitted.moved(geometry.origin)
