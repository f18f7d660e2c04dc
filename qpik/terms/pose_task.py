"""The Jacobian equality J q̇ + δ = ν for the pose of a frame."""

from numpy.typing import ArrayLike

from qpik.compiled import Hook, Matrix, Struct, Vector
from qpik.model.kinematics import frame_pose, write_jacobian
from qpik.model.manipulability import AXES
from qpik.model.robot import Robot
from qpik.qp.problem import Problem
from qpik.qp.targets import PoseTarget, Target
from qpik.qp.term import AUTOMATIC, Setup, Slack, Task
from qpik.spatial.rotations import read_rotation, rotation_error
from qpik.spatial.vectors import norm, read_column, subtract


class PoseTask(Task):
    """Bring a frame to a (4, 4) target pose.

    The error is (p* − p, angle times axis of R* Rᵀ), along the base frame's axes.

    Args:
        frame: The frame to steer. The default is the robot's tip.
        weight: What its slack costs beside other tasks': one number, or six.
        slack: How slack is priced. With None the task is a hard equality, as in (47) and (48).
    """

    units = ("m", "m", "m", "rad", "rad", "rad")
    _periodic = True

    def __init__(
        self, frame: str | None = None, *, weight: ArrayLike = 1.0, slack: Slack | None = AUTOMATIC
    ) -> None:
        self.frame, self.weight, self.slack = frame, weight, slack

    def _controlled(self, robot: Robot) -> tuple[int, tuple[int, ...]]:
        return robot._frame_index(self.frame), AXES["all"]

    def _bind(self, setup: Setup, first_row: int) -> tuple[Hook, Target]:
        frame, target = setup.robot._frame_index(self.frame), PoseTarget()
        center, radius, _ = setup.robot._reach(frame)
        data = _Pose(frame=frame, first_row=first_row, target=target.value, center=center, radius=radius)
        return Hook(_write_pose_rows, data), target


class _Pose(Struct):
    frame: int
    first_row: int
    target: Matrix
    center: Vector
    radius: float


def _write_pose_rows(task: _Pose, problem: Problem) -> None:
    rotation, origin = frame_pose(problem.kinematics, task.frame)
    goal = read_column(task.target, 0, 3)
    error = subtract(goal, origin) + rotation_error(read_rotation(task.target), rotation)
    for axis in range(6):
        problem.row_lower[task.first_row + axis] = problem.row_upper[task.first_row + axis] = error[axis]
    write_jacobian(problem.kinematics, task.frame, problem.matrix, task.first_row)
    center = task.center[0], task.center[1], task.center[2]
    problem.beyond_reach |= norm(subtract(goal, center)) > 1.01 * task.radius + 1e-3
