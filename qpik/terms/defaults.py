"""Completing a caller's choice of terms with those that are always there."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from qpik.checks import instance, instances
from qpik.errors import InputError
from qpik.model.access import (
    base_columns,
    description_of,
    frame_index,
    tree_of,
)
from qpik.model.description import MobileBase
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.qp.formulation import Terms, arm_length
from qpik.qp.priorities import foremost, task_levels
from qpik.qp.term import Constraint, Cost, Task, steered_frames, traits_of
from qpik.terms.constraints.closed_loops import ClosedLoops
from qpik.terms.constraints.joint_limits import JointLimits
from qpik.terms.constraints.shared_ranges import SharedRanges
from qpik.terms.costs.manipulability import Manipulability
from qpik.terms.costs.velocity_norm import VelocityNorm
from qpik.terms.mobile.base_leap import BaseLeap
from qpik.terms.mobile.base_steering import BaseSteering
from qpik.terms.mobile.parking import Parking
from qpik.terms.mobile.wheels import Wheels
from qpik.terms.tasks.pose_task import PoseTask

# A term holds only its settings, so all solvers can share this one.
_DEFAULT_TASK = PoseTask()


def complete_terms(
    robot: Robot,
    tasks: Iterable[Task] | Task | None,
    costs: Iterable[Cost] | Cost | None,
    constraints: Iterable[Constraint] | Constraint | None,
    *,
    servoing: bool,
) -> Terms:
    """Check the arguments that Servo and IK share, and fill in their defaults."""
    if instance(robot, Robot, "robot").dof == 0:
        raise InputError(f"Robot {robot.name!r} has no joint to move. Check its base and tip.")
    chosen_tasks = (_DEFAULT_TASK,) if tasks is None else instances(tasks, Task, "tasks")
    if not chosen_tasks:
        raise InputError("tasks is empty. Give at least one, or None for a PoseTask on the tip.")

    chosen_costs: Sequence[Cost] = () if costs is None else instances(costs, Cost, "costs")
    if costs is None and servoing and steered_frames(foremost(chosen_tasks), robot):
        chosen_costs = [Manipulability()]
    # Norms come first, since other costs scale themselves by them.
    norms = [cost for cost in chosen_costs if traits_of(cost, robot).is_norm]
    others = [cost for cost in chosen_costs if not traits_of(cost, robot).is_norm]

    extra = () if constraints is None else instances(constraints, Constraint, "constraints")
    norms = norms or [_default_norm(robot, chosen_tasks)]
    own = [each for each in (ClosedLoops(servoing=servoing), SharedRanges()) if traits_of(each, robot).rows]
    terms = Terms(chosen_tasks, (*norms, *others), (JointLimits(), *extra, *own))
    base = description_of(robot).mobile_base
    return terms if base is None else _add_base_terms(terms, robot, base, servoing)


def _default_norm(robot: Robot, tasks: Sequence[Task]) -> VelocityNorm:
    # Sliding by half the arm's length counts like turning by a radian.
    weight = np.where(robot.prismatic, (2 / arm_length(robot, foremost(tasks))) ** 2, 1.0)
    weight[quaternion_columns(tree_of(robot))] = 4.0  # A body turns twice as fast as its quaternion.
    if (base := description_of(robot).mobile_base) is not None:
        weight[base_columns(robot)] *= base.weight
    return VelocityNorm(weight)


def _add_base_terms(terms: Terms, robot: Robot, base: MobileBase, servoing: bool) -> Terms:
    tasks, costs, constraints = terms
    free = not locked_joints(robot, constraints)[base_columns(robot)[:2]].any()
    served = [
        index
        for index, (task, level) in enumerate(zip(tasks, task_levels(tasks), strict=True))
        if free
        and level == 0
        and "m" in task.units
        and (traits := traits_of(task, robot)).frame is not None
        and not traits.is_relative
    ]
    if not servoing:
        return Terms(tasks, costs, (*constraints, *(BaseLeap(index, base.chassis) for index in served[:1])))
    wheels = () if base.kind == "floating" else (Wheels(slides=base.kind == "omnidirectional"),)
    # Tasks that hold a floating body at several places, or the chassis too, leave the base no choice.
    held = any(_on_chassis(robot, base, tasks[index]) for index in served) and base.kind != "differential"
    if len(served) > 1 and (held or base.kind == "floating"):
        served = []
    steering = [_steering(robot, base, tasks[index], index) for index in served]
    return Terms(tasks, (*costs, *steering), (*constraints, *wheels))


def _on_chassis(robot: Robot, base: MobileBase, task: Task) -> bool:
    bodies, [frame] = tree_of(robot).frame_body, steered_frames([task], robot)
    return bool(bodies[frame] == bodies[frame_index(robot, base.chassis)])


def _steering(robot: Robot, base: MobileBase, task: Task, index: int) -> Cost:
    return (
        Parking(index, base.chassis)
        if _on_chassis(robot, base, task) and base.kind == "differential"
        else BaseSteering(index, base)
    )


def narrowed(robot: Robot, constraints: Iterable[Constraint]) -> Robot:
    """Return the robot as its `PositionLimits` leave it, for all that plans ahead by the joint limits."""
    for constraint in constraints:
        limits = traits_of(constraint, robot).joint_range
        if limits is not None and not np.array_equal(limits, (robot.lower, robot.upper)):
            robot = robot.with_limits(lower=limits[0], upper=limits[1])
    return robot


def locked_joints(robot: Robot, constraints: Iterable[Constraint]) -> NDArray[np.bool_]:
    """Tell which joints a `LockJoints` holds."""
    locked = np.zeros(robot.dof, bool)
    for constraint in constraints:
        locked[list(traits_of(constraint, robot).locked)] = True
    return locked
