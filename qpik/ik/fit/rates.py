"""The room that limits on speed and acceleration leave for a path's next row.

In frames, with v the last move and A the limit on its change, the next move Δ of each joint must meet

    |Δ| ≤ speed limit,    |Δ − v| ≤ A,    Δ + (Δ − A) + (Δ − 2 A) + … ≤ the room to a position limit

Within those alone, a fit would set out too late, chase its targets flat out, and overshoot them. So the path
is first fitted with no such limits. Each joint follows that *free* path by itself, once forward and once
backward in time, and the mean of the two is its *guide* g, which keeps the limits and has no lag. Then Δ
must also leave the joint able to be within a slack s of its guide at every later frame:

    |(m + 1) Δ − (g[k + m] − q)|  ≤  s + A m (m + 1) / 2        for each m ≥ 1

The slack lets joints make up for each other, so it grows with how far any guide is from its free path. A free
path that keeps the limits is its own guide, and is left as it is.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array, Matrix, Struct, Vector, compile_kernel, inline, kernel
from qpik.ik.search.starts import Starts
from qpik.model.robot import Robot
from qpik.qp.braking import acceleration_for
from qpik.qp.problem import clip
from qpik.qp.term import Constraint, traits_of

# Moves keep to this fraction of the limits, so that rounding does not break them.
_JUST_UNDER = 1 - 1e-9
# In frames. A stop that takes longer is not looked at to its end.
_FARTHEST_AHEAD = 2000
# s, over the largest distance of any guide from its free path.
_SLACK = 0.25


class Rates(Struct):
    speed: Vector  # In rad or m a frame.
    change: Vector  # A.
    envelope: Vector  # The robot's deceleration and offset, in frames.
    offset: Vector
    lowest: Vector  # The position limits.
    highest: Vector

    free: Matrix
    guide: Matrix
    slack: Vector  # For each row.
    last: Vector  # The row before.
    move: Vector  # v.
    is_placed: bool = False  # There is a row before...
    is_moving: bool = False  # ...and a move to it.


def new_rates(
    robot: Robot, constraints: Sequence[Constraint], starts: Starts, free: Array, before: Array, dt: float
) -> Rates:
    """`before` has the rows that the path goes on from. After a single one, the robot is at rest."""
    own = [traits_of(each, robot).acceleration_limit for each in constraints]
    acceleration = np.min([robot.acceleration_limit, *(each for each in own if each is not None)], axis=0)
    speed = np.minimum(robot.velocity_limit * dt, starts.max_move if starts.capped else math.inf)
    rates = Rates(
        speed=_JUST_UNDER * speed,
        change=_JUST_UNDER * acceleration * dt**2,
        envelope=robot.envelope_deceleration * dt**2,
        offset=robot.envelope_offset * dt,
        lowest=starts.lowest.copy(),
        highest=starts.highest.copy(),
        free=free.copy(),
        guide=free,
        slack=np.zeros(len(free)),
        last=np.zeros(robot.dof),
        move=np.zeros(robot.dof),
    )
    forward = _follow(rates, free, before)
    backward = _follow(rates, free[::-1], before[:0])[::-1]
    rates.guide = forward if len(before) else (forward + backward) / 2
    rates.slack[:] = _SLACK * np.abs(rates.guide - free).max(axis=1, initial=0.0)
    _begin(rates, before)
    return rates


def _begin(rates: Rates, before: Array) -> None:
    rates.is_placed = rates.is_moving = len(before) > 0
    if len(before):
        rates.last[:] = before[-1]
        rates.move[:] = before[-1] - before[-2:][0]


def _follow(rates: Rates, path: Array, before: Array) -> Array:
    """Return how each joint would follow a path by itself."""
    rates.guide = path.copy()
    followed = path.copy()
    _begin(rates, before)
    compile_kernel(_follow_alone)(rates, followed)
    return followed


def _follow_alone(rates: Rates, path: Matrix) -> None:
    for index in range(len(path)):
        for joint in range(path.shape[1] if rates.is_placed else 0):
            lower, upper = _room(rates, index, joint, False)
            path[index, joint] = clip(path[index, joint], lower, upper)
        take_row(rates, path[index])


@kernel
def bound_row(rates: Rates, index: int, starts: Starts, guided: bool) -> bool:
    """Make the room for a row the search's limits, and tell whether the free path's lies within it.

    Unless it is `guided`, a joint may fall behind its guide, though it still may not overshoot it.
    """
    inside = True
    for joint, position in enumerate(rates.free[index]):
        starts.lowest[joint], starts.highest[joint] = _room(rates, index, joint, guided)
        inside &= starts.lowest[joint] <= position <= starts.highest[joint]
    return inside


@inline
def take_row(rates: Rates, q: Vector) -> None:
    for joint, position in enumerate(q):
        rates.move[joint] = position - rates.last[joint]
        rates.last[joint] = position
    rates.is_moving = rates.is_placed
    rates.is_placed = True


@kernel
def _room(rates: Rates, index: int, joint: int, guided: bool) -> tuple[float, float]:
    """Return the least and the greatest position. Each bound gives way to the ones that follow it."""
    lowest = rates.lowest[joint]
    highest = rates.highest[joint]
    if not rates.is_placed:
        return lowest, highest
    down, guided_down = _longest_moves(rates, index, joint, -1.0)
    up, guided_up = _longest_moves(rates, index, joint, 1.0)
    lower = -down
    upper = up
    if guided:
        conflict = max(-guided_down - guided_up, 0.0)
        lower = clip(-guided_down - conflict / 2, -down, up)
        upper = clip(guided_up + conflict / 2, lower, up)
    if rates.is_moving:
        least = rates.move[joint] - rates.change[joint]
        most = rates.move[joint] + rates.change[joint]
        lower = clip(lower, least, most)
        upper = clip(upper, least, most)
    last = rates.last[joint]
    return clip(last + lower, lowest, highest), clip(last + upper, lowest, highest)


@kernel
def _longest_moves(rates: Rates, index: int, joint: int, sign: float) -> tuple[float, float]:
    """Return how far a joint may go one way: to stop within its guide's reach, and to stay with its guide."""
    last = rates.last[joint]
    change = rates.change[joint]
    envelope = rates.envelope[joint]
    room = max(rates.highest[joint] - last if sign > 0 else last - rates.lowest[joint], 0.0)
    longest: float = rates.speed[joint]
    if room < math.inf and envelope < math.inf:  # Δ + offset ≤ √(2 deceleration (room − Δ))
        deceleration = min(envelope, change)
        root = math.sqrt(deceleration * (deceleration + 2 * (room + rates.offset[joint])))
        longest = clip(root - deceleration - rates.offset[joint], 0.0, longest)
    guided = math.inf
    if change == math.inf:
        return longest, guided
    if room < math.inf:
        longest = min(longest, acceleration_for(room, change))
    slack = rates.slack[index]
    farthest = max(sign * (rates.guide[index, joint] - last), 0.0)
    frames = 1
    while frames <= _FARTHEST_AHEAD and (frames == 1 or change * frames / 2 < max(longest, abs(guided))):
        ahead = sign * (_guide_at(rates, index + frames, joint) - last)
        farthest = max(farthest, ahead)
        longest = min(longest, farthest / (frames + 1) + change * frames / 2)
        guided = min(guided, (ahead + slack) / (frames + 1) + change * frames / 2)
        frames += 1
    return longest, guided


@inline
def _guide_at(rates: Rates, index: int, joint: int) -> float:
    """Past its end, a guide goes on at its last velocity."""
    end = len(rates.guide) - 1
    velocity = rates.guide[end, joint] - rates.guide[max(end - 1, 0), joint]
    return float(rates.guide[min(index, end), joint] + velocity * max(index - end, 0))
