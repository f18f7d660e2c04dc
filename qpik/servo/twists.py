"""From a caller's twists to the feed-forward velocity of each task's rows."""

from typing import Any

import numpy as np

from qpik.checks import as_array, as_floats, copy_into
from qpik.errors import InputError, unknown_name
from qpik.qp.formulation import Formulation
from qpik.qp.term import traits_of

_AXES = ("base", "tool")


def check_along(along: object) -> None:
    if not isinstance(along, str) or along not in _AXES:
        raise unknown_name("along", along, _AXES)


class Twists:
    """Writes twists to a formulation."""

    def __init__(self, formulation: Formulation) -> None:
        self._formulation, self._robot = formulation, formulation.setup.robot
        stack = formulation.stack
        self._slots = np.split(stack.feedforward, stack.first_row[1:-1])
        self._tasks = formulation.setup.tasks
        self._axes = [
            (own.frame, own.axes) if own.is_twist and own.frame is not None else None
            for own in (traits_of(task, self._robot) for task in self._tasks)
        ]
        self._robot.fk(self._robot.home, self._robot.base)  # Compiled now, not in a tick.

    def write(self, twist: Any, along: str, q: Any) -> None:
        """Take one twist for each task: six numbers, or one for each of the task's rows."""
        check_along(along)
        values = self._formulation.per_task(twist, "twist")
        for task, slot, axes, value in zip(self._tasks, self._slots, self._axes, values, strict=True):
            if along == "tool":
                if axes is None:
                    raise InputError(f"{task.name} has no tool frame. Give a velocity for each of its rows.")
                robot = self._robot
                rotation = robot.fk(as_array(q, (robot.dof,), "q"), robot.frame_names[axes[0]])[:3, :3]
                value = (as_array(value, (6,), "twist").reshape(2, 3) @ rotation.T).ravel()
            if axes is not None and len(slot) < 6 and (value := as_floats(value, "twist")).shape == (6,):
                value = value[list(axes[1])]
            copy_into(slot, value, "twist")
