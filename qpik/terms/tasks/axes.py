"""The axes that a task controls, with a weight and a tolerated range for each."""

import re
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, positive_entries, require_finite
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.model.access import frame_index
from qpik.model.manipulability import AXES
from qpik.model.relative import BASE, RelativeJacobian, new_relative_jacobian
from qpik.model.robot import Robot

NAMES = ("x", "y", "z", "rx", "ry", "rz")

AxisChoice = str | Sequence[str]
PerAxis = ArrayLike | Mapping[str, Any]


class Axes(NamedTuple):
    """What a task's rows are."""

    rows: tuple[int, ...]  # Of the Jacobian, in the caller's order.
    weight: Array
    ranges: Array  # (rows, 2): the least and the most that the actual value may exceed the target's by.

    @property
    def units(self) -> tuple[str, ...]:
        return tuple("m" if row < 3 else "rad" for row in self.rows)


def read_axes(
    task: str, axes: AxisChoice, weight: PerAxis, tolerance: PerAxis, allowed: Sequence[str] = NAMES
) -> Axes:
    """Check the arguments of the task named `task`."""
    names = _axis_names(axes, allowed, task)
    weights = _per_axis(weight, names, f"{task} weight", 1.0)
    ranges = _per_axis(tolerance, names, f"{task} tolerance", 0.0)
    return Axes(
        tuple(map(NAMES.index, names)),
        np.array([_weight(each, f"{task} weight of {axis}") for axis, each in weights.items()]),
        np.array([_range(each, f"{task} tolerance of {axis}") for axis, each in ranges.items()]),
    )


def refuse_weight(task: str, weight: ArrayLike) -> None:
    """Refuse a weight that was given beside a cost."""
    if np.any(np.not_equal(weight, 1)):
        raise InputError(f"{task} has both a weight and a cost. Give only one of them.")


def read_position_axes(
    task: str, axes: AxisChoice, weight: PerAxis, tolerance: PerAxis, cost: ArrayLike | None
) -> Axes:
    """Return the axes of a task that has only x, y and z."""
    chosen = read_axes(task, axes, weight, tolerance, NAMES[:3])
    return chosen if cost is None else with_costs(task, chosen, cost, None)[0]


def with_costs(
    task: str, axes: Axes, position: ArrayLike | None, orientation: ArrayLike | None
) -> tuple[Axes, bool]:
    """Return the axes that cost anything, weighed by the costs squared, and whether x, y and z differ."""
    refuse_weight(task, axes.weight)
    costs = np.ones((2, 3))
    for part, (name, value) in enumerate(
        {"position_cost": position, "orientation_cost": orientation}.items()
    ):
        given = as_floats(1.0 if value is None else value, f"{task} {name}")
        if given.shape not in ((), (1,), (3,)):
            raise InputError(f"{task} {name} must be one number, or three for x, y and z; got {value!r}.")
        costs[part] = positive_entries(given, f"{task} {name}", zero=True)
    weight = costs.ravel()[list(axes.rows)] ** 2
    if not weight.any():
        raise InputError(f"{task} has a cost of 0 on every axis. Give one above 0, or leave the task out.")
    rows = tuple(row for row, each in zip(axes.rows, weight, strict=True) if each > 0)
    return Axes(rows, weight[weight > 0], axes.ranges[weight > 0]), bool(np.ptp(costs, axis=1).any())


def reference_of(robot: Robot, relative_to: str | None) -> int:
    return BASE if relative_to is None else frame_index(robot, relative_to)


def jacobian_relative_to(robot: Robot, relative_to: str | None, frame: int | None = None) -> RelativeJacobian:
    """Return the observer that a term's `relative_to` asks for."""
    reference = reference_of(robot, relative_to)
    if reference == frame:
        raise InputError(f"relative_to is {relative_to!r}, which is the frame itself. Name another frame.")
    return new_relative_jacobian(reference, robot.dof)


def _axis_names(axes: object, allowed: Sequence[str], task: str) -> list[str]:
    if isinstance(axes, str) and axes in AXES:
        names = [NAMES[row] for row in AXES[axes] if axes != "all" or NAMES[row] in allowed]
    elif isinstance(axes, str):
        if not re.fullmatch(r"(r?[xyz]|[ ,])*", axes):
            raise unknown_name(f"{task} axes", axes, [*allowed, *AXES])
        names = re.findall("r?[xyz]", axes)
    elif isinstance(axes, Sequence) and all(isinstance(name, str) for name in axes):
        names = list(axes)
    else:
        raise InputError(
            f'{task} axes must be names, such as "x y z" or ["x", "y"]; got {reprlib.repr(axes)}.'
        )
    for name in names:
        if name not in allowed:
            raise unknown_name(f"{task} axis", name, allowed)
    if not names or len(set(names)) < len(names):
        raise InputError(f"{task} axes must name at least one axis, and none twice; got {axes!r}.")
    return names


def _per_axis(value: Any, names: Sequence[str], name: str, default: float) -> dict[str, Any]:
    if isinstance(value, Mapping):
        for axis in value:
            if axis not in names:
                raise unknown_name(f"axis in {name}", axis, names)
        return {axis: value.get(axis, default) for axis in names}
    if not isinstance(value, list | tuple) and as_floats(value, name).ndim == 0:
        return dict.fromkeys(names, value)
    if len(value) != len(names):
        raise InputError(
            f"{name} must be one number, a mapping by axis, or one entry for each of {', '.join(names)}; "
            f"got {len(value)} entries."
        )
    return dict(zip(names, value, strict=True))


def _weight(value: object, name: str) -> float:
    number = as_floats(value, name)
    if number.ndim or number == 0:
        raise InputError(f"{name} must be a number above 0; got {value!r}. To free an axis, use axes=.")
    return float(positive_entries(number, name))


def _range(value: object, name: str) -> Array:
    given = require_finite(as_floats(value, name), name)
    ends = np.array([-given, given]) if given.ndim == 0 else given
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise InputError(f"{name} must be a number, 0 or more, or a pair (least, most); got {value!r}.")
    return ends
