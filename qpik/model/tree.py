"""Folding a description into the flat arrays that kernels walk.

The tree is rooted at the base. Each joint that can move becomes a *body* that turns about, or slides
along, its own z axis. Fixed and resting joints vanish into the constant poses between bodies.

A free or ball joint holds its attitude as a quaternion u of four variables, which need not have length 1.
It becomes five bodies at one point. Each of the first four stands for one variable: it carries nothing, and
the z column of its pose is the spin that a unit rate of that variable gives, which is no unit vector. The
fifth has the attitude itself, and a multiplier of 0. So whatever sums twists along a chain treats them as
hinges, and only code that places bodies itself, or differentiates twice, must look at `Tree.quaternion`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Flags, Indices, Matrices, Struct, Vector
from qpik.model.description import Description, Joint
from qpik.spatial.poses import invert
from qpik.spatial.rotations import about_axis, from_quaternion, with_z_along

# Files write limits such as ±999999 for "none". A travel this long, in m, says nothing of a robot's size.
ENDLESS = 50.0


class Tree(Struct):
    """Bodies, parents first. Body 0 is the base; body b is at multiplier[b] · q[variable[b]] + offset[b]."""

    parent: Indices
    placement: Matrices  # Each body's pose in its parent at position 0.
    slides: Flags
    quaternion: Indices  # For each of a quaternion's five bodies, the first of them. Otherwise 0.
    variable: Indices
    multiplier: Vector
    offset: Vector
    has_quaternions: bool
    frame_body: Indices
    frame_placement: Matrices


class Edge(NamedTuple):
    """A joint as it is met on the way out from the base, which may be from child to parent."""

    joint: Joint
    near: str
    far: str


def walk(description: Description, base: str) -> list[Edge]:
    """Return every joint, depth first from `base`, with siblings in the file's order."""
    touching: dict[str, list[Edge]] = {link: [] for link in description.links}
    for joint in description.joints:
        touching[joint.parent].append(Edge(joint, joint.parent, joint.child))
        touching[joint.child].append(Edge(joint, joint.child, joint.parent))
    edges, pending = [], touching[base][::-1]
    while pending:
        edge = pending.pop()
        edges.append(edge)
        pending += [onward for onward in touching[edge.far][::-1] if onward.joint is not edge.joint]
    return edges


def path_to(edges: Sequence[Edge], link: str) -> Iterator[Edge]:
    """Yield the edges from `link` back to the base."""
    for edge in reversed(edges):
        if edge.far == link:
            yield edge
            link = edge.near


class _Body(NamedTuple):
    parent: int
    placement: Array
    slides: bool = False
    quaternion: int = 0
    variable: int = 0
    multiplier: float = 0.0
    offset: float = 0.0


def fold(description: Description, base: str, joint_names: Sequence[str], home: Mapping[str, float]) -> Tree:
    """Build the tree. Its frames are the description's links, in order."""
    columns = {name: column for column, name in enumerate(joint_names)}
    bodies, frames = [_Body(0, np.eye(4))], {base: (0, np.eye(4))}
    for joint, near, far in walk(description, base):
        body, reached = frames[near]
        sign = 1 if near == joint.parent else -1
        if sign > 0:
            reached = reached @ joint.origin
        attitude = [each for each in joint.coordinates if each.kind == "quaternion"]
        motions = [each for each in joint.coordinates if each.kind != "quaternion"] + attitude[:1]
        for motion in motions[::sign]:
            leader, multiplier, offset = description.rules[motion.name]
            if motion.kind == "quaternion":
                signs = np.array([1.0, sign, sign, sign])  # Backward, it is the conjugate.
                if leader in columns:
                    _add_quaternion(bodies, body, reached, [columns[each.name] for each in attitude], signs)
                    body, reached = len(bodies) - 1, np.eye(4)
                else:
                    wxyz = signs * [home[each.name] for each in attitude]
                    reached = reached @ _turned(from_quaternion(wxyz / np.linalg.norm(wxyz)))
            elif leader in columns:
                turn, slides = _turned(with_z_along(sign * motion.axis)), motion.kind == "prismatic"
                bodies.append(_Body(body, reached @ turn, slides, 0, columns[leader], multiplier, offset))
                body, reached = len(bodies) - 1, turn.T
            else:
                reached = reached @ _motion(motion, sign * (multiplier * home[leader] + offset))
        frames[far] = body, reached if sign > 0 else reached @ invert(joint.origin)

    return Tree(
        **dict(zip(_Body._fields, map(np.array, zip(*bodies, strict=True)), strict=True)),
        has_quaternions=any(body.quaternion for body in bodies),
        frame_body=np.array([frames[link][0] for link in description.links]),
        frame_placement=np.array([frames[link][1] for link in description.links]),
    )


def _add_quaternion(
    bodies: list[_Body], parent: int, placement: Array, columns: list[int], signs: Array
) -> None:
    first = len(bodies)
    for column, multiplier in zip([*columns, columns[0]], [*signs, 0.0], strict=True):
        bodies.append(_Body(parent, placement, False, first, column, multiplier))
        parent, placement = len(bodies) - 1, np.eye(4)


def _turned(rotation: Array) -> Array:
    turn = np.eye(4)
    turn[:3, :3] = rotation
    return turn


def _motion(joint: Joint, position: float) -> Array:
    if joint.kind == "revolute":
        return _turned(about_axis(joint.axis, position))
    motion = np.eye(4)
    motion[:3, 3] = position * joint.axis
    return motion


def quaternion_columns(tree: Tree) -> Indices:
    """Return where each quaternion's w, x, y and z are in q, (quaternions, 4)."""
    return np.asarray(tree.variable[np.unique(tree.quaternion)[1:, None] + np.arange(4)])


def joined_to(tree: Tree, body: int) -> int:
    """Return the nearest body before this one that has a frame: the other side of its joint."""
    above = int(tree.parent[body])
    while above and above not in tree.frame_body:
        above = int(tree.parent[above])
    return above


def bodies_above(tree: Tree, frame: int) -> list[int]:
    """Return the bodies that carry a frame, from the base outward."""
    chain = [int(tree.frame_body[frame])]
    while chain[-1] != 0:
        chain.append(int(tree.parent[chain[-1]]))
    return chain[-2::-1]


class Reach(NamedTuple):
    """The size of the chain to a frame, in m."""

    center: Array
    radius: float  # The frame never leaves this ball. It is infinite with an unbounded slider.
    length: float  # A typical lever arm, always finite and above 0: the scale for default gains.


def reach(tree: Tree, frame: int, lower: Array, upper: Array) -> Reach:
    """Measure the chain to `frame`."""
    chain = bodies_above(tree, frame)
    offsets = [*tree.placement[chain, :3, 3], tree.frame_placement[frame, :3, 3]]
    radius, lever, turned = 0.0, 0.0, False
    for body, onward in zip(chain, offsets[1:], strict=True):
        ends = np.zeros(2)
        if tree.slides[body]:
            column, multiplier = tree.variable[body], tree.multiplier[body]
            ends = tree.offset[body] + (
                multiplier * np.array([lower[column], upper[column]]) if multiplier else 0
            )
        turned |= not tree.slides[body]
        link, travel = float(np.linalg.norm(onward)), float(np.abs(ends).max())
        radius += link + travel
        if turned:  # A rail under the arm lengthens no lever.
            lever += link + (travel / 2 if travel < ENDLESS else 0.0)
    return Reach(offsets[0].copy(), radius, lever if lever > 1e-6 else 1.0)
