"""From cells to numbers, with a point or a comma for decimals."""

import contextlib
import itertools
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from qpik.checks import LARGEST
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.units import SPELLINGS

# Dashes stand for minus. Invisible marks come with text that was pasted, or with files that were joined.
_TYPOGRAPHY = str.maketrans("−–—‐‑‒", "------", "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\x1a")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_BOOKKEEPING = re.compile(r"\(([\d.,][^()]*)\)|([\d.,][^-]*)-")  # (1.5) and 1.5- are negative.
_UNIT = re.compile(r"(.*\d) ?([^\W\d]+|°)")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# A number in groups of thousands, by its decimal mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, '’]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. '’]\d{3})+(,\d*)?"),
}


class CellError(InputError):
    """A cell is no number. The reader knows which row and column `index` is."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(reason)
        self.index = index


def tidy(cell: str) -> str:
    """Undo what editors do to text: wide digits, hard spaces, dashes, and quotes that keep it as text."""
    if not cell.isascii() or "\x1a" in cell:
        # Raised digits stay as they are, or 10² would be read as 102.
        cell = "".join(each if each in "⁰¹²³⁴⁵⁶⁷⁸⁹" else unicodedata.normalize("NFKC", each) for each in cell)
        cell = cell.translate(_TYPOGRAPHY)
    return cell.strip().removeprefix('="').strip("\"'").strip()


def _bare_number(cell: str, unit: str | None = None) -> str:
    """Put a cell's sign in front, and take off its unit if that is its column's."""
    text = tidy(cell)
    if unit and (parts := _UNIT.fullmatch(text)) and SPELLINGS.get(parts[2].casefold()) == unit:
        text = parts[1]
    negative = _BOOKKEEPING.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def is_number(cell: str) -> bool:
    text = _bare_number(cell)
    return any(pattern.fullmatch(text) for pattern in (_NUMBER, *_GROUPED.values()))


class Numbers:
    """Reads one table's cells, and learns its decimal mark from those that can be read only one way.

    Args:
        decimal: "." or ",", if the user has said which.
        delimiter: What separates the cells. Semicolons are a sign of decimal commas.
        units: The unit of each column, if it is known.
    """

    def __init__(self, decimal: str | None, delimiter: str, units: Sequence[str | None]) -> None:
        self._decimal, self._delimiter, self._units = decimal, delimiter, units
        self._marks: set[str] = set()

    def read(self, cells: list[str]) -> Array:
        """Return the values of whole rows of cells, or raise a `CellError`."""
        values = self._read_plain(cells)
        if values is None:
            texts = list(map(_bare_number, cells, itertools.cycle(self._units)))
            self._marks.update(filter(None, map(_evident_mark, texts)))
            values = np.array([self._read_one(text, index) for index, text in enumerate(texts)])
        return values

    def _read_plain(self, cells: list[str]) -> Array | None:
        """The fast way, for cells that all keep to a decimal mark that is beyond doubt."""
        joined = "".join(cells)
        mark = self._decimal or ("," if "," in self._marks else ".")
        if "_" in joined or ("," if mark == "." else ".") in joined or not joined.isascii():
            return None
        with contextlib.suppress(ValueError):
            values = np.array(cells if mark == "." else [cell.replace(",", ".") for cell in cells], float)
            if (np.abs(values) <= LARGEST).all():
                if not self._marks and any(_evident_mark(cell.strip()) for cell in cells):
                    self._marks.add(mark)
                # Between semicolons, 1.250 may well be a thousand and a quarter.
                if self._marks or self._decimal or self._delimiter != ";" or "." not in joined:
                    return values
        return None

    def _read_one(self, text: str, index: int) -> float:
        if not text:
            raise CellError(index, "the cell is empty. Give a number, or remove the row.")
        if not is_number(text):
            hint = " A unit goes in the header, as in x [mm]." if _UNIT.fullmatch(text) else ""
            raise CellError(index, f"{text[:40]!r} is not a number.{hint}")
        mark = self._decimal or _evident_mark(text) or self._likely_mark(text, index)
        other = "," if mark == "." else "."
        if (other in text and not _GROUPED[mark].fullmatch(text)) or text.count(mark) > 1:
            raise CellError(index, f"{text[:40]!r} is not a number with {mark!r} for decimals.")
        try:
            value = float(re.sub(f"[{other} '’]", "", text).replace(mark, "."))
        except ValueError:
            raise CellError(index, f"{text[:40]!r} is not a number.") from None
        if abs(value) > LARGEST:
            raise CellError(index, f"{text[:40]} is larger than {LARGEST:g}, the most that qpik takes.")
        return value

    def _likely_mark(self, text: str, index: int) -> str:
        if not _AMBIGUOUS.fullmatch(text):
            return "."
        mark = text[-4]
        usual = (mark == ",") == (self._delimiter == ";")
        if self._marks == {mark} or (usual and not self._marks):
            return mark
        whole = text.replace(mark, "")
        raise CellError(
            index,
            f"{text!r} could be {whole} or {int(whole) / 1000:g}. Say which mark is for decimals, "
            "with --decimal point or --decimal comma.",
        )


def _evident_mark(text: str) -> str | None:
    """Return a number's decimal mark, if it shows one that cannot be a mark of thousands."""
    place = max(text.rfind("."), text.rfind(","))
    if place < 0 or _AMBIGUOUS.fullmatch(text):
        return None
    mark = text[place]
    return mark if text.count(mark) == 1 else "," if mark == "." else "."
