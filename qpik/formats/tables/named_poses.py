"""Tables with several poses in a row. Each title is a pose's name and then one of a pose table's titles."""

import re
from collections.abc import Mapping, Sequence

from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.tables.header import Schema
from qpik.formats.tables.poses import POSITION, PoseColumns, as_targets
from qpik.formats.tables.reader import Block, TableReader

# What may stand between two words of a title, or between the name and the rest.
_GAP = r"[\W_]*"


class NamedPoseColumns(Schema):
    """`oriented` tells, for each pose's name, whether its orientation is needed."""

    largest_radians = PoseColumns.largest_radians

    def __init__(self, oriented: Mapping[str, bool]) -> None:
        self._pose, self._oriented = PoseColumns(), oriented
        self.units = {f"{name}.{part}": unit for name in oriented for part, unit in self._pose.units.items()}
        self.required = tuple(f"{name}.{part}" for name in oriented for part in POSITION)
        self._prefixes = {
            name: re.compile(
                _GAP + _GAP.join(map(re.escape, re.split(r"[\W_]+", name))) + _GAP, re.IGNORECASE
            )
            for name in sorted(oriented, key=len, reverse=True)  # "hand_tip" is tried before "hand".
        }

    def recognise(self, title: str) -> str | None:
        if title in self.units:
            return title
        for name, prefix in self._prefixes.items():
            # The name must be all that comes before, or "hand" would claim "hand_tip_position_x".
            if (start := prefix.match(title)) and (part := self._part(title[start.end() :])):
                return f"{name}.{part}"
        return None

    def _part(self, rest: str) -> str | None:
        plain = re.sub(r"(?i)^(pose|transform)[\W_]*", "", rest)
        stray = re.match(r"(?i).+(position|translation|quaternion|orientation)", plain)
        return None if stray else self._pose.recognise(rest)

    def choose(self, found: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
        chosen: list[str] = []
        for name, oriented in self._oriented.items():
            parts = [column.rpartition(".")[2] for column in found if column.rpartition(".")[0] == name]
            try:
                parts = list(self._pose.choose(parts, []) if oriented else POSITION)
            except InputError as error:
                raise InputError(f"for {name!r}, {error}") from None
            if oriented and len(parts) == len(POSITION):
                raise InputError(
                    f"it has no orientation for {name!r}, which its task needs. Add {name}.qx, qy, qz, qw, "
                    f"or {name}.roll, pitch and yaw; or give the task orientation_cost = 0."
                )
            chosen += [f"{name}.{part}" for part in parts]
        return tuple(chosen)

    def assume(self, count: int) -> tuple[str, ...]:
        raise InputError(
            f"it has {count} columns and no header. Add one with titles such as {self.required[0]}, or name "
            "the columns with --columns."
        )


def read_named_targets(table: TableReader, block: Block) -> dict[str, Array]:
    """Return each name's (N, 4, 4) poses, or its (N, 3) positions if no orientation is read."""
    owners, _, parts = zip(*(column.rpartition(".") for column in table.names), strict=True)
    targets = {}
    for name in dict.fromkeys(owners):
        own = slice(first := owners.index(name), first + owners.count(name))
        targets[name] = as_targets(
            Block(block.values[:, own], block.rows), parts[own], table.source, f"{name}."
        )
    return targets
