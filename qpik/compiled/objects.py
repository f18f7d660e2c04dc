"""Reading a caller's arrays in compiled code, where a check takes a tenth as long as in Python.

A kernel sees a Python object as its address, and reads its fields as the C headers of Python and numpy lay
them out. The caller's reference keeps an object alive, and a tuple's keeps its items.
"""

from typing import Annotated, Any

from numba.core import types
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

from qpik.compiled.kernels import inline, kernel
from qpik.compiled.structs import WORD, Vector

# Where fields lie, in bytes.
TYPE = object.__basicsize__ - 8
DATA, DIMENSIONS, SHAPE, STRIDES, BASE, DTYPE = range(TYPE + 8, TYPE + 56, 8)
LENGTH, ITEMS = object.__basicsize__, tuple.__basicsize__
# In a dtype: its kind, its character and its byte order, a byte each.
_DESCRIPTION = object.__basicsize__ + 8


class _ObjectType(types.Type):  # type: ignore[misc]
    """Any object, of which a kernel can only ask the `id`."""


@register_model(_ObjectType)
class _ObjectModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _ObjectType) -> None:
        super().__init__(manager, kind, WORD)


_OBJECT = _ObjectType("PythonObject")
PythonObject = Annotated[Any, _OBJECT]
unbox(_ObjectType)(lambda _, value, unboxing: NativeValue(unboxing.builder.ptrtoint(value, WORD)))
box(_ObjectType)(lambda _, value, boxing: boxing.builder.inttoptr(value, boxing.pyapi.pyobj))
type_callable(id)(lambda _: lambda kind: types.int64 if isinstance(kind, _ObjectType) else None)
lower_builtin(id, _ObjectType)(lambda _, __, ___, values: values[0])


def _reader(kind: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], context.get_value_type(kind).as_pointer()), align=1)

    return intrinsic(lambda _, address: (kind(types.int64), generate))


def _writer(kind: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], values[1].type.as_pointer()))
        return context.get_dummy_value()

    return intrinsic(lambda _, address, value: (types.none(types.int64, kind), generate))


read_word = _reader(types.int64)
read_half_word = _reader(types.int32)
read_double = _reader(types.float64)
read_single = _reader(types.float32)
write_word = _writer(types.int64)
write_double = _writer(types.float64)
as_object = intrinsic(lambda _, address: (_OBJECT(types.int64), lambda *given: given[3][0]))
"""A kernel returns a new reference to Python as `as_object(address)`."""


@inline
def are_alike(dtype: int, other: int) -> bool:
    """Compare two dtypes of numbers. An array that has been pickled has one of its own."""
    return bool((read_half_word(dtype + _DESCRIPTION) ^ read_half_word(other + _DESCRIPTION)) & 0xFFFFFF == 0)


@kernel
def copy_array(source: int, destination: int) -> bool:
    """Copy an object into a C-ordered vector or matrix of doubles, if it has that type and shape."""
    if read_word(source + TYPE) != read_word(destination + TYPE):
        return False
    if not are_alike(read_word(source + DTYPE), read_word(destination + DTYPE)):
        return False
    last = 8 * (read_half_word(destination + DIMENSIONS) - 1)
    if read_half_word(source + DIMENSIONS) != read_half_word(destination + DIMENSIONS):
        return False
    shape, given, strides = (
        read_word(destination + SHAPE),
        read_word(source + SHAPE),
        read_word(source + STRIDES),
    )
    if read_word(given) != read_word(shape) or read_word(given + last) != read_word(shape + last):
        return False
    start, place, columns = read_word(source + DATA), read_word(destination + DATA), read_word(shape + last)
    down, across = read_word(strides), read_word(strides + last)
    for row in range(read_word(shape) if last else 1):
        for column in range(columns):
            write_word(place + 8 * (row * columns + column), read_word(start + row * down + column * across))
    return True


@inline
def shape_of(array: int) -> tuple[int, int]:
    """Return the shape of a matrix, or (0, length) for a vector."""
    shape = read_word(array + SHAPE)
    if read_half_word(array + DIMENSIONS) == 1:
        return 0, int(read_word(shape))
    return int(read_word(shape)), int(read_word(shape + 8))


@inline
def fill_array(array: int, numbers: Vector) -> None:
    """Fill a C-ordered vector or matrix of doubles with the first of `numbers`."""
    rows, columns = shape_of(array)
    data = read_word(array + DATA)
    for index in range(max(rows, 1) * columns):
        write_double(data + 8 * index, numbers[index])


@inline
def number_in(array: int, index: int) -> float:
    """Return an entry of a C-ordered array of doubles, as if it were flat."""
    return float(read_double(read_word(array + DATA) + 8 * index))


@inline
def is_tuple(source: int, tuple_type: int, length: int) -> bool:
    """Tell whether an object is a plain tuple of this length. `tuple_type` is `id(tuple)`."""
    return bool(read_word(source + TYPE) == tuple_type and read_word(source + LENGTH) == length)


@inline
def tuple_item(source: int, index: int) -> int:
    return int(read_word(source + ITEMS + 8 * index))
