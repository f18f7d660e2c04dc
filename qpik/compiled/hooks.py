"""Calling kernels, and Python functions, by address."""

import functools
from collections.abc import Callable, Sequence
from typing import (
    Any,
    NamedTuple,
    cast,
)

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from qpik.compiled.kernels import compile_fully, inline
from qpik.compiled.structs import WORD, IndexMatrix, Indices, Struct, address
from qpik.compiled.together import Postponed, postponed_for


class Hook(NamedTuple):
    """A kernel `function(data, *subjects) -> None`, and the data to call it with.

    The subjects are the structs that the caller passes, three at most. A kernel may leave out the last ones.
    """

    function: Callable[..., None]
    data: Struct


class Hooks(Struct):
    """Hooks that a kernel can run with `call`."""

    addresses: IndexMatrix


def link(hooks: Sequence[Hook], *subjects: type[Struct]) -> Hooks:
    """Compile `hooks` and make them callable from kernels. Name the `subjects` to have them checked."""
    addresses, stand_ins = np.zeros((len(hooks), 2), np.int64), []
    for index, hook in enumerate(hooks):
        if postponed := postponed_for(hook.function):
            stand_ins.append(_postpone(postponed, addresses[index], hook, subjects))
        else:
            _write(addresses[index], hook, subjects)
    linked = Hooks(addresses=addresses)
    vars(linked).update(_kept_alive=tuple(hooks), _stand_ins=stand_ins)
    return linked


def _write(row: Indices, hook: Hook, subjects: tuple[type[Struct], ...]) -> None:
    row[0], row[1] = _entry(hook.function, cast(Any, (type(hook.data), *subjects))), address(hook.data)


@functools.cache
def _entry(function: Callable[..., None], given: tuple[type[Struct], ...]) -> int:
    """Return where a kernel's machine code starts, once it is known to take these structs."""
    compiled = compile_fully(function)
    taken = compiled.signature.args if len(given) > 1 else compiled.signature.args[:1]
    pairs = zip(taken, given, strict=False)
    if len(taken) > len(given) or any(own not in (each._type, Struct._type) for own, each in pairs):
        names = ", ".join(each.__name__ for each in given)
        raise TypeError(f"{function.__name__} must take ({names}), in that order")
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.mangled_name))


def _address_caller(*, unlocks: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        subjects = signature.args[2]
        convention, pointers = context.call_conv, (subjects[0], *subjects)
        callee = builder.inttoptr(values[0], convention.get_function_type(types.none, pointers).as_pointer())
        arguments = builder.inttoptr(values[1], WORD.as_pointer()), *cgutils.unpack_tuple(builder, values[2])
        thread = context.get_python_api(builder).save_thread() if unlocks else None
        status, result = convention.call_function(builder, callee, types.none, pointers, arguments)
        if unlocks:
            context.get_python_api(builder).restore_thread(thread)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return intrinsic(lambda _, function, data, subjects: (types.none(function, data, subjects), generate))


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


_call_address = _address_caller(unlocks=False)
_call_address_unlocked = _address_caller(unlocks=True)
_call_python = intrinsic(_type_call_python)


@inline
def call(hooks: Hooks, index: int, *subjects: Struct) -> None:
    """Run one hook on `subjects`. What the hook raises reaches the Python caller."""
    _call_address(hooks.addresses[index, 0], hooks.addresses[index, 1], subjects)


@inline
def call_unlocked(hooks: Hooks, index: int, *subjects: Struct) -> None:
    """Like `call`, in a kernel that holds the interpreter's lock. Other threads may run meanwhile."""
    _call_address_unlocked(hooks.addresses[index, 0], hooks.addresses[index, 1], subjects)


@inline
def call_all(hooks: Hooks, *subjects: Struct) -> None:
    """Run every hook on `subjects`, in order."""
    for index in range(len(hooks.addresses)):
        _call_address(hooks.addresses[index, 0], hooks.addresses[index, 1], subjects)


class _Callback(Struct):
    identity: int


def _run_callback(callback: _Callback) -> None:
    _call_python(callback.identity)


def python_hook(function: Callable[[], None]) -> Hook:
    """Return a hook that takes the interpreter lock and calls `function()`."""
    callback = _Callback(identity=id(function))
    vars(callback)["_kept_alive"] = function
    return Hook(_run_callback, callback)


class _StandIn(Struct):
    finish: int  # The identity of the Python function that fills in the row.
    row: Indices


def _finish_and_call(stand_in: _StandIn, first: Struct, second: Struct, third: Struct) -> None:
    _call_python(stand_in.finish)
    _call_address(stand_in.row[0], stand_in.row[1], (first, second, third))


def _postpone(postponed: Postponed, row: Indices, hook: Hook, subjects: tuple[type[Struct], ...]) -> Struct:
    """Fill `row` when its hook is compiled. Until then a call waits for that, and passes its subjects on."""
    finish = postponed.finish
    stand_in = _StandIn(finish=id(finish), row=row)
    vars(stand_in)["_kept_alive"] = finish
    postponed.add(hook.function, lambda: _write(row, hook, subjects))
    _write(row, Hook(_finish_and_call, stand_in), (Struct,) * 3)
    return stand_in


def reachable(root: Struct) -> list[Struct]:
    """Return every struct that `root` leads to by fields and hooks, once each, depth first."""
    found: dict[int, Struct] = {}

    def visit(struct: Struct) -> None:
        if id(struct) not in found:
            found[id(struct)] = struct
            linked = [hook.data for hook in vars(struct)["_kept_alive"]] if isinstance(struct, Hooks) else []
            for field in (*map(vars(struct).get, struct._type.fields), *linked):
                if isinstance(field, Struct):
                    visit(field)

    visit(root)
    return list(found.values())


def calls_python(hooks: Hooks) -> bool:
    """Tell whether any of `hooks`, or any hook that they hold, came from `python_hook`."""
    linked = vars(hooks)["_kept_alive"]
    held = (field for hook in linked for field in vars(hook.data).values() if isinstance(field, Hooks))
    return any(hook.function is _run_callback for hook in linked) or any(map(calls_python, held))
