"""`MotionProgram`: what the tool is to do, leg by leg."""

import math
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_floats, positive, require_finite
from qpik.compiled import Array, Matrices, compile_kernel
from qpik.errors import InputError
from qpik.qp.targets import as_direction
from qpik.spatial.poses import as_pose, snap_to_pose, unwrap

Kind = Literal["move_to", "line_to", "arc_to", "through", "wait"]


@dataclass(frozen=True, eq=False)
class Leg:
    """One call of a `MotionProgram`, with its arguments checked. A speed that was not given is infinite."""

    kind: Kind
    target: Any = None  # For `through`, all of them.
    speed: float = math.inf
    angular_speed: float = math.inf
    blend: float = 0.0
    via: Any = None
    normal: Array | None = None
    duration: float = 0.0


class MotionProgram:
    """A list of legs for `Planner.plan_program`. Each method adds one, and returns this same program.

        program = qpik.MotionProgram().move_to(above).line_to(a, speed=0.25).wait(0.3)

    A leg starts where the last one ends. Its target is a (4, 4) pose, or a (3,) point that keeps the
    orientation, in the frame that the planner's task is given in. With several tools it is a list with one
    for each task, where None stays put. The tools then arrive together, and the fastest keeps the speed.

    Legs that meet within 2° of the same direction, or that have a blend, run on. Any other corner is a stop.
    """

    def __init__(self) -> None:
        self._legs: list[Leg] = []

    def move_to(self, goal: Any, *, speed: float | None = None, blend: float = 0.0) -> Self:
        """Go to joints or to a target by any free path, as fast as the limits allow.

        Args:
            goal: As for `Planner.plan`. For a target, the joints are chosen to suit the legs that follow.
            speed: The most that the tool may do on the way, in m/s.
            blend: As for `line_to`.
        """
        goal = dict(goal) if isinstance(goal, Mapping) else _read_target(goal, "goal")
        return self._add("move_to", goal, speed, None, blend)

    def line_to(
        self,
        target: Any,
        *,
        speed: float | None = None,
        angular_speed: float | None = None,
        blend: float = 0.0,
    ) -> Self:
        """Go straight, and turn evenly the short way. With no distance to go, it is a turn on the spot.

        Args:
            target: Where the line ends.
            speed: The tool's speed along it, in m/s. The default is as fast as the limits allow.
            angular_speed: The most that it may turn at, in rad/s.
            blend: The corner at the end is rounded within this many m of it, and within half of each leg.
        """
        return self._add("line_to", _read_target(target, "target"), speed, angular_speed, blend)

    def arc_to(
        self,
        via: Any,
        target: Any,
        *,
        speed: float | None = None,
        angular_speed: float | None = None,
        blend: float = 0.0,
        normal: ArrayLike | None = None,
    ) -> Self:
        """Go along the circle through `via` to `target`. The other options are those of `line_to`.

        Args:
            via: A pose on the way, or a point if its orientation does not matter.
            target: Where the arc ends. If that is where it starts, it is a whole circle, with `via` opposite.
            normal: (3,): the axis that a whole circle runs anticlockwise about. By default it lies along the
                tool's z axis, and the circle sets out the way that the last leg was going.
        """
        axis = None if normal is None else as_direction(normal, "normal")
        ends = _read_target(via, "via"), _read_target(target, "target")
        return self._add("arc_to", ends[1], speed, angular_speed, blend, via=ends[0], normal=axis)

    def through(
        self,
        targets: Any,
        *,
        speed: float | None = None,
        angular_speed: float | None = None,
        blend: float = 0.0,
    ) -> Self:
        """Go along a smooth curve that passes within 0.1 mm and 0.1° of each of N targets, in order.

        The options are those of `line_to`.
        """
        listed = _read_target(targets, "targets")
        if isinstance(listed, np.ndarray) and (listed.ndim < 2 or listed.shape == (4, 4)):
            raise InputError(f"targets must be (N, 4, 4) poses or (N, 3) points; got shape {listed.shape}.")
        if not len(listed):
            raise InputError("targets is empty. Give at least one pose.")
        return self._add("through", listed, speed, angular_speed, blend)

    def wait(self, duration: float) -> Self:
        """Come to rest, and stay so for `duration` s."""
        self._legs.append(Leg("wait", duration=positive(duration, "duration", zero=True)))
        return self

    def __len__(self) -> int:
        return len(self._legs)

    def __repr__(self) -> str:
        return f"<MotionProgram: {reprlib.repr([leg.kind for leg in self._legs])}>"

    def __copy__(self) -> "MotionProgram":
        twin = MotionProgram()
        twin._legs = list(self._legs)
        return twin

    def _add(
        self, kind: Kind, target: Any, speed: float | None, angular: float | None, blend: float, **arc: Any
    ) -> Self:
        speed = math.inf if speed is None else positive(speed, "speed", infinite=True)
        angular = math.inf if angular is None else positive(angular, "angular_speed", infinite=True)
        self._legs.append(Leg(kind, target, speed, angular, positive(blend, "blend", zero=True), **arc))
        return self


def legs_of(program: MotionProgram) -> tuple[Leg, ...]:
    """Return the legs that a program has now."""
    return tuple(program._legs)


def name_leg(legs: tuple[Leg, ...], index: int) -> str:
    """Return what messages call a leg."""
    return f"leg {index} ({legs[index].kind})"


def _read_target(value: Any, name: str) -> Any:
    """Return a checked copy: an array, or a list where the entries differ in shape or are None."""
    value = unwrap(value)
    if isinstance(value, list | tuple) and not all(np.isscalar(each) for each in value):
        entries = [
            None if each is None else _read_target(each, f"{name}[{index}]")
            for index, each in enumerate(value)
        ]
        shapes = {getattr(each, "shape", None) for each in entries}
        if len(shapes) > 1 or None in shapes:
            return entries
        value = entries
    array = require_finite(as_floats(value, name), name)
    if array.shape[-2:] == (4, 4):
        poses = array.reshape(-1, 4, 4)
        if (false := compile_kernel(_snap_all)(poses)) >= 0:
            as_pose(poses[false], name if array.ndim == 2 else f"{name}[{false * len(array) // len(poses)}]")
    return array


def _snap_all(poses: Matrices) -> int:
    """Return the first matrix that is no pose, or -1."""
    for index in range(len(poses)):
        if not snap_to_pose(poses[index]):
            return index
    return -1
