"""Taking Python's numbers and making Python's objects, in a kernel that holds the interpreter's lock.

Mark such a kernel with `@holds_lock`. It sees each object as its address, as objects.py describes.
"""

import ctypes
import importlib
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from qpik.compiled.kernels import inline, kernel
from qpik.compiled.objects import (
    BASE,
    DATA,
    DIMENSIONS,
    DTYPE,
    ITEMS,
    LENGTH,
    SHAPE,
    STRIDES,
    TYPE,
    are_alike,
    read_double,
    read_half_word,
    read_single,
    read_word,
    write_double,
    write_word,
)
from qpik.compiled.structs import WORD, Struct, Vector

Shape = tuple[int, int]
"""Of a matrix, or (0, length) of a vector."""

NOT_NUMBERS = (-1, -1)
# For `read_numbers`: all of an object, and not one of its entries.
WHOLE = -1
# Where PyArray_NewFromDescr is in numpy's table of functions. Its places never change.
_NEW_FROM_DESCR = 94
# numpy's flags for an array that is C-ordered, aligned and writable.
_PLAIN_ARRAY = 0x501


class Builtins(Struct):
    """The addresses of what is built in. They differ from process to process, so no kernel may hold them."""

    none: int
    array_type: int
    double: int  # The dtypes.
    single: int
    tuple_type: int
    list_type: int
    float_type: int
    numpy_float_type: int
    int_type: int
    new_array: int  # Two functions in C.
    new_object: int


def _numpy_function(place: int) -> int:
    core = "numpy._core" if np.lib.NumpyVersion(np.__version__) >= "2.0.0" else "numpy.core"
    capsule = importlib.import_module(f"{core}._multiarray_umath")._ARRAY_API
    prototype = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    table = prototype(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, None)
    return ctypes.c_ssize_t.from_address(table + 8 * place).value


BUILTINS = Builtins(
    none=id(None),
    array_type=id(np.ndarray),
    double=id(np.dtype(np.float64)),
    single=id(np.dtype(np.float32)),
    tuple_type=id(tuple),
    list_type=id(list),
    float_type=id(float),
    numpy_float_type=id(np.float64),
    int_type=id(int),
    new_array=_numpy_function(_NEW_FROM_DESCR),
    new_object=ctypes.cast(ctypes.pythonapi.PyType_GenericAlloc, ctypes.c_void_p).value or 0,
)


def slot_offset(kind: type, name: str) -> int:
    """Return where instances of a class keep one of its `__slots__`, in bytes."""
    probe: Any = object.__new__(kind)
    setattr(probe, name, marker := object())
    words = (ctypes.c_ssize_t * (kind.__basicsize__ // 8)).from_address(id(probe))
    return 8 * list(words).index(id(marker))


def _objects(python: Any, builder: Any, words: Any) -> list[Any]:
    return [builder.inttoptr(word, python.pyobj) for word in words]


def _raise_if_null(context: Any, builder: Any, made: Any) -> Any:
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, made)):
        context.call_conv.return_exc(builder)
    return builder.ptrtoint(made, WORD)


def _type_call_object(_: Any, function: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        callee, *given = _objects(python, builder, [values[0], *cgutils.unpack_tuple(builder, values[1])])
        return _raise_if_null(context, builder, python.call_function_objargs(callee, given))

    return types.int64(function, arguments), generate


def _type_new_reference(_: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        python.incref(*_objects(python, builder, values))
        return values[0]

    return types.int64(source), generate


def _type_call_constructor(_: Any, function: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = cgutils.unpack_tuple(builder, values[1])
        kind = ir.FunctionType(WORD, [WORD] * len(given))
        made = builder.call(builder.inttoptr(values[0], kind.as_pointer()), given)
        return _raise_if_null(context, builder, builder.inttoptr(made, WORD.as_pointer()))

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), generate


def _type_integer_value(_: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        number = python.float_as_double(*_objects(python, builder, values))
        overflowed = cgutils.is_not_null(builder, python.err_occurred())
        python.err_clear()
        return builder.select(overflowed, number.type(math.inf), number)

    return types.float64(source), generate


call_object = intrinsic(_type_call_object)
"""`call_object(function, arguments)` returns a new reference. What it raises reaches the Python caller."""
new_reference = intrinsic(_type_new_reference)
_call_constructor = intrinsic(_type_call_constructor)
_integer_value = intrinsic(_type_integer_value)


@kernel
def duplicate(builtins: Builtins, vector: int) -> int:
    """Return a new reference to a copy of one of qpik's own vectors of doubles."""
    shape = read_word(vector + SHAPE)
    dtype = new_reference(builtins.double)
    made: int = _call_constructor(builtins.new_array, (builtins.array_type, dtype, 1, shape, 0, 0, 0, 0))
    source = read_word(vector + DATA)
    destination = read_word(made + DATA)
    for index in range(read_word(shape)):
        write_double(destination + 8 * index, read_double(source + 8 * index))
    return made


@inline
def view_like(builtins: Builtins, part: int, vector: int, copy: int) -> int:
    """Return a new reference to the view that is to `copy` as `part` is to `vector`."""
    data = read_word(copy + DATA) + read_word(part + DATA) - read_word(vector + DATA)
    dtype = new_reference(builtins.double)
    given = builtins.array_type, dtype, 1, read_word(part + SHAPE), 0, data, _PLAIN_ARRAY, 0
    made: int = _call_constructor(builtins.new_array, given)
    write_word(made + BASE, new_reference(copy))
    return made


@inline
def new_object(builtins: Builtins, kind: int) -> int:
    """Return a new reference to an instance of a class with `__slots__`, all of them empty."""
    return int(_call_constructor(builtins.new_object, (kind, 0)))


@inline
def fill_slot(owner: int, offset: int, value: int) -> None:
    """Hand an empty slot the caller's reference to `value`."""
    write_word(owner + offset, value)


@inline
def is_float(builtins: Builtins, source: int) -> bool:
    return read_word(source + TYPE) in (builtins.float_type, builtins.numpy_float_type)


@inline
def float_value(source: int) -> float:
    return float(read_double(source + LENGTH))


@inline
def count_entries(builtins: Builtins, source: int) -> int:
    """Return the length of a list, a tuple or an array, and otherwise -1."""
    kind = read_word(source + TYPE)
    if kind in (builtins.tuple_type, builtins.list_type):
        return int(read_word(source + LENGTH))
    if kind == builtins.array_type and read_half_word(source + DIMENSIONS) > 0:
        return int(read_word(read_word(source + SHAPE)))
    return -1


@inline
def entry_of(builtins: Builtins, source: int, index: int) -> tuple[int, int]:
    """Return what `read_numbers` takes for one entry of something that has it: an item, or an array's row."""
    kind = read_word(source + TYPE)
    if kind == builtins.array_type:
        return source, index
    items = source + ITEMS if kind == builtins.tuple_type else read_word(source + ITEMS)
    return int(read_word(items + 8 * index)), WHOLE


@kernel
def read_numbers(builtins: Builtins, source: int, row: int, numbers: Vector) -> Shape:
    """Copy an array of floats, one row of it, or a flat list or tuple, if it fits. Return its shape."""
    if read_word(source + TYPE) != builtins.array_type:
        count = count_entries(builtins, source)
        if not 0 <= count <= len(numbers):
            return NOT_NUMBERS
        for index in range(count):
            item = entry_of(builtins, source, index)[0]
            if is_float(builtins, item):
                numbers[index] = float_value(item)
            elif read_word(item + TYPE) == builtins.int_type:
                numbers[index] = _integer_value(item)
            else:
                return NOT_NUMBERS
        return 0, count
    skipped = int(row != WHOLE)
    dimensions = read_half_word(source + DIMENSIONS) - skipped
    dtype = read_word(source + DTYPE)
    is_double = are_alike(dtype, builtins.double)
    if not (1 <= dimensions <= 2 and (is_double or are_alike(dtype, builtins.single))):
        return NOT_NUMBERS
    shape = read_word(source + SHAPE) + 8 * skipped
    strides = read_word(source + STRIDES)
    start = read_word(source + DATA) + skipped * row * read_word(strides)
    down = read_word(strides + 8 * skipped)
    across = read_word(strides + 8 * (skipped + dimensions - 1))
    rows = read_word(shape) if dimensions == 2 else 1
    columns = read_word(shape + 8 * (dimensions - 1))
    if not 0 < rows * columns <= len(numbers):
        return NOT_NUMBERS
    for index in range(rows):
        for column in range(columns):
            place = start + index * down + column * across
            number = read_double(place) if is_double else read_single(place)
            numbers[index * columns + column] = number
    return rows * (dimensions - 1), columns
