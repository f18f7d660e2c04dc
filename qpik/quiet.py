"""Quietening another library for one thread.

`warnings.catch_warnings` and `contextlib.redirect_stdout` change the whole process, and when threads overlap
they never change it back. These replace one name in the library's own module, with a stand-in that acts as
the original does for every other caller.
"""

import builtins
import contextlib
import threading
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any, TextIO

_thread = threading.local()


def _print(*values: Any, **options: Any) -> None:
    file = getattr(_thread, "file", None)
    builtins.print(*values, **options if file is None else options | {"file": file})


@contextlib.contextmanager
def printing_to(file: TextIO, *modules: ModuleType) -> Iterator[None]:
    """Send to `file` what these modules print from this thread."""
    for module in modules:
        vars(module)["print"] = _print
    _thread.file = file
    try:
        yield
    finally:
        _thread.file = None


class _Warnings:
    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)

    def warn(self, message: Any, category: Any = None, stacklevel: int = 1, **options: Any) -> None:
        if not getattr(_thread, "unwarned", False):
            warnings.warn(message, category, stacklevel + 1, **options)


_WARNINGS = _Warnings()


@contextlib.contextmanager
def without_warnings(*modules: ModuleType) -> Iterator[None]:
    """Drop the warnings that these modules give in this thread."""
    for module in modules:
        if vars(module).get("warnings") is warnings:
            vars(module)["warnings"] = _WARNINGS
    _thread.unwarned = True
    try:
        yield
    finally:
        _thread.unwarned = False
