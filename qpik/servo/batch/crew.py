"""Sharing a batch's robots among threads. The calling thread works too."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait

from qpik.servo.batch.turns import Worker

# A thread takes about as long to wake as this many robots take to step.
FEWEST_ROBOTS = 32
# Robots differ in their work, and threads in their speed, so each takes several shares.
_SHARES_PER_WORKER = 4


class Crew:
    """Which worker takes a robot makes no difference to its answer."""

    def __init__(self, workers: Sequence[Worker], count: int) -> None:
        self._workers = workers
        shares = min(_SHARES_PER_WORKER * len(workers), count) if len(workers) > 1 else 1
        self._shares = [(count * share // shares, count * (share + 1) // shares) for share in range(shares)]
        self._process = -1
        self._running: list[Future[None]] = []

    def run(self) -> None:
        if self._process != os.getpid():  # A fork has none of its parent's threads.
            self._threads = ThreadPoolExecutor(len(self._workers), "qpik")
            self._process = os.getpid()
        shares = iter(self._shares)
        self._running = [self._threads.submit(_work, worker, shares) for worker in self._workers[1:]]
        try:
            _work(self._workers[0], shares)
        finally:
            self.finish()

    def finish(self) -> None:
        """Wait for the other threads. Ctrl-C may have ended the last wait."""
        started = [each for each in self._running if not each.cancel()]
        if started:
            wait(started)
        self._running = []
        for each in started:
            each.result()


def _work(worker: Worker, shares: Iterator[tuple[int, int]]) -> None:
    for first, end in shares:
        worker.run(first, end)
