"""The task of pointing one axis of a frame at a point."""

from qpik.compiled import Hook
from qpik.model.relative import relative_pose
from qpik.qp.context import Context
from qpik.qp.problem import Problem
from qpik.qp.targets import PointTarget, Target
from qpik.qp.term import Setup
from qpik.spatial.vectors import dot, scale, subtract, triple
from qpik.terms.tasks.axis_task import Aim, AimingTask, write_aim_rows

# Nearer than this, in m, the line of sight is not taken to swing any faster.
_NEAREST = 1e-4
# Nearer than this, its direction is rounding noise, and every orientation will do.
_COINCIDENT = 1e-12


class LookAtTask(AimingTask):
    """Point an axis of a frame at a (3,) point, or at the origin of a pose, by turning or by moving.

    Spin about the axis is free, and so is the distance. In `jog` it acts as an `AxisTask`.

    Args:
        frame: The frame that looks. The default is the robot's tip.
        axis: (3,), in the frame: the line of sight.
        relative_to: The frame that the point is given in. The default is the base.
        weight: What its slack costs beside other tasks'.
        orientation_cost: In place of `weight`: the task counts (cost · angle)², in rad.
        priority: Tasks of a higher number are met first.
        slack: How slack is weighted. With None the task is a hard equality.
    """

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        target = PointTarget()
        return Hook(_write_sight_rows, self._aim(setup.robot, first_row, target)), target


def _write_sight_rows(aim: Aim, context: Context, problem: Problem) -> None:
    rotation, origin = relative_pose(aim.relative, context.kinematics, aim.frame)
    sight = subtract((triple(aim.target)), origin)
    if context.jogging or dot(sight, sight) < _COINCIDENT**2:
        sight = 0.0, 0.0, 0.0
    write_aim_rows(aim, rotation, sight, scale(1 / max(dot(sight, sight), _NEAREST**2), sight), problem)
