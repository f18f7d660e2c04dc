"""`Tracker`: IK for a row of poses, each from a start that is close to its answer."""

import math
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array, Matrices, Matrix, Struct, Vector, call_all, compile_kernel, inline
from qpik.ik.batch.chunks import Feed, Queries, new_feed
from qpik.ik.search.loop import Search, descend
from qpik.ik.search.starts import set_reference
from qpik.ik.workspace import Workspace
from qpik.planning.programs.tools import Tools
from qpik.qp.formulation import Pipeline, measure
from qpik.qp.problem import Problem, clip, copy_vector

# In rad: an answer that is farther than this from its start may be on another branch.
MAX_MOVE = 0.6
# In rad: a model pushes each node this far inside an inequality, so that the path between is too.
INSET = 0.03
# In a model, an equality weighs this many times as much as an inequality.
_EQUALITY_WEIGHT = 1e5


class Model(NamedTuple):
    """At each node, the cost  penalty + 2 gradient · Δ + Δᵀ hessian Δ  of breaking its rows by a step Δ."""

    penalty: Array
    gradient: Array
    hessian: Array


class _Run(Struct):
    search: Search
    q: Matrix  # The answers.
    drift: Vector
    weight: Vector
    penalty: Vector  # With the next two, a `Model`. They are empty if none is wanted.
    gradient: Matrix
    hessian: Matrices
    chained: bool = False  # Each start is the answer before, plus `drift`.


class Tracker:
    """The workspace for one caller at a time. `weight` is what the square of each joint's motion costs."""

    def __init__(self, workspace: Workspace, tools: Tools, weight: Array, units: Array) -> None:
        self.workspace = workspace
        self.tools = tools
        self.weight = weight
        self.max_move = MAX_MOVE * units
        workspace.search.starts.max_move[:] = self.max_move

    def feed(self, poses: Array, starts: Array | None = None) -> Feed:
        """Return (N, tool, 4, 4) poses as the tasks' targets, each with its start if there are any."""
        slots = self.workspace.formulation.targets.values()
        columns = zip(slots, self.tools.per_task(poses), strict=True)
        return new_feed(
            self.workspace, Queries(tuple(slot.stack(each, "") for slot, each in columns), starts)
        )

    def follow(self, feed: Feed, first: int, q: Array, tolerance: float, drift: Array | None = None) -> Array:
        """Return the answers from the row `first` to a miss. Each starts from the last, or from `q`."""
        run = self._new_run(feed.size, 0)
        run.chained = True
        if drift is not None:
            run.drift[:] = drift
        run.q[first] = q
        return run.q[first : self._solve(run, feed, first, tolerance)]

    def project(self, poses: Array, starts: Array, tolerance: float) -> Array:
        """Return the answers for as many of the first poses as are met near their starts."""
        run = self._new_run(len(poses), 0)
        return run.q[: self._solve(run, self.feed(poses, starts), 0, tolerance)]

    def project_and_model(self, poses: Array, starts: Array, tolerance: float) -> tuple[Array, Model] | None:
        """Like `project`, with the model at the answers. Return None if any pose is missed."""
        run = self._new_run(len(poses), len(poses))
        if self._solve(run, self.feed(poses, starts), 0, tolerance) < len(poses):
            return None
        return run.q, Model(run.penalty, run.gradient, run.hessian)

    def errors(self, poses: Array, q: Array) -> Array:
        """Return the tasks' (N, 2) errors, in m and rad."""
        errors = np.empty((len(q), 2))
        compile_kernel(_measure_all)(self.workspace.search.pipeline, self.feed(poses, q), errors)
        return errors

    @property
    def last_miss(self) -> Array:
        """The joints that came nearest to the last pose that was missed."""
        return self.workspace.search.best.copy()

    def _new_run(self, count: int, modelled: int) -> _Run:
        dof = len(self.weight)
        return _Run(
            search=self.workspace.search,
            q=np.empty((count, dof)),
            drift=np.zeros(dof),
            weight=self.weight,
            penalty=np.zeros(modelled),
            gradient=np.zeros((modelled, dof)),
            hessian=np.zeros((modelled, dof, dof)),
        )

    def _solve(self, run: _Run, feed: Feed, first: int, tolerance: float) -> int:
        search = self.workspace.search
        settings = self.workspace.settings
        search.position_tolerance = search.rotation_tolerance = tolerance
        search.starts.capped = True
        try:
            return compile_kernel(_solve_all)(run, feed, first)
        finally:
            search.starts.capped = False
            search.position_tolerance = settings.position_tolerance
            search.rotation_tolerance = settings.rotation_tolerance


def _solve_all(run: _Run, feed: Feed, first: int) -> int:
    """Return the first row that is missed, or else the number of rows."""
    search = run.search
    context = search.pipeline.context
    q = context.kinematics.q
    context.wrapping = False
    search.expired = False
    for index in range(first, feed.size):
        feed.index = index
        call_all(feed.columns, feed)
        if run.chained:
            for joint in range(len(q)):
                q[joint] = run.q[max(index - 1, first), joint] + run.drift[joint]
        set_reference(search.starts, q)
        search.best_error = search.best_violation = math.inf
        if not descend(search, True):
            return index
        copy_vector(q, run.q[index])
        if len(run.penalty):
            _add_rows(run, search.pipeline.problem, index)
    return feed.size


@inline
def _add_rows(run: _Run, problem: Problem, index: int) -> None:
    """Model the rows at an answer. Each is scaled so that it is broken by an angle."""
    dof = len(run.weight)
    for row in range(problem.rows):
        lower = problem.row_lower[row]
        upper = problem.row_upper[row]
        square = 0.0
        for joint in range(dof):
            square += problem.matrix[row, joint] ** 2 / run.weight[joint]
        inset = min(INSET * math.sqrt(square), (upper - lower) / 4)
        shortfall = clip(0.0, lower + inset, upper - inset)
        is_equality = upper - lower < 1e-9
        if square < 1e-12 or (shortfall == 0 and not is_equality):
            continue
        weight = (_EQUALITY_WEIGHT if is_equality else 1.0) / square
        if not is_equality:
            run.penalty[index] += weight * shortfall**2
        for joint in range(dof):
            slope = weight * problem.matrix[row, joint]
            run.gradient[index, joint] -= slope * shortfall
            for other in range(dof):
                run.hessian[index, joint, other] += slope * problem.matrix[row, other]


def _measure_all(pipeline: Pipeline, feed: Feed, errors: Matrix) -> None:
    for index in range(feed.size):
        feed.index = index
        call_all(feed.columns, feed)
        measure(pipeline)
        errors[index, 0] = pipeline.stack.position_error
        errors[index, 1] = pipeline.stack.rotation_error
