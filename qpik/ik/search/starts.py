"""Where searches start, and which turn of a revolute joint they keep."""

import math

import numpy as np

from qpik.compiled import Array, Flags, IndexMatrix, Random, Struct, Vector, inline, kernel, uniform
from qpik.model.access import (
    periodic_joints,
    reachable_range,
    tree_of,
    turns_fully,
)
from qpik.model.kinematics import NO_ATTITUDE
from qpik.model.linkage import nearer_sign, quaternion_length
from qpik.model.robot import Robot
from qpik.model.tree import ENDLESS, quaternion_columns
from qpik.qp.problem import clip, copy_vector

# The rounding error of adding a full turn to an angle, in rad.
_ROUNDING = 1e-12


class Starts(Struct):
    """A seeded stream of configurations within the limits."""

    lowest: Vector  # The ends of the range that the robot can reach.
    highest: Vector
    max_move: Vector  # From the caller's q0. It counts only if `capped`.
    capped: bool = False
    lower: Vector  # This query's limits.
    upper: Vector

    span: Vector  # How far from `reference` starts may lie.
    drawn: Flags  # The others start at the reference, since no task in hand needs them.
    periodic: Flags  # A full turn of the joint moves no link.
    turns_fully: Flags  # The joint is periodic, and its limits have room for a full turn.
    quaternions: IndexMatrix  # Where each one that may move is in q.
    reference: Vector  # The caller's q0, or home.
    seed: int
    random: Random


def _span(robot: Robot, length: float) -> Array:
    endless = turns_fully(robot) | (robot.upper - robot.lower >= ENDLESS)
    return np.where(endless, np.where(robot.prismatic, length, math.pi), math.inf)


def start_ranges(robot: Robot, length: float) -> tuple[Array, Array]:
    """Return the finite box that starts are drawn from when there is no q0."""
    span = _span(robot, length)
    width = np.minimum(2 * span, robot.upper - robot.lower)
    lower = np.clip(robot.home - span, robot.lower, np.maximum(robot.upper - width, robot.lower))
    return lower, lower + width


def new_starts(robot: Robot, length: float, seed: int, locked: Flags) -> Starts:
    quaternions = quaternion_columns(tree_of(robot))
    lowest, highest = np.where(locked, (robot.lower, robot.upper), reachable_range(robot))
    return Starts(
        lowest=lowest,
        highest=highest,
        max_move=np.full(robot.dof, math.inf),
        lower=robot.lower.copy(),
        upper=robot.upper.copy(),
        span=np.where(locked, 0.0, _span(robot, length)),
        drawn=np.ones(robot.dof, bool),
        periodic=periodic_joints(robot) & ~locked,
        turns_fully=turns_fully(robot) & ~locked,
        quaternions=quaternions[~locked[quaternions].any(axis=1)],
        reference=robot.home.copy(),
        seed=seed,
        random=Random(state=seed),
    )


@kernel
def set_reference(starts: Starts, q: Vector) -> bool:
    """Take `q` as the query's q0, and clip it. Return False if `max_move` cannot bring it within limits."""
    possible = True
    if len(starts.quaternions):
        copy_vector(q, starts.reference)
        _scale_quaternions(starts, q)
    for joint in range(len(q)):
        lowest, highest = starts.lowest[joint], starts.highest[joint]
        move = starts.max_move[joint] if starts.capped else math.inf
        possible &= lowest - move <= q[joint] <= highest + move
        starts.lower[joint] = clip(q[joint] - move, lowest, highest)
        starts.upper[joint] = clip(q[joint] + move, lowest, highest)
        q[joint] = starts.reference[joint] = clip(q[joint], lowest, highest)
    return possible


@kernel
def draw_start(starts: Starts, q: Vector, fraction: float) -> None:
    """Write to `q` the configuration that lies `fraction` of the way from the reference to a random one."""
    for joint in range(len(q)):
        lower = starts.lower[joint]
        upper = starts.upper[joint]
        span = starts.span[joint]
        reference = starts.reference[joint]
        if 2 * span < upper - lower:
            lower = clip(reference - span, lower, upper - 2 * span)
            upper = lower + 2 * span
        q[joint] = reference + fraction * (lower + uniform(starts.random) * (upper - lower) - reference)


@inline
def nearest_turn(starts: Starts, joint: int, position: float) -> float:
    """Return the turn of an angle that is nearest the reference, among those within the limits."""
    position -= math.tau * np.rint((position - starts.reference[joint]) / math.tau)
    lower, upper = starts.lower[joint], starts.upper[joint]
    other = position + math.tau * ((position < lower) - (position > upper))
    return float(other if lower - _ROUNDING <= other <= upper + _ROUNDING else position)


@kernel
def bring_within_limits(starts: Starts, q: Vector, wrap: bool) -> None:
    """Clip `q` to the limits. With `wrap`, first give each full-turn joint the turn nearest the reference."""
    if len(starts.quaternions):
        _scale_quaternions(starts, q)
    for joint in range(len(q)):
        position = q[joint]
        if wrap and starts.turns_fully[joint]:
            position = nearest_turn(starts, joint, position)
        if starts.span[joint] == 0:
            position = starts.reference[joint]
        q[joint] = clip(position, starts.lower[joint], starts.upper[joint])


@kernel
def _scale_quaternions(starts: Starts, q: Vector) -> None:
    """Give each quaternion length 1, and the sign that is nearer to the reference. No link moves."""
    for index in range(len(starts.quaternions)):
        columns = starts.quaternions[index]
        length = quaternion_length(starts.quaternions, index, q)
        if length * length < NO_ATTITUDE:
            q[columns[0]] = length = 1.0
        sign = nearer_sign(starts.quaternions, index, q, starts.reference)
        if abs(length - 1) > _ROUNDING or sign < 0:
            for part in range(4):
                q[columns[part]] /= sign * length
