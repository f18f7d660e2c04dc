"""A limit on the speed of a frame."""

import math

import numpy as np

from qpik.checks import positive
from qpik.compiled import Flags, Hook, Indices, Matrix, Struct, Vector
from qpik.errors import InputError
from qpik.model.access import frame_index, tree_of
from qpik.model.kinematics import Kinematics, new_kinematics, place_bodies, write_jacobian
from qpik.model.robot import Robot
from qpik.qp.problem import Problem, clip
from qpik.qp.term import Constraint, Setup


class ToolSpeedLimit(Constraint):
    """Keep the norms of a frame's linear and angular velocity within limits. It means nothing to IK.

    A norm is no linear constraint. So the term slows the demand of the frame's tasks, and Servo slows the
    whole command if the QP's answer is still too fast.

    Args:
        linear: In m/s.
        angular: In rad/s.
        frame: The frame to watch. The default is that of the first task that has one, or the tip.
    """

    _periodic = True

    def __init__(
        self, *, linear: float | None = None, angular: float | None = None, frame: str | None = None
    ) -> None:
        if linear is None and angular is None:
            raise InputError("ToolSpeedLimit needs linear=, angular=, or both.")
        self.linear = math.inf if linear is None else positive(linear, "ToolSpeedLimit linear", infinite=True)
        self.angular = (
            math.inf if angular is None else positive(angular, "ToolSpeedLimit angular", infinite=True)
        )
        self.frame = frame

    def _rows(self, robot: Robot) -> int:
        return 0

    def _bind(self, setup: Setup) -> Hook | None:
        speed = self._speed(setup)
        return Hook(_slow_tasks, speed) if setup.servoing else None

    def _bind_throttle(self, setup: Setup) -> Hook:
        """Return the hook that lowers `problem.throttle` to suit `problem.solution`."""
        return Hook(_throttle, self._speed(setup))

    def _speed(self, setup: Setup) -> "_Speed":
        robot, tasks = setup.robot, setup.tasks
        frames = [each[0] if (each := task._controlled(robot)) else -1 for task in tasks]
        steered = [frame for frame in frames if frame >= 0]
        frame = steered[0] if steered and self.frame is None else frame_index(robot, self.frame)
        return _Speed(
            frame=frame,
            maximum=np.array([self.linear, self.angular]),
            steers=np.repeat(np.array(frames) == frame, [len(task.units) for task in tasks]),
            angular=np.array([unit == "rad" for task in tasks for unit in task.units], np.int64),
            jacobian=np.zeros((6, robot.dof)),
            midway=new_kinematics(tree_of(robot), robot.dof),
        )


class _Speed(Struct):
    frame: int
    maximum: Vector
    steers: Flags  # For each row of the tasks.
    angular: Indices
    jacobian: Matrix
    midway: Kinematics


def _slow_tasks(speed: _Speed, problem: Problem) -> None:
    linear = angular = 0.0
    for row in range(problem.task_rows):
        square = speed.steers[row] * clip(0.0, problem.row_lower[row], problem.row_upper[row]) ** 2
        linear, angular = linear + (1 - speed.angular[row]) * square, angular + speed.angular[row] * square
    excess = max(1.0, math.sqrt(linear) / speed.maximum[0], math.sqrt(angular) / speed.maximum[1])
    for row in range(problem.rows):
        own = row if row < problem.task_rows else problem.slack_of[row]
        if own >= 0 and speed.steers[own]:
            # Shift the row, so that a bound on slack moves with the demand and keeps its width.
            middle = clip(0.0, problem.row_lower[row], problem.row_upper[row])
            if own != row:
                middle = (problem.row_lower[row] + problem.row_upper[row]) / 2
            problem.row_lower[row] -= middle * (1 - 1 / excess)
            problem.row_upper[row] -= middle * (1 - 1 / excess)


def _throttle(speed: _Speed, problem: Problem) -> None:
    """Check the speed now and at mid-tick, which is the mean speed over the tick."""
    for joint in range(len(problem.solution)):
        speed.midway.q[joint] = problem.kinematics.q[joint] + problem.solution[joint] * problem.dt / 2
    place_bodies(speed.midway)
    for kinematics in (problem.kinematics, speed.midway):
        write_jacobian(kinematics, speed.frame, speed.jacobian, 0)
        for part in range(2):
            square = 0.0
            for row in range(3 * part, 3 * part + 3):
                rate = 0.0
                for joint in range(len(problem.solution)):
                    rate += speed.jacobian[row, joint] * problem.solution[joint]
                square += rate * rate
            problem.throttle = min(problem.throttle, speed.maximum[part] / math.sqrt(square))
