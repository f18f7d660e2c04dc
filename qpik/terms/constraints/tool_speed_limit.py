"""A limit on the speed of a frame."""

import math

import numpy as np

from qpik.checks import positive
from qpik.compiled import Flags, Hook, Indices, Struct, Vector
from qpik.errors import InputError
from qpik.model.access import frame_index
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, clip
from qpik.qp.term import Constraint, Setup, steered_frames, traits_of
from qpik.qp.traits import Traits


class ToolSpeedLimit(Constraint):
    """Keep the norms of a frame's linear and angular velocity within limits. It means nothing to IK.

    A norm is no linear constraint. So the term slows the frame's tasks, and Servo slows the
    whole command if the QP's answer is still too fast.

    Args:
        linear: In m/s.
        angular: In rad/s.
        frame: The frame to watch. The default is that of the first task that has one, or the tip.
    """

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

    def _traits(self, robot: Robot) -> Traits:
        frame = None if self.frame is None else frame_index(robot, self.frame)
        return Traits(periodic=True, frame=frame, tool_speed=(self.linear, self.angular))

    def _bind(self, setup: Setup) -> Hook | None:
        robot, tasks = setup.robot, setup.tasks
        frame = watched_frame(self._traits(robot), setup)
        steers = [traits_of(task, robot).frame == frame for task in tasks]
        speed = _Speed(
            maximum=np.array([self.linear, self.angular]),
            steers=np.repeat(steers, [len(task.units) for task in tasks]),
            angular=np.array([unit == "rad" for task in tasks for unit in task.units], np.int64),
        )
        return Hook(_slow_tasks, speed) if setup.context.servoing else None


def watched_frame(traits: Traits, setup: Setup) -> int:
    """Return the frame whose speed a term with these traits limits."""
    frames = steered_frames(setup.tasks, setup.robot) if traits.frame is None else [traits.frame]
    return frames[0] if frames else frame_index(setup.robot, None)


class _Speed(Struct):
    maximum: Vector
    steers: Flags  # For each row of the tasks.
    angular: Indices


def _slow_tasks(speed: _Speed, context: Context, problem: Problem) -> None:
    linear = angular = 0.0
    for row in range(problem.task_rows):
        square = speed.steers[row] * clip(0.0, problem.row_lower[row], problem.row_upper[row]) ** 2
        linear, angular = linear + (1 - speed.angular[row]) * square, angular + speed.angular[row] * square
    excess = max(1.0, math.sqrt(linear) / speed.maximum[0], math.sqrt(angular) / speed.maximum[1])
    for row in range(problem.rows):
        own = row if row < problem.task_rows else problem.slack_of[row]
        if own >= 0 and speed.steers[own]:
            # Shift the row, so that a bound on slack moves with ν and keeps its width.
            middle = clip(0.0, problem.row_lower[row], problem.row_upper[row])
            if own != row:
                middle = (problem.row_lower[row] + problem.row_upper[row]) / 2
            problem.row_lower[row] -= middle * (1 - 1 / excess)
            problem.row_upper[row] -= middle * (1 - 1 / excess)
