"""Marking, compiling and caching kernels."""

import contextlib
import functools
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
from numba.core import caching

from qpik.compiled.compiler import OPTIONS, Compiler, make_callable
from qpik.compiled.numba_parts import is_untested, unsupported
from qpik.compiled.structs import Struct, address, numba_type
from qpik.errors import QpikError

Function = TypeVar("Function", bound=Callable[..., Any])
Rest = ParamSpec("Rest")
Result = TypeVar("Result")

logger = logging.getLogger(__name__)

_kernels: set[Callable[..., Any]] = set()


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
    if numba.config.DISABLE_JIT:
        raise QpikError("NUMBA_DISABLE_JIT is set, but qpik runs only as compiled code. Unset it.")
    try:
        dispatcher = numba.njit(nogil=True, pipeline_class=Compiler, **OPTIONS)(function)
        dispatcher._cache = _Cache(function, _fingerprint(function, signature))
        dispatcher.compile(signature)
        return dispatcher.overloads[signature]
    except Exception as error:
        if is_untested():
            raise unsupported(f"{type(error).__name__}: {error!s:.200}") from None
        raise


# numba's places for a cache, in its order: NUMBA_CACHE_DIR, beside the source, and the user's home.
_LOCATORS = caching.FunctionCache._impl_class._locator_classes[:3]


class _ReadOnly(_LOCATORS[1]):  # type: ignore[misc, valid-type]
    """The last resort. Left to itself, numba does not even read a cache that it cannot write."""

    def ensure_cache_path(self) -> None:
        pass


class _Storage(caching.FunctionCache._impl_class):  # type: ignore[misc]
    _locator_classes = (*_LOCATORS, _ReadOnly)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's disk cache, keyed on callees too: its own key misses a change in another file."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        super().__init__(function)
        self._fingerprint = fingerprint
        self._cache_file = self._file_in(self.cache_path)

    def load_overload(self, signature: Any, context: Any) -> Any:
        own = self._cache_file
        for folder in self._folders():
            self._cache_file = self._file_in(folder)
            try:
                # The public method first loads all of numba's compiler, a third of a warm start.
                if (found := self._load_overload(signature, context)) is not None:
                    return found
            except Exception:  # A damaged file is only a miss.
                with contextlib.suppress(OSError):
                    self.flush()
            finally:
                self._cache_file = own
        logger.info("compiling %s", self._py_func.__name__)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:  # A full disk must not stop a robot.
            _say_that_nothing_is_kept()

    def _file_in(self, folder: str) -> Any:
        name = f"{self._impl.filename_base}-{self._fingerprint}"
        return caching.IndexDataCacheFile(folder, name, self._fingerprint)

    def _folders(self) -> Iterator[str]:
        """Yield the folder that is written to, and then those that numba passed over as read-only."""
        yield self.cache_path
        for locator in _LOCATORS[0 if numba.config.CACHE_DIR else 1 :]:
            if type(self._impl.locator) is locator:
                return
            yield locator(self._py_func, inspect.getfile(self._py_func)).get_cache_path()


@functools.cache
def _say_that_nothing_is_kept() -> None:
    logger.warning(
        "qpik cannot save its compiled code, so it compiles at every start. Set NUMBA_CACHE_DIR to a folder "
        "that it can write to."
    )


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
