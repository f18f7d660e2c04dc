"""What the viewer chooses for a robot that has no scenario: its constraints, its floor and its tool."""

import functools
import re
import warnings
from collections import Counter

import numpy as np

from qpik.collision.covers.link_shapes import LinkShapes
from qpik.collision.geometry.obstacles import HalfSpace
from qpik.errors import InputError, QpikWarning
from qpik.formats.shapes import ByHand, link_shapes
from qpik.model.access import description_of, frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above
from qpik.terms.constraints.avoid_collisions import AvoidCollisions
from qpik.view.appearance import sticks

# Frames that no one would want to steer first.
_NO_TOOL = re.compile(r"foot|ankle|toe|wheel|head|cam|imu|sensor", re.IGNORECASE)


def default_avoiders(robot: Robot, size: float) -> tuple[AvoidCollisions, AvoidCollisions | None, list[str]]:
    """Return what keeps off obstacles and links, what keeps off the floor, and the pairs left out."""
    shapes: ByHand
    try:
        shapes = link_shapes(robot)
    except InputError as error:
        if description_of(robot).collisions or description_of(robot).visuals:
            fault = str(error).partition(" Mend that")[0]  # The rest is advice for programs.
            warnings.warn(f"Obstacles will keep off a stick figure only. {fault}", QpikWarning, stacklevel=2)
        shapes = sticks(robot)
    avoid = functools.partial(
        AvoidCollisions,
        margin=size / 40,
        self_margin=size / 160,
        influence=size / 4,
        shapes=shapes,
        self_collision=isinstance(shapes, LinkShapes),
    )
    # Links that overlap at home would never let the robot come to rest there.
    ignored: list[tuple[str, str]] = []
    while (nearest := (avoider := avoid(ignore=ignored)).clearance(robot, robot.home)).distance < 0:
        ignored.append((str(nearest.link), str(nearest.other)))
    return avoider, _floor(robot, size, shapes), [" and ".join(pair) for pair in ignored]


def _floor(robot: Robot, size: float, shapes: ByHand) -> AvoidCollisions | None:
    """Return a floor at the base, or just under feet that stand there. A robot that hangs has none."""
    margin = size / 400
    height = 0.0
    while height > -size / 20:
        plane = HalfSpace([0, 0, height], [0, 0, 1], name="the floor")
        floor = AvoidCollisions(plane, margin=margin, influence=size / 4, shapes=shapes, self_collision=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QpikWarning)  # The user did not ask for this floor.
            gap = floor.clearance(robot, robot.home).distance
        if gap >= margin:
            return floor
        height += gap - 2 * margin
    return None


def moving_bodies(robot: Robot, frame: str) -> list[int]:
    return [int(body) for body in bodies_above(tree_of(robot), frame_index(robot, frame))]


def likely_tool(robot: Robot) -> str:
    """Return the frame that most joints move, on an arm if there is one. For a finger, return its hand."""
    tree = tree_of(robot)
    chains = {frame: moving_bodies(robot, frame) for frame in reversed(robot.frame_names)}
    deepest = max(
        chains, key=lambda frame: (bool(chains[frame]), not _NO_TOOL.search(frame), len(chains[frame]))
    )
    children = Counter(tree.parent[1:].tolist())
    lengths = np.linalg.norm(tree.placement[chains[deepest], :3, 3], axis=1)
    # A torso forks too, but what lies beyond a hand is short beside the arm.
    hands = [
        frame
        for frame, chain in chains.items()
        if len(chain) >= 4
        and chain == chains[deepest][: len(chain)]
        and children[chain[-1]] > 1
        and lengths[len(chain) :].sum() < lengths[: len(chain)].sum()
    ]
    return max(hands, key=lambda frame: (len(chains[frame]), not _NO_TOOL.search(frame)), default=deepest)
