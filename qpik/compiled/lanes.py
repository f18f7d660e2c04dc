"""Vector instructions, which LLVM does not find by itself in loops as short as a robot's.

A `Lanes` value is several numbers in one register. In a kernel it takes + − * /, `abs`, `min`, `max` and
`math.sqrt`, alone or with plain numbers, so a kernel without branches serves for both. What is loaded here
has `LANES` numbers, and what `four_lanes` loads has four. Everything else takes either.
"""

import math
import operator
from collections.abc import Callable
from typing import Annotated, Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from qpik.compiled.indexing import tell_apart
from qpik.compiled.kernels import inline
from qpik.compiled.structs import WORD, Array, Matrices

LANES = 8
ALL_LANES = 2**LANES - 1  # A set of lanes is a number, with a bit for each.


class _LanesType(types.Type):  # type: ignore[misc]
    """What numba calls a `Lanes`."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"Lanes{count}")


def _register(lanes: _LanesType) -> Any:
    return ir.VectorType(ir.DoubleType(), lanes.count)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        super().__init__(manager, lanes, _register(lanes))


Lanes = Annotated[float, _LanesType(LANES)]


def _lanes_among(*kinds: Any) -> Any:
    """Return the one type of lanes among these types, if the others are numbers."""
    found = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return found.pop() if len(found) == 1 and all(isinstance(each, _LanesType) for each in found) else None


def _spread(builder: Any, number: Any, lanes: _LanesType) -> Any:
    first = builder.insert_element(_register(lanes)(None), number, WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes.count)(None))


def _as_registers(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    lanes = _lanes_among(*signature.args, signature.return_type)
    return [
        value if kind == lanes else _spread(builder, context.cast(builder, value, kind, types.float64), lanes)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _define(function: Callable[..., Any], count: int, emit: Callable[..., Any]) -> None:
    """Let `function` of `count` arguments take lanes. `emit(builder, *registers)` writes its code."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_registers(context, builder, signature, values))

    typer = (lambda a: _lanes_among(a)) if count == 1 else (lambda a, b: _lanes_among(a, b))
    type_callable(function)(lambda _: typer)
    lower_builtin(function, *[_LanesType] * count)(generate)
    if count == 2:
        lower_builtin(function, _LanesType, types.Number)(generate)
        lower_builtin(function, types.Number, _LanesType)(generate)


def _instruction(name: str) -> Callable[..., Any]:
    return lambda builder, *registers: getattr(builder, name)(*registers, flags=("contract",))


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, register: Any) -> Any:
        signature, symbol = (
            ir.FunctionType(register.type, [register.type]),
            f"llvm.{name}.v{register.type.count}f64",
        )
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, symbol), [register])

    return emit


_define(operator.add, 2, _instruction("fadd"))
_define(operator.sub, 2, _instruction("fsub"))
_define(operator.mul, 2, _instruction("fmul"))
_define(operator.truediv, 2, _instruction("fdiv"))
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_define(abs, 1, _builtin("fabs"))
_define(math.sqrt, 1, _builtin("sqrt"))


def _cell(context: Any, builder: Any, signature: Any, values: Any, register: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    index = builder.add(builder.mul(values[1], builder.extract_value(array.shape, 1)), values[2])
    return builder.gep(builder.bitcast(array.data, register.as_pointer()), [index])


def loader(count: int) -> Callable[[Matrices, int, int], Lanes]:
    """Return the function that reads `array[row, column]` of an array from `new_lanes` with `count` lanes."""
    lanes = _LanesType(count)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = _cell(context, builder, signature, values, _register(lanes))
        return tell_apart(builder, builder.load(cell, align=8), "float64")

    def typer(_: Any, array: Any, row: Any, column: Any) -> Any:
        return lanes(array, types.int64, types.int64), generate

    return cast(Callable[[Matrices, int, int], Lanes], intrinsic(typer))


def spreader(count: int) -> Callable[[float], Lanes]:
    """Return the function that puts one number in each of `count` lanes."""

    def typer(_: Any, number: Any) -> Any:
        return _LanesType(count)(number), lambda *arguments: _as_registers(*arguments)[0]

    return cast(Callable[[float], Lanes], intrinsic(typer))


def _type_store(_: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cell = _cell(context, builder, signature, values, _register(value))
        tell_apart(builder, builder.store(values[3], cell, align=8), "float64")
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64, value), generate


def _type_at_most(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.fcmp_unordered("<=", *_as_registers(context, builder, signature, values))
        return builder.zext(builder.bitcast(bits, ir.IntType(bits.type.count)), WORD)

    return types.int64(left, right), generate


def _type_in_lane(_: Any, value: Any, lane: Any) -> Any:
    return types.float64(value, types.int64), lambda _, builder, __, values: builder.extract_element(*values)


def _type_select(_: Any, bits: Any, chosen: Any, other: Any) -> Any:
    lanes = _lanes_among(chosen, other)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.trunc(values[0], ir.IntType(lanes.count))
        flags = builder.bitcast(flags, ir.VectorType(ir.IntType(1), lanes.count))
        return builder.select(flags, *_as_registers(context, builder, signature, values)[1:])

    return lanes(types.int64, chosen, other), generate


def _type_polynomial(_: Any, x: Any, coefficients: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        power, terms = values[0], cgutils.unpack_tuple(builder, values[1])
        terms = [_spread(builder, term, x) for term in terms] if isinstance(x, _LanesType) else terms
        add, multiply = _instruction("fadd"), _instruction("fmul")
        while len(terms) > 1:  # Estrin's scheme, whose steps need not wait for each other as Horner's do.
            pairs = zip(terms[::2], terms[1::2], strict=False)
            sums = [add(builder, low, multiply(builder, high, power)) for low, high in pairs]
            terms, power = [*sums, *terms[2 * len(sums) :]], multiply(builder, power, power)
        return terms[0]

    return x(x, coefficients), generate


def _type_accumulate(_: Any, total: Any, term: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.fadd(*values, flags=("contract", "reassoc", "nsz"))

    return types.float64(types.float64, types.float64), generate


accumulate: Callable[[float, float], float] = intrinsic(_type_accumulate)
"""Add a term to a loop's total, in whatever order lets the loop run in lanes."""
load_lanes = loader(LANES)
store_lanes: Callable[[Matrices, int, int, Lanes], None] = intrinsic(_type_store)
at_most: Callable[[Lanes, Lanes], int] = intrinsic(_type_at_most)
"""Return the set of lanes in which the first is not above the second, as where either is NaN."""
in_lane: Callable[[Lanes, int], float] = intrinsic(_type_in_lane)
select: Callable[[int, Lanes, Lanes], Lanes] = intrinsic(_type_select)
"""Take the second argument in a set of lanes, and the third in the others."""
polynomial: Callable[[Lanes, tuple[float, ...]], Lanes] = intrinsic(_type_polynomial)
"""Return Σ coefficients[k] xᵏ, of lanes or of one number."""


def new_lanes(rows: int, columns: int, *, zeroed: bool = True, count: int = LANES) -> Array:
    """Return (rows, columns, count) numbers, with no register's worth across two cache lines."""
    size = rows * columns * count
    room = np.zeros(size + count) if zeroed else np.empty(size + count)
    first = -room.ctypes.data // room.itemsize % count
    return room[first : first + size].reshape(rows, columns, count)


@inline
def load_triple(array: Matrices, row: int, first: int) -> tuple[Lanes, Lanes, Lanes]:
    return load_lanes(array, row, first), load_lanes(array, row, first + 1), load_lanes(array, row, first + 2)


@inline
def store_triple(array: Matrices, row: int, first: int, value: tuple[Lanes, Lanes, Lanes]) -> None:
    store_lanes(array, row, first, value[0])
    store_lanes(array, row, first + 1, value[1])
    store_lanes(array, row, first + 2, value[2])
