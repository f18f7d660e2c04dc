"""Running a controller on an ideal robot, which follows every command exactly."""

import math
from collections.abc import Callable

import numpy as np

from qpik.compiled import Array
from qpik.simulation.results import Motion, Step


def simulate(control: Callable[[float, Array], Step], q0: Array, dt: float, timeout: float) -> Motion:
    """Call `control(t, q)` every `dt` s, until a step has arrived or `timeout` s have passed."""
    q, positions, steps = q0, [], []
    for tick in range(math.floor(timeout / dt + 1e-9) + 1):
        step = control(tick * dt, q)
        positions.append(q)
        steps.append(step)
        q = step.q
        if step.arrived:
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
