"""Calling kernels, and Python functions, by address."""

from collections.abc import Callable, Sequence
from typing import (
    Any,
    NamedTuple,
)

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from qpik.compiled.kernels import compile_fully, inline
from qpik.compiled.structs import WORD, IndexMatrix, Struct, address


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
        compiled = compile_fully(hook.function)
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
        arguments = builder.inttoptr(values[1], WORD.as_pointer()), values[2]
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
