"""`IK`: the formulation, iterated until it converges."""

import functools
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from qpik.backends.choice import Backend, choose_backend
from qpik.backends.outside import Solve
from qpik.checks import copy_into, positive, whole
from qpik.compiled import Array, compile_kernel, link, python_hook
from qpik.errors import unknown_name
from qpik.ik.search import Search, run_search
from qpik.ik.starts import new_starts
from qpik.model.robot import Robot
from qpik.pool import Pool
from qpik.qp.formulation import Formulation
from qpik.qp.term import Constraint, Cost, Task
from qpik.status import BAD_INPUT, SOLVED, STATUSES, Status
from qpik.terms.defaults import complete_terms

_DEFAULT_SEARCHES = 1000


@dataclass(slots=True, eq=False)
class IKResult:
    """The answer to one IK query.

    Attributes:
        q: (dof,), always within the joint limits. On failure it is the nearest miss.
        success: Whether `q` meets every task within tolerance, and every constraint.
        status: "solved", or the reason why not.
        position_error: At `q`, in m: the largest of any task.
        rotation_error: Likewise, in rad.
        iterations: The QPs solved, over all searches.
        searches: The starts tried.
    """

    q: Array
    success: bool
    status: Status
    position_error: float
    rotation_error: float
    iterations: int
    searches: int


class IK:
    """Inverse kinematics within the joint limits. One solver may be shared between threads.

    Args:
        robot: The robot.
        tasks: What to achieve. The default is one `PoseTask` on the tip.
        costs: What each step should prefer. A `VelocityNorm` is added if there is none.
        constraints: Limits that the answer must meet, beside the robot's position limits.
        backend: "native", the name of an installed qpsolvers solver, or a `Backend` of your own.
        method: "qp".
        position_tolerance: In m.
        rotation_tolerance: In rad.
        timeout: The time budget of each query, in s.
        max_searches: The most starts to try. The default is 1,000, or as many as `timeout` allows.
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
        method: str = "qp",
        position_tolerance: float = 1e-6,
        rotation_tolerance: float = 1e-6,
        timeout: float | None = None,
        max_searches: int | None = None,
        seed: int = 0,
    ) -> None:
        if method != "qp":
            raise unknown_name("method", method, ["qp"])
        self._robot, self._backend = robot, backend
        self._terms = complete_terms(robot, tasks, costs, constraints, servoing=False)
        self._position_tolerance = positive(position_tolerance, "position_tolerance")
        self._rotation_tolerance = positive(rotation_tolerance, "rotation_tolerance")
        self._timeout = None if timeout is None else positive(timeout, "timeout")
        if max_searches is None:
            max_searches = _DEFAULT_SEARCHES if timeout is None else 2**62
        self._max_searches = whole(max_searches, "max_searches", 1)
        self._seed = whole(seed, "seed")
        self._prepare()

    @property
    def robot(self) -> Robot:
        """The robot that this solver was made for."""
        return self._robot

    def solve(self, target: Any, q0: ArrayLike | None = None) -> IKResult:
        """Find joint positions that meet `target`. One that cannot be met is a result, not an error.

        Args:
            target: A (4, 4) pose in the base frame. With several tasks, one target for each.
            q0: (dof,): where the first search starts. The default is home.
        """
        workspace = self._workspaces.take()
        formulation = workspace.formulation
        formulation.write_targets(target)
        copy_into(formulation.q, self._robot.home if q0 is None else q0, "q0")
        if self._timeout is not None:
            workspace.deadline = time.perf_counter() + self._timeout
        status, position_error, rotation_error, iterations, searches = self._run(
            workspace.search, q0 is not None
        )
        if status == BAD_INPUT:
            formulation.refuse_input("q0")
        q = workspace.search.best.copy()
        self._workspaces.give_back(workspace)
        return IKResult(
            q, status == SOLVED, STATUSES[status], position_error, rotation_error, iterations, searches
        )

    def _prepare(self) -> None:
        self._run = compile_kernel(run_search)
        self._workspaces = Pool(functools.partial(_Workspace, self))
        self._workspaces.give_back(self._workspaces.take())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_run", "_workspaces")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()


class _Workspace:
    """What one query writes to."""

    def __init__(self, ik: IK) -> None:
        robot, terms = ik._robot, ik._terms
        self.deadline = math.inf
        self.formulation = Formulation(robot, terms, choose_backend(ik._backend))
        clock = link([python_hook(self._read_clock)])
        self.search = Search(
            pipeline=self.formulation.pipeline,
            starts=new_starts(robot, self.formulation.demand.length, ik._seed),
            position_tolerance=ik._position_tolerance,
            rotation_tolerance=ik._rotation_tolerance,
            max_searches=ik._max_searches,
            may_wrap=all(term._periodic for group in terms for term in group),
            clock=clock,
            # A look at the clock costs about one compiled iteration. It also lets Ctrl-C through.
            clock_period=4096 if ik._timeout is None else 1 if self.formulation.calls_python else 16,
            best=robot.home.copy(),
        )

    def _read_clock(self) -> None:
        self.search.expired = time.perf_counter() >= self.deadline
