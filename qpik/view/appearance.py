"""Triangles to draw, for a robot's links and for obstacles."""

import contextlib
import itertools
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpik.collision.covers.link_shapes import LinkShapes, as_checked
from qpik.collision.geometry.obstacles import Box, Capsule, Cylinder, HalfSpace, Obstacle, Sphere
from qpik.collision.geometry.surface import Surface
from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning, import_extra, listing
from qpik.formats.meshes import Mesh, read_mesh
from qpik.formats.shapes import link_shapes
from qpik.model.access import description_of, end_frames, frame_index, tree_of
from qpik.model.description import Geometry
from qpik.model.robot import Robot
from qpik.spatial.poses import invert, pose
from qpik.view.placement import placement_of

_SIZES = {"sphere": 1, "capsule": 2, "cylinder": 2, "box": 3}
_SHADES = ((0.88, 0.89, 0.92, 1.0), (0.45, 0.58, 0.76, 1.0))
_TYRE = (0.15, 0.15, 0.17, 1.0)


class Part(NamedTuple):
    """A mesh in the frame of a link, with its red, green, blue and alpha from 0 to 1."""

    link: str
    mesh: Mesh
    color: tuple[float, ...]
    smooth: bool = True


def robot_size(robot: Robot) -> float:
    """Return a length to scale the scene by: how far the robot extends at home, in m."""
    origins = np.array([robot.fk(robot.home, frame)[:3, 3] for frame in robot.frame_names])
    size = float(np.linalg.norm(np.ptp(origins, axis=0)))
    return size if size > 1e-6 else 1.0


def robot_parts(robot: Robot) -> list[Part]:
    """Draw each link by its visuals, or else by its collision shapes, or else as capsules."""
    description = description_of(robot)
    parts = []
    faults = {}
    drawn: set[str] = set()
    for geometries in (description.visuals, description.collisions):
        for geometry in [each for each in geometries if each.link not in drawn]:
            try:
                mesh = _moved(_geometry_mesh(geometry, description.folder_of(geometry.link)), geometry.origin)
            except InputError as error:
                faults[geometry.link] = error
            else:
                color = geometry.color or _shade(robot, geometry.link)
                parts.append(Part(geometry.link, mesh, color, geometry.kind in ("sphere", "capsule")))
        drawn = {part.link for part in parts}
    if faults:
        message = f"Simpler shapes stand in for {listing(faults, 4)}. {next(iter(faults.values()))}"
        warnings.warn(message, QpikWarning, stacklevel=2)
    # Among links that have shapes, one that has none is only a frame.
    undrawn = {link for each in description.sources if drawn.isdisjoint(each.links) for link in each.links}
    if bare := (faults.keys() - drawn) | undrawn:
        shapes: Mapping[str, Sequence[Obstacle]] = sticks(robot)
        if undrawn:
            with contextlib.suppress(InputError):
                shapes = _with_mounts(robot, link_shapes(robot))  # Bundled robots have only these.
        for link in filter(bare.__contains__, shapes):
            meshes = (_moved(obstacle_mesh(shape, 1.0), placement_of(shape)) for shape in shapes[link])
            parts += [Part(link, mesh, _shade(robot, link)) for mesh in meshes]
    parts += _chassis(robot)
    return parts + _skeleton(robot, {part.link for part in parts})


def _skeleton(robot: Robot, drawn: set[str]) -> list[Part]:
    """Draw each moving body that has nothing to show, as sticks. Short ones are thinner."""
    body_of = dict(zip(robot.frame_names, tree_of(robot).frame_body.tolist(), strict=True))
    base = description_of(robot).mobile_base
    # The joints of a mobile base are no bodies that anyone could see.
    shown = {0, *(body_of[link] for link in drawn), *range(len(base.joints) if base else 0)}
    parts = []
    for link, capsules in sticks(robot).items():
        if body_of[link] not in shown:
            length = max(float(np.linalg.norm(each.end)) for each in capsules)
            for capsule in capsules:
                capsule.radius = np.clip(length / 4, capsule.radius / 4, capsule.radius)
                mesh = _moved(obstacle_mesh(capsule, 1.0), placement_of(capsule))
                parts.append(Part(link, mesh, _shade(robot, link)))
    return parts


def _chassis(robot: Robot) -> list[Part]:
    """Draw the base that `with_mobile_base` added, up to the robot's mount and on its wheels."""
    description = description_of(robot)
    if (base := description.mobile_base) is None:
        return []
    mount = next(
        joint for joint in description.joints if joint.child == base.chassis and joint.kind == "fixed"
    )
    x, y, height = invert(mount.origin)[:3, 3]
    size = robot_size(robot)
    if height < size / 20 and (description.visuals or description.collisions):
        return []  # The file has a base of its own.
    height = max(height, size / 15)
    length = max(2 * abs(x) + size / 4, size / 2)
    width = max(2 * abs(y) + size / 4, size / 2.5)
    radius = min(height / 2, length / 5)
    body = _moved(
        _primitive("box", length, width, height - radius / 2), pose([0, 0, height / 2 + radius / 4])
    )
    parts = [Part(base.chassis, body, _SHADES[1], False)]
    axles = {"differential": [0.0], "omnidirectional": [-length / 3, length / 3]}.get(base.kind, [])
    for along, side in itertools.product(axles, (-1, 1)):
        # A tyre gives a little, so it shows as standing on the floor.
        hub = pose([along, side * width / 2, 0.98 * radius], rpy=[np.pi / 2, 0, 0])
        parts.append(
            Part(base.chassis, _moved(_primitive("cylinder", radius, radius / 2), hub), _TYRE, False)
        )
    return parts


def sticks(robot: Robot) -> dict[str, list[Capsule]]:
    """Return for each link a capsule from its origin to each of its joints, or a ball if it is an end."""
    radius = robot_size(robot) / 25
    origin = np.zeros(3)
    ends: dict[str, list[Array]] = {link: [] for link in robot.frame_names}
    for joint in description_of(robot).joints:
        ends[joint.parent].append(joint.origin[:3, 3])
    return {link: [Capsule(origin, end, radius) for end in each or [origin]] for link, each in ends.items()}


def obstacle_mesh(obstacle: Obstacle, size: float) -> Mesh:
    """Return a solid obstacle's triangles, in the frame of `placement_of`."""
    if isinstance(obstacle, Sphere):
        return _primitive("sphere", obstacle.radius)
    if isinstance(obstacle, Capsule):
        return _primitive("capsule", obstacle.radius, float(np.linalg.norm(obstacle.end - obstacle.start)))
    if isinstance(obstacle, HalfSpace):
        slab = _primitive("box", 3 * size, 3 * size, size / 100)
        return slab._replace(vertices=slab.vertices - [0, 0, size / 200])
    if isinstance(obstacle, Cylinder):
        return _primitive("cylinder", obstacle.radius, obstacle.length)
    if isinstance(obstacle, Surface):
        return Mesh(obstacle.vertices, obstacle.faces)
    assert isinstance(obstacle, Box)
    return _primitive("box", *obstacle.size)


def _with_mounts(robot: Robot, shapes: LinkShapes) -> dict[str, list[Obstacle]]:
    """Add a stick for each mount that has no shape, so that an arm on a stand does not float."""
    result: dict[str, list[Obstacle]] = {
        link: as_checked(shapes, link) if link in shapes else [] for link in robot.frame_names
    }
    radius = robot_size(robot) / 25
    for joint in description_of(robot).joints:
        ends = {joint.parent, joint.child}
        offset = joint.origin[:3, 3]
        if offset.any() and not all(end in shapes for end in ends) and joint.child not in end_frames(robot):
            result[joint.parent].append(Capsule(np.zeros(3), offset, radius))
    return result


def _shade(robot: Robot, link: str) -> tuple[float, ...]:
    """Alternate from one moving body to the next, so that the joints show."""
    return _SHADES[int(tree_of(robot).frame_body[frame_index(robot, link)]) % 2]


def _geometry_mesh(geometry: Geometry, folder: Path | None) -> Mesh:
    return (
        read_mesh(geometry, folder) if geometry.kind == "mesh" else _primitive(geometry.kind, *geometry.size)
    )


def _primitive(kind: str, *size: float) -> Mesh:
    creation = import_extra("trimesh.creation", "view", "The viewer")
    if len(size) != _SIZES.get(kind):
        raise InputError(f"The viewer cannot draw a {kind!r} of size {list(size)}.")
    shape: Any
    if kind == "box":
        shape = creation.box()
        return Mesh(shape.vertices * size, np.asarray(shape.faces))
    if kind == "cylinder":
        shape = creation.cylinder(1.0, 1.0, sections=32)
        return Mesh(shape.vertices * [size[0], size[0], size[1]], np.asarray(shape.faces))
    # Stretching a unit shape works at any size, where trimesh would merge the vertices of a tiny one.
    shape = creation.capsule(2.0, 1.0, count=[16, 24])
    vertices = np.array(shape.vertices)
    side = np.outer(np.sign(vertices[:, 2]), [0, 0, 1])
    length = size[1] if kind == "capsule" else 0.0
    return Mesh((vertices - side) * size[0] + side * length / 2, np.asarray(shape.faces))


def _moved(mesh: Mesh, placement: Array) -> Mesh:
    return mesh._replace(vertices=mesh.vertices @ placement[:3, :3].T + placement[:3, 3])
