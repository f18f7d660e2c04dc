"""Vector instructions for the native solver."""

from typing import (
    Any,
)

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from qpik.compiled.kernels import inline
from qpik.compiled.structs import WORD, Matrix, Vector

LANES = 8


def _type_combine_lanes(_: Any, out: Any, weights: Any, count: Any, matrix: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        out, weights, matrix = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 3)
        )
        lanes, width = ir.VectorType(ir.DoubleType(), LANES), builder.extract_value(matrix.shape, 1)
        total = cgutils.alloca_once_value(builder, lanes(None))
        with cgutils.for_range(builder, values[2]) as loop:
            cell = builder.gep(matrix.data, [builder.add(builder.mul(loop.index, width), values[4])])
            row = builder.load(builder.bitcast(cell, lanes.as_pointer()), align=8)
            weight = builder.insert_element(
                lanes(None), builder.load(builder.gep(weights.data, [loop.index])), WORD(0)
            )
            spread = builder.shuffle_vector(weight, weight, ir.VectorType(ir.IntType(32), LANES)(None))
            builder.store(builder.fadd(builder.load(total), builder.fmul(spread, row)), total)
        destination = builder.bitcast(builder.gep(out.data, [values[4]]), lanes.as_pointer())
        builder.store(builder.load(total), destination, align=8)
        return context.get_dummy_value()

    return types.none(out, weights, types.int64, matrix, types.int64), generate


_combine_lanes = intrinsic(_type_combine_lanes)


@inline
def combine_rows(out: Vector, weights: Vector, count: int, matrix: Matrix, start: int) -> None:
    """Set `LANES` entries of `out` from `start` to those of weights[:count] @ matrix[:count], for count > 0.

    LLVM does not vectorise loops as short as a robot's, so this one is written in vector instructions.
    """
    _ = out[start + LANES - 1], weights[count - 1], matrix[count - 1, start + LANES - 1]  # For bounds checks.
    _combine_lanes(out, weights, count, matrix, start)
