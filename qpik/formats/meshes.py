"""Finding and reading the meshes that a robot file names."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from qpik.checks import LARGEST
from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning, import_extra
from qpik.formats.packages import package_named_in, package_near
from qpik.model.description import Geometry

LARGEST_MESH = 256 * 2**20

# How far below an entry of ROS_PACKAGE_PATH a package may lie.
_PACKAGE_DEPTH = 3


class Mesh(NamedTuple):
    """Triangles, in m."""

    vertices: Array  # (N, 3)
    faces: NDArray[np.int64]  # (M, 3)


def find_mesh(spelling: str, folder: Path | None) -> Path | None:
    """Return the file that a robot file in `folder` means by `spelling`, or None. Nothing is downloaded."""
    return _search(spelling, folder)[0]


def _search(spelling: str, folder: Path | None) -> tuple[Path | None, bool]:
    """Return the file, and whether it is only a guess."""
    near = [] if folder is None else [folder, *Path(os.path.abspath(folder)).parents]
    for places in (_named_places, _guessed_places):
        for text in dict.fromkeys([spelling, unquote(spelling)]):
            scheme, _, rest = text.strip().replace("\\", "/").rpartition("://")
            for path in places(scheme, rest, near) if scheme in ("", "file", "package", "model") else ():
                if os.path.isfile(path):  # Unlike Path.is_file, it never raises.
                    return path, places is _guessed_places
    return None, False


def _named_places(scheme: str, rest: str, near: list[Path]) -> Iterator[Path]:
    """Yield the places that the spelling stands for, the surest first."""
    if scheme in ("", "file"):
        yield from [Path(rest)] if Path(rest).is_absolute() else (place / rest for place in near)
    elif parts := [part for part in rest.split("/") if part]:
        if near and (package := package_near(parts[0], near[0] / "robot")):
            yield package.joinpath(*parts[1:])
        yield from (place.joinpath(*parts) for place in near)
        yield from (package.joinpath(*parts[1:]) for package in _installed(parts[0]))


def _guessed_places(scheme: str, rest: str, near: list[Path]) -> Iterator[Path]:
    """The package was renamed, or the path is from another machine: try ever shorter ends of it.

    The short ones are tried only nearby, since another robot's folder may have a base_link.stl too. None is
    tried in what its package.xml shows to be another package.
    """
    parts = [part for part in rest.split("/") if part]
    for first in range(1, len(parts)):
        for place in near if first == 1 and len(parts) > 2 else near[: 3 if len(parts) - first > 1 else 1]:
            path = place.joinpath(*parts[first:])
            owners = filter(None, map(package_named_in, Path(os.path.abspath(path)).parents))
            if scheme != "package" or next(owners, parts[0]) == parts[0]:
                yield path


def _installed(package: str) -> Iterator[Path]:
    """Yield the folders in which ROS 2 and ROS 1 would look for a package."""
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package)
    for entry in filter(None, os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep)):
        root = Path(entry)
        if root.name == package:
            yield root
        yield root / package
        for depth in range(2, _PACKAGE_DEPTH + 1):
            yield from sorted(each for each in root.glob("/".join("*" * depth)) if each.name == package)


def read_mesh(geometry: Geometry, folder: Path | None) -> Mesh:
    """Return a mesh's triangles, scaled, in the geometry's own frame: `origin` is not applied."""
    if geometry.vertices is not None and geometry.faces is not None:
        source, vertices, faces = "its mesh", geometry.vertices, geometry.faces
    else:
        path, guessed = _search(geometry.mesh, folder)
        if path is None:
            package = re.match(r"\s*package://([^/]+)", geometry.mesh)
            hint = f" Say where its package is, with packages={{{package[1]!r}: …}}." if package else ""
            raise InputError(
                f"The mesh {geometry.mesh!r} is not beside the robot file, in a folder above it, or under "
                f"ROS_PACKAGE_PATH or AMENT_PREFIX_PATH.{hint}"
            )
        if guessed:  # Only the folders are named, so that Python shows this once for each.
            warnings.warn(
                f"{geometry.mesh.rpartition('/')[0]} is not there, so meshes of the same names are taken "
                f"from {path.parent}. Check that, and mend the path or give packages=.",
                QpikWarning,
                stacklevel=1,
            )
        source, (vertices, faces) = str(path), _read_file(path)
    if not len(faces) or faces.min() < 0 or faces.max() >= len(vertices):
        raise InputError(f"There are no usable triangles in {source}. Export it again.")
    if not (np.abs(vertices) <= LARGEST).all():
        raise InputError(f"A vertex of {source} is not finite. Export it again.")
    return Mesh(vertices * np.array(geometry.size or 1.0), faces)


def _read_file(path: Path) -> Mesh:
    trimesh = import_extra("trimesh", "mesh", "Reading meshes")
    collada = path.suffix.lower() == ".dae"
    if collada:
        import_extra("collada", "mesh", "Reading COLLADA meshes")
    if path.stat().st_size > LARGEST_MESH:
        raise InputError(f"{path} is larger than {LARGEST_MESH // 2**20} MiB, the most that qpik reads.")
    try:
        scene = trimesh.load_scene(str(path), process=False, skip_materials=True)
        vertices, faces, count = [np.zeros((0, 3))], [np.zeros((0, 3), np.int64)], 0
        for node in scene.graph.nodes_geometry:
            placement, name = scene.graph[node]
            part = scene.geometry[name]
            if isinstance(part, trimesh.Trimesh) and len(part.faces):
                # COLLADA states its unit, and ROS obeys it. Other formats are taken to be in m.
                unit = trimesh.units.unit_conversion(part.units, "meters") if collada and part.units else 1.0
                vertices.append(unit * trimesh.transform_points(part.vertices, placement))
                faces.append(np.asarray(part.faces, np.int64) + count)
                count += len(part.vertices)
        return Mesh(np.concatenate(vertices), np.concatenate(faces))
    except Exception as error:  # Each of trimesh's readers fails in its own way.
        raise InputError(f"Cannot read the mesh {path}: {error}. Export it again, as STL or OBJ.") from None
