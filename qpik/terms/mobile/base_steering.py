"""Making a mobile base cover the distance, so that the arm stays dexterous.

Left to weights alone, an arm stretches toward a far goal, for it is faster than its base. So while the goal
is far, the frame is held in place over the chassis, and only the base can serve the task. Held off the
axle, the frame also steers a differential drive, as a hitch steers a trailer.
"""

import math

import numpy as np

from qpik.compiled import Hook, Struct, Vector
from qpik.model.description import MobileBase
from qpik.model.relative import write_row
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row, clip
from qpik.qp.term import Cost, Setup
from qpik.qp.traits import Traits
from qpik.spatial.vectors import add, norm, scale
from qpik.terms.mobile.mobile_task import (
    MobileTask,
    lightest_weight,
    locate_goal,
    new_mobile_task,
    stiff_compliance,
)

# Lengths are shares of the arm's. The frame is at ease between these distances from the shoulder.
_NEAREST, _FARTHEST = 0.3, 0.55
# A goal this far from the shoulder begins to count as far, and does so fully at the arm's length.
_FAR = 0.8
# A nearer goal lets the frame creep over the chassis at this fraction of the base's speed, so that it
# arrives even if the base is blocked. Within the second distance of the goal, the arm is set free.
_CREEP = 0.2
_FREE = 0.25
_GAIN = 2.0  # In 1/s.
# What relieving a stretched or cramped arm counts for, beside slow joints.
_DRAW = 10.0


class BaseSteering(Cost):
    """Share one task's motion between a mobile base and the arm."""

    def __init__(self, task: int, base: MobileBase) -> None:
        self.task, self.base = task, base

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=7, periodic=True)

    def _bind(self, setup: Setup) -> Hook:
        robot, chassis = setup.robot, self.base.chassis
        mobile = new_mobile_task(setup, self.task, chassis)
        home = np.linalg.solve(
            robot.fk(robot.home, chassis), robot.fk(robot.home, robot.frame_names[mobile.frame])
        )
        hold = (home[:3, 3] - mobile.shoulder) * (1, 1, len(mobile.sliders) == 3)
        nearest, farthest = _NEAREST * mobile.length, _FARTHEST * mobile.length
        resting = float(np.linalg.norm(hold))
        if math.hypot(*hold[:2]) < nearest or self.base.kind == "differential":
            ahead = mobile.shoulder[0] + hold[0]
            hold[0] = math.copysign(max(abs(ahead), nearest), ahead + 1e-6) - mobile.shoulder[0]
        hold *= farthest / max(float(np.linalg.norm(hold)), farthest)
        steering = _Steering(
            mobile=mobile,
            hold=hold,
            nearest=min(nearest, resting),
            turns=0 if self.base.kind == "differential" else len(self.base.joints) - len(mobile.sliders),
            creep=_CREEP * self.base.weight * min(robot.velocity_limit[mobile.sliders].min(), 1.0),
            gain=min(_GAIN, 0.5 / setup.context.dt),
        )
        return Hook(_steer, steering)


class _Steering(Struct):
    mobile: MobileTask
    hold: Vector  # Where the frame rides, from the shoulder.
    nearest: float  # Never more than at home, so that a robot there has no cause to move.
    turns: int  # The base is free to turn about this many of its axes, counted from z.
    creep: float
    gain: float


def _steer(steering: _Steering, context: Context, problem: Problem) -> None:
    mobile, length, zero = steering.mobile, steering.mobile.length, (0.0, 0.0, 0.0)
    offset, way = locate_goal(mobile, context, problem)

    if norm(way) > 0.1 * _FREE * length:
        far = clip((norm(add(offset, way)) / length - _FAR) / (1 - _FAR), 0.0, 1.0)
        play = (1 - far) * steering.creep * (1 + (_FREE * length / norm(way)) ** 2)
        compliance = stiff_compliance(mobile, context, problem)
        for axis in range(3):
            direction = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
            if axis < len(mobile.sliders):
                speed = far * steering.gain * (steering.hold[axis] - offset[axis])
                row = add_row(problem, speed - play, speed + play, compliance)
                write_row(mobile.relative, direction, zero, problem.matrix, row)
            if axis >= 3 - steering.turns:  # Or the base would swing the arm round, to gain a little speed.
                row = add_row(problem, -play, play, compliance)
                write_row(mobile.relative, zero, scale(length, direction), problem.matrix, row)

    # In a jog, or behind a moving target, no goal is ever far. Then the base relieves a strained arm.
    stretch = norm(offset)
    if stretch > 0.1 * _NEAREST * length:
        minimum, maximum = (
            steering.gain * (steering.nearest - stretch),
            steering.gain * (_FARTHEST * length - stretch),
        )
        row = add_row(problem, minimum, maximum, length**2 / (_DRAW * lightest_weight(problem)))
        write_row(mobile.relative, scale(1 / stretch, offset), zero, problem.matrix, row)
