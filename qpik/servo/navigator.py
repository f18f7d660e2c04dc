"""Getting a way to one of some goals, and a new one when that is blocked. Moves and recovery share it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from qpik.compiled import Array, compile_kernel
from qpik.model.access import base_columns, description_of
from qpik.planning.route import Route
from qpik.planning.router import MAX_EDGES, Router
from qpik.qp.formulation import Formulation
from qpik.servo.budget import SearchBudget
from qpik.servo.goal_search import FAR
from qpik.servo.loop import Loop
from qpik.servo.way import WayFollower, find_stop, set_way
from qpik.status import INVALID_GOAL, NOT_FOUND

# In s: once a search has taken the first, a tick does a budget's work for each of the second in its period.
# A slow loop would otherwise wait for minutes.
_PATIENCE, _TIME_FOR_A_BUDGET, _MOST_BUDGETS = 2.0, 0.004, 25
# It gives up after this many ways in a row that it got stuck on, in a scene that has not changed.
_ATTEMPTS = 5
# In m: a differential drive that is nearer than this to where it should be need not drive there.
_PARKED = 1e-5


@dataclass
class Navigation:
    """How far the search for a way has got."""

    goals: list[Array] = field(default_factory=list)  # Best first. Once there is a way, only its own.
    route: Route | None = None
    waits: bool = False  # Beginning the search was this tick's work.
    ticks: int = 0
    max_edges: int = MAX_EDGES
    attempts: int = 0
    changes: int = 0  # Of the scenes, when the search began.
    refusal: int = 0  # The status with which it has given up, or 0.


class Navigator:
    """Fills a follower's way. `ik` is the formulation whose constraints the way must keep."""

    def __init__(self, ik: Formulation, follower: WayFollower, loop: Loop) -> None:
        self.state, self.way, self._follower, self._loop = Navigation(), follower.way, follower, loop
        robot = ik.setup.robot
        self._scenes = ik.scenes
        self._router = Router(ik, self._scenes) if self._scenes else None
        self._context = ik.context
        # A route that is done with. Making one takes as long as a tick may.
        self._spare = self._router.begin(robot.home, [robot.home], 0) if self._router else None
        self._budget, self._find_stop = SearchBudget(loop.pipeline), compile_kernel(find_stop)
        base = description_of(robot).mobile_base
        self._wheels = base_columns(robot) if base is not None and base.kind == "differential" else None
        self.needed = self._router is not None or self._wheels is not None

    def begin(self, goals: Sequence[Array], attempts: int = 0, max_edges: int = MAX_EDGES) -> None:
        """Set out for any of `goals`, which are listed best first."""
        loop, follower = self._loop, self._follower
        self.cancel()
        self.state.goals, self.state.attempts, self.state.changes = list(goals), attempts, self._changes()
        self.state.max_edges = max_edges
        self._find_stop(follower, loop, loop.q)
        start, self._context.time = follower.stop.copy(), loop.pipeline.context.time
        if (drive := self._drive(start, goals[0])) is not None:
            self.follow(drive, exact=True)
        elif self._router is None:
            self.follow(np.array([goals[0]]))
        elif len(goals) == 1 and self._router.intrusion(goals[0], contact_only=True) > 0:
            self.state.refusal = INVALID_GOAL
        else:
            self.state.route = self._router.begin(
                start, goals, attempts, max_edges=max_edges, reuse=self._spare
            )
            loop.steering.planning = self.state.waits = True

    def follow(self, points: Array, *, exact: bool = False) -> None:
        """Take (N, dof) waypoints as the way."""
        set_way(self.way, points, self._loop, exact=exact)
        self.way.changes, self.state.goals = self.state.changes, [points[-1]]

    def update(self) -> None:
        """Do this tick's work."""
        state = self.state
        changed = (state.refusal or self.way.blocked) and state.changes != self._changes()
        if self.way.count and self.way.blocked and state.attempts >= _ATTEMPTS and not changed:
            self.way.count, state.refusal = 0, NOT_FOUND
        elif changed or (self.way.count and self.way.blocked):
            self.begin(state.goals, 0 if changed else state.attempts + 1, state.max_edges)
        elif state.waits:
            state.waits = False
        elif self._router is not None and state.route is not None:
            self._context.time = self._loop.pipeline.context.time
            state.ticks, dt = state.ticks + 1, self._loop.pipeline.context.dt
            budgets = (
                min(max(dt / _TIME_FOR_A_BUDGET, 1), _MOST_BUDGETS) if state.ticks * dt > _PATIENCE else 1
            )
            if (points := self._router.advance(state.route, round(budgets * self._budget()))) is not None:
                self._spare, state.route, self._loop.steering.planning = state.route, None, False
                if len(points):
                    self.follow(points)
                else:
                    state.refusal = NOT_FOUND

    def move_goal(self, goal: Array) -> None:
        """Keep up with a goal that has moved. The way's end follows it, unless it has gone far."""
        state = self.state
        if not state.goals or state.refusal or np.abs(goal - state.goals[0]).max() > FAR:
            self.begin([goal])
        elif self.way.count:
            self.way.points[self.way.count - 1] = goal
        elif state.route is None:
            self.begin([goal])

    def cancel(self) -> None:
        self._spare = self.state.route or self._spare
        vars(self.state).update(vars(Navigation()))
        self.way.count, self.way.blocked, self._loop.steering.planning = 0, False, False

    def _changes(self) -> int:
        return sum(scene.revision.changes for scene in self._scenes)

    def _drive(self, start: Array, goal: Array) -> Array | None:
        """Return the way on which a differential drive turns, drives and turns, if it has to drive."""
        if self._wheels is None:
            return None
        position, yaw = self._wheels[:2], self._wheels[2]
        x, y = goal[position] - start[position]
        if math.hypot(x, y) < _PARKED:
            return None
        points = np.array([start, start, start, goal])
        points[1:3, yaw] += math.remainder(
            math.atan2(y, x) - start[yaw], math.pi
        )  # It backs up if that is nearer.
        points[2, position] = goal[position]
        return points
