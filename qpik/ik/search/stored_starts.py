"""Starting from stored configurations whose poses are near the target.

The first joint of most arms only rotates the pose about the base, and the last only rotates it about the
wrist. Poses are compared with both motions taken out, which leaves four dimensions to cover in place of
six. They are kept in a k-d tree, of which only the target's leaf is searched: its nearest pose is nearly
as good a start as the true nearest, and is found in less time than one step takes.

The last suggestion is home. A chain of very many joints is coiled in every random configuration, and only
a start near home leads to the poses where it is stretched out.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from qpik.collision.geometry.cloud_tree import halve
from qpik.compiled import (
    Array,
    Hook,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
    at_most,
    in_lane,
    inline,
    select,
    store_lanes,
)
from qpik.compiled.four_lanes import LANES, load_lanes, new_lanes, spread
from qpik.ik.search.loop import Search
from qpik.ik.search.starts import nearest_turn, start_ranges
from qpik.model.access import periodic_joints, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above
from qpik.qp.problem import copy_vector
from qpik.spatial.poses import invert
from qpik.spatial.rotations import read_rotation
from qpik.spatial.vectors import Triple, add, dot, read_column, rotate, write_column

SUGGESTIONS = 11
_DEPTH = 7
_LEAF = 64
_GROUPS = _LEAF // LANES
# A pose's features are its origin, its z axis and its x axis. An axis weighs as if it had this fraction of
# the arm's length.
_AXIS_LENGTH = 0.2
_FEATURES = 9
# In rad. A joint with less range than this would too often be turned past a limit.
_WIDE = 1.5 * math.pi
# Poses to try for one suggestion, if turning the nearest passes a limit.
_TRIES = 4
# With a plain seed, a caller who draws test poses from the same one would find every answer stored.
_STREAM = int.from_bytes(b"qpik stored starts")


class _Table(NamedTuple):
    base_joint: int  # The variable whose motion is taken out at the base, or -1.
    wrist_joint: int  # Likewise at the wrist.
    before: Matrix  # before · target · after is the last body's pose in the frame of the first joint.
    after: Matrix
    weight: Vector  # Of each feature's square.
    split: Indices  # The feature that each inner node splits on. Node n has the children 2n and 2n + 1.
    threshold: Vector
    features: Matrices  # (leaves, features, poses in a leaf)
    q: Matrices  # (leaves, poses in a leaf, dof)


class _Lookup(Struct):
    base_joint: int
    wrist_joint: int
    before: Matrix
    after: Matrix
    weight: Vector
    split: Indices
    threshold: Vector
    features: Matrices
    q: Matrices

    grouped: Matrices  # `features`, as lanes.
    target: Matrix
    wanted: Matrix  # (12, 1): the target's features, and then its y axis.
    azimuth: float = 0.0
    leaf: int = 0
    distance: Matrices  # Squared, to each pose in the leaf. Infinite once it has been tried.


def bind_stored_starts(robot: Robot, frame: int, length: float, seed: int, target: Array) -> Hook:
    """Return the hook that suggests starts for the pose of `frame` in the buffer `target`."""
    table = _tabulate(robot, frame, length, seed)._asdict()
    table |= {"grouped": table["features"].reshape(-1, _GROUPS, LANES), "distance": new_lanes(1, _GROUPS)}
    return Hook(_suggest, _Lookup(**table, target=target, wanted=np.zeros((12, 1))))


@functools.lru_cache(maxsize=8)
def _tabulate(robot: Robot, frame: int, length: float, seed: int) -> _Table:
    tree = tree_of(robot)
    bodies = bodies_above(tree_of(robot), frame)
    base_joint = _free_turn(robot, bodies, 0) if bodies else -1
    wrist_joint = _free_turn(robot, bodies, -1) if len(bodies) > 1 else -1
    before = invert(tree.placement[bodies[0]]) if bodies else np.eye(4)
    after = invert(tree.frame_placement[frame])

    rng = np.random.default_rng([seed, _STREAM])
    q = rng.uniform(*start_ranges(robot, length), (_LEAF << _DEPTH, robot.dof))
    poses = before @ robot.fk(q, robot.frame_names[frame]) @ after
    columns = poses[:, :3, [3, 2, 0]]
    if base_joint >= 0:
        azimuth = np.arctan2(poses[:, 1, 3], poses[:, 0, 3])
        level = (columns[:, 0] + 1j * columns[:, 1]) * np.exp(-1j * azimuth)[:, None]
        columns[:, 0] = level.real
        columns[:, 1] = level.imag
        q[:, base_joint] -= azimuth
    features = columns.swapaxes(1, 2).reshape(-1, _FEATURES)
    axis = (_AXIS_LENGTH * length) ** 2
    weight = np.array([1, base_joint < 0, 1, *[axis] * 3, *[axis * (wrist_joint < 0)] * 3], float)

    split, threshold, leaves = _grow_tree(features, weight)
    by_leaf = np.ascontiguousarray(features[leaves].swapaxes(1, 2))
    arrays = before, after, weight, split, threshold, by_leaf, q[leaves]
    for array in arrays:
        array.flags.writeable = False  # All workspaces share them.
    return _Table(base_joint, wrist_joint, *arrays)


def _free_turn(robot: Robot, bodies: list[int], place: int) -> int:
    """Return the variable of a body in the chain if it is a wide hinge that moves no other, or -1."""
    tree = tree_of(robot)
    body = bodies[place]
    variable = int(tree.variable[body])
    alone = tree.multiplier[body] == 1 and np.count_nonzero(tree.variable[bodies] == variable) == 1
    wide = robot.upper[variable] - robot.lower[variable] >= _WIDE
    return variable if alone and wide and periodic_joints(robot)[variable] else -1


def _grow_tree(features: Array, weight: Array) -> tuple[Indices, Array, Indices]:
    split = np.zeros(1 << _DEPTH, np.int64)
    threshold = np.zeros(1 << _DEPTH)
    order: Indices = np.arange(len(features))
    for nodes in (1 << level for level in range(_DEPTH)):
        order = order.reshape(nodes, -1)
        widest = (weight * features[order[:, :_LEAF]].var(axis=1)).argmax(axis=1)
        # Each half keeps its random order, so that its first poses are a fair sample of it.
        order, middle = halve(order, features[order, widest[:, None]])
        split[nodes : 2 * nodes] = widest
        threshold[nodes : 2 * nodes] = middle
    return split, threshold, order.reshape(-1, _LEAF)


def _suggest(lookup: _Lookup, search: Search) -> None:
    starts = search.starts
    q = search.pipeline.context.kinematics.q
    if search.searches == SUGGESTIONS - 1:
        copy_vector(starts.reference, q)
        return
    if search.searches == 0:
        _describe_target(lookup)
        _measure_leaf(lookup)
    for _ in range(_TRIES):
        nearest = _take_nearest(lookup.distance)
        copy_vector(lookup.q[lookup.leaf, nearest], q)
        stored_x = read_column(lookup.features[lookup.leaf], 6, nearest)
        x, y = read_column(lookup.wanted, 6, 0), read_column(lookup.wanted, 9, 0)
        spin = math.atan2(-dot(stored_x, y), dot(stored_x, x))
        inside = True
        for joint, turn in ((lookup.base_joint, lookup.azimuth), (lookup.wrist_joint, spin)):
            if joint >= 0:
                q[joint] = nearest_turn(starts, joint, q[joint] + turn)
                inside &= starts.lower[joint] <= q[joint] <= starts.upper[joint]
        if inside:
            return


@inline
def _seen_from_first_joint(lookup: _Lookup, column: int) -> Triple:
    vector = rotate(read_rotation(lookup.target), read_column(lookup.after, 0, column))
    if column < 3:
        return rotate(read_rotation(lookup.before), vector)
    point = add(vector, read_column(lookup.target, 0, 3))
    return add(rotate(read_rotation(lookup.before), point), read_column(lookup.before, 0, 3))


@inline
def _describe_target(lookup: _Lookup) -> None:
    cosine, sine = 1.0, 0.0
    for place, column in enumerate((3, 2, 0, 1)):
        x, y, z = _seen_from_first_joint(lookup, column)
        if place == 0 and lookup.base_joint >= 0:
            lookup.azimuth = math.atan2(y, x)
            radius = math.sqrt(x * x + y * y)
            if radius > 0:
                cosine, sine = x / radius, y / radius
        write_column(lookup.wanted, 3 * place, 0, (cosine * x + sine * y, cosine * y - sine * x, z))


@inline
def _measure_leaf(lookup: _Lookup) -> None:
    node = 1
    distance = lookup.distance
    while node < len(lookup.split):
        node = 2 * node + (lookup.wanted[lookup.split[node], 0] > lookup.threshold[node])
    lookup.leaf = leaf = node - len(lookup.split)
    for group in range(_GROUPS):
        store_lanes(distance, 0, group, spread(0.0))
    for feature in range(_FEATURES):
        wanted = lookup.wanted[feature, 0]
        weight = lookup.weight[feature]
        if weight > 0:
            for group in range(_GROUPS):
                gap = load_lanes(lookup.grouped, leaf * _FEATURES + feature, group) - wanted
                store_lanes(distance, 0, group, load_lanes(distance, 0, group) + weight * gap * gap)


@inline
def _take_nearest(distance: Matrices) -> int:
    """Return the nearest pose of the leaf that has not been tried, and mark it as tried."""
    least = load_lanes(distance, 0, 0)
    place = spread(0.0)
    for group in range(1, _GROUPS):
        each = load_lanes(distance, 0, group)
        place = select(at_most(least, each), place, group)
        least = min(each, least)
    best = 0
    for lane in range(1, LANES):
        best = lane if in_lane(least, lane) < in_lane(least, best) else best
    group = int(in_lane(place, best))
    distance[0, group, best] = math.inf
    return group * LANES + best
