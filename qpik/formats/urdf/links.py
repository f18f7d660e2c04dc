"""What URDF links carry: masses, collision shapes and visuals.

Kinematics need none of it, so a flaw here never stops a load. It is kept for whatever asks later.
"""

import math

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.xml import Element
from qpik.model.description import Geometry, Mass
from qpik.spatial.poses import pose
from qpik.spatial.rotations import from_rpy


def read_origin(element: Element) -> Array:
    origin = element.first("origin")
    position = origin.numbers("xyz", (0, 0, 0))
    if "quat_xyzw" not in origin.attributes:
        placement = pose(position)
        # Angles in degrees get one warning for the whole file, so they do not go through `pose`.
        placement[:3, :3] = from_rpy(np.array(origin.numbers("rpy", (0, 0, 0))))
        return placement
    if "rpy" in origin.attributes:
        raise origin.error("<origin> has both rpy and quat_xyzw. Keep one.")
    xyzw = np.array(origin.numbers("quat_xyzw", (0, 0, 0, 1)))
    if (length := np.linalg.norm(xyzw)) < 1e-12:
        raise origin.error('<origin> has a quaternion of zeros. For no turn, write quat_xyzw="0 0 0 1".')
    return pose(position, xyzw=xyzw / length)


def read_masses(robot: Element) -> tuple[Mass, ...]:
    """Return each link's mass. One that cannot be read is NaN."""
    masses = {}
    for link in robot.all("link"):
        for inertial in link.all("inertial"):
            try:
                mass = inertial.first("mass").number("value", 0.0)
                center = inertial.first("origin").numbers("xyz", (0.0, 0.0, 0.0))
            except InputError:
                mass = math.nan
                center = (0.0, 0.0, 0.0)
            masses[link.text("name")] = Mass(link.text("name"), mass, center, _read_inertia(inertial))
    return tuple(masses.values())


def _read_inertia(inertial: Element) -> tuple[float, ...]:
    """Return the inertia along the link's axes. The file gives it along those of the <inertial> origin."""
    element = inertial.first("inertia")
    try:
        rotation = read_origin(inertial)[:3, :3]
        matrix = [[element.number(f"i{min(a, b)}{max(a, b)}", 0.0) for b in "xyz"] for a in "xyz"]
    except InputError:
        return (math.nan,) * 9
    return tuple((rotation @ matrix @ rotation.T).ravel().tolist())


def read_geometry(robot: Element, tag: str) -> tuple[Geometry, ...]:
    """Return every <collision> or <visual>. One that cannot be read has the error as its kind."""
    materials = {each.attributes.get("name"): each for each in robot.all("material")}
    solids = []
    for link in robot.all("link"):
        for element in link.all(tag):
            try:
                solids.append(_read_solid(link.text("name"), element, materials))
            except InputError as error:
                solids.append(Geometry(link.text("name"), str(error), np.eye(4), ()))
    return tuple(solids)


def _read_solid(link: str, element: Element, materials: dict[str | None, Element]) -> Geometry:
    if not element.first("geometry").children:
        raise element.error(f"<{element.tag}> has no geometry.")
    shape = element.first("geometry").children[0]
    kind = shape.tag.rpartition(":")[2]  # Drake writes <drake:capsule>.
    if kind == "mesh":
        size = shape.numbers("scale", (1.0, 1.0, 1.0))
    elif kind == "box":
        size = shape.numbers("size", (math.nan,) * 3)
    else:
        size = tuple(shape.number(name, math.nan) for name in ("radius", "length")[: 1 + (kind != "sphere")])
    material = element.first("material")
    if not material.all("color"):
        material = materials.get(material.attributes.get("name"), material)
    color = material.first("color").numbers("rgba", (0.7, 0.7, 0.7, 1.0)) if material.all("color") else None
    return Geometry(link, kind, read_origin(element), size, shape.attributes.get("filename", ""), color=color)
