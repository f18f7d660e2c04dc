"""Finding configurations that meet a servo's targets, a few IK iterations at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qpik.backends.native import bind_native
from qpik.collision.proximity.view import views_in
from qpik.compiled import Array, Indices, compile_kernel
from qpik.ik.search.loop import run_search
from qpik.ik.workspace import Settings as SearchSettings
from qpik.ik.workspace import Workspace
from qpik.model.access import description_of
from qpik.model.robot import Robot
from qpik.qp.formulation import Formulation, measure
from qpik.qp.term import Constraint, traits_of
from qpik.servo.budget import SearchBudget
from qpik.servo.settings import Settings
from qpik.status import SOLVED, TIMEOUT
from qpik.terms.constraints.lock_joints import LockJoints
from qpik.terms.defaults import complete_terms

# For each search. Among obstacles one takes up to 0.1 ms, so a search is done in parts of the second number.
_ITERATIONS, _ITERATIONS_AMONG_OBSTACLES = 24, 2
# In the units of `Batch.work`: what a part costs beside its distances, and what ranking an answer does.
_PART_WORK, _ANSWER_WORK = 1_500, 4_000
# A search ends after this many parts that leave more than this fraction of its shortfall, as IK's own do.
_PATIENCE, _PAYS = 2, 0.64
# After this many searches with no answer, the status says that there is none. They go on to the second.
SEARCHES_TO_REPORT, SEARCHES_TO_GIVE_UP = 200, 1000
# In s: after this long, any answer is better than waiting for more.
_LONGEST_COMPARISON = 1.0
# In m and rad: a goal is met this well, and ten times better than the servo asks, so that it counts there.
_TOLERANCE = 1e-5
# In rad: a target that moves its goal by more than this in a tick is a new one.
FAR = 0.25
# In m or rad: a target that could not be met is tried again once an error has changed by this.
_TARGET_MOVED = 0.01
# Searches that must fail before a differential drive is asked to move.
_SEARCHES_STANDING = 60


@dataclass
class SearchState:
    draws: int = 0  # The state of the random stream.
    ticks: int = 0  # These three count from `begin`.
    searches: int = 0
    answers: int = 0
    unfinished: Array | None = None  # Where a search has got to, and in how many iterations.
    iterations: int = 0
    shortfall: float = 0.0  # Its squared error and violation when a part last paid, and the parts since.
    unpaid: int = 0


class GoalSearch:
    """IK under a servo's tasks and constraints, for the targets of the tick in hand."""

    def __init__(self, settings: Settings, servo: Formulation) -> None:
        self._servo, self._budget, robot = servo, SearchBudget(servo.pipeline), servo.setup.robot
        constraints = [each for each in settings.constraints if traits_of(each, robot).margin is None]
        self._ik = self._driving = _new_workspace(settings, robot, constraints)
        base = description_of(robot).mobile_base
        if base is not None and base.kind == "differential":  # It drives only if the arm alone cannot do it.
            self._ik = _new_workspace(settings, robot, [*constraints, LockJoints(base.joints)])
        self.formulation, self._run, self._measure = (
            self._ik.formulation,
            compile_kernel(run_search),
            compile_kernel(measure),
        )
        self.avoids = bool(self.formulation.scenes)
        self._views = [view for ik in {self._ik, self._driving} for view in views_in(ik.formulation.pipeline)]
        self.state, self._part = SearchState(), _ITERATIONS_AMONG_OBSTACLES if self.avoids else _ITERATIONS

    def restart(self) -> None:
        """Go back to the start of the random stream, so that the same stall has the same outcome."""
        vars(self.state).update(vars(SearchState()))

    def begin(self) -> None:
        """Start counting anew, and go on with the random stream."""
        vars(self.state).update(vars(SearchState(draws=self.state.draws)))

    def take_targets(self, limb: int | None = None) -> None:
        """Call this on each tick before a search: for one of the servo's limbs, or for all."""
        of_task = self._servo.stack.limb_of_task
        for workspace in {self._ik, self._driving}:
            ik = workspace.formulation
            if ik.setup.limbs.size > 1:
                workspace.focus(of_task >= 0 if limb is None else of_task == limb)
            ik.context.time = self._servo.context.time
            for (name, slot), given in zip(ik.targets.items(), self._servo.targets.values(), strict=True):
                slot.write(given.value, name)

    def parts(self, count: int) -> Iterator[None]:
        """Yield for each `advance` that this tick has room for. With no obstacles, that is `count`."""
        self.state.ticks += 1
        if not self.avoids:
            yield from [None] * count
            return
        left, dearest = self._budget(), 0
        while left > dearest:
            before = self._work()
            yield
            cost = self._work() - before + _PART_WORK
            left, dearest = left - cost, max(dearest, cost)

    def advance(self, q: Array, start: Array | None = None) -> Array | None:
        """Do a part of the search in hand, or of a new one, and return its answer if it has one.

        A new one is from `start`. With none it is from a random place, and ends on the turns nearest `q`.
        """
        state = self.state
        ik = self._driving if state.searches >= _SEARCHES_STANDING and not state.answers else self._ik
        search, fresh = ik.search, state.unfinished is None
        drawn = fresh and start is None
        ik.formulation.q[:] = q if drawn else start if fresh else state.unfinished
        search.resumes, search.starts.random.state, search.max_iterations = drawn, state.draws, self._part
        status, _, _, iterations, _ = self._run(search, not drawn)
        state.draws = search.starts.random.state if drawn else state.draws
        state.iterations = iterations + (0 if fresh else state.iterations)
        shortfall = search.best_error + search.best_violation**2
        pays = fresh or shortfall < _PAYS * state.shortfall
        state.shortfall, state.unpaid = (shortfall, 0) if pays else (state.shortfall, state.unpaid + 1)
        ended = status != TIMEOUT or state.iterations >= _ITERATIONS or state.unpaid >= _PATIENCE
        state.unfinished = None if ended else ik.formulation.q.copy()
        state.searches, state.answers = state.searches + ended, state.answers + (status == SOLVED)
        return search.best.copy() if status == SOLVED else None

    def has_compared(self, answers: int, searches: int) -> bool:
        """Tell whether it is time to choose: after so many answers or searches, or too long a wait."""
        state = self.state
        late = state.answers > 0 and state.ticks * self._servo.context.dt > _LONGEST_COMPARISON
        return state.answers >= answers or state.searches >= searches or late

    def squared_error(self, q: Array) -> float:
        """Return the tasks' weighted squared error at `q`, in m²."""
        self.formulation.q[:] = q
        self._measure(self.formulation.pipeline)
        return self.formulation.stack.squared_error

    def follow(self, goal: Array) -> Array | None:
        """Return where a goal has gone with its targets: `goal` if they stay, and None if they leap."""
        search = self._ik.search
        self.formulation.q[:], search.resumes = goal, False
        search.max_iterations = min(2 * self._part, _ITERATIONS)
        status, _, _, iterations, _ = self._run(search, True)
        if status != SOLVED or not iterations:
            return goal if status == SOLVED else None
        return search.best.copy() if np.abs(search.best - goal).max() <= FAR else None

    def targets_moved(self, errors: Array, rows: Indices | slice = slice(None)) -> bool:
        """Tell whether the tasks' errors differ from those at which a search gave up."""
        return bool(np.abs(self._servo.stack.error - errors)[rows].max() >= _TARGET_MOVED)

    def _work(self) -> int:
        """Count the distances twice, since the QP grows with them."""
        return 2 * sum(view.work for view in self._views) + _ANSWER_WORK * self.state.answers


def _new_workspace(settings: Settings, robot: Robot, constraints: list[Constraint]) -> Workspace:
    terms = complete_terms(robot, settings.terms.tasks, None, constraints, servoing=False)
    position, rotation = (
        min(each / 10, _TOLERANCE) for each in (settings.position_tolerance, settings.rotation_tolerance)
    )
    return Workspace(robot, terms, bind_native, SearchSettings(position, rotation, max_searches=1))
