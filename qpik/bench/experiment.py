"""What an experiment is given, and what it returns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import whole
from qpik.errors import InputError
from qpik.formats.config import Table
from qpik.formats.robot_table import read_robot
from qpik.model.robot import Robot

MOST_PROBLEMS = 10_000_000

Item = TypeVar("Item")


@dataclass(frozen=True)
class Setup:
    """An experiment's config, with the command's options already written into it.

    Read and check all of the config before the slow part, so that a mistake is reported at once.
    """

    config: Table
    seed: int = 0
    quiet: bool = True

    def robot(self) -> Robot:
        return read_robot(self.config)

    def problems(self, default: int) -> int:
        return self.config.get("problems", _problem_count, default)

    def rng(self) -> np.random.Generator:
        """Return a new generator. Every call gives the same stream, so methods can meet the same problems."""
        return np.random.default_rng(self.seed)

    def progress(self, items: Iterable[Item], label: str = "", total: int | None = None) -> Iterable[Item]:
        """Yield `items`, with a progress bar on standard error if that is a terminal."""
        from tqdm import tqdm

        bar: Iterable[Item] = tqdm(items, label, total, leave=False, disable=self.quiet or None)
        return bar


@dataclass(frozen=True)
class Report:
    """An experiment's results.

    Attributes:
        rows: The table. A cell is a string, a number, a flag, or None where there is no value.
        formats: Format specs for printing, such as ",.1f", by column. Floats default to ".4g".
        headings: Shorter headings for printing, by column. None keeps a column out of the printed table.
        notes: Lines to print under the table.
        data: Longer series, each written as NAME.csv: columns of one length, by name.
            A column of shape (N, k) becomes name_1 to name_k.
        plots: Functions that draw on an empty matplotlib `Figure`, each saved as NAME.png.
            They are called only when plots are wanted.
    """

    rows: Sequence[Mapping[str, Any]]
    formats: Mapping[str, str] = field(default_factory=dict)
    headings: Mapping[str, str | None] = field(default_factory=dict)
    notes: Sequence[str] = ()
    data: Mapping[str, Mapping[str, ArrayLike]] = field(default_factory=dict)
    plots: Mapping[str, Callable[[Any], None]] = field(default_factory=dict)


def _problem_count(value: object, name: str) -> int:
    count = whole(value, name, 1)
    if count > MOST_PROBLEMS:
        raise InputError(f"{name} must be at most {MOST_PROBLEMS:,}; got {count:,}.")
    return count
