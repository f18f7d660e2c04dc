"""The effort limits that MuJoCo's actuators give their joints."""

import math
from typing import Any

import numpy as np

from qpik.checks import LARGEST
from qpik.formats.mjcf.parts import kind_of


def effort_limit(mujoco: Any, model: Any, joint: int) -> float:
    """Return the most that a hinge's or a slider's actuators can exert both ways, or infinity if unknown."""
    drives = [
        index
        for index in np.flatnonzero(model.actuator_trnid[:, 0] == joint).tolist()
        if kind_of(mujoco.mjtTrn, model.actuator_trntype[index]) in ("joint", "jointinparent")
    ]
    ranges = [_torque_range(mujoco, model, index) for index in drives]
    lower, upper = np.sum(ranges, axis=0) if ranges else (-math.inf, math.inf)
    if model.jnt_actfrclimited[joint]:
        lower, upper = np.clip([lower, upper], *model.jnt_actfrcrange[joint])
    limit = float(min(-lower, upper))
    return limit if 0 < limit < LARGEST else math.inf


def _torque_range(mujoco: Any, model: Any, index: int) -> list[float]:
    actuator = model.actuator(index)
    force = np.array([-math.inf, math.inf])
    is_motor = (
        kind_of(mujoco.mjtGain, model.actuator_gaintype[index]) == "fixed"
        and kind_of(mujoco.mjtBias, model.actuator_biastype[index]) == "none"
        and kind_of(mujoco.mjtDyn, model.actuator_dyntype[index]) != "integrator"
    )
    if is_motor and actuator.ctrllimited.all():  # Its force is its control, times a gain.
        force = np.sort(actuator.gainprm[0] * actuator.ctrlrange.ravel())
    if actuator.forcelimited.all():
        force = np.clip(force, *actuator.forcerange.ravel())
    gear = float(actuator.gear.ravel()[0])
    return sorted((gear * force).tolist()) if gear else [0.0, 0.0]
