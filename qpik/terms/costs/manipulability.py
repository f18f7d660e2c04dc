"""The cost −J_m · q̇, which steers away from singularities."""

import math

import numpy as np

from qpik.checks import positive
from qpik.compiled import Hook, Struct, Vector
from qpik.model.access import (
    base_columns,
    frame_index,
)
from qpik.model.manipulability import AXES, Measure, axis_rows, measure_manipulability, new_measure
from qpik.model.robot import Robot
from qpik.qp.braking import planned_braking
from qpik.qp.context import Context
from qpik.qp.priorities import foremost
from qpik.qp.problem import Problem
from qpik.qp.term import Cost, Setup, steered_frames, traits_of
from qpik.qp.traits import Traits

# Without a weight, the joints climb ln m at this rate (rad²/s), and never faster than this (rad/s).
_RATE = 4.0
_FASTEST = 1.0
# Long moves are stopped by joint limits more than by singularities. So beyond about this many arm
# lengths from the target, the joints head for the middle of their ranges instead, twice as fast.
_FAR = 0.15


class Manipulability(Cost):
    """Raise Yoshikawa's manipulability m, with the linear cost −weight · J_m · q̇ of (48).

    On a mobile robot, m is that of the arm alone.

    Args:
        weight: The factor on J_m. m grows with the cube of a robot's size, so no one number suits all.
            With None, qpik climbs ln m at a bounded speed that needs no tuning, and while a servo is far
            from its target, it keeps clear of the joint limits instead.
        frame: The frame to measure. The default is that of the first task of the highest priority.
        axes: "all", "translation" or "rotation". The default is the axes that its tasks control.
    """

    def __init__(
        self, weight: float | None = None, *, frame: str | None = None, axes: str | None = None
    ) -> None:
        self.weight = None if weight is None else positive(weight, "Manipulability weight", zero=True)
        self.frame, self.axes = frame, axes
        if axes is not None:
            axis_rows(axes)

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True)

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        tasks = foremost(setup.tasks)
        frames = steered_frames(tasks, robot)
        frame = frames[0] if frames and self.frame is None else frame_index(robot, self.frame)
        steered = [own.axes for task in tasks if (own := traits_of(task, robot)).frame == frame] or [
            AXES["all"]
        ]
        rows = sorted({row for each in steered for row in each})
        bounded = np.isfinite(travel := robot.upper - robot.lower) & (travel > 0) & ~robot.prismatic
        climb = _Climb(
            frame=frame,
            measure=new_measure(
                rows if self.axes is None else axis_rows(self.axes), robot.dof, base_columns(robot)
            ),
            automatic=self.weight is None,
            weight=self.weight or 0.0,
            rate=min(_RATE, 0.1 / setup.context.dt) if setup.context.servoing else 0.05,
            far=_FAR if setup.context.servoing else math.inf,
            middle=np.where(bounded, robot.lower, 0) / 2 + np.where(bounded, robot.upper, 0) / 2,
            pull=4 / np.where(bounded, travel, math.inf),
        )
        return Hook(_add_manipulability, climb)


class _Climb(Struct):
    frame: int
    measure: Measure
    automatic: bool
    weight: float
    rate: float
    far: float
    middle: Vector
    pull: Vector


def _add_manipulability(climb: _Climb, context: Context, problem: Problem) -> None:
    factor = climb.weight * measure_manipulability(context.kinematics, climb.frame, climb.measure)
    slope = climb.measure.log_gradient
    if climb.automatic:
        remote = context.distance**2 / (context.distance**2 + climb.far**2)
        steepness, lightest, fastest = 0.0, math.inf, _FASTEST * (1 + remote)
        for joint in range(len(slope)):
            inward = climb.pull[joint] * (climb.middle[joint] - context.kinematics.q[joint])
            slope[joint] += remote * (inward - slope[joint])
            steepness += slope[joint] ** 2
            lightest = min(lightest, problem.weight[joint])
            if context.acceleration_limit[joint] < math.inf or context.jerk_limit[joint] < math.inf:
                deceleration, delay = planned_braking(context, joint)  # It must be able to stop at the top.
                fastest = min(fastest, deceleration / _RATE, 0.1 / delay)
        factor = lightest * climb.rate / math.sqrt(1 + steepness * (_RATE / fastest) ** 2)
    for joint in range(len(slope)):
        problem.gradient[joint] -= factor * slope[joint]
