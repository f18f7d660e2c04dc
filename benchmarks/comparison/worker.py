"""Runs in a peer's environment: builds contenders and times them, on requests pickled to standard input."""

import gc
import importlib
import os
import pickle
import sys
import time

import numpy as np


class Worker:
    def __init__(self, library: str, clock: str) -> None:
        self.module = importlib.import_module(f"comparison.contenders.{library}")
        self.clock = {"wall": time.perf_counter_ns, "cpu": time.process_time_ns}[clock]
        self.clock_cost = np.median([-self.clock() + self.clock() for _ in range(10_000)])

    def build(self, function: str, model, settings: dict) -> None:
        self.contender = getattr(self.module, function)(model, **settings)

    def solve(self, targets: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the answers, NaN where none is claimed, and the time of each in µs."""
        convert, solve, read = self.contender
        clock, answers, times = self.clock, np.full(starts.shape, np.nan), []
        for row, arguments in enumerate(list(map(convert, targets, starts))):
            start = clock()
            result = solve(*arguments)
            times.append(clock() - start)
            if (q := read(result)) is not None:
                answers[row] = q
        return answers, self._microseconds(times)

    def begin(self, q: np.ndarray, targets: np.ndarray) -> None:
        self.q, self.tick = q, self.contender(q, targets)

    def advance(self, ticks: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions after each tick, and the time of each in µs."""
        clock, tick, q = self.clock, self.tick, self.q
        path, times = np.empty((ticks, len(q))), []
        for row in range(ticks):
            start = clock()
            q = tick(q)
            times.append(clock() - start)
            path[row] = q
        self.q = q
        return path, self._microseconds(times)

    def move(self, q: np.ndarray, targets: np.ndarray, ticks: int) -> tuple[np.ndarray, np.ndarray]:
        self.begin(q, targets)
        return self.advance(ticks)

    def _microseconds(self, times: list[int]) -> np.ndarray:
        return (np.array(times) - self.clock_cost) / 1000


def main() -> None:
    # Some libraries print, which must not land among the replies.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    worker = Worker(*sys.argv[1:])
    gc.freeze()  # Or each collection would walk all that the library imported.
    while sys.stdin.buffer.peek(1):
        method, *arguments = pickle.load(sys.stdin.buffer)
        pickle.dump(getattr(worker, method)(*arguments), replies)
        replies.flush()
    os._exit(0)  # Some libraries report what `gc.freeze` kept as a leak, at a normal exit.


if __name__ == "__main__":
    main()
