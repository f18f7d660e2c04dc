"""Reading a caller's arrays in compiled code, where a check takes a tenth as long as in Python.

A kernel sees a Python object as its address, and reads its fields as the C headers of Python and numpy lay
them out. The caller's reference keeps an object alive, and a tuple's keeps its items.
"""

from typing import Annotated, Any

from llvmlite import ir
from numba.core import types
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

from qpik.compiled.kernels import inline, kernel
from qpik.compiled.structs import WORD

# Where fields lie, in bytes.
_TYPE = object.__basicsize__ - 8
_DATA, _DIMENSIONS, _SHAPE, _STRIDES, _, _DTYPE = range(_TYPE + 8, _TYPE + 56, 8)
_LENGTH, _ITEMS = object.__basicsize__, tuple.__basicsize__


class _ObjectType(types.Type):  # type: ignore[misc]
    """Any object, of which a kernel can only ask the `id`."""


@register_model(_ObjectType)
class _ObjectModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _ObjectType) -> None:
        super().__init__(manager, kind, WORD)


PythonObject = Annotated[Any, _ObjectType("PythonObject")]
unbox(_ObjectType)(lambda _, value, unboxing: NativeValue(unboxing.builder.ptrtoint(value, WORD)))
type_callable(id)(lambda _: lambda kind: types.int64 if isinstance(kind, _ObjectType) else None)
lower_builtin(id, _ObjectType)(lambda _, __, ___, values: values[0])


def _reader(bits: int) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.load(builder.inttoptr(values[0], ir.IntType(bits).as_pointer()), align=1)

    return intrinsic(lambda _, address: (types.Integer.from_bitwidth(bits)(types.int64), generate))


def _type_write(_: Any, address: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], WORD.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


_word, _half_word, _write = _reader(64), _reader(32), intrinsic(_type_write)


@kernel
def copy_array(source: int, destination: int) -> bool:
    """Copy an object into a C-ordered vector or matrix of doubles, if it has that type and shape."""
    if _word(source + _TYPE) != _word(destination + _TYPE) or _word(source + _DTYPE) != _word(
        destination + _DTYPE
    ):
        return False
    last = 8 * (_half_word(destination + _DIMENSIONS) - 1)
    if _half_word(source + _DIMENSIONS) != _half_word(destination + _DIMENSIONS):
        return False
    shape, given, strides = _word(destination + _SHAPE), _word(source + _SHAPE), _word(source + _STRIDES)
    if _word(given) != _word(shape) or _word(given + last) != _word(shape + last):
        return False
    start, place, columns = _word(source + _DATA), _word(destination + _DATA), _word(shape + last)
    down, across = _word(strides), _word(strides + last)
    for row in range(_word(shape) if last else 1):
        for column in range(columns):
            _write(place + 8 * (row * columns + column), _word(start + row * down + column * across))
    return True


@inline
def is_tuple(source: int, tuple_type: int, length: int) -> bool:
    """Tell whether an object is a plain tuple of this length. `tuple_type` is `id(tuple)`."""
    return bool(_word(source + _TYPE) == tuple_type and _word(source + _LENGTH) == length)


@inline
def tuple_item(source: int, index: int) -> int:
    return int(_word(source + _ITEMS + 8 * index))
