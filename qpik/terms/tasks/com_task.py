"""The task of bringing the centre of mass to a point."""

from numpy.typing import ArrayLike

from qpik.compiled import Hook, Struct
from qpik.model.access import description_of, tree_of
from qpik.model.masses import Masses, locate_center, new_masses
from qpik.model.relative import BASE, to_reference
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem
from qpik.qp.targets import PointTarget, Target
from qpik.qp.term import AUTOMATIC, Setup, Slack, Task
from qpik.qp.traits import Traits
from qpik.terms.tasks.axes import (
    AxisChoice,
    PerAxis,
    jacobian_relative_to,
    read_position_axes,
)
from qpik.terms.tasks.position_task import PointRows, new_point_rows, write_point_rows


class ComTask(Task):
    """Bring the centre of mass of all the robot's links to a (3,) point.

    Args:
        axes: Those of x, y and z that count. For balance, "x y".
        tolerance: In m. This and the other arguments are as in `PoseTask`.
        relative_to: The frame that the target is given in, such as a foot. The default is the base.
        weight: What its slack costs beside other tasks'.
        position_cost: In place of `weight`, as in `PositionTask`.
        priority: Tasks of a higher number are met first.
        slack: How slack is weighted. With None the task is a hard equality.
    """

    def __init__(
        self,
        *,
        axes: AxisChoice = "x y z",
        tolerance: PerAxis = 0.0,
        relative_to: str | None = None,
        weight: PerAxis = 1.0,
        position_cost: ArrayLike | None = None,
        priority: int = 0,
        slack: Slack | None = AUTOMATIC,
    ) -> None:
        self._axes = read_position_axes("ComTask", axes, weight, tolerance, position_cost)
        self._has_costs = position_cost is not None
        self.units, self.weight = self._axes.units, self._axes.weight
        self.relative_to, self.priority, self.slack = relative_to, priority, slack

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, has_costs=self._has_costs, is_relative=self.relative_to is not None)

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        robot, target = setup.robot, PointTarget()
        rows = new_point_rows(self._axes, jacobian_relative_to(robot, self.relative_to), target, first_row)
        return Hook(
            _write_center_rows, _Center(masses=new_masses(description_of(robot), tree_of(robot)), rows=rows)
        ), target


class _Center(Struct):
    masses: Masses
    rows: PointRows


def _write_center_rows(task: _Center, context: Context, problem: Problem) -> None:
    relative = task.rows.relative
    center = locate_center(task.masses, context.kinematics, relative.jacobian)
    if relative.reference != BASE:
        center = to_reference(relative, context.kinematics, center)
    write_point_rows(task.rows, center, problem)
