"""Keeping machine code on disk."""

import contextlib
import functools
import inspect
import itertools
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

from qpik.compiled.processors import supported_levels

logger = logging.getLogger(__name__)

# numba's places for a cache, in its order: NUMBA_CACHE_DIR, beside the source, and the user's home.
_LOCATORS = caching.FunctionCache._impl_class._locator_classes[:3]
# A platform wheel keeps its code here. A file counts only for the sources, the Python, the numba and the
# processor that it was compiled for, as in any other cache.
SHIPPED = Path(__file__).with_name("shipped")


class _ReadOnly(_LOCATORS[1]):  # type: ignore[misc, valid-type]
    """The last resort. Left to itself, numba does not even read a cache that it cannot write."""

    def ensure_cache_path(self) -> None:
        pass


class _Storage(caching.FunctionCache._impl_class):  # type: ignore[misc]
    _locator_classes = (*_LOCATORS, _ReadOnly)


class Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's disk cache, keyed on callees too: its own key misses a change in another file."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        super().__init__(function)
        self._fingerprint = fingerprint
        self._cache_file = self._file_in(self.cache_path)

    @property
    def is_writable(self) -> bool:
        return not isinstance(self._impl.locator, _ReadOnly)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own method first loads all of its compiler, a third of a warm start.
        for key, folder in itertools.product(self._keys(signature, context), self._folders()):
            file = self._file_in(folder)
            try:
                if (found := file.load(key)) is not None:
                    return self._impl.rebuild(context, found)
            except Exception:  # A damaged file is only a miss.
                with contextlib.suppress(OSError):
                    file.flush()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except OSError:  # A full disk must not stop a robot.
            _say_that_nothing_is_kept()

    def _file_in(self, folder: str) -> Any:
        name = f"{self._impl.filename_base}-{self._fingerprint}"
        return caching.IndexDataCacheFile(folder, name, self._fingerprint)

    def _keys(self, signature: Any, context: Any) -> Iterator[tuple[Any, ...]]:
        """Yield the key of code for this very processor, and then of other code that it can run."""
        _, (system, *_), code = key = self._index_key(signature, context.codegen())
        yield key
        if numba.config.CPU_NAME is None:  # Whoever names a processor wants that one.
            yield from ((signature, (system, level, ""), code) for level in supported_levels())

    def _folders(self) -> Iterator[str]:
        """Yield the folder that is written to, the wheel's, and those that numba passed over as read-only."""
        yield self.cache_path
        yield str(SHIPPED)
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
