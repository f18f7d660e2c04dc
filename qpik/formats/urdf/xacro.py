"""Expanding xacro, with ROS's own library as xacrodoc installs it."""

import contextlib
import io
import itertools
import numbers
import os
import threading
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from qpik.errors import InputError, QpikWarning, import_extra, listing
from qpik.formats.files import read_text
from qpik.formats.packages import package_near
from qpik.formats.xml import parse_xml, without_declaration
from qpik.quiet import printing_to

MAX_MACRO_CALLS = 20_000

_LOCK = threading.Lock()  # The library keeps its state in globals.


class _Arguments(dict[str, str]):
    """Arguments that note which of them the file asks for, so that a misspelt one can be reported."""

    def __init__(self, values: Mapping[str, object]) -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"xacro_args must map each argument's name to its value; got {values!r}.")
        for name, value in values.items():
            if not isinstance(value, str | numbers.Real | os.PathLike):
                raise InputError(f"xacro_args[{name!r}] must be text, a number or a bool; got {value!r}.")
            self[name] = str(value).lower() if isinstance(value, bool) else str(value)
        self.asked: dict[object, None] = {}

    def __contains__(self, name: object) -> bool:
        self.asked[name] = None
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        self.asked[name] = None
        return super().__getitem__(name)


def expand_xacro(
    text: str, source: str, path: Path, xacro_args: Mapping[str, object], packages: Mapping[str, Path]
) -> str:
    """Return the XML that xacro `text` stands for. Includes and packages are sought from `path`."""
    arguments = _Arguments(xacro_args)
    ros = import_extra("xacrodoc.packages", "xacro", "Reading xacro")
    xacro = import_extra("xacro", "xacro", "Reading xacro")
    remarks = io.StringIO()
    with _LOCK, _adapted(xacro, ros, path, packages), printing_to(remarks, xacro, xacro.color):
        xacro.init_stacks(str(path.absolute()))
        try:
            parse_xml(text, source)
            document = xacro.parse(without_declaration(text))
            xacro.process_doc(document, mappings=arguments)
            expanded: str = document.toprettyxml(indent=" ")
        except Exception as error:  # A file's expressions are Python, and can raise anything.
            raise _explained(error, source, path, xacro.filestack) from None
    if remarks.getvalue().strip():
        remark = " ".join(remarks.getvalue().split())
        warnings.warn(f"{source}: xacro says: {remark:.500}", QpikWarning, stacklevel=4)
    if unused := [name for name in xacro_args if name not in arguments.asked]:
        known = listing(map(str, arguments.asked))
        warnings.warn(f"{source} has no argument {listing(unused)}. It has: {known}.", QpikWarning, 4)
    return expanded


@contextlib.contextmanager
def _adapted(xacro: Any, ros: Any, path: Path, packages: Mapping[str, Path]) -> Iterator[None]:
    """For one file, give xacro qpik's encodings, limits and packages. It has no hooks for them."""
    parse, call, find = xacro.parse, xacro.handle_macro_call, xacro.substitution_args._eval_find
    calls = itertools.count(1)

    def parse_included(text: str | None, filename: str = "") -> Any:
        if text is None and os.path.isfile(filename):
            text = without_declaration(read_text(Path(filename)))
            parse_xml(text, filename)
        return parse(text, filename)

    def call_counted(node: Any, *scope: Any) -> Any:
        if node.tagName.startswith("xacro:") and next(calls) > MAX_MACRO_CALLS:
            raise InputError(f"it calls more than {MAX_MACRO_CALLS:,} macros, the most that qpik expands.")
        return call(node, *scope)

    def find_package(name: str) -> str:
        try:
            return str(packages.get(name) or package_near(name, path) or ros.get_path(name))
        except (ros.PackageNotFoundError, OSError):  # ament raises the second if ROS is not sourced.
            raise InputError(
                f"cannot find the package {name!r}. Give its folder with packages={{{name!r}: …}}, "
                f"or with --package {name}=FOLDER."
            ) from None

    xacro.parse, xacro.handle_macro_call = parse_included, call_counted
    xacro.substitution_args._eval_find = find_package
    try:
        yield
    finally:
        xacro.parse, xacro.handle_macro_call, xacro.substitution_args._eval_find = parse, call, find


def _explained(error: Exception, source: str, path: Path, files: list[str]) -> InputError:
    cause: BaseException = error
    while getattr(cause, "exc", None) is not None:  # Xacro wraps errors as they pass outward.
        cause = vars(cause)["exc"]
    if isinstance(cause, InputError) and str(cause).startswith(source):
        return cause
    if isinstance(cause, RecursionError):
        reason = "its macros or includes nest too deeply. Does one call itself?"
    else:
        reason = " ".join(str(cause if isinstance(cause, InputError) else error).split()) or repr(error)
    if "Undefined substitution argument" in reason:
        reason += ". Give it with xacro_args=, or with --xacro-arg NAME=VALUE."
    within = f", in {files[-1]}" if files and files[-1] != str(path.absolute()) else ""
    return InputError(f"{source}{within}: {reason}")
