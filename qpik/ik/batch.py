"""Spreading a batch's chunks over threads, or over a caller's executor."""

import contextlib
import functools
import itertools
import os
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from qpik.compiled import Flags
from qpik.errors import InputError
from qpik.ik.chunks import Queries, compile_chunks, solve_chunk
from qpik.ik.results import IKResults, blank_results, store
from qpik.ik.workspace import Workspace
from qpik.pool import Pool

Progress = bool | Callable[[int, int], object]
Submit = Callable[[Queries], "Future[IKResults]"]

# A chunk of 4,096 easy poses takes some tens of ms, which hides the cost of handing it out.
_SMALLEST_CHUNK, _LARGEST_CHUNK = 32, 4096
# Hard targets come in runs, so each worker gets many chunks.
_CHUNKS_PER_WORKER = 16
# Chunks that an executor holds at once, unless `workers` says that it can use more.
_IN_FLIGHT = 256
# In s. Some systems deliver Ctrl-C only between waits.
_WAIT = 0.1


def usable_cores() -> int:
    """Count the cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def solve_on_threads(
    workspaces: Pool[Workspace], queries: Queries, dof: int, workers: int, progress: Progress
) -> IKResults:
    """Answer the queries on `workers` threads. This one only waits, so Ctrl-C reaches it at once."""
    compile_chunks()
    stop = np.zeros(1, bool)
    solve = functools.partial(_solve_with, workspaces, stop)
    if queries.size <= _SMALLEST_CHUNK and progress is False:
        return solve(queries)
    with ThreadPoolExecutor(workers, "qpik") as threads:
        try:
            submit = functools.partial(threads.submit, solve)
            return _gather(submit, queries, dof, workers, 2 * workers, progress)
        finally:
            stop[0] = True


def solve_on_executor(
    executor: Any, make: Callable[[], Workspace], queries: Queries, dof: int, workers: int, progress: Progress
) -> IKResults:
    """Answer the queries on an executor, or on a Dask client's. Workers get `make` by pickle."""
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
    submit = functools.partial(executor.submit, functools.partial(solve_remote_chunk, recipe))
    return _gather(submit, queries, dof, workers, max(_IN_FLIGHT, 2 * workers), progress)


def solve_remote_chunk(recipe: bytes, queries: Queries) -> IKResults:
    """What an executor's worker runs."""
    return _solve_with(_workspaces_for(recipe), np.zeros(1, bool), queries)


@functools.lru_cache(maxsize=4)
def _workspaces_for(recipe: bytes) -> Pool[Workspace]:
    return Pool(pickle.loads(recipe))


def _solve_with(workspaces: Pool[Workspace], stop: Flags, queries: Queries) -> IKResults:
    workspace = workspaces.take()
    own, workspace.stop = workspace.stop, stop
    results = solve_chunk(workspace, queries)
    workspace.stop = own
    workspaces.give_back(workspace)
    return results


def _gather(
    submit: Submit, queries: Queries, dof: int, workers: int, in_flight: int, progress: Progress
) -> IKResults:
    total = queries.size
    size = min(max(total // (_CHUNKS_PER_WORKER * workers), _SMALLEST_CHUNK), _LARGEST_CHUNK)
    waiting = (slice(first, first + size) for first in range(0, total, size))
    results, done = blank_results(total, dof, len(queries.targets)), 0
    running: dict[Future[IKResults], slice] = {}
    try:
        with _reporter(progress, total) as report:
            while done < total:
                for rows in itertools.islice(waiting, in_flight - len(running)):
                    running[submit(queries.part(rows))] = rows
                for future in wait(running, _WAIT, FIRST_COMPLETED).done:
                    answers = future.result()
                    store(results, running.pop(future), answers)
                    done += len(answers)
                    report(done, total)
    finally:
        for future in running:
            future.cancel()
    return results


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
