"""A formulation and a search bound together, for one query at a time."""

import functools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qpik.backends.native import bind_native
from qpik.checks import PerJoint, per_joint, positive_entries
from qpik.compiled import (
    Array,
    Hook,
    Hooks,
    bind_kernel,
    compile_kernel,
    compiling_together,
    link,
    link_resets,
    python_hook,
)
from qpik.ik.entry import new_entry, run_query
from qpik.ik.fit.descent import run_fit
from qpik.ik.fit.passes import new_fit
from qpik.ik.fit.step import Fit
from qpik.ik.results import IKResult
from qpik.ik.search.lanes.searches import bind_lanes
from qpik.ik.search.limbs import add_task_switches, search_limb_by_limb
from qpik.ik.search.listed_starts import bind_listed_starts
from qpik.ik.search.loop import Policy, Search, answer, build, take_steps
from qpik.ik.search.position_limits import bind_limit_check
from qpik.ik.search.priorities import rank_answers
from qpik.ik.search.refinement import bind_refinement
from qpik.ik.search.starts import new_starts
from qpik.ik.search.stored_starts import SUGGESTIONS, bind_stored_starts
from qpik.model.robot import Robot
from qpik.qp.formulation import BindMethod, Formulation, Terms
from qpik.qp.inputs import IN_PLACE
from qpik.qp.problem import BindBackend
from qpik.qp.term import traits_of
from qpik.status import SOLVED, STATUSES
from qpik.terms.defaults import locked_joints, narrowed


class Settings(NamedTuple):
    """A search's checked options, as `IK` describes them."""

    position_tolerance: float = 1e-6
    rotation_tolerance: float = 1e-6
    timeout: float | None = None
    max_searches: int = 1000
    seed: int = 0
    starts: Array | None = None
    stores_starts: bool = False  # For queries with no q0.
    steps: int = 0  # As in `Policy`.
    limits: str = "clamp"


class Workspace:
    """What one query writes to. Kernels may write to `formulation` and call `run_search` on `search`."""

    @compiling_together()
    def __init__(
        self,
        robot: Robot,
        terms: Terms,
        bind_backend: BindBackend,
        settings: Settings,
        bind_method: BindMethod | None = None,
    ) -> None:
        robot = narrowed(robot, terms.constraints)
        self.robot = robot
        self.constraints = terms.constraints
        self.settings = settings
        self.deadline = math.inf
        self._timeout = settings.timeout
        self.stop = np.zeros(1, bool)  # Set from another thread, it ends the work in hand.
        self.formulation = formulation = Formulation(robot, terms, bind_backend, bind_method=bind_method)

        clamps = settings.limits == "clamp"
        limit_checks = [] if clamps else [bind_limit_check(settings.limits == "reject")]
        policy = Policy(steps=settings.steps, clamps=clamps, limit_check=link(limit_checks))
        locked = locked_joints(robot, terms.constraints)
        refines = settings.steps == 0 and not all(traits_of(cost, robot).is_norm for cost in terms.costs)
        self.search = Search(
            pipeline=formulation.pipeline,
            starts=new_starts(robot, formulation.stack.length, settings.seed, locked),
            policy=policy,
            position_tolerance=settings.position_tolerance,
            rotation_tolerance=settings.rotation_tolerance,
            max_searches=settings.max_searches,
            home=robot.home,
            may_wrap=all(traits_of(term, robot).periodic for group in terms for term in group),
            # A look at the clock costs about one compiled iteration. It also lets Ctrl-C through.
            clock_period=1 if formulation.calls_python else 4096 if settings.timeout is None else 16,
            entry=link([Hook(answer, policy)]),
            descent=link([Hook(take_steps, policy)]),
            in_lanes=link([]),
            resets=link_resets(formulation.pipeline),
            clock=link([python_hook(self._read_clock)]),
            suggest=link([]),
            finish=link([bind_refinement(robot.dof)] if refines else []),
            defers_costs=refines,
            best=robot.home.copy(),
            task_errors=np.zeros((len(terms.tasks), 2)),
        )
        self._long_result = self.last_result
        self._entry = new_entry(self.search, self._long_result)
        self._run = bind_kernel(run_query, self._entry)
        task = traits_of(terms.tasks[0], robot)
        search = self.search
        plain = settings.stores_starts and len(terms.tasks) == 1 and not refines and not locked.any()
        if settings.starts is not None:
            search.suggest = link([bind_listed_starts(settings.starts)])
            search.suggestions = search.suggestions_after_q0 = len(settings.starts)
        elif plain and task.is_whole_pose and task.frame is not None:
            frame = task.frame
            length = formulation.stack.length
            target = formulation.targets["target"].value
            search.suggest = link([bind_stored_starts(robot, frame, length, settings.seed, target)])
            search.suggestions = SUGGESTIONS
        limbs = formulation.setup.limbs
        self._bind_backend = bind_backend
        search.starts.drawn[:] = limbs.of_joint < limbs.size
        self.wanted_limbs = add_task_switches(search, limbs)
        is_own = plain and bind_backend is bind_native
        self.lockstep = bind_lanes(search, formulation, terms) if is_own else None
        rank_answers(search, terms.tasks)
        if settings.steps == 0:  # A classic method is kept as it was published.
            search_limb_by_limb(search, limbs, self.wanted_limbs)

    @functools.cached_property
    def fitter(self) -> tuple[Fit, Hooks]:
        """What a fit needs, and the hook that runs one. It is compiled only for those who ask."""
        fit = new_fit(self.formulation, self._bind_backend, lowers_costs=self.search.defers_costs)
        return fit, link([Hook(run_fit, fit)])

    def solve(self, q0: ArrayLike | None, target: Any = IN_PLACE) -> IKResult:
        """Answer a query about a caller's target, or about the one that is in place."""
        if self._timeout is not None:
            self.deadline = time.perf_counter() + self._timeout
        result: IKResult | None = self._run(q0, tuple(target) if type(target) is list else target)
        if result is None:
            self.formulation.write_inputs(IN_PLACE if q0 is None else q0, "q0", target)
            result = self._run(None if q0 is None else IN_PLACE, IN_PLACE)
            if result is None:
                self.formulation.refuse_input("q0")
        return result

    def last_result(self) -> IKResult:
        """Return the answer of a search that a kernel ran. `solve` has a quicker way to the same."""
        search = self.search
        errors = search.position_error, search.rotation_error
        counts = search.iterations, search.searches
        verdict = search.status == SOLVED, STATUSES[search.status]
        return IKResult(search.best.copy(), *verdict, *errors, *counts, search.task_errors.copy())

    def cap_moves(self, max_move: PerJoint | None) -> None:
        """Limit how far the joints may end from q0, until this is called with None."""
        starts = self.search.starts
        if max_move is not None:
            checked = positive_entries(max_move, "max_move", infinite=True)
            starts.max_move[:] = per_joint(checked, self.robot.joint_names, "max_move", math.inf)
        starts.capped = max_move is not None

    def touches_constraint(self, q: Array, margin: float) -> bool:
        """Tell whether `q` is within `margin` of breaking a constraint's row."""
        problem = self.formulation.problem
        self.formulation.q[:] = q
        compile_kernel(build)(self.search)
        rows = slice(problem.task_rows, problem.rows)
        room = np.minimum(-problem.row_lower[rows], problem.row_upper[rows])
        return bool(((room <= margin) & (problem.compliance[rows] == 0) & (problem.slack_of[rows] < 0)).any())

    def is_late(self) -> bool:
        """Tell whether the query in hand must end."""
        return time.perf_counter() >= self.deadline or bool(self.stop[0])

    def _read_clock(self) -> None:
        self.search.expired = self.is_late()
