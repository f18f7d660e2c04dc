"""A limit on torque, as Servo keeps it: τ = M(q) q̈ + h(q, q̇), with |τ| ≤ limit.

The reactive stages plan by each joint's limit on acceleration. So on each tick those are lowered to a box
in which every acceleration is affordable:

    a_k = λ limit_k / M_kk,        λ = min_j (limit_j − |h_j|) / Σ_k |M_jk| limit_k / M_kk

The box changes along a stop, so the braking check judges the stop by the torques themselves.
"""

import math

import numpy as np

from qpik.compiled import Array, Matrix, Struct, Vector, kernel
from qpik.model.access import dynamics_of, tree_of
from qpik.model.dynamics import Dynamics, newton_euler
from qpik.model.kinematics import Kinematics, new_kinematics, place_bodies
from qpik.model.robot import Robot
from qpik.qp.problem import copy_vector
from qpik.servo.limits.pace import Pace
from qpik.servo.loop import Loop

# The robot rests only where gravity leaves this fraction of each limit, so that it can move off again.
_RESERVE = 0.02


class Torque(Struct):
    limit: Vector
    own: Vector  # The joints' own limits on acceleration.
    ceiling: Vector  # The limit, or what it takes to move off from where the robot already is.
    dynamics: Dynamics
    kinematics: Kinematics
    inertia: Matrix
    zeros: Vector
    unit: Vector
    steady: Vector  # h, or gravity alone.
    moving: Vector


def new_torque(robot: Robot, limit: Array, acceleration: Array) -> Torque:
    return Torque(
        limit=limit,
        own=acceleration,
        ceiling=limit.copy(),
        dynamics=dynamics_of(robot),
        kinematics=new_kinematics(tree_of(robot), robot.dof),
        inertia=np.zeros((robot.dof, robot.dof)),
        **{name: np.zeros(robot.dof) for name in ("zeros", "unit", "steady", "moving")},
    )


def afford_acceleration(torque: Torque, loop: Loop) -> None:
    """Write the box to the context."""
    context = loop.pipeline.context
    inertia = torque.inertia
    box = context.acceleration_limit
    _weigh(torque, loop.q)
    for joint, limit in enumerate(torque.limit):
        weight = abs(torque.steady[joint])
        torque.ceiling[joint] = limit if weight <= limit else weight + _RESERVE * limit
        torque.unit[joint] = 1.0
        newton_euler(torque.dynamics, torque.kinematics, torque.zeros, torque.unit, False, inertia[joint])
        torque.unit[joint] = 0.0
        box[joint] = min(limit / max(inertia[joint, joint], 1e-9), torque.own[joint], 1e6)
    newton_euler(torque.dynamics, torque.kinematics, loop.last.velocity, torque.zeros, True, torque.steady)
    share = 1.0
    for joint, limit in enumerate(torque.limit):
        needed = 0.0
        for other in range(len(box)):
            needed += abs(inertia[joint, other]) * box[other]
        share = min(share, max(limit - abs(torque.steady[joint]), _RESERVE / 2 * limit) / needed)
    for joint in range(len(box)):
        box[joint] *= share


def pace_by_torque(torque: Torque, pace: Pace) -> None:
    """Lower `pace.factor` to the r at which gravity + r² · (the rest) just meets a limit."""
    _weigh(torque, pace.state[0])
    newton_euler(torque.dynamics, torque.kinematics, pace.state[1], pace.state[2], False, torque.moving)
    for joint, ceiling in enumerate(torque.ceiling):
        weight = torque.steady[joint]
        room = ceiling - math.copysign(1.0, torque.moving[joint]) * weight
        pace.factor = min(pace.factor, math.sqrt(max(room, 0.0) / (abs(torque.moving[joint]) + 1e-12)))
        if abs(weight) > ceiling:
            pace.factor = 0.0
        pace.heaviest = max(pace.heaviest, abs(weight) / ((1 - _RESERVE) * ceiling))


@kernel
def _weigh(torque: Torque, q: Vector) -> None:
    copy_vector(q, torque.kinematics.q)
    place_bodies(torque.kinematics)
    newton_euler(torque.dynamics, torque.kinematics, torque.zeros, torque.zeros, True, torque.steady)
