"""Ranking the configurations that meet a target."""

import math
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array
from qpik.model.robot import Robot
from qpik.qp.formulation import Formulation
from qpik.qp.term import Task, traits_of

# In rad/s or m/s: the speed to reckon with, for a joint that has no lower limit on it.
_FASTEST = 3.0
# A goal is near a limit within this fraction of the range, and this many rad. Being at it costs this many s.
_ZONE_FRACTION, _WIDEST_ZONE, _CROWDING_COST = 0.05, 0.2, 2.0
# In s: the cost of a goal that the dampers would stop the arm short of. Any other is better.
_BARRED_COST = 100.0


class GoalCost:
    """Ranks the configurations that meet a target: in seconds of travel, with penalties to match."""

    def __init__(self, robot: Robot, formulation: Formulation, tasks: Sequence[Task]) -> None:
        self._robot, self._margin = robot, formulation.context.margin
        self._slowness = 1 / np.minimum(robot.velocity_limit, _FASTEST)
        self._zone = np.minimum(_ZONE_FRACTION * (robot.upper - robot.lower), _WIDEST_ZONE) + 1e-12
        steered = [
            (own.frame, own.axes) for task in tasks if (own := traits_of(task, robot)).frame is not None
        ]
        self._frame = robot.frame_names[steered[0][0]] if steered else None
        self._axes = "all" if steered and len(steered[0][1]) == 6 else "translation"
        self._dexterity(robot.home)  # Compiled now, not in a tick.

    def __call__(self, q: Array, goal: Array) -> float:
        robot = self._robot
        room = np.minimum(goal - robot.lower, robot.upper - goal) - self._margin
        moves = np.abs(goal - q)
        crowding = np.where(moves > 0, np.maximum(1 - room / self._zone, 0.0), 0.0).max()
        barred = crowding > 1
        return float(
            (moves * self._slowness).max()
            + _CROWDING_COST * crowding
            + _BARRED_COST * barred
            - self._dexterity(goal)
        )

    def _dexterity(self, q: Array) -> float:
        return (
            math.log(self._robot.manipulability(q, self._frame, self._axes) + 1e-12) if self._frame else 0.0
        )
