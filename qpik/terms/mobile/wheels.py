"""What a wheeled base can do: speed limits along its own axes, and no side slip."""

import math

from qpik.compiled import Hook, Indices, Struct
from qpik.model.access import base_columns
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Traits
from qpik.terms.constraints.barrier import NEARLY_HARD


class Wheels(Constraint):
    """Limit a base's forward speed, and its sideways speed too, which is 0 on a differential drive."""

    def __init__(self, *, slides: bool) -> None:
        self.slides = slides

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=2, periodic=True)

    def _bind(self, setup: Setup) -> Hook:
        columns = base_columns(setup.robot)
        speed = setup.robot.velocity_limit[columns[:2]].min()
        return Hook(
            _limit_wheels, _Wheels(columns=columns, forward=speed, sideways=speed if self.slides else 0.0)
        )


class _Wheels(Struct):
    columns: Indices  # Of x, y and yaw.
    forward: float
    sideways: float


def _limit_wheels(wheels: _Wheels, context: Context, problem: Problem) -> None:
    yaw = context.kinematics.q[wheels.columns[2]]
    x, y = math.cos(yaw), math.sin(yaw)
    # Under a jerk limit the base gains this much speed while it eases off, so it must start that early.
    overrun = 0.0
    for joint in (wheels.columns[0], wheels.columns[1]):
        if context.jerk_limit[joint] < math.inf:
            acceleration = min(
                context.acceleration_limit[joint], math.sqrt(context.jerk_limit[joint] * wheels.forward)
            )
            overrun += acceleration**2 / (3 * context.jerk_limit[joint])
    for speed in (wheels.forward, wheels.sideways):
        early = max(speed - overrun, speed / 2)
        row = add_row(
            problem, -early, early, NEARLY_HARD / problem.weight[wheels.columns[0]] if early < speed else 0.0
        )
        for joint in range(problem.matrix.shape[1]):
            problem.matrix[row, joint] = 0.0
        problem.matrix[row, wheels.columns[0]], problem.matrix[row, wheels.columns[1]] = x, y
        x, y = -y, x
