"""Tables of timed joint positions, perhaps with velocities and accelerations."""

import json
import re
import reprlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpik.checks import LARGEST
from qpik.compiled import Array
from qpik.errors import InputError, listing
from qpik.formats.files import explaining, open_bytes
from qpik.formats.tables.cells import tidy
from qpik.formats.tables.header import Column, Hints
from qpik.formats.tables.joints import JointColumns
from qpik.formats.tables.reader import TableReader
from qpik.formats.tables.writer import VERSION, plain_text
from qpik.formats.units import unit_named
from qpik.model.robot import Robot

TIME = "t"

_RATES = ("velocity", "acceleration")
_TIME_TITLE = re.compile(r"(t|time|timestamp|time[ _]from[ _]start)([ _](s|sec|seconds))?|seconds", re.I)
_RATE_TITLE = re.compile(r"(.*?)[\s_:./-]*(vel(?:ocity)?|acc(?:el|eleration)?)", re.I)
_TIME_UNITS = {
    "s": 1.0,
    "sec": 1.0,
    "secs": 1.0,
    "second": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "μs": 1e-6,
}
# What follows the unit of a position in that of each rate.
_PER_SECOND = {"velocity": r"/(s|sec)", "acceleration": r"/(s|sec)(²|\^?2|/s)"}


class Samples(NamedTuple):
    """In s, and rad or m."""

    times: Array
    q: Array
    qd: Array | None
    qdd: Array | None


def timed_titles(joints: Sequence[str]) -> list[str]:
    """Return the columns that qpik writes."""
    return [TIME, *joints, *(f"{joint}_{rate}" for rate in _RATES for joint in joints)]


class _TimedColumns(JointColumns):
    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        self.joints = robot.joint_names
        self.required = (TIME, *self.joints)
        self.units = dict.fromkeys(timed_titles(self.joints)) | self.units

    def recognise(self, title: str) -> str | None:
        if joint := super().recognise(title):
            return joint
        if (parts := _RATE_TITLE.fullmatch(title)) and (joint := super().recognise(parts[1])):
            return f"{joint}_{_RATES[parts[2][0] in 'aA']}"
        return TIME if _TIME_TITLE.fullmatch(title) else None

    def choose(self, found: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
        chosen = self.required
        for index, rate in enumerate(_RATES):
            if any(f"{joint}_{each}" in found for joint in self.joints for each in _RATES[index:]):
                chosen += tuple(f"{joint}_{rate}" for joint in self.joints)
        if missing := [name for name in chosen if name not in found]:
            raise InputError(
                f"it has some rates, but no column {listing(missing)}. Add those, or remove the rest."
            )
        return chosen

    def assume(self, count: int) -> tuple[str, ...]:
        raise InputError(f"it has no header that names the columns {listing(self.required)}. Add one.")

    def factor(self, column: Column, columns: Sequence[Column]) -> float:
        """Return what turns a time or a rate into SI. A rate with no unit has its joint's, per second."""
        spelling = column.spelling and tidy(column.spelling).replace(" ", "").casefold()
        if column.name in self.joints:
            return 1.0
        if column.name == TIME:
            if spelling and spelling not in _TIME_UNITS:
                raise InputError(f"the time is in {column.spelling!r}. Give it in s, ms or us.")
            return _TIME_UNITS[spelling or "s"]
        joint, _, rate = column.name.rpartition("_")
        units = self.units[joint]
        if not spelling or units is None:
            return next(each.scale for each in columns if each.name == joint)
        if not (parts := re.fullmatch(f"([^/]+){_PER_SECOND[rate]}", spelling)):
            example = next(iter(units)) + ("/s" if rate == "velocity" else "/s²")
            raise InputError(
                f"column {column.name!r} is in {column.spelling!r}. Give a unit such as {example}."
            )
        return units[unit_named(parts[1], units)]


def read_timed(path: Path, robot: Robot) -> Samples:
    """Read a CSV table, or the JSON that qpik writes."""
    if TIME in robot.joint_names:
        raise InputError(f"A joint is named {TIME!r}, as the column of times is. Rename the joint.")
    schema = _TimedColumns(robot)
    with open_bytes(path) as file, explaining("read", path):
        if path.suffix.lower() == ".json":
            values, rows = _read_json(file.read(), str(path), schema)
        else:
            table = TableReader(file, str(path), schema, Hints())
            try:
                factors = [schema.factor(column, table.columns) for column in table.columns]
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            blocks = list(table.blocks())
            values = (
                np.concatenate([np.zeros((0, len(factors))), *(each.values for each in blocks)]) * factors
            )
            rows = [row for block in blocks for row in block.rows]
    if not rows:
        raise InputError(f"{path} has no rows of numbers. A trajectory needs at least one.")
    if len(stalls := np.flatnonzero(np.diff(values[:, 0]) <= 0)):
        before, now = values[stalls[0] : stalls[0] + 2, 0]
        raise InputError(
            f"{path}, row {rows[stalls[0] + 1]}: times must rise, but {now:g} s follows {before:g} s."
        )
    q, qd, qdd, *_ = *np.hsplit(values[:, 1:], values[0, 1:].size // robot.dof), None, None
    assert q is not None
    return Samples(values[:, 0], q, qd, qdd)


def _read_json(content: bytes, source: str, schema: _TimedColumns) -> tuple[Array, list[int]]:
    try:
        document: Any = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON: {error}.") from None
    rows = document.get("rows") if isinstance(document, dict) else None
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
        raise InputError(
            f'{source} must hold {{"version": {VERSION}, "rows": […]}}, with an object for each row.'
        )
    if document.get("version") != VERSION:
        raise InputError(
            f"{source} has version {document.get('version')!r}, and this qpik reads version {VERSION}. "
            "If a later qpik wrote it, upgrade."
        )
    try:
        names = schema.choose([*schema.required, *(rows[0] if rows else ())], ())
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    values = np.zeros((len(rows), len(names)))
    for index, row in enumerate(rows):
        if missing := [plain_text(name) for name in names if name not in row]:
            raise InputError(f"{source}, row {index + 1} has no {listing(missing)}.")
        for column, name in enumerate(names):
            if type(row[name]) not in (int, float) or not abs(row[name]) <= LARGEST:
                place = f"{source}, row {index + 1}, {plain_text(name)}"
                raise InputError(f"{place}: {reprlib.repr(row[name])} is not a number within ±{LARGEST:g}.")
            values[index, column] = row[name]
    return values, list(range(1, len(rows) + 1))
