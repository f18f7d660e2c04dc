"""Sharing among the cores the kernels that one solver needs."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

from qpik.compiled.kernels import cache_of, compile_fully, is_ready, logger
from qpik.compiled.progress import compiling
from qpik.compiled.workers import Kernel, Workers, most_processes

_KERNELS_FOR_EACH_WORKER = 4  # A worker takes about as long to start as a few kernels take to compile.


class Postponed:
    """Kernels that are not needed at once, and what to do when they are compiled."""

    def __init__(self) -> None:
        self._workers: Workers | None = None
        self._afterwards: list[Callable[[], None]] = []

    def add(self, function: Kernel, afterwards: Callable[[], None]) -> None:
        workers = self._workers = self._workers or Workers()
        workers.submit(function)
        self._afterwards.append(afterwards)
        if workers.count < min(most_processes() - 1, len(workers.results) // _KERNELS_FOR_EACH_WORKER):
            with contextlib.suppress(OSError):  # Where no process can start, this one does the work.
                workers.start_one()

    def finish(self) -> None:
        """Compile what no worker has begun, and wait for the rest."""
        if workers := self._workers:
            while (function := workers.take()) is not None:
                compile_fully(function)
            for function, result in workers.results.items():
                with compiling(function):
                    if not result.result():  # After a failure, it is compiled here, where the error shows.
                        logger.info("compiling %s", function.__name__)
            self.abandon()
        while self._afterwards:
            self._afterwards[-1]()
            self._afterwards.pop()

    def abandon(self) -> None:
        workers, self._workers = self._workers, None
        if workers:
            workers.close()


_current: contextvars.ContextVar[Postponed | None] = contextvars.ContextVar("postponed", default=None)


@contextlib.contextmanager
def compiling_together() -> Iterator[None]:
    """Let `link` return before its hooks are compiled. They all are when the outermost block ends."""
    if _current.get() is not None:
        yield
        return
    postponed = Postponed()
    token = _current.set(postponed)
    try:
        yield
        postponed.finish()
    finally:
        _current.reset(token)
        postponed.abandon()


def is_postponing() -> bool:
    """Tell whether hooks that have been linked may not be compiled yet."""
    return _current.get() is not None


def postponed_for(function: Kernel) -> Postponed | None:
    """Return where to postpone `function`, if it has to be compiled and a worker could do that."""
    postponed = _current.get()
    if postponed is None or is_ready(function) or not function.__module__.startswith("qpik."):
        return None
    return postponed if most_processes() > 1 and cache_of(function).is_writable else None
