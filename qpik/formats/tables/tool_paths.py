"""Tables of poses that are one path, and are read whole."""

import re
import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning, listing
from qpik.formats.tables.poses import PoseColumns, read_targets
from qpik.formats.tables.reader import Block, TableReader

# Titles that say how a row is to be run, in other programs' tables.
_PROCESS_TITLE = re.compile(r"(?i)(speed|velocity|feed|blend|zone|wait|dwell)")


class ToolPathColumns(PoseColumns):
    def choose(self, found: Sequence[str], others: Sequence[str]) -> tuple[str, ...]:
        if unread := list(filter(_PROCESS_TITLE.match, others)):
            warnings.warn(
                f"Only the poses are read, and not {listing(unread)}. For a speed, a blend or a wait on each "
                "leg, write the program as a config.",
                QpikWarning,
                stacklevel=3,
            )
        return super().choose(found, [each for each in others if each not in unread])


def read_tool_path(table: TableReader, blocks: Iterable[Block]) -> Array:
    """Return all (N, 4, 4) poses, or (N, 3) positions if the table has no orientation."""
    parts = [read_targets(table, block) for block in blocks]
    if not parts:
        raise InputError(f"{table.source} has no rows of poses.")
    return np.concatenate(parts)
