"""Records of arrays and numbers that Python and kernels share."""

import ctypes
import functools
import hashlib
import typing
from collections.abc import Callable
from typing import (
    Annotated,
    Any,
    ClassVar,
    cast,
    dataclass_transform,
)

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, models, register_model, unbox
from numpy.typing import NDArray

from qpik.compiled.indexing import tell_apart

Array = NDArray[np.float64]
Vector = Annotated[Array, types.float64[::1]]
Matrix = Annotated[Array, types.float64[:, ::1]]
Matrices = Annotated[Array, types.float64[:, :, ::1]]
SingleMatrix = Annotated[NDArray[np.float32], types.float32[:, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexMatrix = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Flags = Annotated[NDArray[np.bool_], types.boolean[::1]]

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
WORD = ir.IntType(64)
_read_address = ctypes.c_ssize_t.from_address


def numba_type(hint: Any) -> Any:
    if typing.get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    return _SCALARS.get(hint) or hint._type


class _StructType(types.Type):  # type: ignore[misc]
    """A pointer to 8-byte slots: one for a number or a struct, 1 + ndim for an array."""

    def __init__(self, name: str, members: dict[str, Any]) -> None:
        self.fields, self.slots = {}, 0
        for field, member in members.items():
            self.fields[field] = self.slots, member
            self.slots += 1 + getattr(member, "ndim", 0)
        self.layout = hashlib.sha256(repr(members).encode()).hexdigest()[:8]
        super().__init__(f"{name}_{self.layout}")


@dataclass_transform(kw_only_default=True)
class Struct:
    """A record that Python and kernels share. Subclasses declare fields as a dataclass does.

    A field is a `float`, `int`, `bool`, another struct, or one of this module's array types.
    Kernels may assign to numbers and write into arrays.
    """

    _type: ClassVar[Any] = _StructType("Struct", {})
    _defaults: ClassVar[dict[str, Any]] = {}
    # Worked out once for each field, since every solver builds dozens of structs.
    _writers: ClassVar[dict[str, Callable[[Any, Any], None]]] = {}

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        members = {name: numba_type(hint) for name, hint in hints.items() if not name.startswith("_")}
        cls._type = _StructType(cls.__name__, members)
        cls._defaults = {name: vars(cls)[name] for name in members if name in vars(cls)}
        cls._writers = {}
        for name, (slot, member) in cls._type.fields.items():
            if member in _SCALARS.values():
                number = _number_property(slot, member)
                setattr(cls, name, number)
                cls._writers[name] = number.__set__
            else:
                cls._writers[name] = _pointer_writer(name, slot, member)

    def __init__(self, **values: Any) -> None:
        slots, writers = np.zeros(self._type.slots + 1, np.int64), self._writers
        start = ctypes.addressof(ctypes.c_char.from_buffer(slots.data))
        vars(self).update(_words=slots.data, _reals=slots.view(np.float64).data, _address=start)
        values = self._defaults | values
        if values.keys() != writers.keys():
            raise TypeError(f"{type(self).__name__} takes exactly {list(self._type.fields)}")
        for name, value in values.items():
            writers[name](self, value)

    def _store(self, name: str, value: Any) -> None:
        self._writers[name](self, value)

    if not typing.TYPE_CHECKING:  # mypy would take this as leave to assign to any name.
        __setattr__ = _store

    def __index__(self) -> int:
        return address(self)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"{type(self).__name__} holds addresses, so it cannot be copied or pickled")


def address(struct: Struct) -> int:
    """Return where compiled code finds `struct`."""
    return cast(int, vars(struct)["_address"])


def data_address(array: NDArray[Any]) -> int:
    """Return where an array's first entry is, in a tenth of the time that `array.ctypes.data` takes."""
    return _read_address(id(array) + object.__basicsize__).value


def fields_of(struct: Struct) -> dict[str, int]:
    """Return the address of each field's first slot."""
    return {name: address(struct) + 8 * slot for name, (slot, _) in struct._type.fields.items()}


def _pointer_writer(name: str, slot: int, member: Any) -> Callable[[Struct, Any], None]:
    """Return what points a field at an array or at another struct, and keeps that alive."""
    layout = (np.dtype(member.dtype.name), member.ndim, True) if isinstance(member, types.Array) else None

    def write(struct: Struct, value: Any) -> None:
        fields = struct.__dict__
        words = fields["_words"]
        if layout is None and (value._type is member or value._type == member):
            words[slot] = value.__dict__["_address"]
        elif isinstance(value, np.ndarray) and (value.dtype, value.ndim, value.flags.c_contiguous) == layout:
            words[slot] = data_address(value)
            for place, length in enumerate(value.shape, slot + 1):
                words[place] = length
        else:
            raise TypeError(f"{type(struct).__name__}.{name} must be {member}")
        fields[name] = value

    return write


def _number_property(slot: int, member: Any) -> property:
    view = "_reals" if member == types.float64 else "_words"
    convert = next(python for python, compiled in _SCALARS.items() if compiled == member)

    def write(struct: Struct, value: Any) -> None:
        vars(struct)[view][slot] = convert(value)

    return property(lambda struct: convert(vars(struct)[view][slot]), write)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, struct: _StructType) -> None:
        super().__init__(manager, struct, WORD.as_pointer())


@templates.infer_getattr
class _StructFields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _slot(builder: Any, pointer: Any, slot: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [WORD(slot)]), content.as_pointer())


def _read_field(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    def read_fixed(slot: int, content: Any) -> Any:
        # Kernels never rebind these slots, so LLVM may lift the load out of loops.
        value = builder.load(_slot(builder, pointer, slot, content))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    slot, member = struct.fields[name]
    if isinstance(member, _StructType):
        return read_fixed(slot, WORD.as_pointer())
    if not isinstance(member, types.Array):
        content = WORD if member == types.boolean else context.get_value_type(member)
        number = tell_apart(builder, builder.load(_slot(builder, pointer, slot, content)), f".{name}")
        return cgutils.is_not_null(builder, number) if member == types.boolean else number
    item = context.get_data_type(member.dtype)
    shape = [read_fixed(slot + 1 + axis, WORD) for axis in range(member.ndim)]
    strides = [WORD(1 if member.dtype == types.boolean else member.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    model = context.data_model_manager[member]
    array = model.get_value_type()(None)
    parts = {
        "data": read_fixed(slot, item.as_pointer()),
        "nitems": functools.reduce(builder.mul, shape),
        "itemsize": strides[-1],
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    for part, value in parts.items():
        array = builder.insert_value(array, value, model.get_field_position(part))
    return array


def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    slot, member = signature.args[0].fields[name]
    if member not in _SCALARS.values():
        raise TypeError(f"A kernel cannot rebind {name}")
    value = context.cast(builder, arguments[1], signature.args[1], member)
    if member == types.boolean:
        value = builder.zext(value, WORD)
    tell_apart(builder, builder.store(value, _slot(builder, arguments[0], slot, value.type)), f".{name}")


def _unbox_struct(struct: _StructType, value: Any, unboxing: Any) -> Any:
    number = unboxing.pyapi.number_as_ssize_t(value)
    return NativeValue(unboxing.builder.inttoptr(number, WORD.as_pointer()))


imputils.lower_getattr_generic(_StructType)(_read_field)
imputils.lower_setattr_generic(_StructType)(_write_field)
unbox(_StructType)(_unbox_struct)
