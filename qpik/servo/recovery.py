"""Getting out of a stall: find a configuration that meets the target by IK, and steer there.

It runs at the start of a tick, and does only a few IK iterations each time, so that no tick is late. Among
obstacles the way there is planned too, in the same small portions.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from qpik.compiled import Array, Hook, Hooks, Memory, Struct, call, link, python_hook
from qpik.planning.detour import Detour, Route
from qpik.qp.formulation import Formulation
from qpik.servo.goal_cost import GoalCost
from qpik.servo.goal_search import FAR, GoalSearch
from qpik.servo.loop import TRACK, Loop
from qpik.servo.settings import Settings
from qpik.servo.stages.progress import restart

# Recovery starts when progress falls below this, well before the arm would come to rest.
_SLOW = 0.15
_UNDER_WAY = 0.6  # A search is called off only above this, or it would start over and over.
# A tick has one search for each of these many s of its period, so that none is late.
_TIME_FOR_A_SEARCH, _MAX_SEARCHES_A_TICK = 0.002, 10
# The best of this many goals is taken, or of those that this many searches find.
_CANDIDATES, _SEARCHES_TO_COMPARE = 12, 100
# It gives up after this many searches with no goal, or this many goals that it failed to reach.
_SEARCHES_TO_GIVE_UP, _ATTEMPTS = 1000, 5
# A detour may lead to any goal that costs no more than this above the best, times the attempts so far.
_GOAL_SPREAD = 2.0
# A waypoint is passed within this many rad.
_NEAR = 0.02
# Steering is stuck if, in this many s, it neither gains this many rad nor halves the gap.
_PATIENCE, _HEADWAY = 1.0, 1e-3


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


class _Trigger(Memory):
    engaged: bool = False  # Recovery has something in hand.


class _Guard(Struct):
    trigger: _Trigger
    update: Hooks


def _update_if_needed(guard: _Guard, loop: Loop) -> None:
    """Spare most ticks the call to Python."""
    loop.steering.searching = False
    if guard.trigger.engaged or loop.progress.filtered < _SLOW:
        call(guard.update, 0, loop)


class Recovery:
    """Chooses a servo's waypoint. The reference stage calls `hook` at the start of each tick."""

    def __init__(self, settings: Settings, formulation: Formulation, loop: Loop, search: GoalSearch) -> None:
        self.state, self._trigger = RecoveryState(), _Trigger()
        self.hook = Hook(
            _update_if_needed, _Guard(trigger=self._trigger, update=link([python_hook(self._update)]))
        )
        self._servo, self._loop, self._dt = formulation, loop, settings.dt
        robot, self._search = formulation.setup.robot, search
        self._searches_a_tick = min(max(round(settings.dt / _TIME_FOR_A_SEARCH), 1), _MAX_SEARCHES_A_TICK)
        self._cost = GoalCost(robot, formulation)
        scenes = [traits.scene for _, traits in self._search.formulation.constraints if traits.scene]
        self._detour = Detour(self._search.formulation, scenes, settings.dt) if scenes else None

    def _update(self) -> None:
        state, loop = self.state, self._loop
        if loop.mode > TRACK:
            self._cancel()
        elif state.waypoints:
            self._steer()
        elif loop.last.arrived or loop.progress.filtered >= (_UNDER_WAY if state.searching else _SLOW):
            if state.searching or (state.attempts and loop.last.arrived):
                self._cancel()
        else:
            self._look_for_goal()
        self._trigger.engaged = bool(state.searching or state.attempts or state.failed_errors is not None)

    def _cancel(self) -> None:
        vars(self.state).update(vars(RecoveryState()))
        self._hand_back()

    def _hand_back(self) -> None:
        """Go back to the tasks."""
        self.state.waypoints, self.state.route, self._loop.steering.active = [], None, False
        restart(self._loop.progress)

    def _look_for_goal(self) -> None:
        state, errors = self.state, self._servo.stack.error
        if state.failed_errors is not None:
            if not self._loop.progress.stalled or not self._search.targets_moved(state.failed_errors):
                return
            vars(state).update(vars(RecoveryState()))
        if not state.searching:
            state.searching, state.searches, state.candidates = True, 0, []
        q = self._loop.q
        self._search.take_targets()
        for _ in range(self._searches_a_tick):
            goal, state.draws = self._search.at_random(q, state.draws)
            state.searches += 1
            if goal is not None:
                state.candidates.append((self._cost(q, goal), goal))

        enough = len(state.candidates) >= _CANDIDATES or state.searches >= _SEARCHES_TO_COMPARE
        hopeless = self._search.formulation.report.out_of_reach or state.attempts >= _ATTEMPTS
        if hopeless or (state.searches >= _SEARCHES_TO_GIVE_UP and not state.candidates):
            state.searching, state.failed_errors = False, errors.copy()
            return
        self._loop.steering.searching = True
        if enough and state.candidates:
            state.searching, state.attempts = False, state.attempts + 1
            ranked = sorted(state.candidates, key=lambda candidate: candidate[0])
            goals = [goal for cost, goal in ranked if cost <= ranked[0][0] + _GOAL_SPREAD * state.attempts]
            if self._detour is not None:
                state.route = self._detour.begin(self._loop.q, goals, state.draws)
            self._set_out(goals[:1] if state.route is None else [self._loop.q.copy(), goals[0]])

    def _set_out(self, waypoints: list[Array]) -> None:
        state, steering = self.state, self._loop.steering
        state.waypoints, state.least_gap, state.idle_time = waypoints, math.inf, 0.0
        steering.waypoint[:], steering.active = waypoints[0], True

    def _steer(self) -> None:
        state = self.state
        self._search.take_targets()
        goal = self._search.follow(state.waypoints[-1])
        if goal is None or self._loop.last.arrived:
            self._cancel()
            return
        if moved := goal is not state.waypoints[-1]:
            state.waypoints[-1] = goal
            self._set_out(state.waypoints)
        if self._detour is not None and state.route is not None:
            waypoints = self._detour.advance(state.route)
            if waypoints:
                state.route = None
                self._set_out(waypoints)
            elif waypoints is not None:
                self._hand_back()
            return

        gap = float(np.abs(state.waypoints[0] - self._loop.q).max())
        state.idle_time += self._dt
        if gap < max(state.least_gap - _HEADWAY, state.least_gap / 2):
            state.least_gap, state.idle_time = gap, 0.0
        if len(state.waypoints) > 1 and gap < _NEAR:
            self._set_out(state.waypoints[1:])
        elif state.idle_time > _PATIENCE or (moved and len(state.waypoints) == 1 and gap < FAR):
            self._hand_back()
