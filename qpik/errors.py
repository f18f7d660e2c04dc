"""The errors and warnings that qpik raises."""

import difflib
import importlib
from collections.abc import Iterable
from typing import Any


class QpikError(Exception):
    """The base of every error that qpik raises."""


class InputError(QpikError, ValueError):
    """An argument or a file is wrong. The message names it and gives the fix."""


class MissingExtraError(QpikError, ImportError):
    """A feature needs a library that is not installed. The message gives the install line."""


class QpikWarning(UserWarning):
    """Something is doubtful, such as a file that bends its format, and qpik went on."""


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import a library that one of qpik's extras installs, on first use."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'{purpose} needs {module} ({error}). In the qpik folder, run: pip install ".[{extra}]"'
        ) from error


def unknown_name(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest ones."""
    names = list(known)
    by_case = {each.lower(): each for each in names}
    nearest = [by_case[each] for each in difflib.get_close_matches(str(name).lower(), by_case, 3, 0.5)]
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(names)}.")


def listing(names: Iterable[str], maximum: int = 12) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - maximum} more" if len(quoted) > maximum else ""
    return ", ".join(quoted[:maximum]) + rest if quoted else "(none)"
