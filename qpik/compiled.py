"""All that qpik knows about numba.

- `@kernel` marks a function that compiled code may call. From Python it is the plain function.
- `compile_kernel` gives the compiled, cached form of a kernel, typed by its annotations.
- A `Struct` is a record of arrays and numbers that Python and kernels both see. It crosses into
  compiled code as one pointer, and nothing in a kernel allocates or counts references.
- A `Hook` is a kernel with its own data, called by address. That is how the compiled loops run
  terms and backends that they were not compiled with, those written in plain Python included.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from types import MethodType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Concatenate,
    NamedTuple,
    ParamSpec,
    TypeVar,
    cast,
    dataclass_transform,
)

import numba
import numpy as np
from llvmlite import ir
from numba.core import caching, cgutils, imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, intrinsic, models, register_jitable, register_model, unbox
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = Annotated[Array, types.float64[::1]]
Matrix = Annotated[Array, types.float64[:, ::1]]
Matrices = Annotated[Array, types.float64[:, :, ::1]]
Indices = Annotated[NDArray[np.int64], types.int64[::1]]
IndexMatrix = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Flags = Annotated[NDArray[np.bool_], types.boolean[::1]]
StridedVector = Annotated[Array, types.float64[:]]
StridedMatrix = Annotated[Array, types.float64[:, :]]
Function = TypeVar("Function", bound=Callable[..., Any])
Rest = ParamSpec("Rest")
Result = TypeVar("Result")

logger = logging.getLogger(__name__)

# Fused multiply-add is the only fast-math flag: the others let LLVM delete the checks for NaN.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}
_WORD = ir.IntType(64)
_kernels: set[Callable[..., Any]] = set()


def kernel(function: Function) -> Function:
    """Let compiled code call `function`."""
    _kernels.add(function)
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Like `kernel`, for a function so small that a call would cost more than its work."""
    _kernels.add(function)
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def compile_kernel(function: Function) -> Function:
    """Return `function` compiled. It trusts its arguments: pass only arrays that qpik made."""
    return cast(Function, _compile(function).entry_point)


def bind_kernel(
    function: Callable[Concatenate[Any, Rest], Result], struct: "Struct"
) -> Callable[Rest, Result]:
    """Like `compile_kernel`, with the first argument fixed: the fastest call. Keep `struct` alive."""
    return cast(Callable[Rest, Result], MethodType(compile_kernel(function), address(struct)))


@functools.cache
def _compile(function: Callable[..., Any]) -> Any:
    hints = typing.get_type_hints(function, include_extras=True)
    signature = tuple(_numba_type(hints[name]) for name in inspect.signature(function).parameters)
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # With no writable folder, each process compiles.
        dispatcher._cache = _Cache(function, _fingerprint(function, signature))
    dispatcher.compile(signature)
    return dispatcher.overloads[signature]


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's disk cache, keyed on callees too: its own key misses a change in another file."""

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}-{fingerprint}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, fingerprint)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # A damaged file is only a miss.
            found = None
            self.flush()
        if found is None:
            logger.info("compiling %s", self._py_func.__name__)
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk must not stop a robot.
            super().save_overload(signature, result)


def _fingerprint(function: Callable[..., Any], signature: tuple[Any, ...]) -> str:
    """Digest the files, constants and struct layouts that the machine code depends on."""
    reached, files, constants = [function], {__file__}, []
    for each in reached:
        files.add(each.__code__.co_filename)
        for value in map(each.__globals__.get, each.__code__.co_names):
            if isinstance(value, int | float | tuple):
                constants.append(value)
            elif inspect.isfunction(value) and value in _kernels and value not in reached:
                reached.append(value)
    layouts = [getattr(each, "layout", each) for each in signature]
    facts = sorted(map(_file_digest, files)), constants, layouts, numba.config.BOUNDSCHECK
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _numba_type(hint: Any) -> Any:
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

    def __init_subclass__(cls) -> None:
        hints = typing.get_type_hints(cls, include_extras=True)
        members = {name: _numba_type(hint) for name, hint in hints.items() if not name.startswith("_")}
        cls._type = _StructType(cls.__name__, members)
        cls._defaults = {name: vars(cls)[name] for name in members if name in vars(cls)}
        for name, (slot, member) in cls._type.fields.items():
            if member in _SCALARS.values():
                setattr(cls, name, _number_property(slot, member))

    def __init__(self, **values: Any) -> None:
        slots = np.zeros(self._type.slots + 1, np.int64)
        vars(self).update(_words=slots.data, _reals=slots.view(np.float64).data, _address=slots.ctypes.data)
        values = self._defaults | values
        if values.keys() != self._type.fields.keys():
            raise TypeError(f"{type(self).__name__} takes exactly {list(self._type.fields)}")
        for name, value in values.items():
            setattr(self, name, value)

    def _store(self, name: str, value: Any) -> None:
        slot, member = self._type.fields[name]
        words = vars(self)["_words"]
        if isinstance(member, types.Array):
            if (value.dtype, value.ndim, value.flags.c_contiguous) != (member.dtype.name, member.ndim, True):
                raise TypeError(f"{type(self).__name__}.{name} must be {member}")
            for offset, word in enumerate((value.ctypes.data, *value.shape)):
                words[slot + offset] = word
        elif isinstance(member, _StructType):
            if value._type != member:
                raise TypeError(f"{type(self).__name__}.{name} must be {member}")
            words[slot] = address(value)
        object.__setattr__(self, name, value)

    if not typing.TYPE_CHECKING:  # mypy would take this as leave to assign to any name.
        __setattr__ = _store

    def __index__(self) -> int:
        return address(self)

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError(f"{type(self).__name__} holds addresses, so it cannot be copied or pickled")


def address(struct: Struct) -> int:
    """Return where compiled code finds `struct`."""
    return cast(int, vars(struct)["_address"])


def _number_property(slot: int, member: Any) -> property:
    view = "_reals" if member == types.float64 else "_words"
    convert = next(python for python, compiled in _SCALARS.items() if compiled == member)

    def write(struct: Struct, value: Any) -> None:
        vars(struct)[view][slot] = convert(value)

    return property(lambda struct: convert(vars(struct)[view][slot]), write)


@register_model(_StructType)
class _StructModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, struct: _StructType) -> None:
        super().__init__(manager, struct, _WORD.as_pointer())


@templates.infer_getattr
class _StructFields(templates.AttributeTemplate):  # type: ignore[misc]
    key = _StructType

    def generic_resolve(self, struct: _StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _slot(builder: Any, pointer: Any, slot: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [_WORD(slot)]), content.as_pointer())


def _read_field(context: Any, builder: Any, struct: _StructType, pointer: Any, name: str) -> Any:
    def read_fixed(slot: int, content: Any) -> Any:
        # Kernels never rebind these slots, so LLVM may lift the load out of loops.
        value = builder.load(_slot(builder, pointer, slot, content))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    slot, member = struct.fields[name]
    if isinstance(member, _StructType):
        return read_fixed(slot, _WORD.as_pointer())
    if member == types.boolean:
        return cgutils.is_not_null(builder, builder.load(_slot(builder, pointer, slot, _WORD)))
    if not isinstance(member, types.Array):
        return builder.load(_slot(builder, pointer, slot, context.get_value_type(member)))
    item = context.get_data_type(member.dtype)
    shape = [read_fixed(slot + 1 + axis, _WORD) for axis in range(member.ndim)]
    strides = [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(member)(context, builder)
    populate_array(array, read_fixed(slot, item.as_pointer()), shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    slot, member = signature.args[0].fields[name]
    if member not in _SCALARS.values():
        raise TypeError(f"A kernel cannot rebind {name}")
    value = context.cast(builder, arguments[1], signature.args[1], member)
    if member == types.boolean:
        value = builder.zext(value, _WORD)
    builder.store(value, _slot(builder, arguments[0], slot, value.type))


def _unbox_struct(struct: _StructType, value: Any, unboxing: Any) -> Any:
    number = unboxing.pyapi.number_as_ssize_t(value)
    return NativeValue(unboxing.builder.inttoptr(number, _WORD.as_pointer()))


imputils.lower_getattr_generic(_StructType)(_read_field)
imputils.lower_setattr_generic(_StructType)(_write_field)
unbox(_StructType)(_unbox_struct)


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
                lanes(None), builder.load(builder.gep(weights.data, [loop.index])), _WORD(0)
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


class Hook(NamedTuple):
    """A kernel `function(data, subject) -> None`, and the data to call it with."""

    function: Callable[[Any, Any], None]
    data: Struct


class Hooks(Struct):
    """Hooks that a kernel can run with `call`."""

    addresses: IndexMatrix


def link(hooks: Sequence[Hook]) -> Hooks:
    """Compile `hooks` and make them callable from kernels."""
    addresses = np.zeros((len(hooks), 2), np.int64)
    for row, hook in zip(addresses, hooks, strict=True):
        compiled = _compile(hook.function)
        if compiled.signature.args[0] != hook.data._type:
            raise TypeError(f"{hook.function.__name__} does not take {type(hook.data).__name__}")
        row[:] = compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name), address(hook.data)
    linked = Hooks(addresses=addresses)
    vars(linked)["_kept_alive"] = tuple(hooks)
    return linked


def _type_call_address(_: Any, function: Any, data: Any, subject: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, pointers = context.call_conv, (subject, subject)
        callee = builder.inttoptr(values[0], convention.get_function_type(types.none, pointers).as_pointer())
        arguments = builder.inttoptr(values[1], _WORD.as_pointer()), values[2]
        status, result = convention.call_function(builder, callee, types.none, pointers, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.none(function, data, subject), generate


def _type_call_python(_: Any, identity: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        result = python.call_function_objargs(builder.inttoptr(values[0], python.pyobj), ())
        python.decref(result)
        python.gil_release(lock)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return types.none(identity), generate


_call_address = intrinsic(_type_call_address)
_call_python = intrinsic(_type_call_python)


@inline
def call(hooks: Hooks, index: int, subject: Struct) -> None:
    """Run one hook on `subject`. What the hook raises reaches the Python caller."""
    _call_address(hooks.addresses[index, 0], hooks.addresses[index, 1], subject)


@inline
def call_all(hooks: Hooks, subject: Struct) -> None:
    """Run every hook on `subject`, in order."""
    for index in range(len(hooks.addresses)):
        call(hooks, index, subject)


class _Callback(Struct):
    identity: int


def _run_callback(callback: _Callback, subject: Struct) -> None:
    _call_python(callback.identity)


def python_hook(function: Callable[[], None]) -> Hook:
    """Return a hook that takes the interpreter lock and calls `function()`."""
    callback = _Callback(identity=id(function))
    vars(callback)["_kept_alive"] = function
    return Hook(_run_callback, callback)


def calls_python(hooks: Hooks) -> bool:
    """Tell whether any of `hooks`, or any hook that they hold, came from `python_hook`."""
    linked = vars(hooks)["_kept_alive"]
    held = (field for hook in linked for field in vars(hook.data).values() if isinstance(field, Hooks))
    return any(hook.function is _run_callback for hook in linked) or any(map(calls_python, held))
