"""Telling a person at a terminal what the wait is for."""

import contextlib
import shutil
import sys
from collections.abc import Callable, Iterator
from typing import Any


def name_of(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__name__}"


@contextlib.contextmanager
def status_line(text: str) -> Iterator[None]:
    """Show `text` while the block runs, and leave no trace. A pipe or a file gets nothing."""
    text = text[: shutil.get_terminal_size().columns - 1]  # A line that wraps cannot be rubbed out.
    _show(f"{text}\r")
    try:
        yield
    finally:
        _show(f"{' ' * len(text)}\r")


def compiling(function: Callable[..., Any]) -> contextlib.AbstractContextManager[None]:
    return status_line(f"Compiling, this once: {name_of(function)}")


def _show(text: str) -> None:
    with contextlib.suppress(AttributeError, OSError, ValueError):  # The stream may be missing or closed.
        if sys.stderr.isatty():
            print(text, end="", file=sys.stderr, flush=True)
