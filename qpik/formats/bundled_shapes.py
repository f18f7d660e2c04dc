"""The shapes that come with qpik: those of the bundled arms, and of the Franka Hand."""

import functools
import math
import tomllib
from pathlib import Path

import numpy as np

from qpik.collision.covers.close_links import Allowances
from qpik.collision.covers.covering import Cover
from qpik.collision.covers.link_shapes import merge
from qpik.errors import InputError
from qpik.model.description import Description
from qpik.spatial.poses import pose

# What they were fitted to, in m, loosest first.
TOLERANCES = (0.01, 0.005)
HAND = "franka_hand"
# The gap between its fingers when it is open, in m.
WIDEST_OPENING = 0.08

_FOLDER = Path(__file__).absolute().parent / "robots"
_FLANGES = ("panda_link8", "fr3_link8")
# From the flange to the roots of the fingers, in m.
_PALM = 0.0584


def shapes_file(name: str, tolerance: float) -> Path:
    """Return the file of the loosest fit that meets a tolerance, or else of the tightest."""
    fit = next((each for each in TOLERANCES if each <= tolerance), TOLERANCES[-1])
    return _FOLDER / (
        f"{name}.shapes.toml" if fit == TOLERANCES[0] else f"{name}.{1e3 * fit:g}mm.shapes.toml"
    )


def bundled_covers(description: Description, tolerance: float) -> tuple[dict[str, Cover], Allowances]:
    """Return the covers, and the allowances of close links, for the parts of a robot that are bundled."""
    covers: dict[str, Cover] = {}
    allowances: Allowances = {}
    for name, folder, prefix, _ in description.sources:
        # The robot may have been pickled where qpik is installed in another place.
        if folder is None or folder.parts[-3:] != _FOLDER.parts[-3:]:
            continue
        path = shapes_file(name, tolerance)
        path = path if path.is_file() else shapes_file(name, math.inf)
        own, close = _read(path) if path.is_file() else ({}, {})
        covers |= {prefix + link: each for link, each in own.items()}
        allowances |= {(prefix + one, prefix + two): each for (one, two), each in close.items()}
    return covers, allowances


def hand_cover(description: Description, opening: float, tolerance: float) -> dict[str, Cover]:
    """Return the cover of a Franka Hand on each flange, with its fingers `opening` m apart."""
    named = (source.prefix + each for source in description.sources for each in _FLANGES)
    if not (flanges := [each for each in named if each in description.links]):
        raise InputError(
            f"The Franka Hand needs the flange of a Panda or an FR3, which {description.name!r} lacks. "
            "Give another gripper with shapes=."
        )
    if opening > WIDEST_OPENING:
        raise InputError(f"opening must be at most {WIDEST_OPENING} m; got {opening:g}.")
    parts = _read(shapes_file(HAND, tolerance))[0]
    finger = parts["finger"].moved(pose([0, opening / 2, _PALM]))
    hand = merge([parts["body"], finger, finger.moved(pose(rpy=[0, 0, math.pi]))])
    return dict.fromkeys(flanges, hand.moved(pose(rpy=[0, 0, -math.pi / 4])))


@functools.cache
def _read(path: Path) -> tuple[dict[str, Cover], Allowances]:
    content = tomllib.loads(path.read_text("utf-8"))
    covers = {
        link: Cover(np.array(each["capsules"]), each["looseness"]) for link, each in content["links"].items()
    }
    allowances = {
        (one, two): np.full((len(covers[one].capsules), len(covers[two].capsules)), math.inf)
        for one, two in content["apart"]
    }
    return covers, allowances | {
        tuple(each["links"]): np.array(each["allowances"]) for each in content.get("close", [])
    }
