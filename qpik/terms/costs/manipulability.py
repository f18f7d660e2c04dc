"""The cost −J_m · q̇, which steers away from singularities."""

import math
from collections.abc import Sequence

import numpy as np

from qpik.checks import positive
from qpik.compiled import Hook, Hooks, Indices, Struct, Vector, call_all, link
from qpik.model.access import (
    base_columns,
    frame_index,
    tree_of,
)
from qpik.model.manipulability import AXES, Measure, axis_rows, measure_manipulability, new_measure
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above
from qpik.qp.braking import planned_braking
from qpik.qp.context import Context
from qpik.qp.limbs import needed_joints
from qpik.qp.priorities import foremost
from qpik.qp.problem import Problem
from qpik.qp.term import Cost, Setup, Task, steered_frames, traits_of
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
        frame: The frame to measure. The default is, in each limb, that of the first task of top priority.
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
        robot, limbs = setup.robot, setup.limbs
        if self.frame is not None:
            return self._bind_frame(setup, foremost(setup.tasks), frame_index(robot, self.frame))
        hooks = []
        for limb in range(limbs.size):
            tasks = foremost(
                [task for task, own in zip(setup.tasks, limbs.of_task, strict=True) if own == limb]
            )
            hooks += [self._bind_frame(setup, tasks, frame) for frame in steered_frames(tasks, robot)[:1]]
        if len(hooks) > 1:
            return Hook(_add_all, _Climbs(each=link(hooks)))
        return hooks[0] if hooks else self._bind_frame(setup, [], frame_index(robot, None))

    def _bind_frame(self, setup: Setup, tasks: Sequence[Task], frame: int) -> Hook:
        robot, limbs, tree = setup.robot, setup.limbs, tree_of(setup.robot)
        steered = [own.axes for task in tasks if (own := traits_of(task, robot)).frame == frame] or [
            AXES["all"]
        ]
        rows = sorted({row for each in steered for row in each})
        chain = tree.variable[bodies_above(tree, frame)]
        limb = next((int(each) for each in limbs.of_joint[chain[::-1]] if each < limbs.size), limbs.size)
        # Only a frame that the caller has named may move joints that these tasks do not need.
        moved = np.isin(np.arange(robot.dof), chain) & (self.frame is not None)
        for task in tasks:
            moved |= (
                needed_joints(traits_of(task, robot), robot.dof)
                & (limbs.of_joint == limb)
                & (limb < limbs.size)
            )
        bounded = np.isfinite(travel := robot.upper - robot.lower) & (travel > 0) & ~robot.prismatic
        climb = _Climb(
            frame=frame,
            limb=limb % limbs.size,
            joints=np.flatnonzero(moved).copy(),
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


class _Climbs(Struct):
    each: Hooks


def _add_all(climbs: _Climbs, context: Context, problem: Problem) -> None:
    call_all(climbs.each, context, problem)


class _Climb(Struct):
    frame: int
    limb: int
    joints: Indices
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
        distance = context.limb_distance[climb.limb]
        remote = distance**2 / (distance**2 + climb.far**2)
        steepness, lightest, fastest = 0.0, math.inf, _FASTEST * (1 + remote)
        for joint in climb.joints:
            inward = climb.pull[joint] * (climb.middle[joint] - context.kinematics.q[joint])
            slope[joint] += remote * (inward - slope[joint])
            steepness += slope[joint] ** 2
            lightest = min(lightest, problem.weight[joint])
            if context.acceleration_limit[joint] < math.inf or context.jerk_limit[joint] < math.inf:
                deceleration, delay = planned_braking(context, joint)  # It must be able to stop at the top.
                fastest = min(fastest, deceleration / _RATE, 0.1 / delay)
        factor = lightest * climb.rate / math.sqrt(1 + steepness * (_RATE / fastest) ** 2)
    for joint in climb.joints:
        if not context.released[joint]:
            problem.gradient[joint] -= factor * slope[joint]
