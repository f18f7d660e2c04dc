"""`IK`: the formulation, iterated until it converges."""

import functools
from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from qpik.backends.choice import Backend, choose_backend
from qpik.backends.outside import Solve
from qpik.checks import PerJoint, as_array, as_floats, flag, positive, require_finite, whole
from qpik.classic.ik_method import IKMethod, bind_method, method_terms
from qpik.classic.ik_names import choose_method
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.ik.batch import Progress, solve_on_executor, solve_on_threads, usable_cores
from qpik.ik.chunks import read_queries
from qpik.ik.distinct import find_distinct
from qpik.ik.path import follow_path
from qpik.ik.results import IKPath, IKResults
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
        costs: What each step should prefer. A `VelocityNorm` is added if there is none.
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
        self._robot, self._backend, self._method = robot, backend, choose_method(method)
        if self._method is None:
            self._terms, defaults = (
                complete_terms(robot, tasks, costs, constraints, servoing=False),
                Settings(stores_starts=True),
            )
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
        workspace.formulation.write_targets(target)
        if max_move is None:
            result = workspace.solve(q0)
        elif q0 is None:
            raise InputError("max_move is measured from q0. Give q0 too.")
        else:
            workspace.cap_moves(max_move)
            result = workspace.solve(q0)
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
        count, separation = whole(count, "count", 1), positive(separation, "separation")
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
        q0, look_ahead = as_array(q0, (self._robot.dof,), "q0"), flag(look_ahead, "look_ahead")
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
        progress = progress if callable(progress) else flag(progress, "progress")
        workspace = self._workspaces.take()
        if workers is None:  # Python terms hold the interpreter's lock, so threads would only slow them.
            workers = 1 if workspace.formulation.calls_python and executor is None else usable_cores()
        workers, queries = whole(workers, "workers", 1), read_queries(workspace, targets, q0)
        self._workspaces.give_back(workspace)
        if executor is None:
            return solve_on_threads(self._workspaces, queries, self._robot.dof, workers, progress)
        return solve_on_executor(executor, self._new_workspace, queries, self._robot.dof, workers, progress)

    def _prepare(self) -> None:
        self._workspaces = Pool(self._new_workspace)
        self._workspaces.give_back(self._workspaces.take())

    def _new_workspace(self) -> Workspace:
        method = None if self._method is None else functools.partial(bind_method, self._method, self._terms)
        return Workspace(self._robot, self._terms, choose_backend(self._backend), self._settings, method)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_workspaces"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()


def _as_starts(starts: ArrayLike, dof: int) -> Array:
    rows = as_floats(starts, "starts")
    if rows.ndim != 2 or rows.shape[1] != dof:
        raise InputError(f"starts must have shape (N, {dof}); got {rows.shape}.")
    return require_finite(rows, "starts")
