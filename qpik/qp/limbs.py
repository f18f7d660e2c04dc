"""Limbs: the groups of tasks that share joints.

Two tasks are in one limb if some joint moves both, or if a loop ties their joints together. A locked joint
joins nothing. Joints in no limb are idle. A constraint such as a collision may still make limbs meet, but it
does so by its rows in the one QP, and only while it binds.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpik.compiled import Flags, Indices
from qpik.model.robot import Robot
from qpik.qp.traits import Traits


class Limbs(NamedTuple):
    """Limbs are numbered in the order of their first tasks."""

    of_task: Indices
    of_joint: Indices  # An idle joint has `size`.
    size: int
    may_meet: bool  # Some constraint has rows, so one limb may be in another's way.


def needed_joints(task: Traits, dof: int) -> Flags:
    """Tell which joints a task's rows depend on."""
    needed = np.full(dof, task.joints is None)
    needed[[joint for group in task.joints or () for joint in group]] = True
    return needed


def find_limbs(robot: Robot, tasks: Sequence[Traits], constraints: Sequence[Traits]) -> Limbs:
    """Group the tasks and the joints."""
    count, free = len(tasks), np.ones(robot.dof, bool)
    free[[joint for each in constraints for joint in each.locked]] = False
    if count == 1 and tasks[0].joints is None:
        return Limbs(np.zeros(1, np.int64), np.where(free, 0, 1), 1, False)

    label = np.arange(count + robot.dof)  # Tasks, then joints. Each ends with the least label of its group.
    groups = [
        [task, *(count + np.flatnonzero(needed_joints(own, robot.dof) & free))]
        for task, own in enumerate(tasks)
    ]
    groups += [
        [count + joint for joint in tie if free[joint]] for each in constraints for tie in each.joints or ()
    ]
    for group in filter(None, groups):
        joined = np.zeros(len(label), bool)
        joined[label[group]] = True
        label[joined[label]] = label[group].min()
    firsts = np.flatnonzero(label[:count] == np.arange(count))
    limb = np.searchsorted(firsts, label)
    return Limbs(limb[:count], limb[count:], len(firsts), any(each.rows for each in constraints))
