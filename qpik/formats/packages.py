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


def package_named_in(folder: Path) -> str | None:
    """Return the name in a folder's package.xml, if it has one."""
    if not os.path.isfile(manifest := folder / "package.xml"):
        return None
    text = re.sub(r"(?s)<!--.*?(-->|\Z)", "", read_text(manifest))
    return found[1] if (found := re.search(r"<name>\s*([^<\s]+)", text)) else None


def package_near(name: str, path: Path) -> Path | None:
    """Find a package among the folders that hold `path`, or a little way inside one of them.

    As in ROS, it is the folder whose package.xml has the name. Failing that, it is the folder of that name.
    """
    above = Path(os.path.abspath(path)).parents
    for folder in above:
        places = [folder, folder / name, folder / name / name]
        if folder.name == "src":  # A workspace: its repositories may each hold several packages.
            places += sorted([*folder.glob("*/"), *folder.glob("*/*/")])
        for place in places:
            if package_named_in(place) == name:
                return place
    plain = (folder / name for folder in above)
    return next((each for each in plain if os.path.isdir(each) and not package_named_in(each)), None)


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
