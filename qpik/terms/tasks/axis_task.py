"""The task of turning one axis of a frame to a direction."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import positive
from qpik.compiled import Hook, Matrix, Struct, Vector, kernel
from qpik.model.access import frame_index, joints_between
from qpik.model.relative import RelativeJacobian, relative_pose, write_row
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem
from qpik.qp.targets import DirectionTarget, Target, as_direction
from qpik.qp.task_stack import write_direction
from qpik.qp.term import AUTOMATIC, Setup, Slack, Task
from qpik.qp.traits import Traits
from qpik.spatial.rotations import with_z_along
from qpik.spatial.vectors import Rotation, Triple, cross, dot, read_column, rotate, triple
from qpik.terms.tasks.axes import jacobian_relative_to, reference_of, refuse_weight


class Aim(Struct):
    """A frame's axis, and the target to turn it by."""

    frame: int
    first_row: int
    relative: RelativeJacobian
    axes: Matrix  # As columns, in the frame: the two that it turns about, then the one to aim.
    target: Vector


class AimingTask(Task):
    """What the tasks that aim an axis share: two rows, the turns about the frame's other two axes."""

    units = ("rad", "rad")

    def __init__(
        self,
        frame: str | None = None,
        *,
        axis: ArrayLike = (0.0, 0.0, 1.0),
        relative_to: str | None = None,
        weight: float = 1.0,
        orientation_cost: float | None = None,
        priority: int = 0,
        slack: Slack | None = AUTOMATIC,
    ) -> None:
        self.frame, self.axis = frame, as_direction(axis, f"{self.name} axis")
        if orientation_cost is not None:
            refuse_weight(self.name, weight)
            weight, self._has_costs = positive(orientation_cost, f"{self.name} orientation_cost") ** 2, True
        self.relative_to, self.weight, self.priority, self.slack = relative_to, weight, priority, slack

    def _traits(self, robot: Robot) -> Traits:
        return Traits(
            periodic=True,
            has_costs=self._has_costs,
            frame=frame_index(robot, self.frame),
            joints=(joints_between(robot, self.frame, self.relative_to),),
            takes_twist=isinstance(self, AxisTask),
            reference=reference_of(robot, self.relative_to),
            is_relative=self.relative_to is not None,
        )

    def _aim(self, robot: Robot, first_row: int, target: Target) -> Aim:
        frame = frame_index(robot, self.frame)
        relative, axes = (
            jacobian_relative_to(robot, self.relative_to, frame),
            np.ascontiguousarray(with_z_along(self.axis)),
        )
        return Aim(frame=frame, first_row=first_row, relative=relative, axes=axes, target=target.value)


class AxisTask(AimingTask):
    """Turn an axis of a frame to a (3,) direction, or to the same axis of a pose. Spin about it is free.

    Its two rows are turns about the frame's other axes: x and y, for the z axis. Position is free.

    Args:
        frame: The frame to steer. The default is the robot's tip.
        axis: (3,), in the frame.
        relative_to: The frame that the target is given in. The default is the base.
        weight: What its slack costs beside other tasks'.
        orientation_cost: In place of `weight`: the task counts (cost · angle)², in rad.
        priority: Tasks of a higher number are met first.
        slack: How slack is weighted. With None the task is a hard equality.
    """

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        target = DirectionTarget(self.axis)
        return Hook(_write_axis_rows, self._aim(setup.robot, first_row, target)), target


@kernel
def write_aim_rows(aim: Aim, rotation: Rotation, wanted: Triple, parallax: Triple, problem: Problem) -> None:
    """Write the shortest turn from the axis to `wanted`, which itself turns at v × `parallax`."""
    first, second = (
        rotate(rotation, read_column(aim.axes, 0, 0)),
        rotate(rotation, read_column(aim.axes, 0, 1)),
    )
    about_first, about_second = -dot(wanted, second), dot(wanted, first)
    sine = math.sqrt(about_first**2 + about_second**2)
    cosine = dot(wanted, cross(first, second))
    angle = math.atan2(sine, cosine)
    if sine == 0:  # Dead ahead or dead behind: any way round will do.
        angle, about_first, sine = math.pi * (cosine < 0), 1.0, 1.0
    row = aim.first_row
    problem.row_lower[row] = problem.row_upper[row] = angle * about_first / sine
    problem.row_lower[row + 1] = problem.row_upper[row + 1] = angle * about_second / sine
    write_row(aim.relative, cross(first, parallax), first, problem.matrix, row)
    write_row(aim.relative, cross(second, parallax), second, problem.matrix, row + 1)
    write_direction(problem, row, (0.0, 0.0, 0.0), first)
    write_direction(problem, row + 1, (0.0, 0.0, 0.0), second)


def _write_axis_rows(aim: Aim, context: Context, problem: Problem) -> None:
    rotation = relative_pose(aim.relative, context.kinematics, aim.frame)[0]
    write_aim_rows(aim, rotation, (triple(aim.target)), (0.0, 0.0, 0.0), problem)
