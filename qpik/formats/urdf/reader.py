"""Reading URDF. Meshes are never opened."""

import math
from dataclasses import replace

import numpy as np

from qpik.errors import InputError, listing, unknown_name
from qpik.formats.flaws import Flaws, check_joint_count
from qpik.formats.urdf.limits import with_limits, with_speed
from qpik.formats.urdf.links import read_geometry, read_masses, read_origin
from qpik.formats.urdf.vocabulary import check_vocabulary
from qpik.formats.xml import XACRO_HINT, Element
from qpik.model.description import Description, Joint, JointKind, Mimic
from qpik.model.limits import is_range_in_degrees
from qpik.spatial.poses import looks_like_degrees

_KINDS: dict[str, JointKind] = {
    "revolute": "revolute",
    "continuous": "revolute",
    "prismatic": "prismatic",
    "fixed": "fixed",
    "floating": "floating",
    "planar": "planar",
}
_XACRO = {f"xacro:{tag}" for tag in ("arg", "if", "include", "macro", "property", "unless")}

# Flaws that real files have. Each gets one warning, which lists the names.
_STRAY_MACRO = "the xacro call {} was never expanded; ignored"
_UNDECLARED = "no <link> declares {}; taken as the root"
_REPEATED = "more than one <link> declares {}; taken as one link"
_TURNED_IN_DEGREES = "the rpy of {} is more than a full turn, and may be in degrees. URDF's angles are in rad"
_RANGE_IN_DEGREES = "the range of {} is many turns, and may be in degrees. URDF's angles are in rad"


def read_urdf(root: Element, default_name: str, soft_limits: bool = False) -> tuple[Description, Flaws]:
    """Read a <robot> element."""
    elements, source, flaws = root.all("joint"), root.source, Flaws()
    check_joint_count(len(elements), source)
    for child in root.children:
        if child.tag in _XACRO or (child.tag.startswith("xacro:") and not elements):
            raise child.error(f"<{child.tag}> is xacro, not URDF. {XACRO_HINT}")
        if child.tag.startswith("xacro:"):
            flaws.of_file[_STRAY_MACRO].append(child.tag)
    check_vocabulary(root, flaws)
    links: dict[str, None] = {}
    for element in root.all("link"):
        if element.text("name") in links:
            flaws.of_file[_REPEATED].append(element.text("name"))
        links[element.text("name")] = None
    if not links and not elements:
        raise root.error(
            "the robot has no links. If this file only defines macros, load one that calls them."
        )
    joints = _without_bad_mimics(
        [_read_joint(each, flaws, soft_limits) for each in elements], elements, flaws
    )
    _check_angles(elements, joints, flaws)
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


def _check_angles(elements: list[Element], joints: tuple[Joint, ...], flaws: Flaws) -> None:
    for element, joint in zip(elements, joints, strict=True):
        if looks_like_degrees(element.first("origin").numbers("rpy", (0, 0, 0))):
            flaws.of_file[_TURNED_IN_DEGREES].append(joint.name)
    # One hinge may well turn many times, as a screw does.
    hinges = [each for each in joints if each.kind == "revolute" and each.upper - each.lower < math.inf]
    wide = [each.name for each in hinges if is_range_in_degrees(each.upper - each.lower)]
    if len(wide) > max(len(hinges) / 2, 1):
        flaws.of_joints[_RANGE_IN_DEGREES] += wide


def _without_bad_mimics(joints: list[Joint], elements: list[Element], flaws: Flaws) -> tuple[Joint, ...]:
    """Fix each joint that mimics one that is not there, or itself by way of others."""
    named = {joint.name: joint for joint in joints}
    for index, (joint, element) in enumerate(zip(joints, elements, strict=True)):
        if joint.mimic is None:
            continue
        chain, step = {joint.name: None}, named.get(joint.mimic.leader)
        while step is not None and step.mimic is not None and step.name not in chain:
            chain[step.name], step = None, named.get(step.mimic.leader)
        if joint.mimic.leader not in named:
            fault = str(unknown_name(f"joint for {joint.name!r} to mimic:", joint.mimic.leader, named))
        elif step is joint:
            fault = f"the joints {listing(chain)} mimic each other in a cycle. Make one independent."
        else:
            continue
        joints[index] = _broken(joint, element.error(fault), flaws)
    return tuple(joints)


def _broken(joint: Joint, fault: InputError, flaws: Flaws) -> Joint:
    """urdfdom loads such a joint, so it is an error only if it is needed."""
    flaws.broken[joint.name] = str(fault)
    return Joint(joint.name, "fixed", joint.parent, joint.child, joint.origin)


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
        fault = element.first("axis").error(f"joint {name!r} has a zero axis. Give it a direction.")
        return _broken(joint, fault, flaws)
    if joint.kind == "planar":
        return with_speed(replace(joint, axis=axis / length), element, flaws)
    joint = with_limits(replace(joint, axis=axis / length), element, flaws, soft=soft_limits)
    for mimic in element.all("mimic")[:1]:
        rule = Mimic(mimic.text("joint"), mimic.number("multiplier", 1.0), mimic.number("offset", 0.0))
        joint = replace(joint, mimic=rule)
    return joint
