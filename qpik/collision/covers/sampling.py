"""Where a robot's shapes can be, by seeded samples of its configurations."""

import math

import numpy as np

from qpik.collision.geometry.distances import to_segment
from qpik.collision.geometry.obstacles import Cloud, Obstacle, Solid
from qpik.collision.geometry.rows import read
from qpik.collision.geometry.solids import to_kind, turn_into
from qpik.collision.geometry.surface import Surface
from qpik.collision.geometry.triangles import to_mesh
from qpik.compiled import Array, Matrices, Matrix, Vector, compile_kernel, inline, kernel
from qpik.model.robot import Robot
from qpik.spatial.vectors import Triple, read_column, subtract, triple


def sample_configurations(robot: Robot, count: int) -> Array:
    """Return (count, dof) configurations within the limits, always the same."""
    half = np.where(robot.prismatic, 1.0, math.pi)
    lower = np.where(np.isfinite(robot.lower), robot.lower, robot.home - half)
    upper = np.where(np.isfinite(robot.upper), robot.upper, robot.home + half)
    return np.random.default_rng(0).uniform(lower, upper, (count, robot.dof))


def place_capsules(capsules: Array, poses: Array) -> Array:
    """Return the (N, shape, 7) capsules that (shape, 7) ones become in each of (N, 4, 4) frames."""
    ends = capsules[:, :6].reshape(-1, 3) @ poses[:, :3, :3].transpose(0, 2, 1) + poses[:, None, :3, 3]
    radii = np.broadcast_to(capsules[:, 6:], (len(poses), len(capsules), 1))
    return np.concatenate([ends.reshape(len(poses), -1, 6), radii], axis=2)


def between_capsules(first: Array, second: Array) -> Array:
    """Return the (N, m, n) distances between (N, m, 7) and (N, n, 7) capsules."""
    distances = np.zeros((len(first), first.shape[1], second.shape[1]))
    others = np.array(np.broadcast_to(second, (len(first), *second.shape[1:])), order="C")
    compile_kernel(_measure_capsules)(np.ascontiguousarray(first), others, distances)
    return distances


def _measure_capsules(first: Matrices, second: Matrices, distances: Matrices) -> None:
    for sample in range(len(first)):
        ones = first[sample]
        twos = second[sample]
        for one in range(len(ones)):
            start = read(ones, one, 0)
            span = subtract(read(ones, one, 3), start)
            for two in range(len(twos)):
                other = read(twos, two, 0)
                distance = to_segment(start, span, other, subtract(read(twos, two, 3), other))[0]
                distances[sample, one, two] = distance - ones[one, 6] - twos[two, 6]


def distances_to(obstacle: Obstacle, capsules: Array) -> Array:
    """Return the signed distances of (..., 7) capsules from a solid or a mesh."""
    rows = np.ascontiguousarray(capsules).reshape(-1, 7)
    distances = np.zeros(capsules.shape[:-1])
    if isinstance(obstacle, Surface):
        compile_kernel(_measure_mesh)(obstacle._cloud, rows, distances.reshape(-1))
    else:
        compile_kernel(_measure_solid)(obstacle._solid, rows, distances.reshape(-1))
    return distances


@inline
def _segment_in(solid: Solid, capsules: Matrix, row: int) -> tuple[Triple, Triple]:
    start = read(capsules, row, 0)
    origin = read_column(solid.pose, 0, 3)
    return turn_into(solid, subtract(start, origin)), turn_into(
        solid, subtract(read(capsules, row, 3), start)
    )


@kernel
def to_solid(solid: Solid, capsules: Matrix, row: int) -> float:
    """Return the signed distance of one of (N, 7) capsules."""
    start, span = _segment_in(solid, capsules, row)
    return float(to_kind(solid.kind, triple(solid.extent), start, span)[0] - solid.radius - capsules[row, 6])


def _measure_solid(solid: Solid, capsules: Matrix, distances: Vector) -> None:
    for row in range(len(capsules)):
        distances[row] = to_solid(solid, capsules, row)


def _measure_mesh(mesh: Cloud, capsules: Matrix, distances: Vector) -> None:
    for row in range(len(capsules)):
        start, span = _segment_in(mesh.solid, capsules, row)
        distances[row] = to_mesh(mesh, start, span)[0] - capsules[row, 6]
