"""Choosing the goal of a move: the joints that were given, or those that meet a target soonest."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from qpik.checks import as_array, per_joint
from qpik.compiled import Array, Hook, Hooks, Struct, Vector, call, compile_kernel, link, python_hook
from qpik.errors import InputError, listing
from qpik.model.robot import Robot
from qpik.planning.timing import duration, read_limits
from qpik.qp.problem import copy_vector
from qpik.servo.goal_search import GoalSearch
from qpik.servo.loop import MOVE_TO_JOINTS, MOVE_TO_TARGET, Loop
from qpik.servo.timed_move import Mover
from qpik.status import NOT_FOUND, OUT_OF_REACH

# A tick has one search for each of these many s of its period, which is some twenty times what one takes.
_TIME_FOR_A_SEARCH = 2e-4
# The soonest of this many answers is taken, which seldom misses one of an arm's eight branches...
_ANSWERS = 32
# ...or of those that this many searches find. With no answer, it gives up after the second number.
_SEARCHES_TO_COMPARE, _SEARCHES_TO_GIVE_UP = 200, 1000
# Then searches start these fractions of the way from the best to the robot, to use what joints are spare.
_PULLS = (0.5, 0.5, 0.25, 0.25, 0.25, 0.1, 0.1, 0.1)
# In s for each s of every joint's own time. It settles ties, in favour of less motion.
_TIE_BREAK = 0.01
# In s: the cost of a goal that an envelope keeps the arm from. Any other is better.
_BARRED_COST = 100.0
# In rad or m: a goal this far past a limit is that limit, rounded.
_ROUNDED = 1e-4


@dataclass
class MoveState:
    """How far the search for a target's goal has got."""

    searches: int = 0
    answers: int = 0
    pulls: int = 0
    draws: int = 0
    best: Array | None = None
    cost: float = math.inf
    chosen: bool = False
    failed_errors: Array | None = None


def read_joints(goal: Any, robot: Robot, joints: Array) -> bool:
    """Tell whether a caller's goal is joint positions. If so, check them and write them to `joints`."""
    if isinstance(goal, Mapping):
        if missing := [name for name in robot.joint_names if name not in goal]:
            per_joint(goal, robot.joint_names, "goal", 0.0)  # A wrong name is the likelier fault.
            raise InputError(f"goal has no position for {listing(missing)}. Give one for every joint.")
        given = per_joint(goal, robot.joint_names, "goal", 0.0)
    elif isinstance(goal, np.ndarray) and goal.shape == joints.shape:
        given = goal
    elif (
        isinstance(goal, list | tuple)
        and len(goal) == robot.dof
        and all(isinstance(each, Real) for each in goal)
    ):
        given = np.array(goal, float)
    else:
        return False
    if given.dtype != joints.dtype or given.tobytes() != joints.tobytes() or not joints.any():
        given = as_array(given, joints.shape, "goal")
        for joint in np.flatnonzero((given < robot.lower - _ROUNDED) | (given > robot.upper + _ROUNDED)):
            limits = f"{robot.lower[joint]:g} to {robot.upper[joint]:g}"
            raise InputError(
                f"goal puts joint {robot.joint_names[joint]!r} at {given[joint]:g}, outside {limits}."
            )
        joints[:] = given.clip(robot.lower, robot.upper)
    return True


class _Choice(Struct):
    joints: Vector
    search: Hooks


def _choose(choice: _Choice, loop: Loop) -> None:
    if loop.mode == MOVE_TO_JOINTS:
        copy_vector(choice.joints, loop.steering.waypoint)
        loop.steering.active, loop.steering.refusal = True, 0
    else:
        call(choice.search, 0, loop)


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

    def __init__(self, search: GoalSearch, mover: Mover, loop: Loop) -> None:
        self.state, self.joints = MoveState(), np.zeros(len(loop.q))
        self.hook = Hook(_choose, _Choice(joints=self.joints, search=link([python_hook(self._update)])))
        self._search, self._mover, self._loop, self._time_to = search, mover, loop, compile_kernel(_time_to)
        self._searches_a_tick = math.ceil(loop.pipeline.context.dt / _TIME_FOR_A_SEARCH)

    def _update(self) -> None:
        state, steering, search = self.state, self._loop.steering, self._search
        search.take_targets()
        if state.best is not None:
            state.best = search.follow(state.best)
        leapt = state.best is None and state.answers > 0
        moved = state.failed_errors is not None and search.targets_moved(state.failed_errors)
        if leapt or moved or self._loop.last.mode != MOVE_TO_TARGET:
            vars(state).update(vars(MoveState()))
            steering.refusal = steering.refusal if moved else 0
        for _ in range(self._searches_a_tick):
            if state.chosen or state.failed_errors is not None:
                break
            self._search_once()
        steering.active = state.chosen
        if state.chosen:
            steering.waypoint[:], steering.refusal = state.best, 0

    def _search_once(self) -> None:
        state, search, q = self.state, self._search, self._loop.q
        if state.best is not None and (state.answers >= _ANSWERS or state.searches >= _SEARCHES_TO_COMPARE):
            answer = search.near(state.best + _PULLS[state.pulls] * (q - state.best))
            state.pulls += 1
        elif state.searches == 0:
            answer = search.near(q.copy())
        else:
            answer, state.draws = search.at_random(q, state.draws)
        state.searches += 1
        if answer is not None:
            state.answers += 1
            if (cost := self._time_to(self._mover, self._loop, answer)) < state.cost:
                state.best, state.cost = answer, cost
        state.chosen = state.pulls == len(_PULLS)
        out_of_reach = search.formulation.report.out_of_reach
        if state.best is None and (out_of_reach or state.searches >= _SEARCHES_TO_GIVE_UP):
            state.failed_errors = self._loop.pipeline.stack.error.copy()
            self._loop.steering.refusal = OUT_OF_REACH if out_of_reach else NOT_FOUND
