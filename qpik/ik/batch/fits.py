"""Fits as callers ask for them: one target, or a clip of them in one compiled call."""

import math
import threading
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import PerJoint, as_floats, copy_into
from qpik.compiled import (
    Array,
    Hooks,
    Struct,
    Vector,
    call,
    call_all,
    compile_kernel,
    inline,
    link,
    python_hook,
)
from qpik.errors import InputError
from qpik.ik.batch.chunks import (
    Answers,
    Feed,
    Queries,
    new_answers,
    new_feed,
    place_target,
    read_queries,
    read_statuses,
    record_answer,
)
from qpik.ik.fit.rates import Rates, bound_row, new_rates, take_row
from qpik.ik.fit.step import Fit
from qpik.ik.results import FIELDS, FitPath, FitResult, blank_results, find_cuts
from qpik.ik.search.loop import Search
from qpik.ik.workspace import Workspace
from qpik.qp.problem import copy_vector
from qpik.qp.targets import ArrayTarget, Target
from qpik.qp.weights import apply_weights, as_weights
from qpik.status import BAD_INPUT, INFEASIBLE, SOLVED, STATUSES

# In 1/rad²: a leap of 0.3 rad between two targets must lower the cost by about 1%.
SMOOTHING = 0.12
# Iterations between two chances for Ctrl-C.
_INTERRUPT_PERIOD = 256


def fit_once(workspace: Workspace, target: Any, q0: ArrayLike, weights: Any) -> FitResult:
    search = workspace.search
    formulation = workspace.formulation
    fit, entry = workspace.fitter
    factors = formulation.stack.factors
    is_weighted = weights is not None
    if is_weighted:
        factors[:] = as_weights(weights, len(factors))
    given = formulation.per_task(target, "target")
    for task, (name, slot) in enumerate(formulation.targets.items()):
        if given[task] is None and isinstance(slot, ArrayTarget):
            factors[task] = 0.0
            is_weighted = True
        else:
            slot.write(given[task], name)
    copy_into(formulation.q, q0, "q0")
    _start_clock(workspace)
    fit.smoothing = 0.0
    fit.follows = False
    compile_kernel(_run)(entry, search)
    if search.status == BAD_INPUT:
        formulation.refuse_input("q0")
    if is_weighted:
        _forget_weights(workspace)
    return FitResult(
        search.best.copy(),
        search.status == SOLVED,
        STATUSES[search.status],
        search.position_error,
        search.rotation_error,
        search.iterations,
        search.searches,
        search.task_errors.copy(),
        fit.cost,
    )


def fit_clip(
    workspace: Workspace,
    clip: Queries,
    *,
    max_move: PerJoint | None,
    smoothing: float,
    dt: float | None,
    before: Array | None = None,
) -> FitPath:
    """Fit each target from the answer before it. `before` has the rows of a path that the clip continues."""
    assert clip.q0 is not None
    search = workspace.search
    fit, entry = workspace.fitter
    results = blank_results(clip.size, workspace.robot.dof, len(clip.targets))
    answers = new_answers(workspace, results)
    feed = new_feed(workspace, clip)

    def prepare() -> None:
        place_target(workspace, clip, feed.index)
        _start_clock(workspace)

    needs_python = workspace.formulation.calls_python or workspace.settings.timeout is not None
    workspace.cap_moves(max_move)
    fit.smoothing = smoothing
    search.best[:] = clip.q0[0]
    run = _Clip(
        entry=entry,
        prepare=link([python_hook(prepare)] if needs_python else []),
        fit=fit,
        capped=search.starts.capped,
        continues=before is not None,
        cost=np.zeros(clip.size),
        interruptible=threading.current_thread() is threading.main_thread(),
    )
    compile_kernel(_fit_all)(run, search, feed, answers)
    if dt is not None:
        workspace.cap_moves(max_move)
        earlier = results.q[:0] if before is None else before
        rates = new_rates(workspace.robot, workspace.constraints, search.starts, results.q, earlier, dt)
        workspace.cap_moves(math.inf)
        compile_kernel(_limit_rates)(run, rates, search, feed, answers)
        search.starts.lowest[:] = rates.lowest
        search.starts.highest[:] = rates.highest
    read_statuses(answers, results)
    workspace.cap_moves(None)
    if clip.weights is not None:
        _forget_weights(workspace)
    return FitPath(
        **{name: getattr(results, name) for name in FIELDS}, cuts=find_cuts(results, {}), cost=run.cost
    )


def _start_clock(workspace: Workspace) -> None:
    if workspace.settings.timeout is not None:
        workspace.deadline = time.perf_counter() + workspace.settings.timeout


def _forget_weights(workspace: Workspace) -> None:
    """Leave the tasks as they were built, for the next query."""
    formulation = workspace.formulation
    formulation.stack.factors[:] = 1.0
    compile_kernel(apply_weights)(workspace.fitter[0].weights, formulation.stack, formulation.context)


def read_clips(workspace: Workspace, clips: Any, q0: ArrayLike, weights: Any) -> list[Queries]:
    """Take a caller's clips and starts. A fault in any of them is raised now, before the long work."""
    listed = Target().stack(clips, "clips")
    dof = workspace.robot.dof
    starts = as_floats(q0, "q0")
    if starts.shape not in ((dof,), (len(listed), dof)):
        raise InputError(f"q0 must have shape ({dof},) or ({len(listed)}, {dof}); got {starts.shape}.")
    weighted = [None] * len(listed) if weights is None else Target().stack(weights, "weights")
    if len(weighted) != len(listed):
        raise InputError(
            f"weights must have an entry for each of the {len(listed)} clips; got {len(weighted)}."
        )
    read = []
    for index, start in enumerate(np.broadcast_to(starts, (len(listed), dof))):
        try:
            read.append(
                read_queries(workspace, listed[index], start.copy(), weights=weighted[index], of_fit=True)
            )
        except InputError as error:
            raise InputError(f"In clips[{index}]: {error}") from None
    return read


def compile_fits(workspace: Workspace) -> None:
    """Compile now, so that threads do not all do so at once."""
    _ = workspace.fitter, compile_kernel(_fit_all)


class _Clip(Struct):
    entry: Hooks
    prepare: Hooks  # What Python has to do before each row.
    fit: Fit
    capped: bool
    continues: bool
    cost: Vector
    interruptible: bool  # Only the main thread gets Ctrl-C. Another would wait for the interpreter's lock.
    iterations: int = 0  # Since the last chance for Ctrl-C.


def _run(entry: Hooks, search: Search) -> None:
    call(entry, 0, search)


def _fit_all(clip: _Clip, search: Search, feed: Feed, answers: Answers) -> None:
    for index in range(feed.size):
        if answers.stop[0]:
            return
        search.starts.capped = clip.capped and (clip.continues or index > 0)
        _fit_row(clip, search, feed, answers, index, search.best)


def _limit_rates(clip: _Clip, rates: Rates, search: Search, feed: Feed, answers: Answers) -> None:
    """Fit again each row that the limits on rates leave no room for."""
    for index in range(feed.size):
        if answers.stop[0]:
            return
        for guided in (True, False):  # A constraint may need more room than the guides leave.
            if bound_row(rates, index, search.starts, guided) and guided:
                break
            iterations = answers.iterations[index]
            _fit_row(clip, search, feed, answers, index, rates.guide[index])
            answers.iterations[index] += iterations
            if search.status != INFEASIBLE:
                break
        take_row(rates, answers.q[index])


@inline
def _fit_row(clip: _Clip, search: Search, feed: Feed, answers: Answers, index: int, start: Vector) -> None:
    feed.index = index
    call_all(feed.columns, feed)
    call_all(clip.prepare, feed)
    copy_vector(start, search.pipeline.context.kinematics.q)
    clip.fit.follows = clip.continues or index > 0
    call(clip.entry, 0, search)
    record_answer(search, answers, index)
    clip.cost[index] = clip.fit.cost
    clip.iterations += search.iterations + 1
    if clip.interruptible and clip.iterations >= _INTERRUPT_PERIOD:
        call(search.clock, 0, search)  # It runs Python, which raises a pending KeyboardInterrupt.
        clip.iterations = 0
