"""Reading URDF. Meshes are never opened."""

import difflib
from dataclasses import replace

import numpy as np

from qpik.errors import InputError, unknown_name
from qpik.formats.flaws import Flaws, check_joint_count
from qpik.formats.urdf.limits import with_limits, with_speed
from qpik.formats.urdf.links import read_geometry, read_masses, read_origin
from qpik.formats.xml import XACRO_HINT, Element
from qpik.model.description import Description, Joint, JointKind, Mimic

_KINDS: dict[str, JointKind] = {
    "revolute": "revolute",
    "continuous": "revolute",
    "prismatic": "prismatic",
    "fixed": "fixed",
    "floating": "floating",
    "planar": "planar",
}
_JOINT_PARTS = ("axis", "limit", "mimic", "origin")
_XACRO = {f"xacro:{tag}" for tag in ("arg", "if", "include", "macro", "property", "unless")}

# Flaws that real files have. Each gets one warning, which lists the names.
_STRAY_MACRO = "the xacro call {} was never expanded; ignored"
_UNKNOWN = "qpik does not know {}, and ignores what the file says there"
_UNDECLARED = "no <link> declares {}; taken as the root"
_REPEATED = "more than one <link> declares {}; taken as one link"


def read_urdf(root: Element, default_name: str, soft_limits: bool = False) -> tuple[Description, Flaws]:
    """Read a <robot> element."""
    elements, source, flaws = root.all("joint"), root.source, Flaws()
    check_joint_count(len(elements), source)
    for child in root.children:
        if child.tag in _XACRO or (child.tag.startswith("xacro:") and not elements):
            raise child.error(f"<{child.tag}> is xacro, not URDF. {XACRO_HINT}")
        if child.tag.startswith("xacro:"):
            flaws.of_file[_STRAY_MACRO].append(child.tag)
    flaws.of_file[_UNKNOWN] += _unknown_parts(root)
    links: dict[str, None] = {}
    for element in root.all("link"):
        if element.text("name") in links:
            flaws.of_file[_REPEATED].append(element.text("name"))
        links[element.text("name")] = None
    if not links and not elements:
        raise root.error(
            "the robot has no links. If this file only defines macros, load one that calls them."
        )
    joints = tuple(_read_joint(element, flaws, soft_limits) for element in elements)
    children = {joint.child for joint in joints}
    rootless = all(link in children for link in links)
    for element, joint in zip(elements, joints, strict=True):
        if joint.parent not in links and rootless:  # Parts such as grippers name the link they bolt to.
            flaws.of_file[_UNDECLARED].append(joint.parent)
            links, rootless = {joint.parent: None} | links, False
        for link in (joint.parent, joint.child):
            if link not in links:
                raise element.error(f"joint {joint.name!r}: {unknown_name('link', link, links)}")
    try:
        description = Description(root.attributes.get("name") or default_name, tuple(links), joints)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    collisions, visuals = read_geometry(root, "collision"), read_geometry(root, "visual")
    return replace(description, masses=read_masses(root), collisions=collisions, visuals=visuals), flaws


def _unknown_parts(root: Element) -> dict[str, None]:
    """Name what looks as if it bears on the kinematics, but is not URDF."""
    found = [f"<{each.tag}>" for each in root.children if "joint" in each.tag or "constraint" in each.tag]
    for joint, part in [(each, part) for each in root.all("joint") for part in each.children]:
        if part.tag not in _JOINT_PARTS and difflib.get_close_matches(part.tag.lower(), _JOINT_PARTS, 1, 0.8):
            found.append(f"<{part.tag}>")
        if part.tag == "origin":
            found += [f"<origin {name}=>" for name in part.attributes if name not in ("xyz", "rpy")]
        if part.tag == "axis" and "xyz" not in part.attributes and joint.attributes.get("type") != "fixed":
            found.append("<axis> with no xyz=")
    return dict.fromkeys(name for name in found if name != "<joint>")


def _read_joint(element: Element, flaws: Flaws, soft_limits: bool) -> Joint:
    name, kind = element.text("name"), element.text("type").strip()
    if kind not in _KINDS:
        raise element.error(f"joint {name!r}: {unknown_name('type', kind, _KINDS)}")
    joint = Joint(
        name,
        _KINDS[kind],
        parent=element.first("parent").text("link"),
        child=element.first("child").text("link"),
        origin=read_origin(element),
    )
    if joint.kind == "fixed":
        return joint
    if joint.kind == "floating":
        return with_speed(joint, element, flaws)

    axis = np.array(element.first("axis").numbers("xyz", (1.0, 0.0, 0.0)))
    if (length := np.linalg.norm(axis)) < 1e-12:
        raise element.first("axis").error(f"joint {name!r} has a zero axis. Give it a direction.")
    if joint.kind == "planar":
        return with_speed(replace(joint, axis=axis / length), element, flaws)
    joint = with_limits(replace(joint, axis=axis / length), element, flaws, soft=soft_limits)
    for mimic in element.all("mimic")[:1]:
        rule = Mimic(mimic.text("joint"), mimic.number("multiplier", 1.0), mimic.number("offset", 0.0))
        joint = replace(joint, mimic=rule)
    return joint
