"""Finding configurations that meet a servo's targets, a few IK iterations at a time."""

from dataclasses import dataclass

import numpy as np

from qpik.backends.native import bind_native
from qpik.compiled import Array, Indices, compile_kernel
from qpik.ik.search import run_search
from qpik.ik.workspace import Settings as SearchSettings
from qpik.ik.workspace import Workspace
from qpik.model.access import description_of
from qpik.model.robot import Robot
from qpik.qp.formulation import Formulation, measure
from qpik.qp.term import Constraint, traits_of
from qpik.servo.settings import Settings
from qpik.status import SOLVED, TIMEOUT
from qpik.terms.constraints.lock_joints import LockJoints
from qpik.terms.defaults import complete_terms

# For each search. Among obstacles one takes up to 0.1 ms, so a search is done in parts of the second number.
_ITERATIONS, _ITERATIONS_AMONG_OBSTACLES = 24, 2
# A search ends after this many parts that leave more than this fraction of its shortfall, as IK's own do.
_PATIENCE, _PAYS = 2, 0.64
# After this many searches with no answer, the status says that there is none, though the search goes on.
SEARCHES_TO_REPORT = 200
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
    unfinished: Array | None = None  # Where a search has got to, and in how many iterations.
    iterations: int = 0
    shortfall: float = 0.0  # Its squared error and violation when a part last paid, and the parts since.
    unpaid: int = 0


class GoalSearch:
    """IK under a servo's tasks and constraints, for the targets of the tick in hand."""

    def __init__(self, settings: Settings, servo: Formulation) -> None:
        self._servo, robot = servo, servo.setup.robot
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
        self.state, self._part = SearchState(), _ITERATIONS_AMONG_OBSTACLES if self.avoids else _ITERATIONS

    def restart(self) -> None:
        """Go back to the start of the random stream, so that the same stall has the same outcome."""
        vars(self.state).update(vars(SearchState()))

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

    def at_random(self, q: Array, failures: int) -> tuple[Array | None, bool]:
        """Do one tick's part of a search from a random start. Return its answer, and whether it has ended.

        The answer is on the turns nearest `q`. `failures` counts the searches so far, if none found one.
        """
        state, ik = self.state, self._driving if failures >= _SEARCHES_STANDING else self._ik
        search, fresh = ik.search, state.unfinished is None
        ik.formulation.q[:] = q if fresh else state.unfinished
        search.resumes, search.starts.random.state, search.max_iterations = fresh, state.draws, self._part
        status, _, _, iterations, _ = self._run(search, not fresh)
        search.max_iterations = _ITERATIONS
        state.draws = search.starts.random.state if fresh else state.draws
        state.iterations = iterations + (0 if fresh else state.iterations)
        shortfall = search.best_error + search.best_violation**2
        pays = fresh or shortfall < _PAYS * state.shortfall
        state.shortfall, state.unpaid = (shortfall, 0) if pays else (state.shortfall, state.unpaid + 1)
        ended = status != TIMEOUT or state.iterations >= _ITERATIONS or state.unpaid >= _PATIENCE
        state.unfinished = None if ended else ik.formulation.q.copy()
        return search.best.copy() if status == SOLVED else None, ended

    def squared_error(self, q: Array) -> float:
        """Return the tasks' weighted squared error at `q`, in m²."""
        self.formulation.q[:] = q
        self._measure(self.formulation.pipeline)
        return self.formulation.stack.squared_error

    def near(self, q: Array) -> Array | None:
        """Search from `q`. Return the answer, which is `q` itself if that meets the targets."""
        self.formulation.q[:], self._ik.search.resumes = q, False
        status, _, _, iterations, _ = self._run(self._ik.search, True)
        return None if status != SOLVED else self._ik.search.best.copy() if iterations else q

    def follow(self, goal: Array) -> Array | None:
        """Return where a goal has gone with its targets, or None if they have leapt."""
        moved = self.near(goal)
        return None if moved is None or (moved is not goal and np.abs(moved - goal).max() > FAR) else moved

    def targets_moved(self, errors: Array, rows: Indices | slice = slice(None)) -> bool:
        """Tell whether the tasks' errors differ from those at which a search gave up."""
        return bool(np.abs(self._servo.stack.error - errors)[rows].max() >= _TARGET_MOVED)


def _new_workspace(settings: Settings, robot: Robot, constraints: list[Constraint]) -> Workspace:
    terms = complete_terms(robot, settings.terms.tasks, None, constraints, servoing=False)
    position, rotation = (
        min(each / 10, _TOLERANCE) for each in (settings.position_tolerance, settings.rotation_tolerance)
    )
    ik = Workspace(robot, terms, bind_native, SearchSettings(position, rotation, max_searches=1))
    ik.search.max_iterations = _ITERATIONS
    return ik
