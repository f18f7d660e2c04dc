"""From a caller's twists to the workspace. The tasks turn them into a velocity for each row."""

from typing import Any

import numpy as np

from qpik.checks import as_array, as_floats, copy_into
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.qp.formulation import Formulation
from qpik.qp.task_stack import ALONG_BASE, ALONG_TOOL, IN_ROWS
from qpik.qp.term import traits_of
from qpik.spatial.poses import as_pose

AXES = {"base": ALONG_BASE, "tool": ALONG_TOOL}


def check_along(along: object) -> None:
    if not isinstance(along, str) or along not in AXES:
        raise unknown_name("along", along, list(AXES))


class Twists:
    """Writes twists to a formulation."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation = formulation
        self._stack = stack = formulation.stack
        self._rows = np.split(stack.feedforward, stack.first_row[1:-1])
        self._twists = list(stack.twists)
        self._tasks = formulation.setup.tasks
        self._traits = [traits_of(task, formulation.setup.robot) for task in self._tasks]

    def write(self, twist: Any, along: str, targets: Any = None) -> None:
        """Take one twist for each task: six numbers, or one for each of its rows. A jog has no targets."""
        check_along(along)
        for index, given in enumerate(self._formulation.per_task(twist, "twist")):
            traits = self._traits[index]
            rows = self._rows[index]
            value = as_floats(given, "twist")
            if along == "tool" and not traits.takes_twist:
                raise InputError(
                    f"{self._tasks[index].name} has no tool frame. Give a velocity for each of its rows."
                )
            in_rows = along == "base" and (value.shape != (6,) or not traits.takes_twist)
            axes = AXES[along]
            if traits.along_target and targets is None and len(rows) == 6 and along == "base":
                in_rows = True
            elif in_rows and traits.target_axes and targets is not None:
                target = self._formulation.per_task(targets, "target")[index]
                value = self._from_rows(
                    index, as_array(value, rows.shape, "twist"), as_pose(target, "target")
                )
                in_rows = False
            copy_into(rows if in_rows else self._twists[index], value, "twist")
            (self._twists[index] if in_rows else rows)[:] = 0.0
            self._stack.twist_axes[index] = IN_ROWS if in_rows else axes

    def _from_rows(self, index: int, rates: Array, target: Array) -> Array:
        """Return the twist of a target that moves at some rates along its own axes."""
        twist = np.zeros(6)
        twist[list(self._traits[index].target_axes)] = rates
        return np.asarray(twist.reshape(2, 3) @ target[:3, :3].T).ravel()
