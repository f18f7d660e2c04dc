"""A robot as its file describes it: links and joints, in no particular format."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpik.checks import LARGEST
from qpik.compiled import Array
from qpik.errors import InputError, listing, unknown_name

JointKind = Literal["revolute", "prismatic", "fixed", "floating", "planar"]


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


class Mass(NamedTuple):
    """A link's mass in kg, and its centre in the link's frame."""

    link: str
    mass: float
    center: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Geometry:
    """A solid on a link, as the file gives it. Cylinders and capsules lie along their own z axis."""

    link: str
    kind: str  # "box", "sphere", "cylinder", "capsule" or "mesh". Any other is kept, to be reported.
    origin: Array
    size: tuple[float, ...]  # A box's sides; a radius; a radius and a length; or a mesh's scale.
    mesh: str = ""  # As the file spells it.
    vertices: Array | None = None  # With `faces`, a mesh that came inside the file.
    faces: NDArray[np.int64] | None = None
    color: tuple[float, ...] | None = None  # Red, green, blue and alpha, from 0 to 1.


class MobileBase(NamedTuple):
    """A base that carries the robot, on joints of its own."""

    kind: str  # "omnidirectional", "differential" or "floating".
    chassis: str  # The link that it moves.
    joints: tuple[str, ...]  # Its sliders, then its hinges.
    weight: float  # What its speed costs beside the arm's.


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
    root: str = field(init=False)
    rules: dict[str, Mimic] = field(init=False)  # Each moving joint, in terms of an independent one.

    def __post_init__(self) -> None:
        object.__setattr__(self, "root", self._find_root())
        joints = {joint.name: joint for joint in self.joints}
        rules = {joint.name: _resolve(joint, joints) for joint in self.joints if joint.kind != "fixed"}
        object.__setattr__(self, "rules", rules)

    def _find_root(self) -> str:
        if not self.links:
            raise InputError("The robot has no links.")
        for name, count in Counter(joint.name for joint in self.joints).items():
            if count > 1:
                raise InputError(f"{count} joints are named {name!r}. Give each its own name.")
        above: dict[str, Joint] = {}
        below: dict[str, list[str]] = {}
        for joint in self.joints:
            if joint.child in above:
                raise InputError(
                    f"Link {joint.child!r} is the child of both {above[joint.child].name!r} and "
                    f"{joint.name!r}. A robot must be a tree: remove one."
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
