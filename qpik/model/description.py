"""A robot as its file describes it: links and joints, in no particular format."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpik.checks import LARGEST
from qpik.compiled import Array
from qpik.errors import InputError, listing, unknown_name
from qpik.model.contact_rules import ContactRules
from qpik.spatial.rotations import with_z_along

JointKind = Literal["revolute", "prismatic", "fixed", "floating", "planar", "ball", "quaternion"]

QUATERNION = ("qw", "qx", "qy", "qz")
_PARTS = {"floating": ("x", "y", "z", *QUATERNION), "ball": QUATERNION, "planar": ("x", "y", "yaw")}


class Mimic(NamedTuple):
    """The rule position = multiplier · leader's position + offset."""

    leader: str
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Joint:
    """A joint. A continuous joint is a revolute one with infinite limits."""

    name: str
    kind: JointKind
    parent: str
    child: str
    origin: Array  # The child's pose in the parent at position 0.
    axis: Array = field(default_factory=lambda: np.array([0.0, 0.0, 1.0]))  # Unit, in the child.
    lower: float = -math.inf
    upper: float = math.inf
    velocity_limit: float = math.inf
    mimic: Mimic | None = None
    home: float = 0.0
    # Old pickles lack the later fields. A plain default is a class attribute, so it stands in for them.
    acceleration_limit: float = math.inf
    jerk_limit: float = math.inf
    envelope_deceleration: float = math.inf  # With the next, as `Robot` defines them.
    envelope_offset: float = 0.0
    cone: float = math.inf  # How far a ball joint may turn from its origin, in rad, about any axis.
    parts: tuple["Joint", ...] = ()  # Its `coordinates`, once it has several and they have limits or homes.
    effort_limit: float = math.inf
    armature: float = 0.0  # Its motor's rotor inertia, times the gear ratio squared.

    @property
    def coordinates(self) -> tuple["Joint", ...]:
        """The numbers that say where the joint is, each as a joint with its own name, limits and home.

        A hinge or a slider is its own. A planar joint's axis is its plane's normal.
        """
        if self.kind not in _PARTS:
            return () if self.kind == "fixed" else (self,)
        return self.parts or tuple(map(self._part, _PARTS[self.kind]))

    def _part(self, suffix: str) -> "Joint":
        name, ends = f"{self.name}:{suffix}", (self.parent, self.child, np.eye(4))
        if suffix in QUATERNION:  # A unit quaternion changes half as fast as its body turns.
            return Joint(
                name, "quaternion", *ends, velocity_limit=self.velocity_limit / 2, home=float(suffix == "qw")
            )
        axes = with_z_along(self.axis).T if self.kind == "planar" else np.eye(3)
        kind: JointKind = "revolute" if suffix == "yaw" else "prismatic"
        axis = self.axis if suffix == "yaw" else axes["xyz".index(suffix)]
        return Joint(name, kind, *ends, axis, velocity_limit=self.velocity_limit)

    def changed(self, changes: Mapping[str, Mapping[str, Any]]) -> "Joint":
        """Return this joint with other fields, given by the names of its coordinates."""
        changed = tuple(replace(each, **changes.get(each.name, {})) for each in self.coordinates)
        return replace(self, parts=changed) if self.kind in _PARTS else changed[0] if changed else self


class Mass(NamedTuple):
    """A link's mass in kg, and its centre and inertia in the link's frame. A link may have several."""

    link: str
    mass: float
    center: tuple[float, ...]
    inertia: tuple[float, ...] = ()  # About the centre, row by row, in kg·m². Old pickles have none.


@dataclass(frozen=True, eq=False)
class Geometry:
    """A solid on a link, as the file gives it. Cylinders and capsules lie along their own z axis."""

    link: str
    # "box", "sphere", "cylinder", "capsule", "ellipsoid" or "mesh". In scenery there is also "plane", which
    # is solid below its z axis and has no size. Any other is kept, to be reported.
    kind: str
    origin: Array
    size: tuple[float, ...]  # A box's sides; a radius; a radius and a length; three radii; or a mesh's scale.
    mesh: str = ""  # As the file spells it.
    vertices: Array | None = None  # With `faces`, a mesh that came inside the file.
    faces: NDArray[np.int64] | None = None
    color: tuple[float, ...] | None = None  # Red, green, blue and alpha, from 0 to 1.
    name: str = ""  # Only scenery has one, and it is no link's.


class MobileBase(NamedTuple):
    """A base that carries the robot, on joints of its own."""

    kind: str  # "omnidirectional", "differential" or "floating".
    chassis: str  # The link that it moves.
    joints: tuple[str, ...]  # Its sliders, then its hinges.
    weight: float  # What its speed costs beside the arm's.


class Loop(NamedTuple):
    """A place on each of two links. They stay at one point and, if welded, in one attitude."""

    name: str
    links: tuple[str, str]
    placements: tuple[Array, Array]  # Their (4, 4) poses in the links.
    welded: bool


Sum = tuple[tuple[str, float], ...]
"""Σ coefficient · position, over some hinges and sliders by name."""


class Coupling(NamedTuple):
    """The rule lower ≤ first − polynomial(second − rest) ≤ upper: a tendon's range, or an equality."""

    name: str
    first: Sum
    lower: float
    upper: float
    second: Sum = ()
    rest: float = 0.0
    polynomial: tuple[float, ...] = (0.0,) * 5  # From the constant up to the fourth power.


class PositionActuator(NamedTuple):
    """One that pushes until its control is offset + Σ coefficient · position."""

    control: int  # Its place in MuJoCo's ctrl.
    terms: Sum
    offset: float


class QposLayout(NamedTuple):
    """Where MuJoCo keeps each coordinate."""

    keyframe: Array  # All of qpos, scenery included.
    velocities: int  # The length of qvel.
    # In qpos and in qvel. A quaternion's four share the place of its spin.
    places: dict[str, tuple[int, int]]
    controls: int | None = None  # The length of ctrl. Old pickles do not know it.
    actuators: tuple[PositionActuator, ...] = ()


class Source(NamedTuple):
    """The links that came from one file, which is where their meshes and bundled shapes are found."""

    name: str
    folder: Path | None
    prefix: str  # What their names have gained since.
    links: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Description:
    """One tree of links. Making a description checks that it is one."""

    name: str
    links: tuple[str, ...]
    joints: tuple[Joint, ...]
    tool: str | None = None  # The default frame, if one has been chosen.
    masses: tuple[Mass, ...] = ()
    collisions: tuple[Geometry, ...] = ()
    visuals: tuple[Geometry, ...] = ()
    folder: Path | None = None  # Where the search for meshes starts.
    mobile_base: MobileBase | None = None
    loops: tuple[Loop, ...] = ()
    couplings: tuple[Coupling, ...] = ()
    scenery: tuple[Geometry, ...] = ()  # Solids that are no part of the robot, posed in the root link.
    contacts: ContactRules | None = None  # Which pairs may touch, if the file says.
    qpos: QposLayout | None = None
    gravity: tuple[float, ...] = (0.0, 0.0, -9.81)  # In m/s², in the link `world`.
    world: str | None = None  # The root, unless `with_base` has placed the robot in another frame.
    attached: tuple[Source, ...] = ()  # What `with_attached` has added.
    root: str = field(init=False)
    rules: dict[str, Mimic] = field(init=False)  # Each coordinate, in terms of an independent one.

    def __post_init__(self) -> None:
        object.__setattr__(self, "root", self._find_root())
        joints = {joint.name: joint for joint in self.single_joints()}
        rules = {name: _resolve(joint, joints) for name, joint in joints.items() if joint.kind != "fixed"}
        object.__setattr__(self, "rules", rules)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # An old pickle has no rules for the coordinates of a floating joint.

    @property
    def sources(self) -> tuple[Source, ...]:
        """The robot's own file, and then those of what is attached."""
        others = {link for each in self.attached for link in each.links}
        own = tuple(link for link in self.links if link not in others)
        return Source(self.name, self.folder, "", own), *self.attached

    def folder_of(self, link: str) -> Path | None:
        """Return where the search for a link's meshes starts."""
        return next((each.folder for each in self.attached if link in each.links), self.folder)

    def single_joints(self) -> list[Joint]:
        """Return the joints, with each that has several coordinates split into them."""
        return [each for joint in self.joints for each in joint.coordinates or [joint]]

    def _find_root(self) -> str:
        if not self.links:
            raise InputError("The robot has no links.")
        parts = [each.name for joint in self.joints if joint.kind in _PARTS for each in joint.coordinates]
        for name, count in Counter([*(joint.name for joint in self.joints), *parts]).items():
            if count > 1:
                raise InputError(f"{count} joints are named {name!r}. Give each its own name.")
        above: dict[str, Joint] = {}
        below: dict[str, list[str]] = {}
        for joint in self.joints:
            if joint.child in above:
                raise InputError(
                    f"Link {joint.child!r} is the child of both {above[joint.child].name!r} and "
                    f"{joint.name!r}. A robot must be a tree: remove one, and close the loop with "
                    "robot.with_loop."
                )
            above[joint.child] = joint
            below.setdefault(joint.parent, []).append(joint.child)
        roots = [link for link in self.links if link not in above]
        if len(roots) > 1:
            raise InputError(
                f"No joints connect the links {listing(roots)}. Join them, or remove the strays."
            )
        reached = list(roots)
        for link in reached:
            reached += below.get(link, [])
        if cut_off := above.keys() - set(reached):
            cycle = listing(joint.name for joint in self.joints if joint.child in cut_off)
            raise InputError(f"There is a cycle among the joints {cycle}. A robot must be a tree.")
        return roots[0]


def _resolve(joint: Joint, joints: dict[str, Joint]) -> Mimic:
    """Follow a chain of mimics to its independent joint."""
    rule, visited = Mimic(joint.name), {joint.name: None}
    while (step := joints[rule.leader].mimic) is not None:
        if step.leader not in joints:
            raise unknown_name(f"joint for {rule.leader!r} to mimic:", step.leader, joints)
        if step.leader in visited:
            raise InputError(
                f"The joints {listing(visited)} mimic each other in a cycle. Make one independent."
            )
        visited[step.leader] = None
        rule = Mimic(
            step.leader, rule.multiplier * step.multiplier, rule.multiplier * step.offset + rule.offset
        )
    if not max(abs(rule.multiplier), abs(rule.offset)) <= LARGEST:
        raise InputError(f"The mimics from {joint.name!r} multiply to {rule.multiplier:g}. Check them.")
    return rule
