"""Spreading a batch's chunks, or the clips of a fit, over threads, or over a caller's executor."""

import contextlib
import functools
import itertools
import os
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import numpy as np

from qpik.compiled import Flags
from qpik.errors import InputError
from qpik.ik.batch.chunks import Queries
from qpik.ik.workspace import Workspace
from qpik.pool import Pool

Progress = bool | Callable[[int, int], object]
Answer = TypeVar("Answer")
Work = Callable[[Workspace, Queries], Answer]

# A chunk of 4,096 easy poses takes some tens of ms, which hides the cost of handing it out.
_SMALLEST_CHUNK = 32
_LARGEST_CHUNK = 4096
# Hard targets come in runs, so each worker gets many chunks.
_CHUNKS_PER_WORKER = 16
# Chunks that an executor holds at once, unless `workers` says that it can use more.
_IN_FLIGHT = 256
# In s. Some systems deliver Ctrl-C only between waits.
_WAIT = 0.1


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def split_batch(queries: Queries, workers: int) -> list[slice]:
    """Return the rows of each chunk."""
    size = min(max(queries.size // (_CHUNKS_PER_WORKER * workers), _SMALLEST_CHUNK), _LARGEST_CHUNK)
    return [slice(first, first + size) for first in range(0, queries.size, size)]


def run_on_threads(
    workspaces: Pool[Workspace], work: Work[Answer], jobs: Sequence[Queries], workers: int, progress: Progress
) -> Generator[tuple[int, Answer], None, None]:
    """Yield each job's index and answer, from `workers` threads. This one only waits, for Ctrl-C."""
    stop = np.zeros(1, bool)
    run = functools.partial(_run_with, workspaces, stop, work)
    if len(jobs) == 1 and jobs[0].size <= _SMALLEST_CHUNK and progress is False:
        yield 0, run(jobs[0])
        return
    with ThreadPoolExecutor(workers, "qpik") as threads:
        try:
            yield from _gather(functools.partial(threads.submit, run), jobs, 2 * workers, progress)
        finally:
            stop[0] = True


def run_on_executor(
    executor: Any,
    make: Callable[[], Workspace],
    work: Work[Answer],
    jobs: Sequence[Queries],
    workers: int,
    progress: Progress,
) -> Generator[tuple[int, Answer], None, None]:
    """Likewise on an executor, or on a Dask client's. Workers get `make` and `work` by pickle."""
    if not isinstance(executor, type) and hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise InputError(
            f"executor must be a concurrent.futures.Executor or a Dask Client; got {executor!r}."
        )
    try:
        recipe = pickle.dumps(make)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"An executor gets this IK by pickle, which failed: {error}. "
            "Define your own terms and backend at the top level of a module."
        ) from error
    submit = functools.partial(executor.submit, functools.partial(run_remote_job, recipe, work))
    return _gather(submit, jobs, max(_IN_FLIGHT, 2 * workers), progress)


def run_remote_job(recipe: bytes, work: Work[Answer], queries: Queries) -> Answer:
    """What an executor's worker runs."""
    return _run_with(_workspaces_for(recipe), np.zeros(1, bool), work, queries)


@functools.lru_cache(maxsize=4)
def _workspaces_for(recipe: bytes) -> Pool[Workspace]:
    return Pool(pickle.loads(recipe))


def _run_with(workspaces: Pool[Workspace], stop: Flags, work: Work[Answer], queries: Queries) -> Answer:
    workspace = workspaces.take()
    own = workspace.stop
    workspace.stop = stop
    answer = work(workspace, queries)
    workspace.stop = own
    workspaces.give_back(workspace)
    return answer


def _gather(
    submit: Callable[[Queries], "Future[Answer]"], jobs: Sequence[Queries], in_flight: int, progress: Progress
) -> Generator[tuple[int, Answer], None, None]:
    waiting = enumerate(jobs)
    left = len(jobs)
    done = 0
    total = sum(job.size for job in jobs)
    running: dict[Future[Answer], int] = {}
    try:
        with _reporter(progress, total) as report:
            while left:
                for index, job in itertools.islice(waiting, in_flight - len(running)):
                    running[submit(job)] = index
                for future in wait(running, _WAIT, FIRST_COMPLETED).done:
                    index = running.pop(future)
                    yield index, future.result()
                    left = left - 1
                    done = done + jobs[index].size
                    report(done, total)
    finally:
        for future in running:
            future.cancel()


@contextlib.contextmanager
def _reporter(progress: Progress, total: int) -> Iterator[Callable[[int, int], object]]:
    if callable(progress):
        yield progress
    elif progress:
        from tqdm import tqdm

        with tqdm(total=total, unit=" targets", unit_scale=True) as bar:
            yield lambda done, _: bar.update(done - bar.n)
    else:
        yield lambda done, total: None
