"""Rotations of whole arrays, as matrices (…, 3, 3) and as angle times axis (…, 3)."""

import math

import numpy as np

from qpik.compiled import Array, Matrices, Matrix, compile_kernel
from qpik.spatial.rotations import about_axis, read_rotation, rotation_error, with_z_along
from qpik.spatial.vectors import add, cross, dot, scale, triple, write_column

_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


def as_matrices(turns: Array) -> Array:
    return from_quaternions(_quaternions_of(turns))


def from_quaternions(wxyz: Array) -> Array:
    """Return the rotations of quaternions (…, 4), whose lengths do not matter."""
    rotations = np.empty((*wxyz.shape[:-1], 3, 3))
    compile_kernel(_from_quaternions)(np.ascontiguousarray(wxyz).reshape(-1, 4), rotations.reshape(-1, 3, 3))
    return rotations


def as_quaternions(poses: Array) -> Array:
    """Return the (…, 4) quaternions of poses or rotations, with their scalars first."""
    return _quaternions_of(turns_between(np.eye(3), poses))


def _quaternions_of(turns: Array) -> Array:
    half = np.linalg.norm(turns, axis=-1, keepdims=True) / 2
    return np.concatenate([np.cos(half), turns * np.sinc(half / math.pi) / 2], axis=-1)


def turns_between(before: Array, after: Array) -> Array:
    """Return the shortest turns from some poses or rotations to others, along the axes of their reference."""
    change = after[..., :3, :3] @ before[..., :3, :3].swapaxes(-1, -2)
    turns = np.empty(change.shape[:-1])
    compile_kernel(_as_turns)(np.ascontiguousarray(change).reshape(-1, 3, 3), turns.reshape(-1, 3))
    return turns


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


def _from_quaternions(wxyz: Matrix, rotations: Matrices) -> None:
    for index in range(len(wxyz)):
        w = wxyz[index, 0]
        vector = triple(wxyz[index, 1:])
        factor = 2 / (w * w + dot(vector, vector))
        for column, axis in enumerate(_AXES):
            across = cross(vector, axis)
            change = add(scale(w, across), cross(vector, across))
            write_column(rotations[index], 0, column, add(axis, scale(factor, change)))


def _as_turns(rotations: Matrices, turns: Matrix) -> None:
    for index in range(len(rotations)):
        turns[index, 0], turns[index, 1], turns[index, 2] = rotation_error(
            read_rotation(rotations[index]), _AXES
        )
