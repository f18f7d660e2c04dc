"""Rotations of whole arrays, as matrices (…, 3, 3) and as angle times axis (…, 3)."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from qpik.compiled import Array
from qpik.spatial.rotations import about_axis, with_z_along


def as_matrices(turns: Array) -> Array:
    return np.reshape(Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix(), (*turns.shape, 3))


def turns_between(before: Array, after: Array) -> Array:
    """Return the shortest turns from some poses or rotations to others, along the axes of their reference."""
    change = after[..., :3, :3] @ before[..., :3, :3].swapaxes(-1, -2)
    return np.reshape(Rotation.from_matrix(change.reshape(-1, 3, 3)).as_rotvec(), change.shape[:-1])


def shortest_turn(before: Array, after: Array) -> Array:
    """Return the least rotation that takes one unit vector to another."""
    axis = np.cross(before, after)
    sine = float(np.linalg.norm(axis))
    unit = axis / sine if sine > 1e-12 else with_z_along(before)[:, 0]
    return about_axis(unit, math.atan2(sine, before @ after))


def gaps_between(before: Array, after: Array) -> tuple[Array, Array]:
    """Return the distances and the angles between poses (…, tool, 4, 4), for the tool that has the most."""
    change = after - before
    distance = np.linalg.norm(change[..., :3, 3], axis=-1).max(axis=-1)
    # Two rotations an angle θ apart differ by √8 sin(θ / 2) in the Frobenius norm.
    chord = np.linalg.norm(change[..., :3, :3], axis=(-2, -1)).max(axis=-1)
    return distance, 2 * np.arcsin(np.minimum(chord / math.sqrt(8), 1))
