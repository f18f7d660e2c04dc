"""A tree of bounding spheres over the points of a cloud, or over the triangles of a mesh."""

import math

import numpy as np

from qpik.collision.geometry.prisms import build_prisms
from qpik.compiled import LANES, Array, Indices, Matrices, Matrix, Struct, inline

# The most items in a leaf, by their corners: points, and triangles.
_LARGEST_LEAF = {1: 12, 3: LANES}


class CloudTree(Struct):
    """A complete binary tree. Node 1 is the root, and node n has the children 2n and 2n + 1."""

    spheres: Matrix  # For each node: its centre, then its radius.
    leaves: Matrices  # (leaf, axis of each corner, item). Leaf l is the node len(leaves) + l.
    repeats: Matrix  # (leaf, item): 1 where an item is a second copy, which only fills its leaf.
    prisms: Matrices  # For each leaf of triangles. Points have none.


def halve(order: Indices, values: Array) -> tuple[Indices, Array]:
    """Split each node of one level of a tree at the median of its items' values.

    Both arguments are (nodes, items). Returns the (2 nodes, items / 2) order of the next level, in which
    each half keeps the order that it had, and the (nodes,) medians.
    """
    half = values.shape[1] // 2
    ranks = values.argpartition(half, axis=1)
    ranked = np.take_along_axis(values, ranks, axis=1)
    upper = np.zeros(values.shape, bool)
    np.put_along_axis(upper, ranks[:, half:], True, axis=1)
    halves = np.stack([order[~upper].reshape(-1, half), order[upper].reshape(-1, half)], axis=1)
    return halves.reshape(-1, half), (ranked[:, :half].max(axis=1) + ranked[:, half]) / 2


def build_tree(items: Array) -> CloudTree:
    """Halve the (N, corners, 3) items again and again, each time across their widest axis."""
    count, corners = items.shape[:2]
    none = np.zeros((0, 3, 0))
    if not count:
        return CloudTree(spheres=np.zeros((0, 4)), leaves=none, repeats=np.zeros((0, 0)), prisms=none)
    depth = max(0, math.ceil(math.log2(count / _LARGEST_LEAF[corners])))
    # Repeating a few items gives every node of a level the same count, so numpy splits them all at once.
    order: Indices = np.arange(math.ceil(count / 2**depth) * 2**depth)[None]
    columns = items.T.take(order[0] % count, axis=2)
    spheres = np.zeros((2 ** (depth + 1), 4))
    for level in range(depth + 1):
        # (axis, corner, node, item)
        nodes = 2**level
        placed = columns.take(order, axis=2)
        low, high = placed.min(axis=(1, 3)), placed.max(axis=(1, 3))
        offsets = placed - ((low + high) / 2)[:, None, :, None]
        spheres[nodes : 2 * nodes, :3] = (low + high).T / 2
        spheres[nodes : 2 * nodes, 3] = np.sqrt(
            np.einsum("acni,acni->cni", offsets, offsets).max(axis=(0, 2))
        )
        if level < depth:
            order = halve(order, placed[(high - low).argmax(axis=0), :, np.arange(nodes)].sum(axis=1))[0]
    leaves = np.ascontiguousarray(placed.transpose(2, 1, 0, 3)).reshape(nodes, 3 * corners, -1)
    prisms = build_prisms(placed.transpose(2, 3, 1, 0), order >= count) if corners == 3 else none
    return CloudTree(spheres=spheres, leaves=leaves, repeats=(order >= count).astype(float), prisms=prisms)


@inline
def next_node(node: int, waiting: int) -> tuple[int, int]:
    """Go on from a node that is done with. The node is 0 at the end.

    `waiting` has a bit for each level, which says whether the sibling there is still to be visited. So
    there is no stack, and going down to a child is `child, 2 * waiting + 1`.
    """
    if waiting == 0:
        return 0, 0
    while waiting % 2 == 0:
        node = node // 2
        waiting = waiting // 2
    return node ^ 1, waiting - 1
