"""Tables in and out of a command: their options, progress, and output that is never left half written."""

import argparse
import contextlib
import io
import itertools
import os
import signal
import sys
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO, cast

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array
from qpik.cli.common import add_json_argument
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.files import explaining, open_bytes, replacing
from qpik.formats.tables.header import Hints, Schema
from qpik.formats.tables.reader import Block, TableReader
from qpik.formats.tables.writer import require_text_table, write_csv, write_json
from qpik.formats.units import ANGLES, LENGTHS, unit_named
from qpik.model.access import joint_units
from qpik.model.robot import Robot

STANDARD = "-"

_DECIMALS = {"point": ".", "comma": ","}


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    given = parser.add_argument_group("the input")
    for kind, units in (("length", LENGTHS), ("angle", ANGLES)):
        default, *others = units
        given.add_argument(
            f"--{kind}-unit",
            metavar="UNIT",
            help=f"of the poses and joint positions that you give: {default} (default), {', '.join(others)}",
        )
    given.add_argument("--columns", metavar="A,B,...", help="names for a table's columns, with _ to skip one")
    given.add_argument("--decimal", choices=_DECIMALS, help="a table's decimal mark, if it is in doubt")


def add_table_arguments(parser: argparse.ArgumentParser) -> None:
    add_input_arguments(parser)
    output = parser.add_argument_group("the output, in m and rad")
    output.add_argument("--out", metavar="FILE", help="where to write the table (default: standard output)")
    add_json_argument(output)
    output.add_argument("--quiet", action="store_true", help="show no progress and no summary")


def unit_sizes(arguments: argparse.Namespace) -> tuple[float, float]:
    """Return the options' units of length and angle, in m and rad."""
    length = unit_named(arguments.length_unit or "m", LENGTHS)
    return LENGTHS[length], ANGLES[unit_named(arguments.angle_unit or "rad", ANGLES)]


def joint_positions(arguments: argparse.Namespace, option: str, robot: Robot) -> Array | None:
    """Return an option's position for each joint, in rad or m, if it was given."""
    values = getattr(arguments, option)
    if values is None:
        return None
    if len(values) != robot.dof:
        raise InputError(f"--{option} has {len(values)} numbers, but the robot has {robot.dof} joints.")
    sizes = dict(zip(("m", "rad", ""), (*unit_sizes(arguments), 1.0), strict=True))
    scales = [sizes[unit] for unit in joint_units(robot)]
    return np.asarray(as_array(values, (robot.dof,), f"--{option}") * scales)


def refuse_options(arguments: argparse.Namespace, options: Iterable[str], reason: str) -> None:
    """Refuse options that would otherwise be passed over in silence."""
    for option in options:
        value = getattr(arguments, option.replace("-", "_"))
        if value is not None and value is not False:
            raise InputError(f"--{option} {reason}.")


def refuse_overwrite(output: str | None, *inputs: str | Path | None) -> None:
    for each in inputs:
        if (
            output
            and each
            and os.path.isfile(output)
            and os.path.isfile(each)
            and os.path.samefile(output, each)
        ):
            raise InputError(f"{output} is an input, and would be lost. Write to another file.")


@contextlib.contextmanager
def open_table(
    source: str, schema: Schema, arguments: argparse.Namespace, size: int
) -> Iterator[tuple[TableReader, Iterator[Block]]]:
    """Give a table, and its blocks of `size` rows. Progress is shown as they are used up."""
    columns = None if arguments.columns is None else [name.strip() for name in arguments.columns.split(",")]
    hints = Hints(columns, arguments.length_unit, arguments.angle_unit, _DECIMALS.get(arguments.decimal))
    unit_sizes(arguments)
    refuse_overwrite(getattr(arguments, "out", None), source, arguments.robot)
    with contextlib.ExitStack() as stack:
        if source == STANDARD:
            file, source = cast(io.BufferedReader, sys.stdin.buffer), "standard input"
        else:
            file = stack.enter_context(open_bytes(Path(os.path.expanduser(source))))
        table = TableReader(file, source, schema, hints)
        shown = _with_progress(table.blocks(size), file, getattr(arguments, "quiet", False))
        yield table, stack.enter_context(contextlib.closing(shown))


def _with_progress(
    blocks: Iterator[Block], file: io.BufferedReader, quiet: bool
) -> Generator[Block, None, None]:
    from tqdm import tqdm

    size = os.fstat(file.fileno()).st_size if file.seekable() else 0
    pause = 0.2 if sys.stderr.isatty() else 5.0  # A log needs few lines.
    with tqdm(unit=" rows", unit_scale=True, delay=1, mininterval=pause, leave=False, disable=quiet) as bar:
        for block in blocks:
            yield block
            if size:  # The rows are not counted ahead, but the fraction of the bytes tells about how many.
                bar.total = round((bar.n + len(block.rows)) * max(size / max(file.tell(), 1), 1))
            bar.update(len(block.rows))


@contextlib.contextmanager
def output_path(destination: str) -> Iterator[Path]:
    """Lend a file that becomes `destination` only if the command gets through."""
    with _kill_as_interrupt(), replacing(Path(os.path.expanduser(destination))) as scratch:
        yield scratch


@contextlib.contextmanager
def open_output(destination: str | None) -> Iterator[TextIO]:
    if destination in (None, STANDARD, "/dev/stdout"):
        with explaining("write", "standard output"):
            yield sys.stdout
    else:
        require_text_table(Path(destination))
        with output_path(destination) as path, path.open("w", encoding="utf-8", newline="") as file:
            yield file


def write_table(
    arguments: argparse.Namespace, names: Sequence[str], blocks: Iterable[Sequence[ArrayLike]]
) -> None:
    """Write blocks of columns, where and as the options say."""
    with open_output(arguments.out) as file:
        rest = iter(blocks)
        first = list(itertools.islice(rest, 1))  # So that a short table with a fault gives no output at all.
        (write_json if arguments.json else write_csv)(file, names, itertools.chain(first, rest))


@contextlib.contextmanager
def _kill_as_interrupt() -> Iterator[None]:
    """Clean up after `kill`, or a batch system's time limit, as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
