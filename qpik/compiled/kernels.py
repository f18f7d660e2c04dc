"""Marking, compiling and caching kernels."""

import contextlib
import functools
import hashlib
import inspect
import logging
import typing
from collections.abc import Callable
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
from numba.core import caching
from numba.extending import register_jitable

from qpik.compiled.structs import Struct, address, numba_type

Function = TypeVar("Function", bound=Callable[..., Any])
Rest = ParamSpec("Rest")
Result = TypeVar("Result")

logger = logging.getLogger(__name__)

# Fused multiply-add is the only fast-math flag: the others let LLVM delete the checks for NaN.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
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
    return cast(Function, compile_fully(function).entry_point)


def bind_kernel(function: Callable[Concatenate[Any, Rest], Result], struct: Struct) -> Callable[Rest, Result]:
    """Like `compile_kernel`, with the first argument fixed: the fastest call. Keep `struct` alive."""
    return cast(Callable[Rest, Result], MethodType(compile_kernel(function), address(struct)))


@functools.cache
def compile_fully(function: Callable[..., Any]) -> Any:
    hints = typing.get_type_hints(function, include_extras=True)
    signature = tuple(numba_type(hints[name]) for name in inspect.signature(function).parameters)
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
            # The public method first loads all of numba's compiler, a third of a warm start.
            found = self._load_overload(signature, context)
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
    reached, files, constants = [function], set(map(str, Path(__file__).parent.glob("*.py"))), []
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
