"""Getting out of a stall: find a configuration that meets the target by IK, and steer there.

It runs at the start of a tick, and does only a few IK iterations each time, so that no tick is late. Among
obstacles the way there is planned too, in the same small portions.

Each limb has a recovery of its own, and they take turns. The other limbs go on with their tasks meanwhile,
unless the way is planned: a plan is only good while they stand still.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from qpik.compiled import Array, Hook, Hooks, Memory, Struct, call, link, python_hook
from qpik.qp.formulation import Formulation
from qpik.servo.goal_cost import GoalCost
from qpik.servo.goal_search import FAR, SEARCHES_TO_GIVE_UP, SEARCHES_TO_REPORT, GoalSearch
from qpik.servo.limb import Limb, limb_arrived
from qpik.servo.loop import TRACK, Loop
from qpik.servo.navigator import Navigator
from qpik.servo.settings import Settings
from qpik.servo.stages.progress import restart

# Recovery starts when progress falls below this, well before the arm would come to rest.
_SLOW = 0.15
_UNDER_WAY = 0.6  # A search is called off only above this, or it would start over and over.
# With no obstacles, a tick has one search for each of these many s of its period, so that none is late.
_TIME_FOR_A_SEARCH, _MAX_SEARCHES_A_TICK = 0.002, 10
# The best of this many goals is taken, or of half as many among obstacles, or
# of those that this many searches find.
_CANDIDATES, _SEARCHES_TO_COMPARE = 12, 100
# It gives up after this many goals that it failed to reach.
_ATTEMPTS = 5
# A detour may lead to any goal that costs no more than this above the best, times the attempts so far.
_GOAL_SPREAD = 2.0
# The search for a way tries this many lines, times the attempts so far. Other goals may be easier.
_EDGES = 20_000
# A goal is of use if the arm would end with less than this fraction of its present error.
_NEARER = 0.5
# Steering is stuck if, in this many s, it neither gains this many rad nor halves the gap.
_PATIENCE, _HEADWAY = 1.0, 1e-3


@dataclass
class RecoveryState:
    """How far a recovery has got."""

    searching: bool = False
    candidates: list[tuple[float, Array]] = field(default_factory=list)  # Each with its cost.
    goal: Array | None = None  # The one that it is on its way to.
    attempts: int = 0
    failed_errors: Array | None = None  # Where it gave up: it tries again when the target moves.
    least_gap: float = math.inf
    idle_time: float = 0.0


class _Trigger(Memory):
    engaged: bool = False  # Recovery has something in hand.


class _Guard(Struct):
    trigger: _Trigger
    limb: Limb
    update: Hooks


def _update_if_needed(guard: _Guard, loop: Loop) -> None:
    """Spare most ticks the call to Python."""
    has_turn = loop.steering.limb < 0 or loop.steering.limb == guard.limb.index
    if has_turn and (guard.trigger.engaged or (loop.mode <= TRACK and guard.limb.progress.filtered < _SLOW)):
        call(guard.update, 0, loop)


class Recovery:
    """Chooses a limb's waypoint. The reference stage calls `hook` at the start of each tick."""

    def __init__(
        self,
        settings: Settings,
        servo: Formulation,
        loop: Loop,
        limb: Limb,
        search: GoalSearch,
        navigator: Navigator,
    ) -> None:
        self.state, self._trigger = RecoveryState(), _Trigger()
        self.hook = Hook(
            _update_if_needed,
            _Guard(trigger=self._trigger, limb=limb, update=link([python_hook(self._update)])),
        )
        self._servo, self._loop, self._search, self._navigator = servo, loop, search, navigator
        self._searches_a_tick = min(max(round(settings.dt / _TIME_FOR_A_SEARCH), 1), _MAX_SEARCHES_A_TICK)
        self._candidates = _CANDIDATES // (2 if search.avoids else 1)
        robot = servo.setup.robot
        self._limb, self._has_others = limb, servo.setup.limbs.size > 1
        self._cost = GoalCost(robot, servo, [servo.setup.tasks[task] for task in limb.tasks])
        self._lowest, self._highest = robot.lower + servo.context.margin, robot.upper - servo.context.margin

    def _update(self) -> None:
        state, loop = self.state, self._loop
        if loop.mode > TRACK:
            self._cancel()
        elif state.goal is not None:
            self._steer(state.goal)
        elif self._has_arrived() or self._limb.progress.filtered >= (
            _UNDER_WAY if state.searching else _SLOW
        ):
            if state.searching or (state.attempts and self._has_arrived()):
                self._cancel()
        else:
            self._look_for_goal()
        self._trigger.engaged = bool(state.searching or state.attempts or state.failed_errors is not None)
        loop.steering.limb = self._limb.index if state.searching or state.goal is not None else -1
        loop.steering.alone = state.goal is not None and self._has_others and not self._navigator.needed

    def _has_arrived(self) -> bool:
        return limb_arrived(self._limb, self._loop) if self._has_others else self._loop.last.arrived

    def _cancel(self) -> None:
        self._hand_back()
        vars(self.state).update(vars(RecoveryState()))
        self._search.restart()

    def _hand_back(self) -> None:
        """Go back to the tasks."""
        if self.state.goal is not None:
            self._navigator.cancel()
        self.state.goal, self._loop.steering.active = None, False
        restart(self._limb.progress)

    def _look_for_goal(self) -> None:
        state, counts, errors = self.state, self._search.state, self._servo.stack.error
        if state.failed_errors is not None:
            if not self._limb.progress.stalled or not self._search.targets_moved(
                state.failed_errors, self._limb.rows
            ):
                return
            vars(state).update(vars(RecoveryState()))
            self._search.restart()
        if not state.searching:
            state.searching, state.candidates = True, []
            self._search.begin()
        self._search.take_targets(self._limb.index)
        # Among obstacles, setting out is a tick's work by itself.
        if not (self._search.avoids and self._has_enough()):
            for _ in self._search.parts(self._searches_a_tick):
                self._search_once()
            if self._search.avoids and self._has_enough():
                self._loop.steering.searching = True
                return

        hopeless = self._search.formulation.report.out_of_reach or state.attempts >= _ATTEMPTS
        in_vain = counts.searches >= (_SEARCHES_TO_COMPARE if counts.answers else SEARCHES_TO_GIVE_UP)
        if hopeless or (in_vain and not state.candidates):
            state.searching, state.failed_errors = False, errors.copy()
            return
        self._loop.steering.searching = bool(state.candidates) or counts.searches < SEARCHES_TO_REPORT
        if self._has_enough():
            state.searching, state.attempts = False, state.attempts + 1
            ranked = sorted(state.candidates, key=lambda candidate: candidate[0])
            state.candidates = [
                each for each in ranked if each[0] <= ranked[0][0] + _GOAL_SPREAD * state.attempts
            ]
            self._aim_at(ranked[0][1])
            if self._navigator.needed:
                goals = [self._within_margin(goal) for _, goal in state.candidates]
                self._navigator.begin(goals, max_edges=_EDGES * state.attempts)
                self._navigator.update()

    def _has_enough(self) -> bool:
        return bool(self.state.candidates) and self._search.has_compared(
            self._candidates, _SEARCHES_TO_COMPARE
        )

    def _search_once(self) -> None:
        """Keep an answer, unless the dampers would stop the arm short of it, and no nearer than it is."""
        q = self._loop.q
        if (goal := self._search.advance(q)) is None:
            return
        end, present = self._within_margin(goal), self._servo.stack.limb_squared_error[self._limb.index]
        if (end == goal).all() or self._search.squared_error(end) < _NEARER**2 * present:
            self.state.candidates.append((self._cost(q, goal), goal))

    def _within_margin(self, goal: Array) -> Array:
        """Return as near to `goal` as the dampers let the arm get."""
        q = self._loop.q
        return np.asarray(goal.clip(np.minimum(self._lowest, q), np.maximum(self._highest, q)))

    def _aim_at(self, goal: Array) -> None:
        state, steering = self.state, self._loop.steering
        state.goal, state.least_gap, state.idle_time = goal, math.inf, 0.0
        steering.waypoint[:], steering.active = self._within_margin(goal), True

    def _steer(self, goal: Array) -> None:
        state, navigator, loop = self.state, self._navigator, self._loop
        if loop.steering.planning:
            navigator.update()
            if navigator.way.count:  # It has chosen among the goals.
                end = navigator.state.goals[0]
                self._aim_at(
                    min(
                        [goal, *(each for _, each in state.candidates)],
                        key=lambda each: np.abs(each - end).max(),
                    )
                )
            return
        self._search.take_targets(self._limb.index)
        followed = self._search.follow(goal)
        if followed is None or self._has_arrived():
            self._cancel()
            return
        if moved := followed is not goal:
            self._aim_at(followed)
        gap = float(np.abs(loop.steering.waypoint - loop.q)[self._limb.joints].max(initial=0.0))
        if navigator.way.count:
            if moved:
                navigator.move_goal(loop.steering.waypoint.copy())
            navigator.update()
            stuck = False
        else:
            state.idle_time += loop.pipeline.context.period
            if gap < max(state.least_gap - _HEADWAY, state.least_gap / 2):
                state.least_gap, state.idle_time = gap, 0.0
            stuck = navigator.needed or state.idle_time > _PATIENCE  # Its way has ended, or has failed.
        if stuck or (moved and gap < FAR and navigator.way.index >= navigator.way.count - 1):
            self._hand_back()
