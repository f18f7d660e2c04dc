"""Reading and writing one entry of an array, with less code than numba writes for it.

An index that is computed must not be negative, so nothing tests for that; `a[-1]` works as usual. With
NUMBA_BOUNDSCHECK=1 a negative one is an IndexError. Each access also tells LLVM what kind of memory it
touches, so that writing a float does not make it read every integer again.
"""

from typing import Any

from llvmlite import ir
from numba import config
from numba.core import cgutils, ir_utils, lowering, types
from numba.core import ir as numba_ir


def tell_apart(builder: Any, access: Any, kind: str) -> Any:
    """Promise that a load or a store never touches the memory of an `access` of another `kind`."""
    module, offset = builder.module, ir.IntType(64)(0)
    node = module.add_metadata([kind, module.add_metadata(["qpik"]), offset])
    access.set_metadata("tbaa", module.add_metadata([node, node, offset]))
    return access


class DirectIndexing(lowering.Lower):  # type: ignore[misc]
    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_one_entry(array, index):
            return super().lower_getitem(result, expression, array, index, signature)
        builder, item = self.builder, self.typeof(array.name).dtype
        stored = tell_apart(builder, builder.load(self._address(array, index)), str(item))
        return self.context.cast(
            builder, self.context.data_model_manager[item].from_data(builder, stored), item, result
        )

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        if not self._is_one_entry(array, index):
            super().lower_setitem(array, index, value, signature)
            return
        builder, item = self.builder, self.typeof(array.name).dtype
        stored = self.context.get_value_as_data(builder, item, self._cast_var(value, item))
        tell_apart(builder, builder.store(stored, self._address(array, index)), str(item))

    def _is_one_entry(self, array: Any, index: Any) -> bool:
        kind, indices = self.typeof(array.name), self._kinds(index)
        return (
            isinstance(kind, types.Array)
            and kind.layout == "C"
            and len(indices) == kind.ndim
            and all(isinstance(each, types.Integer) for each in indices)
            and not self._counts_from_end(index)
        )

    def _kinds(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _counts_from_end(self, index: Any) -> bool:
        definition = ir_utils.guard(ir_utils.get_definition, self.func_ir, index)
        if isinstance(definition, numba_ir.Expr):
            return definition.op == "build_tuple" and any(map(self._counts_from_end, definition.items))
        constant = getattr(definition, "value", 0)
        return any(each < 0 for each in (constant if isinstance(constant, tuple) else (constant,)))

    def _address(self, array: Any, index: Any) -> Any:
        builder, fields, given = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        model = self.context.data_model_manager[self.typeof(array.name)]
        several = isinstance(self.typeof(index.name), types.BaseTuple)
        offset = None
        for axis, kind in enumerate(self._kinds(index)):
            place = builder.extract_value(given, axis) if several else given
            place = self.context.cast(builder, place, kind, types.int64)
            if offset is not None or config.BOUNDSCHECK:
                length = builder.extract_value(fields, [model.get_field_position("shape"), axis])
            if config.BOUNDSCHECK:
                with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", place, length)):
                    self.return_exception(IndexError, ("index is out of bounds",), loc=self.loc)
            offset = (
                place
                if offset is None
                else builder.add(builder.mul(offset, length, flags=["nsw"]), place, flags=["nsw"])
            )
        return builder.gep(
            builder.extract_value(fields, model.get_field_position("data")), [offset], inbounds=True
        )
