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
from qpik.model.robot import Robot
from qpik.qp.formulation import Formulation
from qpik.servo.binding import Binding, Settings
from qpik.servo.detour import Detour, Route
from qpik.simulation.results import Step
from qpik.status import SOLVED, Status
from qpik.terms.avoid_collisions import AvoidCollisions
from qpik.terms.defaults import complete_terms, narrowed
from qpik.terms.joint_damper import JointDamper
from qpik.terms.lock_joints import LockJoints

# Recovery starts when progress falls below this, well before the arm would come to rest.
_SLOW = 0.15
_UNDER_WAY = 0.6  # A search is called off only above this, or it would start over and over.
_ITERATIONS = 24  # For each search. A tick has one search for each 2 ms of its period.
_MOST_SEARCHES_A_TICK = 10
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
class Course:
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
        self.course = Course()
        self._binding, self._dt = binding, settings.dt
        self._robot = robot = narrowed(settings.robot, settings.terms.constraints)
        constraints = [each for each in settings.constraints if not isinstance(each, JointDamper)]
        base = robot._description.mobile_base
        if base is not None and base.kind == "differential":  # It cannot follow a straight joint path.
            constraints.append(LockJoints(base.joints))
        terms = complete_terms(robot, settings.terms.tasks, None, constraints, servoing=False)
        tolerances = min(settings.position_tolerance / 10, 1e-5), min(settings.rotation_tolerance / 10, 1e-5)
        self._ik = Workspace(robot, terms, bind_native, SearchSettings(*tolerances, max_searches=1))
        self._ik.search.max_iterations = _ITERATIONS
        self._search = compile_kernel(run_search)
        self._searches_a_tick = min(max(round(settings.dt / 0.002), 1), _MOST_SEARCHES_A_TICK)
        self._cost = GoalCost(robot, binding.formulation)
        avoided = [each for each in constraints if isinstance(each, AvoidCollisions)]
        self._detour = Detour(self._ik.formulation, avoided, settings.dt) if avoided else None

    def update(self, step: Step, target: Any) -> None:
        """Take in a step toward `target`, and mark it if a recovery is under way."""
        course, memory = self.course, self._binding.memory
        if course.waypoints or course.searching:
            self._ik.formulation.problem.elapsed = self._binding.formulation.problem.elapsed
        if course.waypoints:
            self._steer(step, target)
        elif step.arrived or memory.progress >= (_UNDER_WAY if course.searching else _SLOW):
            if course.searching or (course.attempts and step.arrived):
                self.cancel()
        else:
            self._look_for_goal(step, target)

    def cancel(self) -> None:
        """Hand back to pose servoing."""
        self.course = Course()
        self._hand_back()

    def _hand_back(self) -> None:
        memory = self._binding.memory
        self.course.waypoints, memory.steering, memory.stalled, memory.progress = [], False, False, 1.0
        self.course.route = None

    def _look_for_goal(self, step: Step, target: Any) -> None:
        course, errors = self.course, self._binding.formulation.demand.error
        if course.failed_errors is not None:
            if not self._binding.memory.stalled or np.abs(errors - course.failed_errors).max() < 0.01:
                return
            course = self.course = Course()
        if not course.searching:
            course.searching, course.searches, course.candidates = True, 0, []
        q, search = self._binding.loop.q, self._ik.search
        self._ik.formulation.write_targets(target)
        for _ in range(self._searches_a_tick):
            self._ik.formulation.q[:] = q
            search.resumes, search.starts.state = True, course.draws
            if self._search(search, False)[0] == SOLVED:
                course.candidates.append((self._cost(q, search.best), search.best.copy()))
            course.searches, course.draws = course.searches + 1, search.starts.state

        enough = len(course.candidates) >= _CANDIDATES or course.searches >= _SEARCHES_TO_COMPARE
        hopeless = self._ik.formulation.problem.beyond_reach or course.attempts >= _ATTEMPTS
        if hopeless or (course.searches >= _SEARCHES_TO_GIVE_UP and not course.candidates):
            course.searching, course.failed_errors = False, errors.copy()
            return
        if enough and course.candidates:
            course.searching, course.attempts = False, course.attempts + 1
            ranked = sorted(course.candidates, key=lambda candidate: candidate[0])
            goals = [goal for cost, goal in ranked if cost <= ranked[0][0] + _GOAL_SPREAD * course.attempts]
            if self._detour is not None:
                course.route = self._detour.begin(step.q, goals, course.draws)
            self._set_out(goals[:1] if course.route is None else [step.q.copy(), goals[0]])
        if step.status in (Status.MOVING, Status.STALLED):
            step.status = Status.RECOVERING

    def _set_out(self, waypoints: list[Array]) -> None:
        course, memory = self.course, self._binding.memory
        course.waypoints, course.least_gap, course.idle_time = waypoints, math.inf, 0.0
        memory.waypoint[:], memory.steering = waypoints[0], True

    def _steer(self, step: Step, target: Any) -> None:
        course, search = self.course, self._ik.search
        self._ik.formulation.write_targets(target)
        self._ik.formulation.q[:] = course.waypoints[-1]
        search.resumes = False
        status, _, _, iterations, _ = self._search(search, True)
        moved = iterations > 0
        if (
            step.arrived
            or status != SOLVED
            or (moved and np.abs(search.best - course.waypoints[-1]).max() > _FAR)
        ):
            self.cancel()
            return
        if moved:
            course.waypoints[-1] = search.best.copy()
            self._set_out(course.waypoints)
        if self._detour is not None and course.route is not None:
            waypoints = self._detour.advance(course.route)
            if waypoints:
                course.route = None
                self._set_out(waypoints)
            elif waypoints is not None:
                self._hand_back()
            return

        gap = float(np.abs(course.waypoints[0] - step.q).max())
        course.idle_time += self._dt
        if gap < course.least_gap - 1e-3 or (gap < 0.5 * course.least_gap):
            course.least_gap, course.idle_time = gap, 0.0
        if len(course.waypoints) > 1 and gap < _NEAR:
            self._set_out(course.waypoints[1:])
        elif course.idle_time > 1.0 or (moved and len(course.waypoints) == 1 and gap < _FAR):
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
