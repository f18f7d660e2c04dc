"""Holding the axes that a jog does not command.

A velocity is right only for the instant at which it is computed, so a jog would creep. The drift e sums what
the tasks' rows have moved, by the trapezoid rule, and is fed back as an error:

    e ← e − ½ (J + J_last) (q − q_last),    less its part along the twist

So nothing is owed along the twist, nor on any commanded row while a limit deflects the tool, and a blocked
jog stores up no motion. A row whose twist has just changed is left free until the robot has caught up, or
else the tool would return to where it began to brake.

Feedback alone would leave a steady error, so what the last tick lost is asked for in advance: the bend
½ (J − J_last) q̇, and on a row that is to stand still, the slack that damping has left.
"""

import math

import numpy as np

from qpik.compiled import Indices, Matrix, Memory, Vector, inline, kernel
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.loop import Loop
from qpik.servo.motion.objective import is_held
from qpik.servo.request import JOG

# In arm lengths: more drift than this is no creep. A limit has bent the path, and the tool stays where it is.
_LARGEST_DRIFT = 0.003
# Slack of more than this fraction of the twist is a limit's doing, and is not made up for.
_MOST_SLACK = 0.02
# A row's twist has changed if it differs by this fraction of the whole twist from one tick to the next.
_CHANGE = 0.01
# In m/s, weighted: a row has caught up within this, and within `_CHANGE` of the twist.
_CAUGHT_UP = 1e-4
# In rad or m: a joint that is this far from where its command led has been put there, and has not drifted.
_LEAP = 0.1


class Drift(Memory):
    error: Vector  # For each of the tasks' rows.
    bend: Vector  # Likewise: by how much the last tick's motion exceeded what was asked.
    asked: Vector
    bent: Indices  # For each limb, 1 if it has reached `_LARGEST_DRIFT` since the twist last changed.
    lag: Vector  # For a row that is catching up, how far its velocity was off on the last tick. Else 0.
    twist: Vector
    q: Vector
    jacobian: Matrix


def new_drift(dof: int, rows: int, limbs: int) -> Drift:
    return Drift(
        error=np.zeros(rows),
        bend=np.zeros(rows),
        asked=np.zeros(rows),
        bent=np.zeros(limbs, np.int64),
        lag=np.zeros(rows),
        twist=np.zeros(rows),
        q=np.zeros(dof),
        jacobian=np.zeros((rows, dof)),
    )


@kernel
def feed_back_drift(drift: Drift, loop: Loop) -> None:
    """Write the drift to the tasks' rows, which have just been measured with no error."""
    fresh = loop.last.call != JOG
    for joint, velocity in enumerate(loop.last.velocity):
        fresh |= abs(loop.q[joint] - drift.q[joint] - velocity * loop.pipeline.context.period) > _LEAP
    for limb in range(len(drift.bent)):
        _feed_back_limb(drift, loop, limb, fresh)
    copy_vector(loop.q, drift.q)
    copy_vector(loop.pipeline.stack.feedforward, drift.twist)


@inline
def _feed_back_limb(drift: Drift, loop: Loop, limb: int, fresh: bool) -> None:
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    twist = loop.pipeline.stack.feedforward
    square = last_square = delivered = 0.0
    for row, weight in enumerate(stack.weight):
        if stack.limb_of_row[row] != limb:
            continue
        square = square + weight * twist[row] ** 2
        last_square = last_square + weight * drift.twist[row] ** 2
        delivered += weight * twist[row] * row_value(problem, row, loop.last.velocity)
    scale = delivered / square if square > 0 else 0.0

    along = 0.0
    changed = fresh
    for row, weight in enumerate(stack.weight):
        if stack.limb_of_row[row] != limb:
            continue
        moved = drift.bend[row] = 0.0
        if twist[row] == 0 and not fresh:
            most = _MOST_SLACK * math.sqrt(min(square, last_square) / weight)
            rate = 0.0
            for joint, velocity in enumerate(loop.last.velocity):
                rate += drift.jacobian[row, joint] * velocity
            drift.bend[row] = clip(rate - drift.asked[row], -most, most)
        for joint in range(len(loop.q)):
            moved += (
                (problem.matrix[row, joint] + drift.jacobian[row, joint])
                / 2
                * (loop.q[joint] - drift.q[joint])
            )
            if not fresh:
                change = problem.matrix[row, joint] - drift.jacobian[row, joint]
                drift.bend[row] += change * loop.last.velocity[joint] / 2
            drift.jacobian[row, joint] = problem.matrix[row, joint]
        if drift.lag[row] == 0 and not fresh:
            drift.error[row] -= moved
        lag = row_value(problem, row, loop.last.velocity) - scale * twist[row]
        turned = weight * (twist[row] - drift.twist[row]) ** 2 > _CHANGE**2 * max(square, last_square)
        behind = weight * lag**2 > max(_CAUGHT_UP**2, _CHANGE**2 * scale**2 * square)
        behind &= not is_held(loop, row)
        drift.lag[row] = lag if behind and (fresh or turned or lag * drift.lag[row] > 0) else 0.0
        along = along + weight * drift.twist[row] * drift.error[row]
        changed = changed or turned

    size = 0.0
    for row, weight in enumerate(stack.weight):
        if stack.limb_of_row[row] != limb:
            continue
        drift.error[row] -= drift.twist[row] * along / last_square if last_square > 0 else 0.0
        if twist[row] != 0 and loop.last.deflected:
            drift.error[row] = 0.0
        size += weight * drift.error[row] ** 2
    kept = min(_LARGEST_DRIFT * stack.length / math.sqrt(size), 1.0)
    drift.bent[limb] |= kept < 1
    if fresh or (changed and drift.bent[limb]):
        kept = 0.0
        drift.bent[limb] = 0
    for row in range(problem.task_rows):
        if stack.limb_of_row[row] == limb:
            share = 1.0 if is_held(loop, row) and not fresh else kept
            drift.error[row] *= share
            ahead = drift.bend[row] / stack.gain[stack.angular[row]] if share == 1 else 0.0
            problem.row_lower[row] = problem.row_upper[row] = drift.error[row] - ahead
            drift.asked[row] = twist[row] + stack.gain[stack.angular[row]] * problem.row_lower[row]
