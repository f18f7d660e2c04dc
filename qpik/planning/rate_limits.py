"""The limits on a motion's rates, gathered from a robot and its constraints."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.qp.term import Constraint, Setup, traits_of
from qpik.terms.constraints.tool_speed_limit import watched_frame


class RateLimits(NamedTuple):
    """Each array is (dof,), and is infinite where there is no limit."""

    acceleration: Array
    jerk: Array
    torque: Array
    tool_speeds: list[tuple[int, float, float]]  # A frame, and its greatest linear and angular speeds.


def rate_limits(setup: Setup, constraints: Iterable[Constraint]) -> RateLimits:
    robot = setup.robot
    traits = [traits_of(each, robot) for each in constraints]
    return RateLimits(
        _tightest(robot.acceleration_limit, (each.acceleration_limit for each in traits)),
        _tightest(robot.jerk_limit, (each.jerk_limit for each in traits)),
        _tightest(np.full(robot.dof, math.inf), (each.torque_limit for each in traits)),
        [(watched_frame(each, setup), *each.tool_speed) for each in traits if each.tool_speed is not None],
    )


def _tightest(own: Array, limits: Iterable[Array | None]) -> Array:
    return np.asarray(np.min([own, *(each for each in limits if each is not None)], axis=0))
