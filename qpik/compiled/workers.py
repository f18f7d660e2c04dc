"""Compiling in other processes, which hand their work over through the disk cache.

numba holds one lock while it compiles, so threads would not help. `multiprocessing` would fork the user's
threads, or run the user's script again.
"""

import contextlib
import os
import pkgutil
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import numba

from qpik.compiled.kernels import compile_fully, size_of
from qpik.compiled.progress import name_of

Kernel = Callable[..., Any]


def most_processes() -> int:
    """Return how many processes may compile at once. `NUMBA_NUM_THREADS` sets it."""
    # In a frozen or embedding program, the executable would start that program again.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    return int(numba.config.NUMBA_NUM_THREADS) if is_python else 1


class Workers:
    """A queue of kernels, the largest first, and the processes that take from it. `close` ends them."""

    def __init__(self, variables: Mapping[str, str] | None = None) -> None:
        self.results: dict[Kernel, Future[str]] = {}  # Each gives why it failed, or "".
        self._variables = dict(variables or {})
        self._waiting: queue.PriorityQueue[tuple[int, str, Any]] = queue.PriorityQueue()
        self._started: list[tuple[subprocess.Popen[str], threading.Thread]] = []

    @property
    def count(self) -> int:
        return len(self._started)

    def submit(self, function: Kernel) -> None:
        if function not in self.results:
            self.results[function] = Future()
            self._waiting.put((-size_of(function), name_of(function), function))

    def take(self) -> Kernel | None:
        """Return a kernel that no worker has begun, for the caller to compile, or None."""
        try:
            function: Kernel = self._waiting.get_nowait()[2]
        except queue.Empty:
            return None
        del self.results[function]
        return function

    def start_one(self) -> None:
        # The worker must find the same sources and the same cache as this process.
        path = os.pathsep.join(os.path.abspath(each) for each in sys.path)
        shared = {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(numba.config.CACHE_DIR)}
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as workers; workers.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | shared | self._variables,
            text=True,
            errors="replace",
            bufsize=1,
        )
        feeder = threading.Thread(target=self._feed, args=(process,), name="qpik compiling", daemon=True)
        self._started.append((process, feeder))
        feeder.start()

    def close(self) -> None:
        for number, (process, _) in enumerate(self._started):
            process.kill()  # Files reach the cache by being renamed, so none is left half written.
            self._waiting.put((-sys.maxsize, str(number), None))
        for process, feeder in self._started:
            feeder.join()
            with contextlib.suppress(OSError), process:  # This closes its pipes.
                pass

    def _feed(self, process: Any) -> None:
        _reply(process)  # Until it has started, whoever is free should get the work.
        while (function := self._waiting.get()[2]) is not None:
            with contextlib.suppress(OSError):
                print(name_of(function), file=process.stdin)
            self.results[function].set_result(_reply(process))


_REPLY = "qpik:"  # Other lines are not ours. A site's start-up script may print, for one.


def _reply(process: Any) -> str:
    replies = (line.removeprefix(_REPLY).strip() for line in process.stdout if line.startswith(_REPLY))
    return next(replies, "its process ended, perhaps for lack of memory")


def serve() -> None:
    """Compile each kernel that is named on standard input, and reply with a line."""
    print(_REPLY, flush=True)
    for name in sys.stdin:
        try:
            compile_fully(pkgutil.resolve_name(":".join(name.strip().rsplit(".", 1))))
        except Exception as error:
            print(_REPLY, *f"{type(error).__name__}: {error}".split(), flush=True)
        else:
            print(_REPLY, flush=True)
