"""Streaming a table of any length, in blocks of rows."""

import codecs
import csv
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning
from qpik.formats.files import detect_encoding, explaining
from qpik.formats.tables.cells import CellError, Numbers, tidy
from qpik.formats.tables.header import Hints, Schema, find_layout, split_rows
from qpik.formats.units import ANGLES

BLOCK_ROWS = 4096
LONGEST_LINE = 100_000
HEADER_LINES = 100

_TOTALS = {"total", "totals", "subtotal", "grand total", "sum", "summe", "gesamt"}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252. Digits, ° and µ are alike in the other code pages."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("qpik-windows", _as_windows_text)


def _is_comment(cells: list[str], width: int) -> bool:
    """A comment has a space after its #. A row may start with a label such as #3, or an error: #N/A."""
    if len(cells) == 1:
        return width > 1 and cells[0].startswith(("#", "```"))
    if len(cells) == width:  # A lone # may be a label, or a mark that a spreadsheet had no room.
        return cells[0].lstrip("#").startswith((" ", "\t")) and cells[0].startswith("#")
    return cells[0][:2].strip() == "#"


def _read_head(lines: Iterator[str]) -> list[str]:
    """Take the lines in which to look for the header. Each is split five ways, so long ones must be few."""
    head, size = [], 0
    for line in itertools.islice(lines, HEADER_LINES):
        head.append(line)
        if (size := size + len(line)) > LONGEST_LINE:
            break
    return head


class Block(NamedTuple):
    """Some rows of a table."""

    values: Array  # (N, columns), in m and rad.
    rows: list[int]  # Their numbers in the file, from 1.
    labels: Sequence[str] = ()  # Their cells in the schema's column of text.


class TableReader:
    """A table whose header has been read. `source` names it in messages.

    Attributes:
        names: The columns of each block, in order.
        columns: The same, with their units.
    """

    def __init__(self, file: io.BufferedReader, source: str, schema: Schema, hints: Hints) -> None:
        self.source, self._schema = source, schema
        lines = self._read_lines(file)
        head = _read_head(lines)
        try:
            self._layout = layout = find_layout(head, schema, hints)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        self.names = tuple(column.name for column in layout.columns)
        self.columns = layout.columns
        self._label = [index for index, title in enumerate(layout.titles) if title.casefold() == schema.label]
        self._lines = itertools.chain(head[layout.first_line :], lines)
        self._header = next(split_rows(iter(head[: layout.first_line][-1:] or [""]), layout.delimiter))
        self._numbers = Numbers(hints.decimal, layout.delimiter, [column.unit for column in layout.columns])
        self._doubtful = [not each.unit and schema.units[each.name] is ANGLES for each in layout.columns]

    def blocks(self, size: int = BLOCK_ROWS) -> Iterator[Block]:
        """Yield the rest of the table, `size` rows at a time."""
        columns, rows = self._layout.columns, self._read_rows()
        while block := list(itertools.islice(rows, size)):
            numbers = [number for number, _ in block]
            try:
                values = self._numbers.read([cell for _, cells in block for cell in cells[: len(columns)]])
            except CellError as error:
                row, column = divmod(error.index, len(columns))
                position = columns[column].position
                place = f"row {numbers[row]}, column {position + 1} ({self._layout.titles[position]})"
                raise InputError(f"{self.source}, {place}: {error}") from None
            values = values.reshape(len(block), -1) * [column.scale for column in columns]
            self._doubt_radians(values, numbers)
            yield Block(values, numbers, [tidy(cells[-1]) for _, cells in block] if self._label else ())

    def _read_lines(self, file: io.BufferedReader) -> Iterator[str]:
        with explaining("read", self.source):
            start = file.peek(4)[:4]
            if start in _WORKBOOKS:
                raise InputError(f"{self.source} is a workbook or an archive. Save the sheet as CSV.")
            encoding = detect_encoding(start)
            text = io.TextIOWrapper(file, encoding, "qpik-windows" if "8" in encoding else "replace", "")
            try:
                for number in itertools.count(1):
                    if not (line := text.readline(LONGEST_LINE + 1)):
                        return
                    if len(line) > LONGEST_LINE or "\0" in line:
                        fault = "is not text" if "\0" in line else f"is over {LONGEST_LINE:,} characters long"
                        raise InputError(f"{self.source}, row {number} {fault}. Is this a CSV file?")
                    yield line
            except UnicodeError:
                raise InputError(f"{self.source} is not valid {encoding}. Save it as UTF-8.") from None
            finally:
                if not file.closed:
                    text.detach()  # The file is the caller's to close.

    def _read_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield each row's number and its cells in the order of `names`, and then its label if it has one."""
        layout = self._layout
        width, positions = len(layout.titles), [column.position for column in layout.columns]
        reader, number, read = split_rows(self._lines, layout.delimiter), layout.first_line, 0
        doubted = False
        try:
            for number, cells in enumerate(reader, layout.first_line + 1):
                spans_lines, read = reader.line_num > read + 1, reader.line_num
                if spans_lines and any(cell.count(layout.delimiter) >= width - 1 > 0 for cell in cells):
                    raise InputError(f"{self.source}, row {number}: a quote swallows later rows. Close it.")
                if not tidy("".join(cells)) or cells == self._header or _is_comment(cells, width):
                    continue
                if not doubted and 0 not in positions and re.match(r"#[^\W\d]", cells[0]):
                    doubted = True
                    message = "starts with #, and is read. If it is a comment, put a space after the #."
                    warnings.warn(f"{self.source}, row {number} {message}", QpikWarning, 4)
                if cells[0].casefold().strip(" :") in _TOTALS:
                    warnings.warn(f"{self.source}, row {number} is a total; skipped.", QpikWarning, 4)
                    continue
                if len(cells) > width and tidy("".join(cells[width:])):
                    hint = " With decimal commas, separate them by semicolons." * (layout.delimiter == ",")
                    raise InputError(
                        f"{self.source}, row {number} has {len(cells)} cells for {width} columns.{hint}"
                    )
                cells += [""] * (width - len(cells))
                yield number, [cells[position] for position in positions + self._label]
        except csv.Error as error:
            raise InputError(f"{self.source}, row {number + 1}: {error}. Is a quote left open?") from None

    def _doubt_radians(self, values: Array, numbers: list[int]) -> None:
        large = np.argwhere((np.abs(values) > self._schema.largest_radians) & self._doubtful)
        if len(large):
            (row, column), self._doubtful = large[0], [False] * len(self.names)
            warnings.warn(
                f"{self.source}, row {numbers[row]}: {self.names[column]} is {values[row, column]:g}, which "
                "is read as radians. For degrees, give --angle-unit deg.",
                QpikWarning,
                stacklevel=3,
            )
