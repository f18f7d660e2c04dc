"""Choosing the goal of a move: the joints that were given, or those that meet a target soonest."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpik.compiled import (
    Array,
    Hook,
    Hooks,
    IndexMatrix,
    Struct,
    Vector,
    call,
    compile_kernel,
    inline,
    link,
    python_hook,
)
from qpik.model.linkage import take_nearer_signs, with_nearer_signs
from qpik.model.tree import quaternion_columns
from qpik.planning.plan import Plan
from qpik.planning.timing import duration, read_limits
from qpik.qp.problem import copy_vector
from qpik.servo.goal_search import SEARCHES_TO_GIVE_UP, SEARCHES_TO_REPORT, GoalSearch
from qpik.servo.goals import read_joints, read_plan
from qpik.servo.loop import MOVE_TO_JOINTS, Loop
from qpik.servo.navigator import Navigator
from qpik.servo.timed_move import Mover
from qpik.servo.way import Way
from qpik.status import NOT_FOUND, OUT_OF_REACH

# With no obstacles, a tick has one search for each of these many s in it: twenty times what one takes.
_TIME_FOR_A_SEARCH = 2e-4
# The soonest of this many answers is taken, which seldom misses one of an arm's eight branches. Among
# obstacles, where a search is slow, a quarter of that...
_ANSWERS = 32
# ...or of those that this many searches find.
_SEARCHES_TO_COMPARE = 200
# Then searches start these fractions of the way from the best to the robot, to use what joints are spare.
_PULLS = (0.5, 0.5, 0.25, 0.25, 0.25, 0.1, 0.1, 0.1)
# In s for each s of every joint's own time. It settles ties, in favour of less motion.
_TIE_BREAK = 0.01
# In s: the cost of a goal that an envelope keeps the arm from. Any other is better.
_BARRED_COST = 100.0
# In rad or m: a robot this near to a plan is on it.
_ON_LINE = 0.01


@dataclass
class MoveState:
    """How far the search for a target's goal has got."""

    pulls: int = 0
    best: Array | None = None
    cost: float = math.inf
    chosen: bool = False
    plan: Array | None = None  # The waypoints of a plan that the caller gave.
    sought: Array | None = None  # The goal that the navigator was last given.
    failed_errors: Array | None = None


class _Choice(Struct):
    joints: Vector
    quaternions: IndexMatrix
    way: Way
    direct: bool = True  # The law can take the joints straight to `joints`, with no call to Python.
    replanned: bool = False  # The caller's plan, or its lack, is not the last tick's.
    update: Hooks


def _choose(choice: _Choice, loop: Loop) -> None:
    take_nearer_signs(choice.quaternions, choice.joints, loop.q)
    if loop.mode == MOVE_TO_JOINTS and choice.direct and not choice.way.count:
        copy_vector(choice.joints, loop.steering.waypoint)
        loop.steering.active, loop.steering.refusal = True, 0
    elif not _keeps_its_way(choice, loop):
        call(choice.update, 0, loop)


@inline
def _keeps_its_way(choice: _Choice, loop: Loop) -> bool:
    """Tell whether an open way leads to the last tick's joints, which leaves Python nothing to do."""
    way, steering = choice.way, loop.steering
    same = loop.mode == MOVE_TO_JOINTS and loop.last.mode == loop.mode and not choice.replanned
    if not (same and steering.active and way.count > 0) or way.blocked:
        return False
    for joint, position in enumerate(choice.joints):
        same &= position == steering.waypoint[joint] and position == way.points[way.count - 1, joint]
    return same


def _time_to(mover: Mover, loop: Loop, goal: Vector) -> float:
    longest = total = 0.0
    for joint, position in enumerate(loop.q):
        gap, limits = goal[joint] - position, read_limits(mover.own, joint)
        time = duration(gap, loop.last.velocity[joint], loop.last.acceleration[joint], limits)
        if not min(mover.lowest[joint], position) <= goal[joint] <= max(mover.highest[joint], position):
            time += _BARRED_COST
        longest, total = max(longest, time), total + time
    return longest + _TIE_BREAK * total


class MoveGoal:
    """Sets a move's waypoint. The reference stage calls `hook` on each tick of a move."""

    def __init__(self, search: GoalSearch, navigator: Navigator, mover: Mover, loop: Loop) -> None:
        self.state, self._joints, self._plan = MoveState(), np.zeros(len(loop.q)), np.zeros((0, len(loop.q)))
        self._choice = _Choice(
            joints=self._joints,
            quaternions=quaternion_columns(loop.pipeline.context.kinematics.tree),
            way=navigator.way,
            update=link([python_hook(self._update)]),
        )
        self.hook = Hook(_choose, self._choice)
        self._search, self._navigator, self._mover, self._loop = search, navigator, mover, loop
        self._time_to, self._robot = compile_kernel(_time_to), search.formulation.setup.robot
        self._searches_a_tick = max(round(loop.pipeline.context.dt / _TIME_FOR_A_SEARCH), 1)
        self._answers = _ANSWERS // (4 if search.avoids else 1)

    def read(self, goal: Any) -> bool:
        """Tell whether a caller's goal is joints or a plan. If so, check it and keep it for the tick."""
        plan = self._plan[:0]
        if isinstance(goal, Plan):
            plan = read_plan(goal, self._robot)
            goal = plan[-1]
        given = read_joints(goal, self._robot, self._joints)
        self._plan, self._choice.direct = plan, not (len(plan) or self._navigator.needed)
        self._choice.replanned = self.state.plan is None or plan.tobytes() != self.state.plan.tobytes()
        return given

    def _update(self) -> None:
        state, navigator, loop, steering = self.state, self._navigator, self._loop, self._loop.steering
        if loop.last.mode != loop.mode or self._choice.replanned:
            vars(state).update(vars(MoveState()), plan=self._plan.copy())
            navigator.cancel()
            self._search.restart()
            steering.refusal = 0
        goal = self._joints if loop.mode == MOVE_TO_JOINTS else self._for_target()
        if goal is None:
            navigator.cancel()
            state.sought = None
        elif len(self._plan) and state.sought is None:
            state.sought = goal.copy()
            navigator.follow(_rest_of(with_nearer_signs(self._robot, self._plan, loop.q), loop.q))
        elif navigator.needed and (
            state.sought is None or (goal != state.sought).any() or self._end_is_stale(goal)
        ):
            state.sought = goal.copy()
            navigator.move_goal(state.sought)
        navigator.update()
        steering.active = goal is not None and not navigator.state.refusal
        if goal is not None:
            steering.waypoint[:], steering.refusal = goal, navigator.state.refusal

    def _end_is_stale(self, goal: Array) -> bool:
        """Tell whether the way was planned for where the goal was a while ago."""
        way = self._navigator.way
        return way.count > 0 and bool((way.points[way.count - 1] != goal).any())

    def _for_target(self) -> Array | None:
        state, steering, search = self.state, self._loop.steering, self._search
        search.take_targets()
        if state.best is not None:
            state.best = search.follow(state.best)
        leapt = state.best is None and search.state.answers > 0
        moved = state.failed_errors is not None and search.targets_moved(state.failed_errors)
        if leapt or moved:
            vars(state).update(vars(MoveState()), plan=state.plan)
            search.restart()
            steering.refusal = steering.refusal if moved else 0
        if not state.chosen and state.failed_errors is None:
            for _ in search.parts(self._searches_a_tick):
                self._search_once()
                if state.chosen or state.failed_errors is not None:
                    break
        return state.best if state.chosen else None

    def _search_once(self) -> None:
        state, search, q = self.state, self._search, self._loop.q
        counts, start = search.state, None
        enough = search.has_compared(self._answers, _SEARCHES_TO_COMPARE)
        if counts.unfinished is None and state.best is not None and enough:
            start, state.pulls = state.best + _PULLS[state.pulls] * (q - state.best), state.pulls + 1
        answer = search.advance(q, start if counts.searches else q)
        if answer is not None and (cost := self._time_to(self._mover, self._loop, answer)) < state.cost:
            state.best, state.cost = answer, cost
        state.chosen = state.pulls == len(_PULLS) and counts.unfinished is None
        out_of_reach = search.formulation.report.out_of_reach
        if state.best is None and (out_of_reach or counts.searches >= SEARCHES_TO_GIVE_UP):
            state.failed_errors = self._loop.pipeline.stack.error.copy()
        if state.best is None and (out_of_reach or counts.searches >= SEARCHES_TO_REPORT):
            self._loop.steering.refusal = OUT_OF_REACH if out_of_reach else NOT_FOUND


def _rest_of(plan: Array, q: Array) -> Array:
    """Return a plan from the end of the line that `q` is on, or all of it if `q` is on none."""
    spans = np.diff(plan, axis=0)
    along = np.clip(((q - plan[:-1]) * spans).sum(axis=1) / np.maximum((spans**2).sum(axis=1), 1e-300), 0, 1)
    on_line = np.flatnonzero(np.linalg.norm(plan[:-1] + along[:, None] * spans - q, axis=1) < _ON_LINE)
    return plan[on_line[0] + 1 :] if len(on_line) else plan
