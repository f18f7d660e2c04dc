"""From a caller's twists to the workspace. The tasks turn them into a velocity for each row."""

from typing import Any

import numpy as np

from qpik.compiled import Flags, IndexMatrix, Struct, Vector, inline, kernel, number_in
from qpik.errors import InputError, unknown_name
from qpik.qp.formulation import Formulation, Pipeline
from qpik.qp.task_stack import ALONG_BASE, ALONG_TOOL, IN_ROWS
from qpik.qp.term import traits_of

AXES = {"base": ALONG_BASE, "tool": ALONG_TOOL}
# Besides the stack's own ways to give a velocity: as rates along some of the target's axes, or wrongly.
_ALONG_TARGET = 3
_REFUSED = -1


class Twists(Struct):
    """The traits of each task."""

    takes_twist: Flags
    along_target: Flags
    target_axes: IndexMatrix  # Six for each, filled up with -1.


def new_twists(formulation: Formulation) -> Twists:
    traits = [traits_of(task, formulation.setup.robot) for task in formulation.setup.tasks]
    return Twists(
        takes_twist=np.array([own.takes_twist for own in traits]),
        along_target=np.array([own.along_target for own in traits]),
        target_axes=np.array([(*own.target_axes, *[-1] * 6)[:6] for own in traits], np.int64),
    )


def as_along(along: Any) -> str:
    """Return the very string that kernels know."""
    if not isinstance(along, str) or along not in AXES:
        raise unknown_name("along", along, list(AXES))
    return "base" if along == "base" else "tool"


def check_twist(
    twists: Twists, formulation: Formulation, task: int, shape: tuple[int, ...], along: str
) -> None:
    """Raise an error unless a task takes a twist of this shape: six numbers, or one for each of its rows."""
    own = formulation.setup.tasks[task]
    rows = len(own.units)
    if along == "tool" and not twists.takes_twist[task]:
        raise InputError(f"{own.name} has no tool frame. Give a velocity for each of its rows.")
    if len(shape) != 1 or _axes_of(twists, task, shape[0], rows, AXES[along], True) == _REFUSED:
        raise InputError(f"twist must have shape ({6 if along == 'tool' else rows},); got {shape}.")


@inline
def _axes_of(twists: Twists, task: int, size: int, rows: int, along: int, jogging: bool) -> int:
    whole = size == 6 and twists.takes_twist[task]
    if along == ALONG_TOOL:
        return ALONG_TOOL if whole else _REFUSED
    if whole and not (jogging and rows == 6 and twists.along_target[task]):
        return ALONG_BASE
    if size != rows:
        return _REFUSED
    return IN_ROWS if jogging or twists.target_axes[task, 0] < 0 else _ALONG_TARGET


@inline
def clear_twist(pipeline: Pipeline, task: int) -> None:
    stack = pipeline.stack
    stack.twist_axes[task] = IN_ROWS
    for row in range(stack.first_row[task], stack.first_row[task + 1]):
        stack.feedforward[row] = 0.0
    for axis in range(6):
        stack.twists[task, axis] = 0.0


@kernel
def place_twist(
    twists: Twists, pipeline: Pipeline, task: int, rates: Vector, along: int, jogging: bool
) -> bool:
    """Write a task's twist, or return False if it has the wrong size. The task's target must be in place."""
    stack = pipeline.stack
    first = stack.first_row[task]
    axes = _axes_of(twists, task, len(rates), stack.first_row[task + 1] - first, along, jogging)
    if axes == _REFUSED:
        return False
    clear_twist(pipeline, task)
    stack.twist_axes[task] = ALONG_BASE if axes == _ALONG_TARGET else axes
    for index, rate in enumerate(rates):
        if axes == IN_ROWS:
            stack.feedforward[first + index] = rate
        elif axes == _ALONG_TARGET:
            part, column = divmod(twists.target_axes[task, index], 3)
            for row in range(3):
                direction = number_in(pipeline.inputs.targets[task], 4 * row + column)
                stack.twists[task, 3 * part + row] += rate * direction
        else:
            stack.twists[task, index] = rate
    return True
