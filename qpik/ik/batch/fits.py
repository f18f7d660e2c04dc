"""Fits as callers ask for them: one target, or a clip of them in one compiled call."""

import threading
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import PerJoint, as_floats, copy_into
from qpik.compiled import Hooks, Struct, Vector, call, call_all, compile_kernel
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
from qpik.ik.fit.step import Fit
from qpik.ik.results import FIELDS, FitPath, FitResult, blank_results, find_cuts, store
from qpik.ik.search.loop import Search
from qpik.ik.workspace import Workspace
from qpik.qp.problem import copy_vector
from qpik.qp.targets import Target
from qpik.status import BAD_INPUT, SOLVED, STATUSES

# In 1/rad²: a leap of 0.3 rad between two targets must lower the cost by about 1%.
SMOOTHING = 0.12
# Iterations between two chances for Ctrl-C.
_INTERRUPT_PERIOD = 256


def fit_once(
    workspace: Workspace, q0: ArrayLike, smoothing: float = 0.0, *, follows: bool = False
) -> FitResult:
    """Fit the target that is in place."""
    search = workspace.search
    fit, entry = workspace.fitter
    copy_into(workspace.formulation.q, q0, "q0")
    if workspace.settings.timeout is not None:
        workspace.deadline = time.perf_counter() + workspace.settings.timeout
    fit.smoothing = smoothing
    fit.follows = follows
    compile_kernel(_run)(entry, search)
    if search.status == BAD_INPUT:
        workspace.formulation.refuse_input("q0")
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
    continues: bool = False,
) -> FitPath:
    """Fit each target from the answer before it. If the clip `continues` one, its q0 is such an answer."""
    assert clip.q0 is not None
    search = workspace.search
    fit, entry = workspace.fitter
    results = blank_results(clip.size, workspace.robot.dof, len(clip.targets))
    cost = np.zeros(clip.size)
    workspace.cap_moves(max_move)
    capped = search.starts.capped
    fit.smoothing = smoothing
    if workspace.formulation.calls_python or workspace.settings.timeout is not None:
        q = clip.q0[0]
        for index in range(clip.size):
            if workspace.stop[0]:
                break
            follows = continues or index > 0
            search.starts.capped = capped and follows
            place_target(workspace, clip, index)
            result = fit_once(workspace, q, smoothing, follows=follows)
            store(results, index, result)
            q = result.q
            cost[index] = result.cost
    else:
        answers = new_answers(workspace, results)
        search.best[:] = clip.q0[0]
        run = _Clip(
            entry=entry,
            fit=fit,
            capped=capped,
            continues=continues,
            cost=cost,
            interruptible=threading.current_thread() is threading.main_thread(),
        )
        compile_kernel(_fit_all)(run, search, new_feed(workspace, clip), answers)
        read_statuses(answers, results)
    workspace.cap_moves(None)
    return FitPath(
        **{name: getattr(results, name) for name in FIELDS}, cuts=find_cuts(results, {}), cost=cost
    )


def read_clips(workspace: Workspace, clips: Any, q0: ArrayLike) -> list[Queries]:
    """Take a caller's clips and starts. A fault in any of them is raised now, before the long work."""
    listed = Target().stack(clips, "clips")
    dof = workspace.robot.dof
    starts = as_floats(q0, "q0")
    if starts.shape not in ((dof,), (len(listed), dof)):
        raise InputError(f"q0 must have shape ({dof},) or ({len(listed)}, {dof}); got {starts.shape}.")
    read = []
    for index, start in enumerate(np.broadcast_to(starts, (len(listed), dof))):
        try:
            read.append(read_queries(workspace, listed[index], start.copy()))
        except InputError as error:
            raise InputError(f"In clips[{index}]: {error}") from None
    return read


def compile_fits(workspace: Workspace) -> None:
    """Compile now, so that threads do not all do so at once."""
    _ = workspace.fitter, compile_kernel(_fit_all)


class _Clip(Struct):
    entry: Hooks
    fit: Fit
    capped: bool
    continues: bool
    cost: Vector
    interruptible: bool  # Only the main thread gets Ctrl-C. Another would wait for the interpreter's lock.


def _run(entry: Hooks, search: Search) -> None:
    call(entry, 0, search)


def _fit_all(clip: _Clip, search: Search, feed: Feed, answers: Answers) -> None:
    iterations = 0
    for index in range(feed.size):
        if answers.stop[0]:
            return
        follows = clip.continues or index > 0
        feed.index = index
        call_all(feed.columns, feed)
        copy_vector(search.best, search.pipeline.context.kinematics.q)
        search.starts.capped = clip.capped and follows
        clip.fit.follows = follows
        call(clip.entry, 0, search)
        record_answer(search, answers, index)
        clip.cost[index] = clip.fit.cost
        iterations += search.iterations + 1
        if clip.interruptible and iterations >= _INTERRUPT_PERIOD:
            call(search.clock, 0, search)  # It runs Python, which raises a pending KeyboardInterrupt.
            iterations = 0
