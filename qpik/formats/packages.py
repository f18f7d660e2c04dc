"""Where ROS packages are, with or without ROS."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from qpik.errors import InputError
from qpik.formats.files import read_text
from qpik.model.description import Description, Geometry

Packages = Mapping[str, str | os.PathLike[str]]


def as_packages(packages: Packages | None) -> dict[str, Path]:
    """Check a caller's folders, and make them absolute."""
    if packages is None:
        return {}
    if not isinstance(packages, Mapping):
        raise InputError(f"packages must map each package's name to its folder; got {packages!r}.")
    folders = {}
    for name, folder in packages.items():
        if not isinstance(folder, str | os.PathLike) or not os.path.isdir(os.path.expanduser(folder)):
            raise InputError(f"Package {name!r} is said to be at {folder}, which is not a folder.")
        folders[name] = Path(folder).expanduser().absolute()
    return folders


def package_near(name: str, path: Path) -> Path | None:
    """Find a package among the folders that hold `path`, or directly inside one of them."""
    for folder in Path(os.path.abspath(path)).parents:
        manifest = folder / "package.xml"
        if os.path.isfile(manifest) and re.search(rf"<name>\s*{re.escape(name)}\s*<", read_text(manifest)):
            return folder
        if os.path.isdir(folder / name):
            return folder / name
    return None


def with_meshes_in(description: Description, packages: Mapping[str, Path]) -> Description:
    """Point the package:// meshes of these packages at their folders."""

    def located(solid: Geometry) -> Geometry:
        address = re.fullmatch("package://([^/]+)/+(.*)", solid.mesh)
        if address is None or address[1] not in packages:
            return solid
        return replace(solid, mesh=str(packages[address[1]] / address[2]))

    if not packages:
        return description
    collisions, visuals = map(located, description.collisions), map(located, description.visuals)
    return replace(description, collisions=tuple(collisions), visuals=tuple(visuals))
