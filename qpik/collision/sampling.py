"""Where a robot's shapes can be, by seeded samples of its configurations."""

import math

import numpy as np

from qpik.collision.contacts import read, to_kind
from qpik.collision.obstacles import CAPSULE
from qpik.compiled import Array, Matrix, Vector, compile_kernel
from qpik.model.access import tree_of
from qpik.model.robot import Robot
from qpik.spatial.poses import invert


def sample_configurations(robot: Robot, count: int) -> Array:
    """Return (count, dof) configurations within the limits, always the same."""
    half = np.where(robot.prismatic, 1.0, math.pi)
    lower = np.where(np.isfinite(robot.lower), robot.lower, robot.home - half)
    upper = np.where(np.isfinite(robot.upper), robot.upper, robot.home + half)
    return np.random.default_rng(0).uniform(lower, upper, (count, robot.dof))


def body_poses(robot: Robot, q: Array) -> Array:
    """Return the (N, body, 4, 4) poses at (N, dof) configurations."""
    frames = np.unique(tree_of(robot).frame_body, return_index=True)[1]
    poses = [robot.fk(q, robot.frame_names[n]) @ invert(tree_of(robot).frame_placement[n]) for n in frames]
    return np.stack(poses, axis=1)


def place_capsules(capsules: Array, poses: Array) -> Array:
    """Return the (N, shape, 7) capsules that (shape, 7) ones become in each of (N, 4, 4) frames."""
    ends = capsules[:, :6].reshape(-1, 3) @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
    radii = np.broadcast_to(capsules[:, 6:], (len(poses), len(capsules), 1))
    return np.concatenate([ends.reshape(len(poses), -1, 6), radii], axis=2)


def between_capsules(first: Array, second: Array) -> Array:
    """Return the (N, m, n) distances between (N, m, 7) and (N, n, 7) capsules."""
    one, two = first[:, :, None], second[:, None]
    lines = one[..., :3] - two[..., :3], one[..., 3:6] - one[..., :3], two[..., 3:6] - two[..., :3]
    return segment_distances(CAPSULE, *lines) - one[..., 6] - two[..., 6]


def segment_distances(kind: int, starts: Array, spans: Array, extents: Array) -> Array:
    """Return the distances of many segments from solids, all in the solids' frames."""
    lines = np.concatenate(np.broadcast_arrays(starts, spans, extents), axis=-1)
    distances = np.zeros(lines.shape[:-1])
    compile_kernel(_fill_distances)(kind, np.ascontiguousarray(lines.reshape(-1, 9)), distances.reshape(-1))
    return distances


def _fill_distances(kind: int, lines: Matrix, distances: Vector) -> None:
    for row in range(len(lines)):
        distances[row] = to_kind(kind, read(lines, row, 6), read(lines, row, 0), read(lines, row, 3))[0]
