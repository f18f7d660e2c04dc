"""Why a robot has not arrived, in a sentence that also says what to try.

Each cause is ruled out in turn, by asking IK for less than the servo was asked.
"""

from collections.abc import Sequence

import numpy as np

from qpik.collision.proximity.clearance import Clearance
from qpik.compiled import Array
from qpik.ik.solver import IK
from qpik.model.robot import Robot
from qpik.qp.term import Task
from qpik.terms.constraints.avoid_collisions import AvoidCollisions, nearest_pairs
from qpik.terms.tasks.pose_task import PoseTask

_SEARCHES = 40
# A pair within this many margins, or a joint within this fraction of its range, is what holds the robot.
_HELD_OFF = 1.3
_AT_LIMIT = 0.03
# In m: a pair this near holds the robot whatever its margin.
_CONTACT = 0.004


def describe_pair(nearest: Clearance) -> str:
    other = getattr(nearest.other, "name", nearest.other)
    if nearest.distance < 0:
        return f"{nearest.link} overlaps {other} by {-1e3 * nearest.distance:.1f} mm"
    return f"{nearest.link} is {1e3 * nearest.distance:.1f} mm from {other}"


def diagnose(
    robot: Robot,
    tasks: Sequence[Task],
    avoiders: Sequence[AvoidCollisions],
    q: Array,
    targets: Sequence[Array],
    advice: str,
) -> str:
    """Explain why the robot rests at `q`. `advice` is what to try if only its way there is barred."""
    target = list(targets) if len(targets) > 1 else targets[0]
    if not (free := IK(robot, tasks=tasks, max_searches=_SEARCHES).solve(target, q)):
        task = tasks[0]
        miss = free.position_error
        if len(tasks) == 1 and isinstance(task, PoseTask):
            position = PoseTask(task.frame, axes="translation", relative_to=task.relative_to)
            if reached := IK(robot, tasks=position, max_searches=_SEARCHES).solve(target, q):
                return "The position can be reached, but not in this orientation. Turn the target."
            miss = reached.position_error
        if miss < _CONTACT:
            return "The targets cannot be met in these orientations. Turn them."
        return f"The target is out of reach, by {1e3 * miss:.0f} mm. Move it toward the robot."
    if avoiders and not IK(robot, tasks=tasks, constraints=avoiders, max_searches=_SEARCHES).solve(target, q):
        pair = _holding_pair(robot, avoiders, free.q) or "it is too near to something"
        return f"There is no room at the target: there, {pair}. Move the target, or what is in the way."
    if pair := _holding_pair(robot, avoiders, q):
        return f"The straight way is blocked: {pair}. {advice}"
    spans = np.minimum(robot.upper - robot.lower, 2 * np.pi)
    room = np.minimum(q - robot.lower, robot.upper - q) / np.maximum(spans, 1e-12)
    if room.min() < _AT_LIMIT:
        return f"The target can be reached, but {robot.joint_names[room.argmin()]} is at its limit. {advice}"
    return f"The target can be reached, but a singularity or a constraint bars the straight way. {advice}"


def _holding_pair(robot: Robot, avoiders: Sequence[AvoidCollisions], q: Array) -> str:
    """Describe a pair that is at its margin: with an obstacle if there is one, and else within the robot."""
    pairs = [nearest_pairs(each, robot, q) for each in avoiders]
    held = [nearest for (nearest, margin), _ in pairs if nearest.distance <= _HELD_OFF * margin + _CONTACT]
    # Links that are well within the margin, as in a wrist, have a smaller one of their own.
    held = held or [
        nearest
        for _, (nearest, margin) in pairs
        if nearest.distance < _CONTACT or 0.95 * margin <= nearest.distance <= _HELD_OFF * margin
    ]
    return describe_pair(min(held, key=lambda each: each.distance)) if held else ""
