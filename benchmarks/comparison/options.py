"""What the command line asks of every section."""

import math
from pathlib import Path
from typing import NamedTuple


class Contender(NamedTuple):
    """A row of a table: `function` in `contenders/{library}.py`, called with a model and `settings`."""

    label: str
    library: str
    function: str
    settings: dict = {}  # noqa: RUF012 - Never written to.
    share: float = 1.0  # A slow one takes only this first share of the problems.


class Options(NamedTuple):
    scratch: Path
    peers: list[str]
    problems: int | None = None
    whole: bool = False
    seed: int = 0
    clock: str = "wall"

    def chosen(self, contenders: list[Contender]) -> list[Contender]:
        return [each for each in contenders if each.library in ("qpik", *self.peers)]

    def count(self, contender: Contender, total: int) -> int:
        return total if self.whole else math.ceil(contender.share * total)
