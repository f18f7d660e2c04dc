"""The Jacobian equality J q̇ + δ = ν for the pose of a frame."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.compiled import Hook, Indices, Matrix, Struct, inline
from qpik.errors import unknown_name
from qpik.model.access import frame_index, joints_between
from qpik.model.kinematics import body_twist, frame_pose, write_jacobian
from qpik.model.manipulability import AXES
from qpik.model.relative import RelativeJacobian, relative_pose, write_row
from qpik.model.robot import Robot
from qpik.qp.context import Context, Report
from qpik.qp.problem import Problem
from qpik.qp.targets import PoseTarget, Target
from qpik.qp.task_stack import leave_out, write_direction
from qpik.qp.term import AUTOMATIC, Setup, Slack, Task
from qpik.qp.traits import Traits
from qpik.spatial.rotations import read_rotation, rotation_error
from qpik.spatial.vectors import Triple, add, add_to_column, cross, dot, norm, read_column, scale, subtract
from qpik.terms.tasks.axes import (
    AxisChoice,
    PerAxis,
    jacobian_relative_to,
    read_axes,
    reference_of,
    with_costs,
)
from qpik.terms.tasks.reach import Ball, beyond, reach_ball


class PoseTask(Task):
    """Bring a frame to a (4, 4) target pose.

    The error is (p* − p, angle times axis of R* Rᵀ). Its six axes are x, y, z, rx, ry and rz.

    Args:
        frame: The frame to steer. The default is the robot's tip.
        axes: The axes that count, such as "x y z rz", or "all", "translation" or "rotation". They are
            the task's rows, in this order. The others are free.
        along: Whose axes these are: "base" (or `relative_to`), or "target". In `jog`, which has no
            target, "target" stands for the frame itself.
        tolerance: How far the frame may be from the target at no cost, in m or rad: one number, or one
            entry for each axis, in order or by name. An entry is a number for ± that much, or a pair
            (least, most) for actual − target.
        relative_to: The frame that the target is given in, which may move. The default is the base.
        weight: What its slack costs beside other tasks': one number, or one for each axis, likewise.
        position_cost: In place of `weight`, as in mink and pink: the task counts Σ (cost · error)², in m and
            rad. One number, or three for the target's own x, y and z. A cost of 0 frees its axes.
        orientation_cost: Likewise. If only one of the two is given, the other is 1.
        priority: Tasks of a higher number are met first.
        slack: How slack is weighted. With None the task is a hard equality, as in (47) and (48).
    """

    _turned_by_costs = False  # Its rows are along the target's axes only because its costs are uneven.

    def __init__(
        self,
        frame: str | None = None,
        *,
        axes: AxisChoice = "all",
        along: str = "base",
        tolerance: PerAxis = 0.0,
        relative_to: str | None = None,
        weight: PerAxis = 1.0,
        position_cost: ArrayLike | None = None,
        orientation_cost: ArrayLike | None = None,
        priority: int = 0,
        slack: Slack | None = AUTOMATIC,
    ) -> None:
        if not isinstance(along, str) or along not in ("base", "target"):
            raise unknown_name("along", along, ["base", "target"])
        self._axes = read_axes("PoseTask", axes, weight, tolerance)
        if position_cost is not None or orientation_cost is not None:
            self._axes, uneven = with_costs("PoseTask", self._axes, position_cost, orientation_cost)
            self._has_costs = True
            self._turned_by_costs = uneven and along == "base"
            along = "target" if uneven else along
        self.units, self.weight = self._axes.units, self._axes.weight
        self.frame, self.along, self.relative_to = frame, along, relative_to
        self.priority, self.slack = priority, slack

    def _traits(self, robot: Robot) -> Traits:
        rows = self._axes.rows if self.relative_to is None else ()
        if self.along == "target":  # Only a whole triple of turned axes spans some of the base's.
            rows = tuple(row for row in rows if sum(other // 3 == row // 3 for other in rows) == 3)
        is_twist = self.along == "base" and self.relative_to is None
        return Traits(
            periodic=True,
            frame=frame_index(robot, self.frame),
            joints=(joints_between(robot, self.frame, self.relative_to),),
            has_costs=self._has_costs,
            axes=rows,
            is_twist=is_twist,
            takes_twist=True,
            target_axes=self._axes.rows if self.along == "target" else (),
            along_target=self.along == "target" and not self._turned_by_costs,
            reference=reference_of(robot, self.relative_to),
            is_whole_pose=is_twist and rows == AXES["all"] and not self._axes.ranges.any(),
            is_relative=self.relative_to is not None,
        )

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        robot, target = setup.robot, PoseTarget()
        frame, traits = frame_index(robot, self.frame), self._traits(robot)
        ball = reach_ball(robot, frame, traits.axes, self._axes)
        setup.problem.directions[first_row : first_row + len(self.units)] = np.eye(6)[list(self._axes.rows)]
        # With uneven weights the fit is where Σ weight e ∂e/∂q = 0, which needs the true derivative.
        if traits.is_whole_pose and (setup.is_classic or len(set(self._axes.weight[3:])) == 1):
            whole = _Pose(frame=frame, first_row=first_row, target=target.value, ball=ball)
            return Hook(_write_pose_rows, whole), target
        if traits.is_twist and self._axes.rows == AXES["translation"] and not self._axes.ranges.any():
            return Hook(
                _write_origin_rows, _Pose(frame=frame, first_row=first_row, target=target.value, ball=ball)
            ), target
        part = _Part(
            frame=frame,
            first_row=first_row,
            target=target.value,
            ball=ball,
            relative=jacobian_relative_to(robot, self.relative_to, frame),
            axes=np.array(self._axes.rows),
            ranges=self._axes.ranges,
            along_target=self.along == "target",
        )
        return Hook(_write_chosen_rows, part), target


class _Pose(Struct):
    frame: int
    first_row: int
    target: Matrix
    ball: Ball


def _write_pose_rows(task: _Pose, context: Context, problem: Problem, report: Report) -> None:
    rotation, origin = frame_pose(context.kinematics, task.frame)
    goal = read_column(task.target, 0, 3)
    error = subtract(goal, origin) + rotation_error(read_rotation(task.target), rotation)
    for axis in range(6):
        problem.row_lower[task.first_row + axis] = problem.row_upper[task.first_row + axis] = error[axis]
    write_jacobian(context.kinematics, task.frame, problem.matrix, task.first_row)
    report.out_of_reach |= beyond(task.ball, goal)


def _write_origin_rows(task: _Pose, context: Context, problem: Problem, report: Report) -> None:
    """Most of a whole body's tasks are of this kind, and need no more than one walk along their chain."""
    kinematics, tree, goal = context.kinematics, context.kinematics.tree, read_column(task.target, 0, 3)
    origin, body = frame_pose(kinematics, task.frame)[1], tree.frame_body[task.frame]
    leave_out(problem, task.first_row, task.first_row + 3)
    for axis, error in enumerate(subtract(goal, origin)):
        problem.row_lower[task.first_row + axis] = problem.row_upper[task.first_row + axis] = error
    while body != 0:
        add_to_column(
            problem.matrix, task.first_row, tree.variable[body], body_twist(kinematics, body, origin)[0]
        )
        body = tree.parent[body]
    report.out_of_reach |= beyond(task.ball, goal)


class _Part(_Pose):
    relative: RelativeJacobian
    axes: Indices
    ranges: Matrix
    along_target: bool


@inline
def _turn_slope(turn: Triple, direction: Triple) -> Triple:
    """Return the s for which direction · turn falls at the rate s · ω, by the derivative of the logarithm.

    A free axis lets `turn` stay large at the answer, where ω alone would be the wrong derivative.
    """
    angle = norm(turn)
    bend = (1 - 0.5 * angle / math.tan(0.5 * angle)) / angle**2 if angle > 1e-4 else 1 / 12
    across = cross(turn, direction)
    return add(subtract(direction, scale(0.5, across)), scale(bend, cross(turn, across)))


def _write_chosen_rows(task: _Part, context: Context, problem: Problem, report: Report) -> None:
    rotation, origin = relative_pose(task.relative, context.kinematics, task.frame)
    wanted = rotation if context.jogging else read_rotation(task.target)
    goal, zero = read_column(task.target, 0, 3), (0.0, 0.0, 0.0)
    shift, turn = subtract(goal, origin), rotation_error(wanted, rotation)
    directions = wanted if task.along_target else ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    for index in range(len(task.axes)):
        row, direction = task.first_row + index, directions[task.axes[index] % 3]
        if task.axes[index] < 3:
            error, linear, angular = dot(direction, shift), direction, zero
        else:
            error, linear, angular = dot(direction, turn), zero, _turn_slope(turn, direction)
        write_row(task.relative, linear, angular, problem.matrix, row)
        write_direction(problem, row, linear, angular)
        problem.row_lower[row] = error + task.ranges[index, 0]
        problem.row_upper[row] = error + task.ranges[index, 1]
    report.out_of_reach |= beyond(task.ball, goal)
