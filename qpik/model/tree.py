"""Folding a description into the flat arrays that kernels walk.

The tree is rooted at the base. Each joint that can move becomes a *body* that turns about, or slides
along, its own z axis. Fixed and resting joints vanish into the constant poses between bodies.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Flags, Indices, Matrices, Struct, Vector
from qpik.errors import InputError
from qpik.model.description import Description, Joint
from qpik.spatial.poses import invert
from qpik.spatial.rotations import about_axis, with_z_along

# Files write limits such as ±999999 for "none". A travel this long, in m, says nothing of a robot's size.
ENDLESS = 50.0


class Tree(Struct):
    """Bodies, parents first. Body 0 is the base; body b is at multiplier[b] · q[variable[b]] + offset[b]."""

    parent: Indices
    placement: Matrices  # Each body's pose in its parent at position 0.
    slides: Flags
    variable: Indices
    multiplier: Vector
    offset: Vector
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


def variables(description: Description, edges: Sequence[Edge], tip: str | None) -> tuple[str, ...]:
    """Name the independent joints that move `tip`, from the base outward, or else all of them."""
    joints = {joint.name: joint for joint in description.joints}
    chain = [edge.joint for edge in (edges if tip is None else reversed(list(path_to(edges, tip))))]
    leaders = {description.rules[joint.name].leader: None for joint in chain if joint.kind != "fixed"}
    # A leader keeps its own place in the chain. One from outside takes that of its first follower.
    place = {joint.name: index for index, joint in enumerate(chain)}
    for index, joint in enumerate(chain):
        if joint.kind != "fixed":
            place.setdefault(description.rules[joint.name].leader, index)
    for name in leaders:
        if joints[name].kind in ("floating", "planar"):
            raise InputError(
                f"Joint {name!r} is {joints[name].kind}, and qpik has one number per joint. Choose a base "
                "and a tip on one side of it, or replace it with prismatic and revolute joints."
            )
    return tuple(sorted((name for name in leaders if joints[name].kind != "fixed"), key=place.__getitem__))


def fold(description: Description, base: str, joint_names: Sequence[str], home: Mapping[str, float]) -> Tree:
    """Build the tree. Its frames are the description's links, in order."""
    columns = {name: column for column, name in enumerate(joint_names)}
    bodies = [(0, np.eye(4), False, 0, 0.0, 0.0)]
    frames = {base: (0, np.eye(4))}
    for joint, near, far in walk(description, base):
        body, reached = frames[near]
        forward = near == joint.parent
        sign = 1.0 if forward else -1.0
        if forward:
            reached = reached @ joint.origin
        if joint.kind in ("revolute", "prismatic"):
            leader, multiplier, offset = description.rules[joint.name]
            if leader in columns:
                turn = np.eye(4)
                turn[:3, :3] = with_z_along(sign * joint.axis)
                bodies.append(
                    (body, reached @ turn, joint.kind == "prismatic", columns[leader], multiplier, offset)
                )
                body, reached = len(bodies) - 1, turn.T
            else:
                reached = reached @ _motion(joint, sign * (multiplier * home[leader] + offset))
        frames[far] = body, reached if forward else reached @ invert(joint.origin)

    parent, placement, slides, variable, multipliers, offsets = map(np.array, zip(*bodies, strict=True))
    return Tree(
        parent=parent,
        placement=placement,
        slides=slides,
        variable=variable,
        multiplier=multipliers,
        offset=offsets,
        frame_body=np.array([frames[link][0] for link in description.links]),
        frame_placement=np.array([frames[link][1] for link in description.links]),
    )


def _motion(joint: Joint, position: float) -> Array:
    motion = np.eye(4)
    if joint.kind == "prismatic":
        motion[:3, 3] = position * joint.axis
    else:
        motion[:3, :3] = about_axis(joint.axis, position)
    return motion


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
