"""Contenders in processes of their own, of which only one works at a time."""

import contextlib
import pickle
import subprocess
from collections.abc import Iterator
from typing import Any

import numpy as np

from comparison.contenders import Model
from comparison.environments import ROOT, interpreter
from comparison.options import Contender, Options

_ROUNDS = 20


class Remote:
    """A `Worker`, called by method name."""

    def __init__(self, contender: Contender, process: subprocess.Popen) -> None:
        self.contender, self._process = contender, process

    def __call__(self, *request: Any) -> Any:
        try:
            pickle.dump(request, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, BrokenPipeError):
            raise SystemExit(f"{self.contender.label} stopped; its error is above.") from None

    def build(self, model: Model) -> None:
        self("build", self.contender.function, model, self.contender.settings)


@contextlib.contextmanager
def started(contenders: list[Contender], options: Options) -> Iterator[list[Remote]]:
    """Start those of `contenders` that the options ask for."""
    with contextlib.ExitStack() as stack:
        remotes = []
        for contender in options.chosen(contenders):
            library, pipe = contender.library, subprocess.PIPE
            command = [interpreter(library), "-m", "comparison.worker", library, options.clock]
            process = subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=ROOT / "benchmarks")
            remotes.append(Remote(contender, stack.enter_context(process)))
        yield remotes


def in_turns(
    remotes: list[Remote], total: int, options: Options, *, least: int = 1
) -> Iterator[tuple[Remote, np.ndarray]]:
    """Deal out the problems' numbers in rounds, so that a change in the machine's speed hits all alike.

    A round has at least `least` problems.
    """
    rounds = max(1, min(_ROUNDS, total // least))
    hands = [np.array_split(np.arange(options.count(each.contender, total)), rounds) for each in remotes]
    for turn in range(rounds):
        for remote, hand in zip(remotes, hands, strict=True):
            if len(hand[turn]):
                yield remote, hand[turn]
