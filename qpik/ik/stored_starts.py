"""Starting from stored configurations whose poses are near the target.

The poses are kept in a k-d tree. Only the leaf that holds the target is searched: its nearest pose is
nearly as good a start as the true nearest, and is found in less time than one step takes.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Hook, Indices, Matrices, Matrix, Struct, Vector, inline
from qpik.ik.search import Search, copy
from qpik.ik.starts import start_ranges
from qpik.model.robot import Robot

SUGGESTIONS = 10
_DEPTH = 7
_LEAF = 64
# A pose's features are its origin and its three axes, which weigh as if they had this share of the
# arm's length.
_AXIS_LENGTH = 0.18
_FEATURES = 12
# With a plain seed, a caller who draws test poses from the same one would find every answer stored.
_STREAM = int.from_bytes(b"qpik stored starts")


class _Tree(NamedTuple):
    feature: Indices  # That each inner node splits on. Node n has the children 2n and 2n + 1.
    threshold: Vector
    features: Matrices  # (leaves, features, poses in a leaf)
    q: Matrices  # (leaves, poses in a leaf, dof)
    scale: Vector


class _Lookup(Struct):
    feature: Indices
    threshold: Vector
    features: Matrices
    q: Matrices
    scale: Vector
    target: Matrix
    leaf: int = 0
    distance: Vector  # Squared, to each pose in the leaf. Infinite once it has been suggested.


def bind_stored_starts(robot: Robot, frame: int, length: float, seed: int, target: Array) -> Hook:
    """Return the hook that suggests starts for the pose of `frame` in the buffer `target`."""
    tree = _grow(robot, frame, length, seed)
    return Hook(_suggest, _Lookup(**tree._asdict(), target=target, distance=np.zeros(_LEAF)))


@functools.lru_cache(maxsize=8)
def _grow(robot: Robot, frame: int, length: float, seed: int) -> _Tree:
    rng = np.random.default_rng([seed, _STREAM])
    q = rng.uniform(*start_ranges(robot, length), (_LEAF << _DEPTH, robot.dof))
    scale = np.tile([_AXIS_LENGTH * length] * 3 + [1.0], 3)
    features = robot.fk(q, robot.frame_names[frame])[:, :3].reshape(-1, _FEATURES) * scale
    feature, threshold = np.zeros(1 << _DEPTH, np.int64), np.zeros(1 << _DEPTH)
    order: Indices = np.arange(len(q))
    for nodes in (1 << level for level in range(_DEPTH)):
        order = order.reshape(nodes, -1)
        widest = features[order[:, :_LEAF]].var(axis=1).argmax(axis=1)
        values = features[order, widest[:, None]]
        middle = np.median(values, axis=1)
        # Each half keeps its random order, so that its first poses are a fair sample of it.
        order = np.take_along_axis(order, np.argsort(values > middle[:, None], kind="stable"), axis=1)
        feature[nodes : 2 * nodes], threshold[nodes : 2 * nodes] = widest, middle
    order = order.reshape(-1, _LEAF)
    return _Tree(feature, threshold, np.ascontiguousarray(features[order].swapaxes(1, 2)), q[order], scale)


@inline
def _wanted(lookup: _Lookup, feature: int) -> float:
    return float(lookup.target[feature >> 2, feature & 3] * lookup.scale[feature])


def _suggest(lookup: _Lookup, search: Search) -> None:
    distance = lookup.distance
    if search.searches == 0:
        node = 1
        while node < len(lookup.feature):
            node = 2 * node + (_wanted(lookup, lookup.feature[node]) > lookup.threshold[node])
        lookup.leaf = leaf = node - len(lookup.feature)
        for pose in range(_LEAF):
            distance[pose] = 0.0
        for feature in range(_FEATURES):
            wanted = _wanted(lookup, feature)
            for pose in range(_LEAF):
                distance[pose] += (lookup.features[leaf, feature, pose] - wanted) ** 2
    nearest, least = 0, math.inf
    for pose in range(_LEAF):
        if distance[pose] < least:
            nearest, least = pose, distance[pose]
    distance[nearest] = math.inf
    copy(lookup.q[lookup.leaf, nearest], search.pipeline.problem.kinematics.q)
