"""The task of bringing joints to given positions."""

from collections.abc import Sequence

import numpy as np

from qpik.checks import PerJoint, instance, instances, per_joint, positive_entries
from qpik.compiled import Hook, Indices, Struct, Vector
from qpik.errors import InputError, unknown_name
from qpik.model.access import description_of, joint_units
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem
from qpik.qp.targets import Target, VectorTarget
from qpik.qp.term import AUTOMATIC, Setup, Slack, Task
from qpik.qp.traits import Traits


class JointTask(Task):
    """Bring hinges and sliders to a target with one position for each: Σ (cost_j (target_j − q_j))².

    Unlike the cost `Posture`, it competes with the other tasks, as a posture task does in mink and pink.

    Args:
        robot: The robot, whose joints give the rows their units.
        joints: Their names, in the order of the target. The default is every hinge and slider but those
            of a free joint.
        cost: Of a rad or a m: one number, one for each of `joints`, or a mapping by name (the rest get 1).
        priority: Tasks of a higher number are met first.
        slack: How slack is weighted. With None the task is a hard equality.

    Attributes:
        joints: The names, in the order of the target.
    """

    def __init__(
        self,
        robot: Robot,
        joints: Sequence[str] | None = None,
        *,
        cost: PerJoint = 1.0,
        priority: int = 0,
        slack: Slack | None = AUTOMATIC,
    ) -> None:
        units = dict(zip(instance(robot, Robot, "robot").joint_names, joint_units(robot), strict=True))
        if joints is None:
            whole = [joint for joint in description_of(robot).joints if len(joint.coordinates) > 3]
            floating = {each.name for joint in whole for each in joint.coordinates}
            joints = [name for name, unit in units.items() if unit and name not in floating]
        self.joints = instances(joints, str, "JointTask joints")
        if not self.joints or len(set(self.joints)) < len(self.joints):
            raise InputError(
                f"JointTask joints must name at least one joint, and none twice; got {joints!r}."
            )
        for name in self.joints:
            if not units.get(name):
                raise unknown_name("hinge or slider", name, [each for each in units if units[each]])
        self.units = tuple(units[name] for name in self.joints)
        self.weight = (
            per_joint(positive_entries(cost, "JointTask cost"), self.joints, "JointTask cost", 1.0) ** 2
        )
        self.priority, self.slack = priority, slack

    def _traits(self, robot: Robot) -> Traits:
        for name in self.joints:
            if name not in robot.joint_names:
                raise unknown_name("joint", name, robot.joint_names)
        return Traits(joints=tuple((robot.joint_names.index(name),) for name in self.joints), has_costs=True)

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        target, columns = VectorTarget(len(self.joints)), np.ravel(self._traits(setup.robot).joints or ())
        return Hook(
            _write_joint_rows, _Joints(first_row=first_row, columns=columns, target=target.value)
        ), target


class _Joints(Struct):
    first_row: int
    columns: Indices
    target: Vector


def _write_joint_rows(task: _Joints, context: Context, problem: Problem) -> None:
    for index, column in enumerate(task.columns):
        row = task.first_row + index
        problem.row_lower[row] = problem.row_upper[row] = task.target[index] - context.kinematics.q[column]
        for joint in range(problem.matrix.shape[1]):
            problem.matrix[row, joint] = 1.0 if joint == column else 0.0
