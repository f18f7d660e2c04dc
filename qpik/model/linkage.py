"""The gaps of a robot's closed loops and couplings, and their Jacobian.

Each gap is a pure number, so that one tolerance serves all: a distance is divided by its loop's size.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array, IndexMatrix, Matrices, Matrix, Struct, Vector, inline, kernel
from qpik.model.access import body_poses, description_of, frame_index, resting_positions, tree_of
from qpik.model.description import Coupling, Loop, Sum
from qpik.model.kinematics import Kinematics, body_twist, compose
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above, quaternion_columns
from qpik.spatial.rotations import rotation_error
from qpik.spatial.vectors import add_to_column, scale, subtract, write_column

# In m: a loop whose joints all meet at one point still needs a size.
_LEAST_SIZE = 0.01


class Linkage(Struct):
    """Equalities on q. Each loop has three gaps or six, and then each coupling and quaternion has one."""

    ends: IndexMatrix  # For each loop: its two bodies, and 1 if it is welded.
    placements: Matrices  # Two for each loop, in those bodies.
    size: Vector  # In m.
    first: Matrix  # For each coupling: a coefficient for each variable, and then a constant.
    second: Matrix
    polynomial: Matrix
    quaternions: IndexMatrix  # Their columns in q. Each is to have length 1.


def gap_count(loops: Sequence[Loop]) -> int:
    return sum(6 if loop.welded else 3 for loop in loops)


def as_row(robot: Robot, terms: Sum) -> Array:
    """Return a sum of joints as a coefficient for each variable, and then a constant."""
    row, rules, resting = np.zeros(robot.dof + 1), description_of(robot).rules, resting_positions(robot)
    for name, coefficient in terms:
        leader, multiplier, offset = rules[name]
        row[-1] += coefficient * offset
        if leader in robot.joint_names:
            row[robot.joint_names.index(leader)] += coefficient * multiplier
        else:
            row[-1] += coefficient * multiplier * resting[leader]
    return row


def new_linkage(
    robot: Robot, loops: Sequence[Loop], couplings: Sequence[Coupling], quaternions: IndexMatrix
) -> Linkage:
    tree, poses = tree_of(robot), body_poses(robot, robot.home[None])[0]
    ends, placements, sizes = [], [], []
    for loop in loops:
        frames = [frame_index(robot, link) for link in loop.links]
        ends.append([*tree.frame_body[frames], loop.welded])
        placements += [
            tree.frame_placement[at] @ each for at, each in zip(frames, loop.placements, strict=True)
        ]
        between = list(set(bodies_above(tree, frames[0])) ^ set(bodies_above(tree, frames[1])))
        arms = poses[between, :3, 3] - (poses[ends[-1][1]] @ placements[-1])[:3, 3]
        sizes.append(np.linalg.norm(arms[~tree.slides[between]], axis=1).max(initial=_LEAST_SIZE))

    first, second = np.zeros((2, len(couplings), robot.dof + 1))
    polynomial = np.zeros((len(couplings), 5))
    for index, coupling in enumerate(couplings):
        first[index], second[index] = as_row(robot, coupling.first), as_row(robot, coupling.second)
        first[index, -1] -= coupling.lower
        second[index, -1] -= coupling.rest
        # A tendon's coefficients are lever arms, so this turns its length into an angle.
        lever = max(abs(coefficient) for _, coefficient in coupling.first) or 1.0
        first[index], polynomial[index] = first[index] / lever, np.array(coupling.polynomial) / lever
    return Linkage(
        ends=np.array(ends, np.int64).reshape(-1, 3),
        placements=np.array(placements, float).reshape(-1, 4, 4),
        size=np.array(sizes, float),
        first=first,
        second=second,
        polynomial=polynomial,
        quaternions=np.ascontiguousarray(quaternions),
    )


@kernel
def measure_gaps(linkage: Linkage, kinematics: Kinematics, rows: Matrix) -> None:
    """Write a row for each gap: its derivative by each variable, and then its value."""
    q, dof, row = kinematics.q, len(kinematics.q), 0
    for each in range(len(rows)):
        for column in range(dof):
            rows[each, column] = 0.0
    for loop in range(len(linkage.size)):
        _measure_loop(linkage, kinematics, loop, rows, row)
        row += 6 if linkage.ends[loop, 2] else 3
    for coupling in range(len(linkage.first)):
        x, value, slope = value_of(linkage.second, coupling, q), 0.0, 0.0
        for power in range(4, -1, -1):
            value, slope = value * x + linkage.polynomial[coupling, power], slope * x + value
        for column in range(dof):
            rows[row, column] = linkage.first[coupling, column] - slope * linkage.second[coupling, column]
        rows[row, dof] = value_of(linkage.first, coupling, q) - value
        row += 1
    for quaternion in range(len(linkage.quaternions)):
        length = quaternion_length(linkage.quaternions, quaternion, q)
        for part in range(4):
            column = linkage.quaternions[quaternion, part]
            rows[row, column] = q[column] / length
        rows[row, dof] = length - 1
        row += 1


@inline
def value_of(sums: Matrix, index: int, q: Vector) -> float:
    """Evaluate one of the rows that `as_row` makes."""
    total = sums[index, len(q)]
    for column in range(len(q)):
        total += sums[index, column] * q[column]
    return float(total)


@inline
def quaternion_length(quaternions: IndexMatrix, index: int, q: Vector) -> float:
    square = 0.0
    for part in range(4):
        square += q[quaternions[index, part]] ** 2
    return math.sqrt(square)


@inline
def nearer_sign(quaternions: IndexMatrix, index: int, q: Vector, reference: Vector) -> float:
    """Return 1 or -1: the factor that brings a quaternion nearer to the reference's. No link would move."""
    agreement = 0.0
    for part in range(4):
        agreement += q[quaternions[index, part]] * reference[quaternions[index, part]]
    return -1.0 if agreement < 0 else 1.0


@inline
def take_nearer_signs(quaternions: IndexMatrix, q: Vector, reference: Vector) -> None:
    """Choose the signs that keep each quaternion from 0 on the straight way from `reference` to `q`."""
    for index in range(len(quaternions)):
        sign = nearer_sign(quaternions, index, q, reference)
        for joint in quaternions[index]:
            q[joint] *= sign


def with_nearer_signs(robot: Robot, points: Array, start: Array) -> Array:
    """Return one configuration or a row of them, each with the signs that are nearer to the one before."""
    quaternions, aligned = quaternion_columns(tree_of(robot)), points.copy()
    for point in np.atleast_2d(aligned):
        take_nearer_signs(quaternions, point, start)
        start = point
    return aligned


@kernel
def _measure_loop(linkage: Linkage, kinematics: Kinematics, loop: int, rows: Matrix, row: int) -> None:
    """Joints that carry both ends are left out: they only turn the gap, and cannot close it."""
    tree, dof, per_metre = kinematics.tree, len(kinematics.q), 1 / linkage.size[loop]
    one, two, welded = linkage.ends[loop, 0], linkage.ends[loop, 1], linkage.ends[loop, 2]
    first_axes, first_point = compose(kinematics.poses, one, linkage.placements, 2 * loop)
    second_axes, second_point = compose(kinematics.poses, two, linkage.placements, 2 * loop + 1)
    write_column(rows, row, dof, scale(per_metre, subtract(first_point, second_point)))
    if welded:
        write_column(rows, row + 3, dof, rotation_error(first_axes, second_axes))
    while one != two:  # Parents have lower numbers, so this stops where the two chains meet.
        body, sign = max(one, two), 1.0 if one > two else -1.0
        linear, angular = body_twist(kinematics, body, first_point if one > two else second_point)
        add_to_column(rows, row, tree.variable[body], scale(sign * per_metre, linear))
        if welded:
            add_to_column(rows, row + 3, tree.variable[body], scale(sign, angular))
        one, two = (tree.parent[one], two) if one > two else (one, tree.parent[two])
