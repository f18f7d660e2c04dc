"""Blending a free move with its neighbour, in joint space.

Both paths are cut where the tools are the blend's distance from the corner. Three cubic spans bridge the gap,
and meet each side's first and second derivatives. A bridge that is not free is tried at half the size.
"""

import numpy as np

from qpik.compiled import Array
from qpik.model.robot import Robot
from qpik.planning.path_checks import PathChecks
from qpik.planning.programs.joint_path import JointPath, joined, on_one_leg
from qpik.planning.programs.proving import first_obstruction
from qpik.planning.programs.segments import LEVER
from qpik.planning.programs.tools import Tools
from qpik.planning.programs.turns import gaps_between

_TRIES = 5
_SAMPLES = np.linspace(0.0, 1.0, 65)
# What the third derivatives of three unit spans add to q, q′ and q″ / 2 at their end, each divided by 6.
_EFFECTS = np.array([[19.0, 7.0, 1.0], [15.0, 9.0, 3.0], [3.0, 3.0, 3.0]])


class Bridger:
    def __init__(self, robot: Robot, tools: Tools, checks: PathChecks) -> None:
        self._robot = robot
        self._tools = tools
        self._checks = checks

    def blend(self, before: JointPath, after: JointPath, radius: float) -> JointPath | None:
        """Return two paths as one, or None if the corner must be a stop."""
        corner = self._tools.poses_at(after.coefficients[0, 0])
        # A bridge takes at most half of either leg.
        back = (before.length - before.knots[np.searchsorted(before.legs, before.legs[-1])]) / 2 * _SAMPLES
        ahead = after.knots[np.searchsorted(after.legs, after.legs[0], "right")] / 2 * _SAMPLES
        back = self._within(radius, corner, back, before.at(before.length - back))
        ahead = self._within(radius, corner, ahead, after.at(ahead))
        after = after.scaled(back / ahead)
        for reach in back / 2 ** np.arange(_TRIES):
            last = before.between(before.length - reach, before.length)
            rest = after.between(reach, after.length)
            bridge = _bridge(last.coefficients[0], rest.coefficients[0], 2 * reach)
            bridge = bridge._replace(legs=np.repeat([before.legs[-1], after.legs[0]], 2))
            if self._is_allowed(bridge, corner, radius):
                return joined([before.between(0.0, before.length - reach), bridge, rest])
        return None

    def _within(self, radius: float, corner: Array, s: Array, q: Array) -> float:
        """Return how far along `s` the tools stay within a radius of the corner."""
        distances, angles = gaps_between(corner, self._tools.poses_at(q))
        farthest = np.maximum.accumulate(np.maximum(distances, LEVER * angles))
        return float(np.interp(0.98 * radius, farthest, s))

    def _is_allowed(self, bridge: JointPath, corner: Array, radius: float) -> bool:
        points = bridge.bezier_points()
        if (points < self._robot.lower - 1e-12).any() or (points > self._robot.upper + 1e-12).any():
            return False
        distances, _ = gaps_between(corner, self._tools.poses_at(bridge.at(bridge.length * _SAMPLES)))
        return bool(distances.max() <= radius) and first_obstruction(self._checks, bridge) is None


def _bridge(start: Array, end: Array, length: float) -> JointPath:
    """Return the path between the first three coefficients of two spans. It has a knot at its middle."""
    width = length / 3
    powers = width ** np.arange(3.0)[:, None]
    a, b, c = start[:3] * powers
    thirds = np.linalg.solve(_EFFECTS, end[:3] * powers - [a + 3 * b + 9 * c, b + 6 * c, c])
    spans = []
    for d in thirds:
        spans.append([a, b, c, d])
        a, b, c = a + b + c + d, b + 2 * c + 3 * d, c + 3 * d
    return (
        on_one_leg(np.arange(4.0), np.array(spans), 0).with_knots(np.array([0, 1, 1.5, 2, 3])).scaled(width)
    )
