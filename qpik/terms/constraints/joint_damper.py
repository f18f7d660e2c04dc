"""Velocity dampers on the joint limits: (49), at both ends of every joint."""

import math

import numpy as np

from qpik.checks import PerJoint, flag, per_joint, positive_entries
from qpik.compiled import Array, Hook, Struct, Vector, inline
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.model.tree import ENDLESS
from qpik.qp.context import Context
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits

# A loop whose feedback is three ticks late overshoots if it closes more of a gap than this in a tick.
MAX_GAIN_PER_TICK = 0.1
# The defaults: in rad for a hinge, and as fractions of its travel for a slider.
_STOP, _INFLUENCE = 0.005, 0.3
_SLIDER_STOP, _SLIDER_INFLUENCE = 1e-3, 0.2


class JointDamper(Constraint):
    """Slow each joint as it nears a limit: q̇ ≤ gain (ρ − stop) / (influence − stop) where ρ < influence.

    ρ is the distance to the limit. Each setting is one number, one for each joint, or a mapping by
    name. Haviland and Corke use `JointDamper(influence=0.9, stop=0.05, gain=1)`. A damper gives way to
    every other bound, and never asks a joint to cover more than the gap in one step.

    Args:
        influence: Where damping starts, in rad or m. The default is 0.3 rad or a fifth of a slider's
            travel, and more if that is needed not to overshoot at this time step.
        stop: The margin that the joint does not enter. The default is 0.005 rad, or a thousandth of a
            slider's travel.
        gain: The speed allowed where damping starts, in rad/s or m/s. The default is the velocity
            limit, so that the bound has no jump.
        repel: Push a joint out of the margin, as (49) does. With False, a joint may rest there, and is
            pushed back only from beyond the limit itself.
    """

    def __init__(
        self,
        *,
        influence: PerJoint | None = None,
        stop: PerJoint | None = None,
        gain: PerJoint | None = None,
        repel: bool = True,
    ) -> None:
        self.influence = {} if influence is None else positive_entries(influence, "JointDamper influence")
        self.stop = {} if stop is None else positive_entries(stop, "JointDamper stop", zero=True)
        self.gain = {} if gain is None else positive_entries(gain, "JointDamper gain")
        self.repel = flag(repel, "repel")

    def _traits(self, robot: Robot) -> Traits:
        return Traits(
            precedence=Precedence.DAMPER,
            margin=np.minimum(self._stop(robot), (robot.upper - robot.lower) / 4),
        )

    def _stop(self, robot: Robot) -> Array:
        default = np.where(robot.prismatic, _SLIDER_STOP * _travel(robot), _STOP)
        return per_joint(self.stop, robot.joint_names, "JointDamper stop", default)

    def _bind(self, setup: Setup) -> Hook:
        robot, dt, names = setup.robot, setup.context.dt, setup.robot.joint_names
        stop, zone = (
            self._stop(robot),
            np.where(robot.prismatic, _SLIDER_INFLUENCE * _travel(robot), _INFLUENCE),
        )
        unlimited = np.isinf(robot.velocity_limit)
        gain = per_joint(
            self.gain, names, "JointDamper gain", np.where(unlimited, 10 * zone, robot.velocity_limit)
        )
        default = stop + np.maximum(zone, gain * dt / MAX_GAIN_PER_TICK if setup.context.servoing else 0.0)
        influence = per_joint(self.influence, names, "JointDamper influence", default)
        for name, outer, inner in zip(names, influence, stop, strict=True):
            if outer <= inner:
                raise InputError(
                    f"JointDamper influence ({outer:g}) must exceed stop ({inner:g}) for {name!r}."
                )
        damper = _Damper(
            lower=robot.lower,
            upper=robot.upper,
            # With no velocity limit to hand over to, the default bound keeps its slope.
            influence=per_joint(self.influence, names, "influence", np.where(unlimited, math.inf, default)),
            stop=np.minimum(stop, (robot.upper - robot.lower) / 4),
            rate=np.minimum(gain / (influence - stop), 1 / dt),
            repel=self.repel,
        )
        return Hook(_damp_joints, damper)


def _travel(robot: Robot) -> Array:
    """Return each slider's range in m, or 1 where that says nothing of its size."""
    travel = robot.upper - robot.lower
    return np.where(robot.prismatic & (travel > 0) & (travel < ENDLESS), travel, 1.0)


class _Damper(Struct):
    lower: Vector
    upper: Vector
    influence: Vector
    stop: Vector
    rate: Vector
    repel: bool


@inline
def _approach_speed(damper: _Damper, joint: int, distance: float) -> float:
    if distance >= damper.influence[joint]:
        return math.inf
    speed: float = damper.rate[joint] * (distance - damper.stop[joint])
    return speed if damper.repel or distance < 0 else max(speed, 0.0)


def _damp_joints(damper: _Damper, context: Context, problem: Problem) -> None:
    q = context.kinematics.q
    for joint in range(len(q)):
        down = _approach_speed(damper, joint, q[joint] - damper.lower[joint])
        up = _approach_speed(damper, joint, damper.upper[joint] - q[joint])
        limit(problem, joint, -down, up)
