"""Marking and compiling kernels."""

import contextlib
import functools
import gc
import hashlib
import inspect
import logging
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from types import MethodType
from typing import (
    Any,
    Concatenate,
    ParamSpec,
    TypeVar,
    cast,
)

import numba
from numba.core.compiler_lock import global_compiler_lock

from qpik.compiled.cache import Cache
from qpik.compiled.compiler import OPTIONS, Compiler, make_callable
from qpik.compiled.numba_parts import is_untested, unsupported
from qpik.compiled.progress import compiling
from qpik.compiled.structs import Struct, address, numba_type
from qpik.errors import QpikError

Function = TypeVar("Function", bound=Callable[..., Any])
Rest = ParamSpec("Rest")
Result = TypeVar("Result")

# These files here write no machine code, apart from their own kernels. Any other may change all of it.
_PLAIN_FILES = ("__init__", "ahead", "copies", "memory", "progress", "states", "together", "workers")
_CODE_GENERATORS = [str(each) for each in Path(__file__).parent.glob("*.py") if each.stem not in _PLAIN_FILES]

logger = logging.getLogger(__name__)

_kernels: set[Callable[..., Any]] = set()
_locking: set[Callable[..., Any]] = set()
_results: dict[Callable[..., Any], Any] = {}


def kernel(function: Function) -> Function:
    """Let compiled code call `function`."""
    _kernels.add(function)
    make_callable(function, inlined=False)
    return function


def inline(function: Function) -> Function:
    """Like `kernel`, for a function so small that a call would cost more than its work."""
    _kernels.add(function)
    make_callable(function, inlined=True)
    return function


def holds_lock(function: Function) -> Function:
    """Keep the interpreter's lock while Python calls `function`, so that it may touch Python's objects."""
    _locking.add(function)
    return function


def compile_kernel(function: Function) -> Function:
    """Return `function` compiled. It trusts its arguments: pass only arrays that qpik made."""
    return cast(Function, compile_fully(function).entry_point)


def bind_kernel(function: Callable[Concatenate[Any, Rest], Result], struct: Struct) -> Callable[Rest, Result]:
    """Like `compile_kernel`, with the first argument fixed: the fastest call. Keep `struct` alive."""
    return cast(Callable[Rest, Result], MethodType(compile_kernel(function), address(struct)))


def compile_fully(function: Callable[..., Any]) -> Any:
    """Return numba's result for `function`, from memory, from the disk cache, or by compiling it."""
    if not is_ready(function):
        logger.info("compiling %s", function.__name__)
        with _explained(), compiling(function), global_compiler_lock, _collecting_seldom():
            dispatcher, signature = _dispatcher(function)
            dispatcher.compile(signature)
            _results[function] = dispatcher.overloads[signature]
    return _results[function]


def is_ready(function: Callable[..., Any]) -> bool:
    """Tell whether `function` can be had without compiling. If it is on disk, this loads it."""
    if function not in _results:
        dispatcher, signature = _dispatcher(function)
        with _explained(), global_compiler_lock:
            if (found := cache_of(function).load_overload(signature, dispatcher.targetctx)) is not None:
                _results.setdefault(function, found)
    return function in _results


def cache_of(function: Callable[..., Any]) -> Cache:
    return cast(Cache, _dispatcher(function)[0]._cache)


def size_of(function: Callable[..., Any]) -> int:
    """Return the bytes of bytecode that `function` reaches, as a guide to how long it takes to compile."""
    return sum(len(each.__code__.co_code) for each in _reached_from(function)[0])


@functools.cache
def _dispatcher(function: Callable[..., Any]) -> tuple[Any, tuple[Any, ...]]:
    hints = typing.get_type_hints(function, include_extras=True)
    signature = tuple(numba_type(hints[name]) for name in inspect.signature(function).parameters)
    if numba.config.DISABLE_JIT:
        raise QpikError("NUMBA_DISABLE_JIT is set, but qpik runs only as compiled code. Unset it.")
    with _explained():
        dispatcher = numba.njit(nogil=function not in _locking, pipeline_class=Compiler, **OPTIONS)(function)
        dispatcher._cache = Cache(function, _fingerprint(function, signature))
    return dispatcher, signature


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Blame a failure on numba's version, if that is newer than any that was tested."""
    try:
        yield
    except Exception as error:
        if is_untested():
            raise unsupported(f"{type(error).__name__}: {error!s:.200}") from None
        raise


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """numba makes millions of objects, and few are garbage."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], 200_000) if before[0] else 0)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _reached_from(function: Callable[..., Any]) -> tuple[list[Callable[..., Any]], list[Any]]:
    """Return the kernels that `function` leads to, itself included, and the constants that they name."""
    reached, constants = [function], []
    for each in reached:
        for value in map(each.__globals__.get, each.__code__.co_names):
            if isinstance(value, int | float | tuple):
                constants.append(value)
            elif inspect.isfunction(value) and value in _kernels and value not in reached:
                reached.append(value)
    return reached, constants


def _fingerprint(function: Callable[..., Any], signature: tuple[Any, ...]) -> str:
    """Digest the files, constants and struct layouts that the machine code depends on."""
    reached, constants = _reached_from(function)
    files = {*_CODE_GENERATORS, *(each.__code__.co_filename for each in reached)}
    layouts = [getattr(each, "layout", each) for each in signature]
    facts = sorted(map(_file_digest, files)), constants, layouts, numba.config.BOUNDSCHECK
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
