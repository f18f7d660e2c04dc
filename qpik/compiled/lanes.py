"""Vector instructions, which LLVM does not find by itself in loops as short as a robot's.

A `Lanes` value is `LANES` numbers in one register. In a kernel it takes + − * /, `abs`, `min`, `max` and
`math.sqrt`, alone or with plain numbers, so a kernel without branches serves for both.
"""

import math
import operator
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qpik.compiled.kernels import inline
from qpik.compiled.structs import WORD, Array, Matrices, Matrix, Vector

LANES = 8
ALL_LANES = 2**LANES - 1  # A set of lanes is a number, with a bit for each.

_REGISTER = ir.VectorType(ir.DoubleType(), LANES)
# Adding this to a float and taking it away again rounds it to a whole number.
_ROUNDER = 1.5 * 2.0**52
# Terms of Taylor's series. Up to a quarter turn, these leave less than 1e-13.
_TERMS = 9


class _LanesType(types.Type):  # type: ignore[misc]
    """What numba calls a `Lanes`."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _REGISTER)


_LANES_TYPE = _LanesType("Lanes")
Lanes = Annotated[float, _LANES_TYPE]


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_REGISTER(None), number, WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _as_registers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value if kind == _LANES_TYPE else _spread(builder, context.cast(builder, value, kind, types.float64))
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _define(function: Callable[..., Any], count: int, emit: Callable[..., Any]) -> None:
    """Let `function` of `count` arguments take lanes. `emit(builder, *registers)` writes its code."""

    def result(*kinds: Any) -> Any:
        numeric = all(isinstance(kind, _LanesType | types.Number) for kind in kinds)
        return _LANES_TYPE if numeric and _LANES_TYPE in kinds else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_registers(context, builder, signature, values))

    type_callable(function)(lambda _: (lambda a: result(a)) if count == 1 else (lambda a, b: result(a, b)))
    lower_builtin(function, *[_LanesType] * count)(generate)
    if count == 2:
        lower_builtin(function, _LanesType, types.Number)(generate)
        lower_builtin(function, types.Number, _LanesType)(generate)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *registers: getattr(builder, name)(*registers, flags=("contract",))


def _builtin(name: str) -> Callable[..., Any]:
    signature, symbol = ir.FunctionType(_REGISTER, [_REGISTER]), f"llvm.{name}.v{LANES}f64"
    return lambda builder, a: builder.call(
        cgutils.get_or_insert_function(builder.module, signature, symbol), [a]
    )


_define(operator.add, 2, _instruction("fadd"))
_define(operator.sub, 2, _instruction("fsub"))
_define(operator.mul, 2, _instruction("fmul"))
_define(operator.truediv, 2, _instruction("fdiv"))
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(abs, 1, _builtin("fabs"))
_define(math.sqrt, 1, _builtin("sqrt"))


def _cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = builder.add(builder.mul(values[1], builder.extract_value(array.shape, 1)), values[2])
    return builder.gep(builder.bitcast(array.data, _REGISTER.as_pointer()), [index])


def _type_load(_: Any, array: Any, row: Any, column: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_cell(context, builder, signature, values), align=8)

    return _LANES_TYPE(array, types.int64, types.int64), generate


def _type_store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _cell(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, _LANES_TYPE), generate


def _type_at_most(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.fcmp_unordered("<=", *_as_registers(context, builder, signature, values))
        return builder.zext(builder.bitcast(bits, ir.IntType(LANES)), WORD)

    return types.int64(left, right), generate


def _type_in_lane(_: Any, value: Any, lane: Any) -> Any:
    return types.float64(_LANES_TYPE, types.int64), lambda _, builder, __, values: builder.extract_element(
        *values
    )


load_lanes: Callable[[Matrices, int, int], Lanes] = intrinsic(_type_load)
"""Read `array[row, column]` of an array from `new_lanes`."""
store_lanes: Callable[[Matrices, int, int, Lanes], None] = intrinsic(_type_store)
at_most: Callable[[Lanes, Lanes], int] = intrinsic(_type_at_most)
"""Return the set of lanes in which the first is not above the second, as where either is NaN."""
in_lane: Callable[[Lanes, int], float] = intrinsic(_type_in_lane)


def new_lanes(rows: int, columns: int, *, zeroed: bool = True) -> Array:
    """Return (rows, columns, LANES) numbers, with no register's worth across two cache lines."""
    size = rows * columns * LANES
    room = np.zeros(size + LANES) if zeroed else np.empty(size + LANES)
    first = -room.ctypes.data // room.itemsize % LANES
    return room[first : first + size].reshape(rows, columns, LANES)


@inline
def sine_and_cosine(angle: Lanes) -> tuple[Lanes, Lanes]:
    """Sum the series at half the angle, once its whole turns are taken out, and then double it."""
    half = 0.5 * angle - math.pi * ((angle * (1 / math.tau) + _ROUNDER) - _ROUNDER)
    square = half * half
    sine = cosine = 0.0 * half + 1.0
    for order in range(2 * _TERMS, 0, -2):
        sine = 1.0 - sine * (square * (1 / (order * (order + 1))))
        cosine = 1.0 - cosine * (square * (1 / (order * (order - 1))))
    sine = sine * half
    return 2.0 * sine * cosine, 1.0 - 2.0 * sine * sine


def _type_combine_lanes(_: Any, out: Any, weights: Any, count: Any, matrix: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out, weights, matrix = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 3)
        )
        lanes, width = _REGISTER, builder.extract_value(matrix.shape, 1)
        total = cgutils.alloca_once_value(builder, lanes(None))
        with cgutils.for_range(builder, values[2]) as loop:
            cell = builder.gep(matrix.data, [builder.add(builder.mul(loop.index, width), values[4])])
            row = builder.load(builder.bitcast(cell, lanes.as_pointer()), align=8)
            spread = _spread(builder, builder.load(builder.gep(weights.data, [loop.index])))
            builder.store(builder.fadd(builder.load(total), builder.fmul(spread, row)), total)
        destination = builder.bitcast(builder.gep(out.data, [values[4]]), lanes.as_pointer())
        builder.store(builder.load(total), destination, align=8)
        return context.get_dummy_value()

    return types.none(out, weights, types.int64, matrix, types.int64), generate


_combine_lanes = intrinsic(_type_combine_lanes)


@inline
def combine_rows(out: Vector, weights: Vector, count: int, matrix: Matrix, start: int) -> None:
    """Set `LANES` entries of `out` from `start` to those of weights[:count] @ matrix[:count]; count > 0."""
    _ = out[start + LANES - 1], weights[count - 1], matrix[count - 1, start + LANES - 1]  # For bounds checks.
    _combine_lanes(out, weights, count, matrix, start)
