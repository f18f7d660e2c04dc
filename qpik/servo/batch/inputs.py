"""From a caller's arguments to arrays that have a row for each robot. Only their shapes are checked here."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpik.checks import FLOAT, as_floats
from qpik.compiled import Indices
from qpik.errors import InputError
from qpik.qp.targets import fill_gaps
from qpik.spatial.poses import unwrap

_SINGLE = np.dtype(np.float32)


def as_numbers(value: Any, name: str) -> NDArray[Any]:
    """Return an array that kernels can read, with no copy if they can read the caller's."""
    if isinstance(value, list | tuple):
        return as_floats(
            [as_numbers(each, name) if _is_array(each) else unwrap(each) for each in value], name
        )
    try:
        array = np.asanyarray(unwrap(value))
    except (RuntimeError, TypeError) as error:  # Such as a tensor on a GPU, or one with a gradient.
        raise InputError(
            f"{name} must be something that NumPy can take, such as a tensor on the CPU: {error}"
        ) from None
    if type(array) is np.ndarray and array.dtype in (FLOAT, _SINGLE):
        return array.view(FLOAT if array.dtype == FLOAT else _SINGLE)
    return as_floats(array, name)


def for_each_robot(array: NDArray[Any], count: int, shapes: list[tuple[int, ...]], name: str) -> NDArray[Any]:
    """Return a row of one of `shapes` for each robot. A single one is for them all."""
    if array.shape[:1] == (count,) and array.shape[1:] in shapes:
        return array
    if array.shape in shapes:
        return np.broadcast_to(array, (count, *array.shape))
    raise InputError(
        f"{name} must have shape {(count, *shapes[0])}, or {shapes[0]} for all; got {array.shape}."
    )


def for_each_task(value: Any, count: int, tasks: int, name: str) -> list[Any]:
    """Split an argument that has an entry for each robot, or that is a list with an array for each task."""
    if tasks == 1:
        return [value]
    if isinstance(value, list | tuple):
        rows = len(value) == count and all(hasattr(row, "__len__") and len(row) == tasks for row in value)
        if len(value) == tasks and not (rows and all(isinstance(row, list | tuple) for row in value)):
            return list(value)
        if rows:
            return [[row[task] for row in value] for task in range(tasks)]
    elif (array := as_numbers(value, name)).ndim > 2 and array.shape[:2] == (count, tasks):
        return list(array.swapaxes(0, 1))
    elif array.shape[:1] == (tasks,):
        return list(array)
    raise InputError(
        f"{name} must be a list with an entry for each of the {tasks} tasks, or have shape "
        f"({count}, {tasks}, …); got {getattr(value, 'shape', None) or reprlib.repr(value)}."
    )


def with_gaps(value: Any, count: int, name: str) -> tuple[NDArray[Any] | None, NDArray[np.bool_] | None]:
    """Return one task's numbers, or None; and if only some robots have None, which do not."""
    if not (isinstance(value, list | tuple) and len(value) == count and any(each is None for each in value)):
        return (None if value is None else as_numbers(value, name)), None
    filled, given = fill_gaps(value, None)
    return (as_numbers(filled, name), given) if given.any() else (None, None)


def chosen_robots(done: Any, count: int) -> Indices:
    """Return the indices that a mask or a list gives. Zeros and ones are a mask, unless none repeats."""
    try:
        array = np.asarray(done)
    except (RuntimeError, TypeError, ValueError):
        array = np.array(None)
    is_mask = array.shape == (count,) and array.dtype.kind in "biuf" and np.isin(array, (0, 1)).all()
    is_whole = array.ndim <= 1 and (array.dtype.kind in "iu" or not array.size)
    if is_mask and not (is_whole and len(set(array.tolist())) == count > array.max()):
        return np.flatnonzero(array)
    if is_whole and ((array >= -count) & (array < count)).all():
        return np.atleast_1d(array).astype(np.int64) % count
    raise InputError(
        f"done must be a mask of shape ({count},), or indices below {count}; got {reprlib.repr(done)}."
    )


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__")
