"""Getting out of a stall: find a configuration that meets the target by IK, and steer there.

It runs after each tick, and does only a few IK iterations each time, so that no tick is late. Among
obstacles the way there is planned too, in the same small portions.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpik.backends.native import bind_native
from qpik.compiled import Array, compile_kernel
from qpik.ik.search import run_search
from qpik.ik.workspace import Settings as SearchSettings
from qpik.ik.workspace import Workspace
from qpik.model.access import description_of
from qpik.model.robot import Robot
from qpik.planning.detour import Detour, Route
from qpik.qp.formulation import Formulation
from qpik.servo.binding import Binding, Settings
from qpik.simulation.results import Step
from qpik.status import SOLVED, Status
from qpik.terms.constraints.avoid_collisions import AvoidCollisions
from qpik.terms.constraints.joint_damper import JointDamper
from qpik.terms.constraints.lock_joints import LockJoints
from qpik.terms.defaults import complete_terms, narrowed

# Recovery starts when progress falls below this, well before the arm would come to rest.
_SLOW = 0.15
_UNDER_WAY = 0.6  # A search is called off only above this, or it would start over and over.
_ITERATIONS = 24  # For each search. A tick has one search for each 2 ms of its period.
_MAX_SEARCHES_A_TICK = 10
_CANDIDATES = 12
_SEARCHES_TO_COMPARE = 100
_SEARCHES_TO_GIVE_UP = 1000
_ATTEMPTS = 5
# A detour may lead to any goal that costs no more than this above the best, times the attempts so far.
_GOAL_SPREAD = 2.0
# A waypoint is passed within this many rad. Steering is stuck if it gains less than that in a second.
_NEAR = 0.02
# A target that moves the goal by more than this in a tick is a new one. One that keeps moving is handed
# back to pose servoing within this of the goal.
_FAR = 0.25


@dataclass
class RecoveryState:
    """How far a recovery has got."""

    searching: bool = False
    searches: int = 0
    candidates: list[tuple[float, Array]] = field(default_factory=list)  # Each with its cost.
    waypoints: list[Array] = field(default_factory=list)  # The last one meets the target.
    route: Route | None = None  # A detour that is being planned, while the arm waits at the first waypoint.
    attempts: int = 0
    failed_errors: Array | None = None  # Where it gave up: it tries again when the target moves.
    least_gap: float = math.inf
    idle_time: float = 0.0
    draws: int = 0


class Recovery:
    """Watches a servo's steps, and sets the waypoint of its next tick."""

    def __init__(self, settings: Settings, binding: Binding) -> None:
        self.state = RecoveryState()
        self._binding, self._dt = binding, settings.dt
        self._robot = robot = narrowed(settings.robot, settings.terms.constraints)
        constraints = [each for each in settings.constraints if not isinstance(each, JointDamper)]
        base = description_of(robot).mobile_base
        if base is not None and base.kind == "differential":  # It cannot follow a straight joint path.
            constraints.append(LockJoints(base.joints))
        terms = complete_terms(robot, settings.terms.tasks, None, constraints, servoing=False)
        tolerances = min(settings.position_tolerance / 10, 1e-5), min(settings.rotation_tolerance / 10, 1e-5)
        self._ik = Workspace(robot, terms, bind_native, SearchSettings(*tolerances, max_searches=1))
        self._ik.search.max_iterations = _ITERATIONS
        self._search = compile_kernel(run_search)
        self._searches_a_tick = min(max(round(settings.dt / 0.002), 1), _MAX_SEARCHES_A_TICK)
        self._cost = GoalCost(robot, binding.formulation)
        avoided = [each for each in constraints if isinstance(each, AvoidCollisions)]
        self._detour = Detour(self._ik.formulation, avoided, settings.dt) if avoided else None

    def update(self, step: Step, target: Any) -> None:
        """Take in a step toward `target`, and mark it if a recovery is under way."""
        state, memory = self.state, self._binding.memory
        if state.waypoints or state.searching:
            self._ik.formulation.problem.elapsed = self._binding.formulation.problem.elapsed
        if state.waypoints:
            self._steer(step, target)
        elif step.arrived or memory.progress >= (_UNDER_WAY if state.searching else _SLOW):
            if state.searching or (state.attempts and step.arrived):
                self.cancel()
        else:
            self._look_for_goal(step, target)

    def cancel(self) -> None:
        """Hand back to pose servoing."""
        self.state = RecoveryState()
        self._hand_back()

    def _hand_back(self) -> None:
        memory = self._binding.memory
        self.state.waypoints, memory.steering, memory.stalled, memory.progress = [], False, False, 1.0
        self.state.route = None

    def _look_for_goal(self, step: Step, target: Any) -> None:
        state, errors = self.state, self._binding.formulation.stack.error
        if state.failed_errors is not None:
            if not self._binding.memory.stalled or np.abs(errors - state.failed_errors).max() < 0.01:
                return
            state = self.state = RecoveryState()
        if not state.searching:
            state.searching, state.searches, state.candidates = True, 0, []
        q, search = self._binding.loop.q, self._ik.search
        self._ik.formulation.write_targets(target)
        for _ in range(self._searches_a_tick):
            self._ik.formulation.q[:] = q
            search.resumes, search.starts.state = True, state.draws
            if self._search(search, False)[0] == SOLVED:
                state.candidates.append((self._cost(q, search.best), search.best.copy()))
            state.searches, state.draws = state.searches + 1, search.starts.state

        enough = len(state.candidates) >= _CANDIDATES or state.searches >= _SEARCHES_TO_COMPARE
        hopeless = self._ik.formulation.problem.beyond_reach or state.attempts >= _ATTEMPTS
        if hopeless or (state.searches >= _SEARCHES_TO_GIVE_UP and not state.candidates):
            state.searching, state.failed_errors = False, errors.copy()
            return
        if enough and state.candidates:
            state.searching, state.attempts = False, state.attempts + 1
            ranked = sorted(state.candidates, key=lambda candidate: candidate[0])
            goals = [goal for cost, goal in ranked if cost <= ranked[0][0] + _GOAL_SPREAD * state.attempts]
            if self._detour is not None:
                state.route = self._detour.begin(step.q, goals, state.draws)
            self._set_out(goals[:1] if state.route is None else [step.q.copy(), goals[0]])
        if step.status in (Status.MOVING, Status.STALLED):
            step.status = Status.RECOVERING

    def _set_out(self, waypoints: list[Array]) -> None:
        state, memory = self.state, self._binding.memory
        state.waypoints, state.least_gap, state.idle_time = waypoints, math.inf, 0.0
        memory.waypoint[:], memory.steering = waypoints[0], True

    def _steer(self, step: Step, target: Any) -> None:
        state, search = self.state, self._ik.search
        self._ik.formulation.write_targets(target)
        self._ik.formulation.q[:] = state.waypoints[-1]
        search.resumes = False
        status, _, _, iterations, _ = self._search(search, True)
        moved = iterations > 0
        if (
            step.arrived
            or status != SOLVED
            or (moved and np.abs(search.best - state.waypoints[-1]).max() > _FAR)
        ):
            self.cancel()
            return
        if moved:
            state.waypoints[-1] = search.best.copy()
            self._set_out(state.waypoints)
        if self._detour is not None and state.route is not None:
            waypoints = self._detour.advance(state.route)
            if waypoints:
                state.route = None
                self._set_out(waypoints)
            elif waypoints is not None:
                self._hand_back()
            return

        gap = float(np.abs(state.waypoints[0] - step.q).max())
        state.idle_time += self._dt
        if gap < state.least_gap - 1e-3 or (gap < 0.5 * state.least_gap):
            state.least_gap, state.idle_time = gap, 0.0
        if len(state.waypoints) > 1 and gap < _NEAR:
            self._set_out(state.waypoints[1:])
        elif state.idle_time > 1.0 or (moved and len(state.waypoints) == 1 and gap < _FAR):
            self._hand_back()


class GoalCost:
    """Ranks the configurations that meet a target: in seconds of travel, with penalties to match."""

    def __init__(self, robot: Robot, formulation: Formulation) -> None:
        self._robot, self._margin = robot, formulation.problem.margin
        self._slowness = 1 / np.minimum(robot.velocity_limit, 3.0)
        self._zone = np.minimum(0.05 * (robot.upper - robot.lower), 0.2) + 1e-12
        steered = [each for task in formulation.setup.tasks if (each := task._controlled(robot))]
        self._frame = robot.frame_names[steered[0][0]] if steered else None
        self._axes = "all" if steered and len(steered[0][1]) == 6 else "translation"
        self._dexterity(robot.home)  # Compiled now, not in a tick.

    def __call__(self, q: Array, goal: Array) -> float:
        robot = self._robot
        room = np.minimum(goal - robot.lower, robot.upper - goal) - self._margin
        moves = np.abs(goal - q)
        crowding = np.where(moves > 0, np.maximum(1 - room / self._zone, 0.0), 0.0).max()
        barred = crowding > 1  # The dampers would stop the arm short of it.
        return float((moves * self._slowness).max() + 2 * crowding + 100 * barred - self._dexterity(goal))

    def _dexterity(self, q: Array) -> float:
        return (
            math.log(self._robot.manipulability(q, self._frame, self._axes) + 1e-12) if self._frame else 0.0
        )
