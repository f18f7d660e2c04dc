"""The task of bringing a frame's origin to a point."""

import numpy as np
from numpy.typing import ArrayLike

from qpik.compiled import Hook, Indices, Matrix, Struct, Vector, kernel
from qpik.model.access import frame_index, joints_between
from qpik.model.relative import RelativeJacobian, relative_pose
from qpik.model.robot import Robot
from qpik.qp.context import Context, Report
from qpik.qp.problem import Problem
from qpik.qp.targets import PointTarget, Target
from qpik.qp.term import AUTOMATIC, Setup, Slack, Task
from qpik.qp.traits import Traits
from qpik.spatial.vectors import Triple, triple
from qpik.terms.tasks.axes import (
    Axes,
    AxisChoice,
    PerAxis,
    jacobian_relative_to,
    read_position_axes,
    reference_of,
)
from qpik.terms.tasks.reach import Ball, beyond, reach_ball


class PositionTask(Task):
    """Bring a frame's origin to a (3,) point, or to the origin of a pose. Its orientation is free.

    Args:
        frame: The frame to steer. The default is the robot's tip.
        axes: Those of x, y and z that count, such as "y z". They are the task's rows, in this order.
        tolerance: In m. This and the other arguments are as in `PoseTask`.
        relative_to: The frame that the target is given in. The default is the base.
        weight: What its slack costs beside other tasks'.
        position_cost: In place of `weight`: the task counts Σ (cost · error)², in m. One number, or three
            for x, y and z.
        priority: Tasks of a higher number are met first.
        slack: How slack is weighted. With None the task is a hard equality.
    """

    def __init__(
        self,
        frame: str | None = None,
        *,
        axes: AxisChoice = "x y z",
        tolerance: PerAxis = 0.0,
        relative_to: str | None = None,
        weight: PerAxis = 1.0,
        position_cost: ArrayLike | None = None,
        priority: int = 0,
        slack: Slack | None = AUTOMATIC,
    ) -> None:
        self._axes = read_position_axes("PositionTask", axes, weight, tolerance, position_cost)
        self._has_costs = position_cost is not None
        self.units, self.weight = self._axes.units, self._axes.weight
        self.frame, self.relative_to, self.priority, self.slack = frame, relative_to, priority, slack

    def _traits(self, robot: Robot) -> Traits:
        in_base = self.relative_to is None
        return Traits(
            periodic=True,
            frame=frame_index(robot, self.frame),
            joints=(joints_between(robot, self.frame, self.relative_to),),
            has_costs=self._has_costs,
            axes=self._axes.rows if in_base else (),
            is_twist=in_base,
            takes_twist=True,
            reference=reference_of(robot, self.relative_to),
            is_relative=not in_base,
        )

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        robot, target = setup.robot, PointTarget()
        frame, controlled = frame_index(robot, self.frame), self._traits(robot).axes
        rows = new_point_rows(
            self._axes, jacobian_relative_to(robot, self.relative_to, frame), target, first_row
        )
        setup.problem.directions[first_row : first_row + len(self.units)] = np.eye(6)[list(self._axes.rows)]
        ball = reach_ball(robot, frame, controlled, self._axes)
        return Hook(_write_position_rows, _Position(frame=frame, rows=rows, ball=ball)), target


class PointRows(Struct):
    """The rows that bring some point to a target."""

    first_row: int
    relative: RelativeJacobian
    target: Vector
    axes: Indices
    ranges: Matrix


def new_point_rows(axes: Axes, relative: RelativeJacobian, target: PointTarget, first_row: int) -> PointRows:
    return PointRows(
        first_row=first_row,
        relative=relative,
        target=target.value,
        axes=np.array(axes.rows),
        ranges=axes.ranges,
    )


@kernel
def write_point_rows(rows: PointRows, point: Triple, problem: Problem) -> None:
    """Write the rows for a point whose Jacobian is in `rows.relative`."""
    for index in range(len(rows.axes)):
        row, axis = rows.first_row + index, rows.axes[index]
        error = rows.target[axis] - point[axis]
        problem.row_lower[row] = error + rows.ranges[index, 0]
        problem.row_upper[row] = error + rows.ranges[index, 1]
        for column in range(problem.matrix.shape[1]):
            problem.matrix[row, column] = rows.relative.jacobian[axis, column]


class _Position(Struct):
    frame: int
    rows: PointRows
    ball: Ball


def _write_position_rows(task: _Position, context: Context, problem: Problem, report: Report) -> None:
    rows = task.rows
    write_point_rows(rows, relative_pose(rows.relative, context.kinematics, task.frame)[1], problem)
    report.out_of_reach |= beyond(task.ball, (triple(rows.target)))
