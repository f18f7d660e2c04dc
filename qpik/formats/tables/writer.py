"""Writing a table as CSV or JSON, a block of rows at a time. Numbers keep every digit."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import ArrayLike

from qpik.errors import InputError
from qpik.text import printable

VERSION = 1

_QUOTING: tuple[Any, Any] = (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
# Programs expect another format in files with these endings, and would refuse a text table.
_OTHER_FORMATS = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".npy", ".npz", ".mat", ".h5", ".pkl")


def require_text_table(path: Path) -> None:
    """Refuse the name of a file that promises a format which qpik does not write."""
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"qpik writes tables as CSV or JSON, and not as {path.suffix}. Name the file {path.stem}.csv, "
            "which a spreadsheet opens too."
        )


def plain_text(text: str) -> str:
    """Return a name from a user's file as a cell that no spreadsheet runs and no terminal obeys."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(file: TextIO, names: Sequence[str], blocks: Iterable[Sequence[ArrayLike]]) -> None:
    """Write a header and every block. A block is a sequence of columns."""
    _require_distinct(names)
    header = [plain_text(name) for name in names]
    # Where semicolons separate cells, an unquoted name that holds one would start a new cell.
    writer, quoter = (csv.writer(file, lineterminator="\n", quoting=each) for each in _QUOTING)
    (quoter if any(";" in name for name in header) else writer).writerow(header)
    for block in blocks:
        writer.writerows(_rows(block))
        file.flush()


def write_json(file: TextIO, names: Sequence[str], blocks: Iterable[Sequence[ArrayLike]]) -> None:
    """Write one document, whose "rows" has an object for each row, one to a line."""
    _require_distinct(names)
    file.write(f'{{"version": {VERSION}, "rows": [')
    separator = "\n"
    for block in blocks:
        for row in _rows(block):
            file.write(separator + to_json(dict(zip(names, row, strict=True))))
            separator = ",\n"
        file.flush()
    file.write("\n]}\n")


def to_json(value: Any) -> str:
    """Return strict JSON: arrays become lists, and numbers that are not finite become null."""
    return json.dumps(_strict(value), allow_nan=False)


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, dict):
        return {key: _strict(each) for key, each in value.items()}
    return [_strict(each) for each in value] if isinstance(value, list | tuple) else value


def _rows(columns: Sequence[ArrayLike]) -> Iterator[tuple[Any, ...]]:
    return zip(*(np.asarray(column).tolist() for column in columns), strict=True)


def _require_distinct(names: Sequence[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"A joint is named {name!r}, as another column of the table is. Rename the joint."
            )
