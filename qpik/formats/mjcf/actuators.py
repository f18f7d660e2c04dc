"""MuJoCo's actuators: the effort limits that they give their joints, and those that take positions."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from qpik.checks import LARGEST
from qpik.formats.mjcf.parts import Parts, kind_of
from qpik.model.description import PositionActuator, Sum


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


def position_actuators(parts: Parts) -> Iterator[PositionActuator]:
    """Yield those whose force is gain · control + bias₀ + bias₁ · length. The control sets where it is 0."""
    mujoco = parts.mujoco
    model = parts.model
    for index, (constant, stiffness) in enumerate(model.actuator_biasprm[:, :2].tolist()):
        kind = kind_of(mujoco.mjtGain, model.actuator_gaintype[index])
        gain = float(model.actuator_gainprm[index, 0]) if kind == "fixed" else 0.0
        if kind == "pid" and model.actuator_ctrlspec[index] & int(mujoco.mjtCtrlInput.mjINPUT_POS):
            gain = -stiffness
        is_servo = (
            kind_of(mujoco.mjtBias, model.actuator_biastype[index]) == "affine"
            and kind_of(mujoco.mjtDyn, model.actuator_dyntype[index]) != "integrator"
        )
        if is_servo and gain != 0 and stiffness < 0 and (length := _length_of(parts, index)):
            # Only the newer MuJoCo has actuators with several controls.
            control = int(model.actuator_ctrladr[index]) if hasattr(model, "actuator_ctrladr") else index
            gear = float(model.actuator(index).gear.ravel()[0])
            terms = tuple((joint, -stiffness / gain * gear * coefficient) for joint, coefficient in length)
            if math.isfinite(constant / gain + sum(coefficient for _, coefficient in terms)):
                yield PositionActuator(control, terms, -constant / gain)


def _length_of(parts: Parts, index: int) -> Sum:
    """Return what an actuator moves, before its gear, if that is a hinge, a slider or a fixed tendon."""
    model = parts.model
    kind = kind_of(parts.mujoco.mjtTrn, model.actuator_trntype[index])
    target = int(model.actuator_trnid[index, 0])
    if kind in ("joint", "jointinparent"):
        return ((parts.joints[target], 1.0),) if parts.joint_kinds[target] in ("hinge", "slide") else ()
    if kind != "tendon":
        return ()
    wraps = range(model.tendon_adr[target], model.tendon_adr[target] + model.tendon_num[target])
    return tuple(
        (parts.joints[model.wrap_objid[at]], float(model.wrap_prm[at]))
        for at in wraps
        if kind_of(parts.mujoco.mjtWrap, model.wrap_type[at]) == "joint"
    )
