"""Where a task keeps its target, and how a caller's value gets there."""

import reprlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qpik.checks import FLOAT, all_finite, as_array, as_floats, copy_into, require_finite
from qpik.compiled import Array, Flags, Hook, Matrix, Struct, Vector, compile_kernel
from qpik.errors import InputError
from qpik.spatial.poses import as_pose, first_false_pose, snap_to_pose, unwrap
from qpik.spatial.vectors import norm, triple

# A vector shorter than this is taken for rounding noise, which has no direction.
_SHORTEST = 1e-9


class InputCheck(Struct):
    """Whether every target passed its compiled check."""

    good: bool = True


class Target:
    """A target of any kind, handed as it is to a task written in Python."""

    value: Any = None
    check: Hook | None = None  # Runs on a `InputCheck`, once for each target given.

    def write(self, value: object, name: str) -> None:
        """Take a caller's value, or raise if it has the wrong form."""
        self.value = value

    def stack(self, values: Any, name: str) -> Any:
        """Return many targets, each in the form of `value`, or raise if one has the wrong form."""
        if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
            raise InputError(f"{name} must be a sequence of targets; got {reprlib.repr(values)}.")
        return list(values)

    def diagnose(self, name: str) -> None:
        """Raise the error for a value that `check` refused, if this is it."""


class ArrayTarget(Target):
    """A target that kernels read from an array."""

    value: Array

    def write(self, value: object, name: str) -> None:
        if type(value) is np.ndarray and value.dtype == FLOAT and value.shape == self.value.shape:
            self.value[...] = value
        else:
            copy_into(self.value, self._convert(as_floats(unwrap(value), name), name), name)

    def stack(self, values: Any, name: str) -> Array:
        values, shape = unwrap(values), self.value.shape
        if not isinstance(values, np.ndarray) or values.dtype == object:
            values = [unwrap(each) for each in super().stack(values, name)]
        array = as_floats(values, name)
        if array.shape == (0,):
            return np.zeros((0, *shape))
        stacked = self._convert(array, name)
        if stacked.shape[1:] != shape:
            raise InputError(f"{name} must have shape (N, {str(shape)[1:-1].strip(',')}); got {array.shape}.")
        return stacked

    def _convert(self, array: Array, name: str) -> Array:
        """Bring one target or many to the form of `value`, if they have another that is allowed."""
        return array


class _Pose(Struct):
    matrix: Matrix


def _check_pose(pose: _Pose, input_check: InputCheck) -> None:
    input_check.good &= snap_to_pose(pose.matrix)


class PoseTarget(ArrayTarget):
    """A (4, 4) pose, snapped to the nearest true one."""

    def __init__(self) -> None:
        self.value = np.eye(4)
        self.check = Hook(_check_pose, _Pose(matrix=self.value))

    def diagnose(self, name: str) -> None:
        as_pose(self.value, name)


class _Numbers(Struct):
    vector: Vector


def _check_point(point: _Numbers, input_check: InputCheck) -> None:
    input_check.good &= all_finite(point.vector)


def _check_direction(direction: _Numbers, input_check: InputCheck) -> None:
    vector = direction.vector
    length = norm(triple(vector))
    input_check.good &= all_finite(vector) and length >= _SHORTEST


class VectorTarget(ArrayTarget):
    """Any finite numbers."""

    def __init__(self, size: int) -> None:
        self.value = np.zeros(size)
        self.check = Hook(_check_point, _Numbers(vector=self.value))

    def diagnose(self, name: str) -> None:
        require_finite(self.value, name)


class PointTarget(VectorTarget):
    """A (3,) point. A pose stands for its origin."""

    def __init__(self) -> None:
        super().__init__(3)
        self.in_pose = np.array([0.0, 0.0, 0.0, 1.0])
        self._first_false_pose = compile_kernel(first_false_pose)

    def _convert(self, array: Array, name: str) -> Array:
        if array.shape[-2:] != (4, 4):
            return array
        poses = array.reshape(-1, 4, 4)
        if (false := self._first_false_pose(poses)) >= 0:
            as_pose(poses[false], name if array.ndim == 2 else f"{name}[{false}]")
        return np.asarray(array[..., :3, :] @ self.in_pose)


class DirectionTarget(PointTarget):
    """A (3,) direction of any length. A pose stands for the way that it turns `axis`."""

    def __init__(self, axis: Array) -> None:
        super().__init__()
        self.value[:] = axis
        self.check = Hook(_check_direction, _Numbers(vector=self.value))
        self.in_pose = np.append(axis, 0.0)

    def diagnose(self, name: str) -> None:
        as_direction(self.value, name)


def fill_gaps(values: Sequence[Any], default: Any) -> tuple[list[Any], Flags]:
    """Return `values` with another of them, or else `default`, for each None; and which were given."""
    given = np.array([each is not None for each in values], bool)
    filler = values[int(given.argmax())] if given.any() else default
    return [filler if each is None else each for each in values], given


def as_direction(value: object, name: str) -> Array:
    """Return the unit vector along a caller's (3,) vector."""
    vector = as_array(value, (3,), name)
    length = float(np.linalg.norm(vector))
    if length < _SHORTEST:
        raise InputError(f"{name} is {vector.tolist()}, which has no direction. Give one such as (0, 0, 1).")
    return vector / length
