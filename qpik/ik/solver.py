"""`IK`: the formulation, iterated until it converges."""

import contextlib
import functools
from collections.abc import Generator, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.backends.choice import Backend, choose_backend
from qpik.backends.native import bind_native
from qpik.backends.outside import Solve
from qpik.checks import PerJoint, as_array, as_floats, flag, positive, require_finite, whole
from qpik.classic.ik_method import IKMethod, bind_method, method_terms
from qpik.classic.ik_names import choose_method
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.ik.batch.chunks import Queries, compile_chunks, read_queries, solve_chunk
from qpik.ik.batch.fits import SMOOTHING, compile_fits, fit_clip, fit_once, read_clips
from qpik.ik.batch.parallel import (
    Answer,
    Progress,
    Work,
    run_on_executor,
    run_on_threads,
    split_batch,
    usable_cores,
)
from qpik.ik.building import new_workspace
from qpik.ik.distinct import find_distinct
from qpik.ik.path.following import follow_path
from qpik.ik.results import FitPath, FitResult, IKPath, IKResults, blank_results, store
from qpik.ik.results import IKResult as IKResult
from qpik.ik.workspace import Settings, Workspace
from qpik.model.robot import Robot
from qpik.pool import Pool
from qpik.qp.term import Constraint, Cost, Task
from qpik.terms.defaults import complete_terms


class IK:
    """Inverse kinematics within the joint limits. One solver may be shared between threads.

    Args:
        robot: The robot.
        tasks: What to achieve. The default is one `PoseTask` on the tip.
        costs: What to prefer among the answers. They act once the tasks are met, except a `VelocityNorm`,
            which weighs the joints in each step, and is added if there is none.
        constraints: Limits that the answer must meet, beside the robot's position limits.
        backend: "native", the name of an installed qpsolvers solver, or a `Backend` of your own.
        method: "qp", or a classic method to compare it with: "nr", "lm", "lm-wampler", "lm-chan",
            "lm-sugihara", "paper-qp", "transpose", "hybrid", or one of `qpik.classic`'s IK methods.
        position_tolerance: In m.
        rotation_tolerance: In rad.
        timeout: The time budget of each query, in s.
        max_searches: The most starts to try. The default is 1,000, or as many as `timeout` allows.
            A classic method has a default of its own.
        starts: (N, dof): configurations to start from, in order, after q0 and before random ones.
        seed: Fixes the restarts. The same query always gives the same answer, unless it times out.
    """

    def __init__(
        self,
        robot: Robot,
        *,
        tasks: Iterable[Task] | Task | None = None,
        costs: Iterable[Cost] | Cost | None = None,
        constraints: Iterable[Constraint] | Constraint | None = (),
        backend: str | Backend | Solve = "native",
        method: str | IKMethod = "qp",
        position_tolerance: float = 1e-6,
        rotation_tolerance: float = 1e-6,
        timeout: float | None = None,
        max_searches: int | None = None,
        starts: ArrayLike | None = None,
        seed: int = 0,
    ) -> None:
        self._method = choose_method(method)
        self._backend = backend
        self._robot = robot
        if self._method is None:
            self._terms = complete_terms(robot, tasks, costs, constraints, servoing=False)
            defaults = Settings(stores_starts=True)
        else:
            self._terms, searches = method_terms(self._method, robot, tasks, costs, constraints)
            defaults = Settings(max_searches=searches, steps=self._method.steps, limits=self._method.limits)
        if max_searches is None:
            max_searches = defaults.max_searches if timeout is None else 2**62
        self._settings = defaults._replace(
            position_tolerance=positive(position_tolerance, "position_tolerance"),
            rotation_tolerance=positive(rotation_tolerance, "rotation_tolerance"),
            timeout=None if timeout is None else positive(timeout, "timeout"),
            max_searches=whole(max_searches, "max_searches", 1),
            starts=None if starts is None else _as_starts(starts, robot.dof),
            seed=whole(seed, "seed"),
        )
        self._prepare()

    @property
    def robot(self) -> Robot:
        """The robot that this solver was made for."""
        return self._robot

    def solve(
        self, target: Any, q0: ArrayLike | None = None, *, max_move: PerJoint | None = None
    ) -> IKResult:
        """Find joint positions that meet `target`. One that cannot be met is a result, not an error.

        Args:
            target: A (4, 4) pose in the base frame. With several tasks, one target for each.
            q0: (dof,): where the first search starts. Later ones spread out from it.
            max_move: The farthest that a joint may end from `q0`, in rad or m: one number, one for each
                joint, or a mapping by name.
        """
        workspace = self._workspaces.take()
        if max_move is None:
            result = workspace.solve(q0, target)
        elif q0 is None:
            raise InputError("max_move is measured from q0. Give q0 too.")
        else:
            workspace.cap_moves(max_move)
            result = workspace.solve(q0, target)
            workspace.cap_moves(None)
        self._workspaces.give_back(workspace)
        return result

    def solve_all(
        self, target: Any, q0: ArrayLike | None = None, *, count: int = 16, separation: float = 0.01
    ) -> list[IKResult]:
        """Find distinct answers to one query, nearest to `q0` or home first. There may be none.

        It tries up to `max_searches` starts in all, within one `timeout`.

        Args:
            target: As for `solve`.
            q0: Likewise.
            count: The most answers to return. An arm with six joints has at most 16.
            separation: Two answers differ by at least this at some joint, in rad or m, whole turns aside.
        """
        count = whole(count, "count", 1)
        separation = positive(separation, "separation")
        workspace = self._workspaces.take()
        workspace.formulation.write_targets(target)
        results = find_distinct(workspace, q0, count, separation)
        self._workspaces.give_back(workspace)
        return results

    def solve_path(
        self, targets: Any, q0: ArrayLike, *, max_move: PerJoint | None = None, look_ahead: bool = False
    ) -> IKPath:
        """Find a continuous joint path through N targets.

        The first is solved as by `solve(target, q0)`. From then on no joint moves more than `max_move`
        between neighbours. Where a target cannot be met so, the path holds the nearest miss and has a cut.

        Args:
            targets: N targets, each as for `solve`.
            q0: (dof,): it chooses the branch of solutions.
            max_move: In rad or m: one number, one for each joint, or a mapping by name. The default is
                0.3 rad, and 15% of the arm's length for a slider.
            look_ahead: If the branch of `q0` is cut, take the nearest other one that gets through, or else
                the one that gets farthest. A row then counts as met only if the straight motion to it is
                free of contact too.
        """
        q0 = as_array(q0, (self._robot.dof,), "q0")
        look_ahead = flag(look_ahead, "look_ahead")
        workspace = self._workspaces.take()
        path = follow_path(workspace, read_queries(workspace, targets, None), q0, max_move, look_ahead)
        self._workspaces.give_back(workspace)
        return path

    def solve_batch(
        self,
        targets: Any,
        q0: ArrayLike | None = None,
        *,
        workers: int | None = None,
        executor: Any = None,
        progress: Progress = False,
    ) -> IKResults:
        """Solve N targets at once. Each answer equals that of `solve` to the bit, however it is run.

        Args:
            targets: N targets, each as for `solve`: for one pose task, an (N, 4, 4) array will do.
            q0: (dof,) for all targets, or (N, dof).
            workers: The threads to use; the default is one for each core. With `executor`, the number
                of its workers, which sizes the chunks.
            executor: A `concurrent.futures.Executor` or a Dask `Client` to run the chunks on.
            progress: True for a bar on standard error, or a function to call with (done, total).
        """
        workspace = self._workspaces.take()
        queries = read_queries(workspace, targets, q0)
        workers = _count_workers(workspace, workers, executor)
        if executor is None:
            compile_chunks(workspace)
        self._workspaces.give_back(workspace)
        chunks = split_batch(queries, workers)
        results = blank_results(queries.size, self._robot.dof, len(queries.targets))
        jobs = [queries.part(rows) for rows in chunks]
        with self._spread(solve_chunk, jobs, workers, executor, progress) as answers:
            for index, answer in answers:
                store(results, chunks[index], answer)
        return results

    def fit(
        self,
        target: Any,
        q0: ArrayLike | None = None,
        *,
        max_move: PerJoint | None = None,
        weights: ArrayLike | None = None,
    ) -> FitResult:
        """Find the best compromise near `q0`: the least Σ weight · error², under every limit and constraint.

        It descends from `q0` and never restarts. Hard tasks must be met, and priorities are kept. Costs such
        as `Posture` use only the freedom that the tasks leave. `success` says that it has converged.

        Args:
            target: As for `solve`. None in a task's place switches it off, and its errors count as 0.
            q0: (dof,): the start. The default is home.
            max_move: As for `solve`.
            weights: One for each task, which multiplies its squared errors. 0 switches it off.
        """
        workspace = self._take_for_fit()
        workspace.cap_moves(max_move)
        result = fit_once(workspace, target, self._robot.home if q0 is None else q0, weights)
        workspace.cap_moves(None)
        self._workspaces.give_back(workspace)
        return result

    def fit_path(
        self,
        targets: Any,
        q0: ArrayLike | None = None,
        *,
        max_move: PerJoint | None = None,
        smoothing: float = SMOOTHING,
        continues: bool = False,
        weights: ArrayLike | None = None,
        dt: float | None = None,
    ) -> FitPath:
        """Fit N targets in turn: the first from `q0`, and each later one from the answer before it.

        Args:
            targets: N targets, each as for `fit`. For T pose tasks, an (N, T, 4, 4) array will do.
            q0: (dof,): the start. The default is home.
            max_move: The most that a joint may move between neighbours, in rad or m: one number, one for
                each joint, or a mapping by name. The default is no limit.
            smoothing: κ, in 1/rad². A move Δ between rows must lower the cost by the fraction κ ‖Δ‖², so a
                joint that hardly matters does not leap. Targets that can be met still are. With 0, each
                row is a `fit`.
            continues: `q0` is the last row of a path that these targets go on with, as when they come live.
                It may be several last rows, so that `dt` knows the speed. After one, the robot is at rest.
            weights: (T,), or a row for each target, (N, T): as for `fit`.
            dt: The time between rows, in s. With it, the robot's limits on speed and acceleration hold from
                row to row, and each row is the best fit that they allow. A path may begin in motion.
        """
        smoothing = positive(smoothing, "smoothing", zero=True)
        continues = flag(continues, "continues")
        dt = None if dt is None else positive(dt, "dt")
        if continues and q0 is None:
            raise InputError("continues goes on from q0. Give q0 too.")
        workspace = self._take_for_fit()
        rows = _as_first_rows(self._robot.home if q0 is None else q0, self._robot.dof, several=continues)
        clip = read_queries(workspace, targets, rows[-1], weights=weights, of_fit=True)
        before = rows if continues else None
        path = fit_clip(workspace, clip, max_move=max_move, smoothing=smoothing, dt=dt, before=before)
        self._workspaces.give_back(workspace)
        return path

    def fit_paths(
        self,
        clips: Iterable[Any],
        q0: ArrayLike | None = None,
        *,
        max_move: PerJoint | None = None,
        smoothing: float = SMOOTHING,
        weights: Iterable[ArrayLike | None] | None = None,
        dt: float | None = None,
        workers: int | None = None,
        executor: Any = None,
        progress: Progress = False,
    ) -> list[FitPath]:
        """Fit many clips at once. Each answer equals that of `fit_path` to the bit, however it is run.

        Args:
            clips: Each is the `targets` of `fit_path`. They may differ in length.
            q0: (dof,) for all clips, or one row for each.
            max_move: As for `fit_path`.
            smoothing: Likewise.
            weights: For each clip, the `weights` of `fit_path`.
            dt: As for `fit_path`.
            workers: As for `solve_batch`.
            executor: Likewise.
            progress: Likewise. It counts targets.
        """
        smoothing = positive(smoothing, "smoothing", zero=True)
        dt = None if dt is None else positive(dt, "dt")
        workspace = self._take_for_fit()
        jobs = read_clips(workspace, clips, self._robot.home if q0 is None else q0, weights)
        workers = _count_workers(workspace, workers, executor)
        if executor is None:
            compile_fits(workspace)
        self._workspaces.give_back(workspace)
        work = functools.partial(fit_clip, max_move=max_move, smoothing=smoothing, dt=dt)
        with self._spread(work, jobs, workers, executor, progress) as answers:
            paths = dict(answers)
        return [paths[index] for index in range(len(jobs))]

    def _take_for_fit(self) -> Workspace:
        if self._method is not None:
            raise InputError('A fit takes steps of its own, and no classic method\'s. Use method="qp".')
        return self._workspaces.take()

    def _spread(
        self, work: Work[Answer], jobs: list[Queries], workers: int, executor: Any, progress: Progress
    ) -> "contextlib.closing[Generator[tuple[int, Answer], None, None]]":
        progress = progress if callable(progress) else flag(progress, "progress")
        if executor is None:
            return contextlib.closing(run_on_threads(self._workspaces, work, jobs, workers, progress))
        return contextlib.closing(
            run_on_executor(executor, self._new_workspace, work, jobs, workers, progress)
        )

    def _prepare(self) -> None:
        self._workspaces = Pool(self._new_workspace)
        self._workspaces.give_back(self._workspaces.take())

    def _new_workspace(self) -> Workspace:
        method = None if self._method is None else functools.partial(bind_method, self._method, self._terms)
        backend = choose_backend(self._backend)
        if backend is bind_native and method is None:
            return new_workspace(self._robot, self._terms, self._settings)
        return Workspace(self._robot, self._terms, backend, self._settings, method)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_workspaces"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()


def _count_workers(workspace: Workspace, workers: int | None, executor: Any) -> int:
    if workers is None:  # Python terms hold the interpreter's lock, so threads would only slow them.
        return 1 if workspace.formulation.calls_python and executor is None else usable_cores()
    return whole(workers, "workers", 1)


def _as_first_rows(q0: ArrayLike, dof: int, *, several: bool) -> Array:
    rows = as_floats(q0, "q0")
    shape = (len(rows), dof) if several and rows.ndim == 2 and len(rows) else (dof,)
    return np.atleast_2d(as_array(rows, shape, "q0"))


def _as_starts(starts: ArrayLike, dof: int) -> Array:
    rows = as_floats(starts, "starts")
    if rows.ndim != 2 or rows.shape[1] != dof:
        raise InputError(f"starts must have shape (N, {dof}); got {rows.shape}.")
    return require_finite(rows, "starts")
