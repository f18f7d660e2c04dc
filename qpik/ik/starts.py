"""Where searches start, and which turn of a revolute joint they keep."""

import math

import numpy as np

from qpik.compiled import Flags, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.qp.problem import clip
from qpik.terms.joint_limits import turns_fully


class Starts(Struct):
    """A seeded stream of configurations within the limits."""

    lower: Vector
    upper: Vector
    span: Vector  # How far from `reference` starts may lie.
    turns_fully: Flags
    reference: Vector  # The caller's q0, or home.
    seed: int
    state: int = 0


def new_starts(robot: Robot, length: float, seed: int) -> Starts:
    turns = turns_fully(robot)
    unbounded = np.isinf(robot.upper - robot.lower)
    return Starts(
        lower=robot.lower,
        upper=robot.upper,
        span=np.where(turns | unbounded, np.where(robot.prismatic, length, math.pi), math.inf),
        turns_fully=turns,
        reference=robot.home.copy(),
        seed=seed,
    )


@inline
def _uniform(starts: Starts) -> float:
    """Draw from [0, 1) by SplitMix64 (Steele, Lea and Flood, 2014), whose whole state is one number."""
    bits = np.uint64(starts.state) + np.uint64(0x9E3779B97F4A7C15)
    starts.state = int(np.int64(bits))
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@kernel
def draw_start(starts: Starts, q: Vector) -> None:
    """Write the next random configuration to `q`."""
    for joint in range(len(q)):
        lower, upper, span = starts.lower[joint], starts.upper[joint], starts.span[joint]
        if 2 * span < upper - lower:
            lower = clip(starts.reference[joint] - span, lower, upper - 2 * span)
            upper = lower + 2 * span
        q[joint] = lower + _uniform(starts) * (upper - lower)


@kernel
def bring_within_limits(starts: Starts, q: Vector, wrap: bool) -> None:
    """Clip `q` to the limits. With `wrap`, first give each full-turn joint the turn nearest the reference."""
    for joint in range(len(q)):
        position, lower, upper = q[joint], starts.lower[joint], starts.upper[joint]
        if wrap and starts.turns_fully[joint]:
            position -= math.tau * np.rint((position - starts.reference[joint]) / math.tau)
            position += math.tau * ((position < lower) - (position > upper))
        q[joint] = clip(position, lower, upper)
