"""Running a controller on an ideal robot, which follows every command exactly."""

import math
from collections.abc import Callable

import numpy as np

from qpik.compiled import Array
from qpik.simulation.results import Motion, Step
from qpik.status import Status

_GIVEN_UP = (Status.STALLED, Status.OUT_OF_REACH, Status.NOT_FOUND, Status.INVALID_GOAL, Status.BLOCKED)


def simulate(
    control: Callable[[float, Array], Step],
    q0: Array,
    dt: float,
    timeout: float,
    at_least: float = 0.0,
    resting_ticks: int = 0,
) -> Motion:
    """Call `control(t, q)` every `dt` s, until `timeout`, or until it has ended after `at_least` s.

    It has ended only once the `resting_ticks` commands before the last have been 0.
    """
    q = q0
    positions = []
    steps = []
    for tick in range(math.floor(timeout / dt + 1e-9) + 1):
        step = control(tick * dt, q)
        positions.append(q)
        steps.append(step)
        q = step.q
        at_rest = step.status in _GIVEN_UP and np.abs(step.qd).max() < 1e-6
        settled = (
            all(np.abs(each.qd).max() < 1e-9 for each in steps[-1 - resting_ticks :]) or not resting_ticks
        )
        if (step.arrived or at_rest) and settled and tick * dt >= at_least - 1e-9:
            break
    return Motion(
        t=dt * np.arange(len(steps), dtype=float),
        q=np.array(positions),
        qd=np.array([step.qd for step in steps]),
        position_error=np.array([step.position_error for step in steps]),
        rotation_error=np.array([step.rotation_error for step in steps]),
        arrived=steps[-1].arrived,
        status=steps[-1].status,
    )
