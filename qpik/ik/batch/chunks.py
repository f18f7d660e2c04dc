"""A run of queries, answered in one compiled call."""

from typing import Any, NamedTuple

import numpy as np

from qpik.checks import as_floats, require_finite
from qpik.compiled import (
    Array,
    Flags,
    Hook,
    Hooks,
    Indices,
    Matrices,
    Matrix,
    Struct,
    Vector,
    call,
    call_all,
    compile_kernel,
    inline,
    link,
)
from qpik.compiled.four_lanes import LANES
from qpik.errors import InputError
from qpik.ik.results import IKResults, blank_results, store
from qpik.ik.search.lanes.lockstep import Lockstep
from qpik.ik.search.loop import Search, run_search
from qpik.ik.search.starts import set_reference
from qpik.ik.workspace import Workspace
from qpik.qp.formulation import Pipeline, accept_input
from qpik.qp.problem import copy_vector
from qpik.qp.targets import ArrayTarget, Target, fill_gaps
from qpik.qp.weights import as_weights
from qpik.status import SOLVED, STATUSES

_STATUSES = np.array(STATUSES, object)


class Queries(NamedTuple):
    """N queries, checked and in qpik's own memory."""

    targets: tuple[Any, ...]  # For each task: an array of N targets, or a list if the task is in Python.
    q0: Array | None  # (N, dof), or (1, dof) for all.
    weights: Array | None = None  # Of a fit: (N, tasks).

    @property
    def size(self) -> int:
        return len(self.targets[0])

    def part(self, rows: slice) -> "Queries":
        q0 = self.q0 if self.q0 is None or len(self.q0) == 1 else self.q0[rows]
        return Queries(
            tuple(each[rows] for each in self.targets),
            q0,
            None if self.weights is None else self.weights[rows],
        )


def read_queries(
    workspace: Workspace, targets: Any, q0: Any, *, weights: Any = None, of_fit: bool = False
) -> Queries:
    """Take a caller's targets and starts. A fault in any of them is raised now, before the long work.

    Those of a fit may have weights, and None for a target.
    """
    formulation = workspace.formulation
    dof = workspace.robot.dof
    slots = list(formulation.targets.values())
    if len(slots) == 1:
        columns = [targets]
        names = ["targets"]
    else:
        names = [f"targets[:, {task}]" for task in range(len(slots))]
        if isinstance(targets, np.ndarray) and targets.ndim > 2 and targets.shape[1] == len(slots):
            columns = list(targets.swapaxes(0, 1))
        else:
            entries = enumerate(Target().stack(targets, "targets"))
            rows = [formulation.per_task(entry, f"targets[{index}]") for index, entry in entries]
            columns = [[row[task] for row in rows] for task in range(len(slots))]
    gaps = {}
    for task, (slot, column) in enumerate(zip(slots, columns, strict=True)):
        listed = of_fit and isinstance(slot, ArrayTarget) and isinstance(column, list | tuple)
        if listed and any(each is None for each in column):
            columns[task], gaps[task] = fill_gaps(column, slot.value)
    queries = Queries(tuple(map(lambda slot, *given: slot.stack(*given), slots, columns, names)), None)
    if gaps or weights is not None:
        factors = np.ones((queries.size, len(slots)))
        factors *= 1.0 if weights is None else as_weights(weights, len(slots), queries.size)
        for task, given in gaps.items():
            factors[:, task] *= given
        queries = queries._replace(weights=factors)

    refused = compile_kernel(_first_refused)(formulation.pipeline, new_feed(workspace, queries))
    if refused >= 0:
        for task in np.flatnonzero(formulation.stack.factors).tolist():
            slots[task].diagnose(f"targets[{refused}]" + (f"[{task}]" if len(slots) > 1 else ""))
        formulation.refuse_input("q0")
    formulation.stack.factors[:] = 1.0
    if q0 is None:
        return queries
    starts = as_floats(q0, "q0")
    if starts.shape not in ((dof,), (queries.size, dof)):
        raise InputError(f"q0 must have shape ({dof},) or ({queries.size}, {dof}); got {starts.shape}.")
    return queries._replace(q0=np.atleast_2d(require_finite(starts, "q0")))


def place_target(workspace: Workspace, queries: Queries, index: int) -> None:
    """Make one query's target the workspace's."""
    for (name, slot), stack in zip(workspace.formulation.targets.items(), queries.targets, strict=True):
        slot.write(stack[index], name)


def solve_chunk(workspace: Workspace, queries: Queries) -> IKResults:
    """Answer the queries in order, until `workspace.stop` is set."""
    results = blank_results(queries.size, workspace.robot.dof, len(queries.targets))
    if workspace.formulation.calls_python or workspace.settings.timeout is not None:
        for index in range(queries.size):
            if workspace.stop[0]:
                break
            place_target(workspace, queries, index)
            q0 = None if queries.q0 is None else queries.q0[index % len(queries.q0)]
            store(results, index, workspace.solve(q0))
        return results

    answers = new_answers(workspace, results)
    feed = new_feed(workspace, queries)
    if workspace.lockstep is not None:
        seeded = queries.q0 is not None
        compile_kernel(_search_each_once)(workspace.lockstep, workspace.search, feed, seeded, answers)
    compile_kernel(_answer_all)(workspace.search, feed, queries.q0 is not None, answers)
    read_statuses(answers, results)
    return results


def compile_chunks(workspace: Workspace) -> None:
    """Compile now, so that threads do not all do so at once."""
    if workspace.lockstep is not None:
        compile_kernel(_search_each_once)
    compile_kernel(_answer_all)


class Feed(Struct):
    columns: Hooks  # Each copies entry `index` of one input to the workspace.
    size: int
    index: int = 0


class _Column(Struct):
    source: Matrix  # One row for each query, or one for all.
    destination: Vector


class Answers(Struct):
    stop: Flags
    q: Matrix
    status: Indices
    position_error: Vector
    rotation_error: Vector
    iterations: Indices
    searches: Indices
    task_errors: Matrices


def new_answers(workspace: Workspace, results: IKResults) -> Answers:
    """Return `results` as kernels see them. `read_statuses` completes them afterwards."""
    return Answers(
        stop=workspace.stop,
        q=results.q,
        status=np.zeros(len(results), np.int64),
        position_error=results.position_error,
        rotation_error=results.rotation_error,
        iterations=results.iterations,
        searches=results.searches,
        task_errors=results.task_errors,
    )


def read_statuses(answers: Answers, results: IKResults) -> None:
    results.success[:] = answers.status == SOLVED
    results.status[:] = _STATUSES[answers.status]


def new_feed(workspace: Workspace, queries: Queries) -> Feed:
    formulation = workspace.formulation
    pairs = [(workspace.robot.home if queries.q0 is None else queries.q0, formulation.q)]
    for slot, stack in zip(formulation.targets.values(), queries.targets, strict=True):
        if isinstance(stack, np.ndarray):
            pairs.append((stack, slot.value))
    if queries.weights is not None:
        pairs.append((queries.weights, formulation.stack.factors))
    columns = (
        _Column(source=np.ascontiguousarray(stack).reshape(-1, value.size), destination=value.reshape(-1))
        for stack, value in pairs
    )
    return Feed(columns=link([Hook(_load, column) for column in columns]), size=queries.size)


def _load(column: _Column, feed: Feed) -> None:
    copy_vector(column.source[min(feed.index, len(column.source) - 1)], column.destination)


def _first_refused(pipeline: Pipeline, feed: Feed) -> int:
    for index in range(feed.size):
        feed.index = index
        call_all(feed.columns, feed)
        if not accept_input(pipeline):
            return index
    return -1


def _search_each_once(lockstep: Lockstep, search: Search, feed: Feed, seeded: bool, answers: Answers) -> None:
    """Run the first search of each query in a lane, and record those that succeed.

    Lanes do not affect each other, so each answer is the one that `run_search` gives.
    """
    q = search.pipeline.context.kinematics.q
    starts = search.starts
    search.seeded = seeded
    search.searches = 0
    lockstep.running = lockstep.solved = feed.index = 0
    while not answers.stop[0]:
        for lane in range(LANES):
            lockstep.lane = lane
            if lockstep.solved >> lane & 1:
                search.status = SOLVED
                search.searches = 1
                search.iterations = 0
                call(lockstep.leave, 0, search)
                record_answer(search, answers, lockstep.query[lane])
            if feed.index < feed.size and not lockstep.running >> lane & 1:
                call_all(feed.columns, feed)
                accept_input(search.pipeline)
                set_reference(starts, q)
                lockstep.query[lane] = feed.index
                search.searches = 0
                call(lockstep.enter, 0, search)
                feed.index += 1
        if not lockstep.running:
            return
        lockstep.solved = 0
        lockstep.awaited = lockstep.running
        call(lockstep.advance, 0, search)


def _answer_all(search: Search, feed: Feed, seeded: bool, answers: Answers) -> None:
    for index in range(feed.size):
        if answers.stop[0]:
            return
        if answers.searches[index] == 0:
            feed.index = index
            call_all(feed.columns, feed)
            run_search(search, seeded)
            record_answer(search, answers, index)


@inline
def record_answer(search: Search, answers: Answers, index: int) -> None:
    copy_vector(search.best, answers.q[index])
    answers.status[index] = search.status
    answers.position_error[index] = search.position_error
    answers.rotation_error[index] = search.rotation_error
    answers.iterations[index] = search.iterations
    answers.searches[index] = search.searches
    for task in range(len(search.task_errors)):
        copy_vector(search.task_errors[task], answers.task_errors[index, task])
