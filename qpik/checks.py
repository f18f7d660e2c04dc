"""Turning callers' values into numbers and arrays, or into errors that name them."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qpik.compiled import Array, Vector, inline
from qpik.errors import InputError, unknown_name

# No length, angle or speed is this large, and products of such numbers stay finite.
LARGEST = 1e9
SMALLEST = 1e-15
FLOAT = np.dtype(np.float64)

PerJoint = ArrayLike | Mapping[str, float]
"""One number for all joints, one for each, or a mapping from some joints' names to numbers."""

Item = TypeVar("Item")

# By the number of dimensions of what was given for a pose.
_POSE_HINTS = {
    1: " Make a pose with qpik.pose([x, y, z]), and give rpy=, wxyz= or xyzw= for its orientation.",
    3: " This takes one pose. IK.solve_batch and IK.solve_path take many.",
}


def as_floats(value: object, name: str) -> Array:
    """Return a new float array with the numbers in `value`, whatever its shape."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        array = None
    if array is None or array.dtype.kind not in "fiu" or np.ma.is_masked(value):
        raise InputError(f"{name} must be real numbers in a regular array; got {reprlib.repr(value)}.")
    return np.array(array, FLOAT, order="C")


def as_shape(value: object, shape: tuple[int, ...], name: str) -> Array:
    """Return a new float array of exactly this shape. Its values are not checked."""
    array = as_floats(value, name)
    if array.shape != shape:
        hint = _POSE_HINTS.get(array.ndim, "") if shape == (4, 4) else ""
        raise InputError(f"{name} must have shape {shape}; got {array.shape}.{hint}")
    return array


def as_array(value: object, shape: tuple[int, ...], name: str) -> Array:
    """Return a new array of exactly this shape, with finite values."""
    return require_finite(as_shape(value, shape, name), name)


def copy_into(buffer: Array, value: Any, name: str) -> None:
    """Copy `value` to a workspace, so that no kernel reads a caller's memory. Kernels check the values."""
    if type(value) is np.ndarray and value.dtype == FLOAT and value.shape == buffer.shape:
        buffer[...] = value
    else:
        buffer[...] = as_shape(value, buffer.shape, name)


def require_finite(array: Array, name: str) -> Array:
    """Return `array`, or raise an error that names its first NaN, infinite or absurd entry."""
    good = np.abs(array) <= LARGEST
    if not good.all():
        index = tuple(np.argwhere(~good)[0].tolist())
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {array[index]}; it must be finite, and at most {LARGEST:g} in size.")
    return array


@inline
def all_finite(values: Vector) -> bool:
    """The compiled twin of `require_finite`, which is ten times slower but can say what is wrong."""
    good = True
    for value in values:
        good &= abs(value) <= LARGEST
    return good


def positive(value: object, name: str, *, zero: bool = False, infinite: bool = False) -> float:
    """Return `value` as a float above zero. `zero` and `infinite` allow those too."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if SMALLEST <= number <= LARGEST or (zero and 0 <= number <= 1) or (infinite and number > 1):
            return number
        if 0 < number < math.inf:
            raise InputError(f"{name} must be between {SMALLEST:g} and {LARGEST:g}; got {number:g}.")
    allowed = ("a number" if infinite else "a finite number") + (", 0 or more" if zero else " above 0")
    raise InputError(f"{name} must be {allowed}; got {reprlib.repr(value)}.")


def whole(value: object, name: str, minimum: int = 0) -> int:
    """Return `value` as an int that is at least `least` and fits 64 bits."""
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and minimum <= int(value) < 2**63:
        return int(value)
    raise InputError(f"{name} must be a whole number, {minimum} or more; got {reprlib.repr(value)}.")


def flag(value: object, name: str) -> bool:
    """Return `value`, which must be True or False."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise InputError(f"{name} must be True or False; got {reprlib.repr(value)}.")


def instance(value: object, kind: type[Item], name: str) -> Item:
    """Return `value`, which must be a `kind`."""
    if isinstance(value, kind):
        return value
    hint = f" Call it: {value.__name__}()." if isinstance(value, type) and issubclass(value, kind) else ""
    raise InputError(f"{name} must be a {kind.__name__}; got {reprlib.repr(value)}.{hint}")


def instances(values: object, kind: type[Item], name: str) -> tuple[Item, ...]:
    """Return `values` as a tuple of `kind`. A single one needs no list."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (instance(values, kind, name),)
    return tuple(instance(value, kind, f"{name}[{index}]") for index, value in enumerate(values))


def per_joint(value: PerJoint, joints: Sequence[str], name: str, default: ArrayLike) -> Array:
    """Return one number for each joint. Joints that a mapping leaves out get `default`."""
    result = np.array(np.broadcast_to(np.asarray(default, FLOAT), len(joints)))
    if isinstance(value, Mapping):
        for joint, number in value.items():
            if joint not in joints:
                raise unknown_name(f"joint in {name}", joint, joints)
            result[joints.index(joint)] = as_shape(number, (), f"{name}[{joint!r}]")
    else:
        array = as_floats(value, name)
        if array.shape not in ((), result.shape):
            raise InputError(
                f"{name} must be one number, or one for each of the {len(joints)} joints; "
                f"got shape {array.shape}."
            )
        result[:] = array
    for joint, number in zip(joints, result, strict=True):
        if math.isnan(number):
            raise InputError(f"{name} is NaN for joint {joint!r}; give a number.")
    return result


def positive_entries(value: Any, name: str, *, zero: bool = False, infinite: bool = False) -> Any:
    """Check a number, array or mapping as `positive` does, and return a private copy of it."""
    if isinstance(value, Mapping):
        return {
            key: positive(entry, f"{name}[{key!r}]", zero=zero, infinite=infinite)
            for key, entry in value.items()
        }
    array = as_floats(value, name)
    entries = [positive(float(entry), name, zero=zero, infinite=infinite) for entry in array.flat]
    return array if array.ndim else entries[0]
