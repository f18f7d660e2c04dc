"""`link_shapes`: from the geometry in a robot's file to the shapes that cover its links."""

import functools
import math
import tomllib
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from qpik.checks import instance, instances, positive
from qpik.collision.close_links import Allowances, find_allowances
from qpik.collision.covering import Cover, cover
from qpik.collision.link_shapes import (
    DEFAULT_TOLERANCE,
    LinkShapes,
    cover_primitive,
    cover_solid,
    merge,
)
from qpik.collision.obstacles import Obstacle
from qpik.errors import InputError, QpikWarning, listing, unknown_name
from qpik.formats.meshes import read_mesh
from qpik.model.access import description_of, tree_of
from qpik.model.description import Description, Geometry
from qpik.model.robot import Robot

ByHand = Mapping[str, Iterable[Obstacle] | Obstacle]

_BUNDLED = Path(__file__).absolute().parent / "robots"
_SIZES = {"sphere": 1, "capsule": 2, "cylinder": 2, "box": 3, "ellipsoid": 3}


def link_shapes(
    robot: Robot, *, shapes: ByHand | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> LinkShapes:
    """Return spheres and capsules that fully cover the collision geometry in a robot's file.

    A file with no collision geometry at all is covered by its visuals. A link whose geometry cannot be
    found or read is an error, until `shapes` names it.

    Args:
        robot: The robot. The bundled "iiwa14", "panda" and "ur5" come with shapes already fitted.
        shapes: For some links, a `Sphere`, `Capsule` or `Box` in the link's frame, or a list of them,
            to use in place of the file's. An empty list leaves a link unprotected.
        tolerance: Capsules are added until they stick out by no more than this many m, up to eight for
            each solid in the file. `looseness` on the result tells what was reached.
    """
    tolerance = positive(tolerance, "tolerance")
    given = cover_by_hand({} if shapes is None else shapes, tolerance)
    return complete_shapes(instance(robot, Robot, "robot"), given, tolerance)


def cover_by_hand(shapes: ByHand, tolerance: float) -> dict[str, Cover]:
    if not isinstance(shapes, Mapping):
        raise InputError("shapes must map links to their shapes, such as {'hand': [Sphere(center, 0.05)]}.")
    return {
        link: merge(cover_solid(each, tolerance) for each in instances(solids, Obstacle, f"shapes[{link!r}]"))
        for link, solids in shapes.items()
    }


def complete_shapes(robot: Robot, given: Mapping[str, Cover], tolerance: float) -> LinkShapes:
    """Cover the links that `given` leaves out."""
    description = description_of(robot)
    check_links(given, description)
    covers, allowances = _read_bundled(description)
    faults: dict[str, str] = {}
    for geometry in description.collisions or (() if covers else description.visuals):
        if (link := geometry.link) not in given:
            try:
                fitted = _cover_geometry(geometry, description.folder, tolerance)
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
    covers |= given
    moved = dict(zip(description.links, tree_of(robot).frame_body, strict=True))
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
    result = LinkShapes(ordered, allowances | find_allowances(robot, ordered))
    if not result:
        raise InputError(
            f"Robot {description.name!r} has no collision geometry. Load a file that has some, or give "
            f"shapes={{{description.links[-1]!r}: [Capsule(start, end, radius)], …}}."
        )
    return result


def check_links(links: Iterable[str], description: Description) -> None:
    for link in links:
        if link not in description.links:
            raise unknown_name("link in shapes:", link, description.links)


def _read_bundled(description: Description) -> tuple[dict[str, Cover], Allowances]:
    """Return a bundled robot's covers, and the allowances of its close links."""
    path = _BUNDLED / f"{description.name}.shapes.toml"
    # The robot may have been pickled where qpik is installed in another place.
    bundled = description.folder is not None and description.folder.parts[-3:] == _BUNDLED.parts[-3:]
    if not (bundled and path.is_file()):
        return {}, {}
    content = tomllib.loads(path.read_text("utf-8"))
    covers = {
        link: Cover(np.array(each["capsules"]), each["looseness"]) for link, each in content["links"].items()
    }
    shape = {
        (one, two): (len(covers[one].capsules), len(covers[two].capsules)) for one, two in content["apart"]
    }
    allowances = {pair: np.full(size, math.inf) for pair, size in shape.items()}
    return covers, allowances | {
        tuple(each["links"]): np.array(each["allowances"]) for each in content.get("close", [])
    }


# Geometry hashes by identity, so robots derived from one another share a fit, and a reload does not.
@functools.lru_cache(maxsize=1024)
def _cover_geometry(geometry: Geometry, folder: Path | None, tolerance: float) -> Cover:
    kind, size = geometry.kind, geometry.size
    if kind == "mesh":
        vertices, faces = read_mesh(geometry, folder)
        fitted = cover(vertices[faces], tolerance)
    elif kind not in _SIZES:
        raise InputError(kind if " " in kind else f"qpik does not know the geometry {kind!r}.")
    elif len(size) != _SIZES[kind] or not all(0 <= each < math.inf for each in size):
        raise InputError(
            f"Its {kind} has the size {list(size)}, but needs {_SIZES[kind]} length(s), 0 or more."
        )
    else:
        fitted = cover_primitive(kind, size, tolerance)
    return fitted.moved(geometry.origin)
