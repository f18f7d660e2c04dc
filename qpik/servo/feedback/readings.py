"""From a driver's reading to the joints' positions: whole turns, signs, and readings that cannot be right."""

import math

import numpy as np

from qpik.compiled import Flags, IndexMatrix, Memory, Struct, Vector, inline
from qpik.model.access import periodic_joints, tree_of
from qpik.model.linkage import nearer_sign
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.planning.reading import OVERRUN, far_outside, overrun
from qpik.servo.loop import Loop

# In rad: a reading that leaps by a turn, give or take this, has wrapped.
_WRAPPED = 0.5


class _LastPosition(Memory):
    known: bool = False
    q: Vector


class Feedback(Struct):
    lower: Vector
    upper: Vector
    periodic: Flags
    quaternions: IndexMatrix
    overrun: Vector
    far_outside: Vector
    last: _LastPosition


def new_feedback(robot: Robot) -> Feedback:
    return Feedback(
        lower=robot.lower,
        upper=robot.upper,
        periodic=periodic_joints(robot),
        quaternions=quaternion_columns(tree_of(robot)),
        overrun=overrun(robot),
        far_outside=far_outside(robot),
        last=_LastPosition(q=np.zeros(robot.dof)),
    )


@inline
def read_feedback(feedback: Feedback, loop: Loop) -> int:
    """Fill `loop.measured`. Return a joint whose reading cannot be right, or -1.

    If there is one, no joint's is trusted, and the robot is taken to have followed its last command.
    """
    last = feedback.last
    bad = -1
    for joint, reading in enumerate(loop.request.reading):
        position = reading
        if feedback.periodic[joint]:
            position = _unwrap(feedback, joint, reading)
        loop.measured[joint] = position
        if _outside(feedback, joint, position) > feedback.far_outside[joint]:
            bad = joint
    for index in range(len(feedback.quaternions)):
        sign = nearer_sign(feedback.quaternions, index, loop.request.reading, last.q) if last.known else 1.0
        for joint in feedback.quaternions[index]:
            loop.signs[joint] = sign
            loop.measured[joint] = sign * loop.request.reading[joint]
    for joint in range(len(last.q)):
        if bad >= 0 and last.known:
            loop.measured[joint] = last.q[joint] + loop.last.velocity[joint] * loop.pipeline.context.period
        last.q[joint] = loop.measured[joint]
    last.known |= bad < 0
    return bad


@inline
def _outside(feedback: Feedback, joint: int, position: float) -> float:
    return max(float(feedback.lower[joint]) - position, position - float(feedback.upper[joint]))


@inline
def _unwrap(feedback: Feedback, joint: int, reading: float) -> float:
    """Return the turn that goes on from the last position, or else the one that the limits allow."""
    leap = reading - feedback.last.q[joint]
    if feedback.last.known:
        if abs(leap) < _WRAPPED:
            return reading
        continued: float = reading - math.tau * np.rint(leap / math.tau)
        fits = _outside(feedback, joint, continued) <= feedback.far_outside[joint]
        if fits and abs(continued - feedback.last.q[joint]) < _WRAPPED:
            return continued
    if _outside(feedback, joint, reading) <= feedback.overrun[joint]:
        return reading
    turned = reading - math.copysign(math.tau, reading - feedback.upper[joint])
    return turned if _outside(feedback, joint, turned) <= OVERRUN else reading
