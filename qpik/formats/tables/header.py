"""Finding a table's header among its first lines, and from it the delimiter, the columns and their units."""

import contextlib
import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from qpik.errors import InputError, listing, unknown_name
from qpik.formats.tables.cells import is_number, tidy
from qpik.formats.units import ANGLES, LENGTHS, SPELLINGS, unit_named

DELIMITERS = "\t;,| "

_SKIPPED = ("", "_")
_BRACKETED = re.compile(r"(.*?)\s*[\[({]\s*(?:in\s+(?=\w))?([^\[({]*?)\s*[\])}]")
_SUFFIXED = re.compile(r"(.*?)(?:[\s_]+in)?(?:[\s_/,-]+([^\W_]+|°)|(°))")


@dataclass(frozen=True)
class Hints:
    """What the user says of a table, for where it is silent itself."""

    columns: Sequence[str] | None = None  # A name for each column in order, or "_" to skip one.
    length_unit: str | None = None
    angle_unit: str | None = None
    decimal: str | None = None  # "." or ",".

    def unit(self, units: dict[str, float]) -> str | None:
        """Return the unit given for LENGTHS or ANGLES."""
        spelling = self.length_unit if units is LENGTHS else self.angle_unit
        return None if spelling is None else unit_named(spelling, units)


class Schema(ABC):
    """The columns of one kind of table."""

    units: dict[str, dict[str, float] | None]  # For each known column: LENGTHS, ANGLES or None.
    required: tuple[str, ...]
    largest_radians: float  # An angle beyond this, with no unit, is likely in degrees.
    label: str | None = None  # The title of a column of text to keep, if the table has it.

    @abstractmethod
    def recognise(self, title: str) -> str | None:
        """Return the column that a title with no unit stands for."""

    def choose(self, found: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
        """Return the columns to read, given those found, which include the required, and the other titles."""
        return self.required

    def assume(self, count: int) -> tuple[str, ...]:
        """Name the columns of a table that has no header."""
        if count != len(self.required):
            raise InputError(
                f"it has {count} columns and no header. Add a header with {listing(self.required)}, "
                "or name the columns with --columns."
            )
        return self.required


class Column(NamedTuple):
    name: str
    position: int
    unit: str | None  # None if nothing says, and the numbers are taken as SI.
    scale: float
    spelling: str | None  # Whatever unit the header gives.


class Row(NamedTuple):
    """A row as one delimiter splits it, over the lines from `start` up to `end`."""

    cells: list[str]
    delimiter: str
    start: int
    end: int

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


class Layout(NamedTuple):
    """Where a table's numbers are."""

    delimiter: str
    first_line: int  # How many lines come before the numbers.
    titles: list[str]  # One for each column, read or not.
    columns: list[Column]


def split_rows(lines: Iterator[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_layout(lines: list[str], schema: Schema, hints: Hints) -> Layout:
    """Read the first lines of a table."""
    rows = [row for start in range(len(lines)) for row in _splittings(lines, start)]
    if not rows:
        raise InputError(f"it is empty. It needs a header with {listing(schema.required)}.")
    needed = set(schema.required)
    header = next((row for row in rows if needed <= _names_in(row, schema)), None)
    if header is None:
        header, data = _around_first_numbers(rows, schema, hints)
    else:
        above = [row for row in rows if row.start < header.start and row.delimiter == header.delimiter]
        for row in above:
            if row.numbers == len(row.cells) == len(header.cells) > 1:
                raise InputError(f"row {row.start + 1} has numbers above the header. Move or remove it.")
        data = header._replace(start=header.end)
    titles = _titles(header) if header else []
    stated = [_split_title(title, schema) for title in titles]

    below = next((row for row in rows if row.start == data.start and row.delimiter == data.delimiter), None)
    if header and below and _is_units(below.cells):
        units = [tidy(cell).strip("[](){} -") or None for cell in below.cells] + [None] * len(stated)
        stated = [(name, unit or under) for (name, unit), under in zip(stated, units, strict=False)]
        data = data._replace(start=below.end)
    if hints.columns is not None:
        titles = list(hints.columns)
        stated = _renamed(titles, stated, schema)
    elif not header:
        titles = list(schema.assume(len(_without_empty_end(data.cells))))
        stated = [(title, None) for title in titles]
    return Layout(data.delimiter, data.start, titles, _columns(titles, stated, schema, hints))


def _splittings(lines: list[str], start: int) -> Iterator[Row]:
    if tidy(lines[start]).strip(DELIMITERS):
        for delimiter in DELIMITERS:
            with contextlib.suppress(csv.Error):
                reader = split_rows(iter(lines[start:]), delimiter)
                cells = next(reader)
                yield Row(cells, delimiter, start, start + reader.line_num)


def _titles(row: Row) -> list[str]:
    cells = [" ".join(tidy(cell).split()) for cell in row.cells]
    if row.delimiter == " ":  # A unit in brackets belongs to the word before, and NumPy starts with "# ".
        return re.findall(r"\S+(?: [\[(]\S*)?", " ".join(cells).removeprefix("# "))
    return [cells[0].removeprefix("# "), *cells[1:]]


def _split_title(title: str, schema: Schema) -> tuple[str | None, str | None]:
    """Return the column that a title names, if any, and the unit as it is spelt there."""
    if len(title) > 200:  # The patterns are slow on long text.
        return schema.recognise(title) if title in schema.units else None, None
    bracketed, suffixed = _BRACKETED.fullmatch(title), _SUFFIXED.fullmatch(title)
    ending = (suffixed[2] or suffixed[3]) if suffixed else ""
    suffix = ending if ending.casefold() in SPELLINGS else None
    if title not in schema.units:
        if bracketed and (name := schema.recognise(bracketed[1])):
            return name, bracketed[2].strip("-") or None
        if suffixed and suffix and (name := schema.recognise(suffixed[1])):
            return name, suffix
    name = schema.recognise(title)
    # A title that is not known may yet be renamed by --columns, and then its unit counts.
    return name, None if name else bracketed[2] if bracketed else suffix


def _names_in(row: Row, schema: Schema) -> set[str]:
    titles = _titles(row)
    if row.delimiter == " " and any(mark in "".join(titles) for mark in ",;"):  # A sentence, or not this way.
        return set()
    return {name for title in titles if (name := _split_title(title, schema)[0])}


def _around_first_numbers(rows: list[Row], schema: Schema, hints: Hints) -> tuple[Row | None, Row]:
    """Return the row of titles, if there is one, and the first row of numbers."""
    partial = max(rows, key=lambda row: len(_names_in(row, schema)))
    full = next((row for row in rows if row.numbers >= len(schema.required)), None)
    if full is not None:
        alike = [row for row in rows if row.delimiter == full.delimiter]
        first = next(row for row in alike if row.numbers)  # A flawed first row must not pass for a title.
        above = [row for row in alike if row.start < first.start and not _is_units(row.cells)]
        if above and len(_without_empty_end(above[-1].cells)) > 1 and hints.columns is not None:
            return above[-1], above[-1]._replace(start=above[-1].end)
        if above and len(_titles(above[-1])) == len(first.cells) and not _names_in(partial, schema):
            partial = above[-1]
        elif hints.columns is not None or not (above and _names_in(partial, schema)):
            return None, first
    missing = [name for name in schema.required if name not in _names_in(partial, schema)]
    raise InputError(
        f"it has no column {listing(missing)}. Row {partial.start + 1} has "
        f"{listing(title[:30] for title in _titles(partial))}. Name the columns there, or with --columns."
    )


def _without_empty_end(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if tidy(cell)), default=0)]


def _is_units(cells: list[str]) -> bool:
    words = [tidy(cell).strip("[](){} ").casefold() for cell in cells]
    return any(word in SPELLINGS or set(word) == {"-"} for word in words) and not any(map(is_number, cells))


def _renamed(
    titles: list[str], stated: list[tuple[str | None, str | None]], schema: Schema
) -> list[tuple[str | None, str | None]]:
    """Name the columns as --columns does. They keep any unit that the header gives them."""
    renamed = []
    for title, (_, old_unit) in zip(titles, [*stated, *[(None, None)] * len(titles)], strict=False):
        name, unit = _split_title(title, schema)
        if name is None and title not in _SKIPPED:
            raise unknown_name("name in --columns", title, [*schema.units, "_"])
        renamed.append((name, unit or old_unit))
    return renamed


def _columns(
    titles: list[str], stated: list[tuple[str | None, str | None]], schema: Schema, hints: Hints
) -> list[Column]:
    names = [name for name, _ in stated]
    if missing := [name for name in schema.required if name not in names]:
        raise InputError(f"--columns lacks {listing(missing)}.")
    others = [title for title, name in zip(titles, names, strict=True) if not name and title not in _SKIPPED]
    columns = []
    for name in schema.choose([name for name in names if name], others):
        if names.count(name) > 1:
            twins = listing(title for title, each in zip(titles, names, strict=True) if each == name)
            raise InputError(f"the columns {twins} all stand for {name}. Choose one with --columns.")
        position, units = names.index(name), schema.units[name]
        unit = units and _unit_of(titles[position], stated[position][1], units, hints)
        scale = units[unit] if units and unit else 1.0
        columns.append(Column(name, position, unit or None, scale, stated[position][1]))
    for units, flag in ((LENGTHS, "--length-unit"), (ANGLES, "--angle-unit")):
        alike = [column for column in columns if schema.units[column.name] is units]
        if any(each.scale != 1 for each in alike) and (
            bare := [each.name for each in alike if not each.unit]
        ):
            raise InputError(f"other columns have a unit, but not {listing(bare)}. Add it, or give {flag}.")
    return columns


def _unit_of(title: str, spelling: str | None, units: dict[str, float], hints: Hints) -> str | None:
    given = hints.unit(units)
    try:
        stated = None if spelling is None else unit_named(spelling, units)
    except InputError as error:
        raise InputError(f"column {title!r}: {error}") from None
    if stated and given and stated != given:
        raise InputError(
            f"column {title!r} is in {stated}, but the option says {given}. Leave the option out."
        )
    return stated or given
