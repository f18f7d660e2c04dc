"""A tree of bounding spheres over a point cloud."""

import math

import numpy as np

from qpik.compiled import Array, Matrices, Matrix, Struct

_LARGEST_LEAF = 12


class CloudTree(Struct):
    """A complete binary tree. Node 1 is the root, and node n has the children 2n and 2n + 1."""

    spheres: Matrix  # For each node: its centre, then its radius.
    leaves: Matrices  # (leaf, axis, point). Leaf l is the node len(leaves) + l.


def build_tree(points: Array) -> CloudTree:
    """Halve the (N, 3) points again and again, each time across their widest axis."""
    if not len(points):
        return CloudTree(spheres=np.zeros((0, 4)), leaves=np.zeros((0, 3, 0)))
    depth = max(0, math.ceil(math.log2(len(points) / _LARGEST_LEAF)))
    # Repeating a few points gives every node of a level the same count, so numpy splits them all at once.
    padded = math.ceil(len(points) / 2**depth) * 2**depth
    columns = points.T.take(np.arange(padded) % len(points), axis=1)
    spheres = np.zeros((2 ** (depth + 1), 4))
    for level in range(depth + 1):
        count = 2**level
        nodes = columns.reshape(3, count, -1)
        low, high = nodes.min(axis=2), nodes.max(axis=2)
        offsets = nodes - ((low + high) / 2)[:, :, None]
        spheres[count : 2 * count, :3] = (low + high).T / 2
        spheres[count : 2 * count, 3] = np.sqrt(np.einsum("anp,anp->np", offsets, offsets).max(axis=1))
        if level < depth:
            size = nodes.shape[2]
            order = nodes[(high - low).argmax(axis=0), np.arange(count)].argpartition(size // 2, axis=1)
            columns = columns.take((order + size * np.arange(count)[:, None]).ravel(), axis=1)
    return CloudTree(spheres=spheres, leaves=np.ascontiguousarray(nodes.transpose(1, 0, 2)))
