"""What URDF 1.0 to 1.2 can say about geometry and limits, so that anything else gets a warning."""

import difflib
from collections.abc import Iterator

from qpik.formats.flaws import Flaws
from qpik.formats.xml import Element

_VERSIONS = ("1.0", "1.1", "1.2")
# The children that qpik reads. Each may come once, but for a link's shapes.
_CHILDREN = {
    "joint": ("parent", "child", "origin", "axis", "limit", "mimic", "position_based_velocity_limits"),
    "link": ("inertial", "collision", "visual"),
    "inertial": ("origin", "mass"),
    "collision": ("origin", "geometry"),
    "visual": ("origin", "geometry"),
}
_REPEATABLE = ("collision", "visual")
_ATTRIBUTES = {
    "origin": {"xyz", "rpy", "quat_xyzw"},
    "axis": {"xyz"},
    "limit": {"lower", "upper", "velocity", "acceleration", "deceleration", "jerk", "effort"},
    "mimic": {"joint", "multiplier", "offset"},
    "position_based_velocity_limits": {"deceleration_limit", "velocity_offset"},
    "mass": {"value"},
    "box": {"size"},
    "sphere": {"radius"},
    "cylinder": {"radius", "length"},
    "capsule": {"radius", "length"},
    "mesh": {"filename", "scale"},
}

_UNKNOWN = "qpik does not know {}, and ignores what the file says there"
_VERSION = "qpik knows URDF up to 1.2, and reads version {} as that"
_OLD_QUATERNION = (
    'URDF 1.0 does not know {}, so it is ignored, as urdfdom ignores it. Add version="1.1" to <robot>'
)


def check_vocabulary(root: Element, flaws: Flaws) -> None:
    """Note what will not be read. In URDF 1.0 that includes quat_xyzw, which is removed from `root`."""
    if (version := root.attributes.get("version", "1.0").strip()) not in _VERSIONS:
        flaws.of_file[_VERSION].append(version)
    found: list[str] = []
    for child in root.children:
        tag = child.tag.lower()
        if child.tag in ("joint", "link"):
            found += _strangers(child)
        elif tag == "link" or "joint" in tag or "constraint" in tag:
            found.append(f"<{child.tag}>")
    flaws.of_file[_UNKNOWN] += dict.fromkeys(found)
    if version == "1.0":
        links = root.all("link")
        for owner in [*root.all("joint"), *(part for link in links for part in link.children)]:
            if owner.first("origin").attributes.pop("quat_xyzw", None) is not None:
                flaws.of_file[_OLD_QUATERNION] = ["quat_xyzw"]


def _strangers(element: Element) -> Iterator[str]:
    known, seen = _CHILDREN.get(element.tag, ()), set()
    if element.tag in _ATTRIBUTES:
        yield from (
            f"<{element.tag} {name}=>" for name in element.attributes if name not in _ATTRIBUTES[element.tag]
        )
    if element.tag == "axis" and "xyz" not in element.attributes:
        yield "<axis> with no xyz="
    if element.tag == "geometry":
        yield from ["a second shape in <geometry>"] * (len(element.children) > 1)
        yield from (each for shape in element.children[:1] for each in _strangers(shape))
    unmoving = element.attributes.get("type") == "fixed"
    for part in element.children if known else ():
        if part.tag not in known:
            # <inertia> is URDF's own, and only dynamics need it.
            if part.tag != "inertia" and difflib.get_close_matches(part.tag.lower(), known, 1, 0.8):
                yield f"<{part.tag}>"
        elif not (unmoving and part.tag in ("axis", "limit", "mimic")):
            if part.tag in seen and part.tag not in _REPEATABLE:
                yield f"a second <{part.tag}> in one <{element.tag}>"
            seen.add(part.tag)
            yield from _strangers(part)
