"""Velocity dampers on the joint limits: (49), at both ends of every joint."""

import math

import numpy as np

from qpik.checks import PerJoint, flag, per_joint, positive_entries
from qpik.compiled import Hook, Struct, Vector, inline
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.model.tree import ENDLESS
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup, Stage

# A loop whose feedback is three ticks late overshoots if it closes more of a gap than this in a tick.
MAX_GAIN_PER_TICK = 0.1


class JointDamper(Constraint):
    """Slow each joint as it nears a limit: q̇ ≤ gain (ρ − stop) / (influence − stop) where ρ < influence.

    ρ is the distance to the limit. Each setting is one number, one for each joint, or a mapping by
    name. Haviland and Corke use `JointDamper(influence=0.9, stop=0.05, gain=1)`. A damper gives way to
    every other bound, and never asks a joint to cover more than the gap in one step.

    Args:
        influence: Where damping starts, in rad or m. The default is 0.3 rad or a fifth of a slider's
            travel, and more if that is needed to stay calm at this time step.
        stop: The margin that the joint does not enter. The default is 0.005 rad, or a thousandth of a
            slider's travel.
        gain: The speed allowed where damping starts, in rad/s or m/s. The default is the velocity
            limit, so that the bound has no jump.
        repel: Push a joint out of the margin, as (49) does. With False, a joint may rest there, and is
            pushed back only from beyond the limit itself.
    """

    _stage = Stage.DAMPER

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

    def _rows(self, robot: Robot) -> int:
        return 0

    def _bind(self, setup: Setup) -> Hook:
        robot, dt, names = setup.robot, setup.problem.dt, setup.robot.joint_names
        travel = robot.upper - robot.lower
        scale = np.where(robot.prismatic & (travel > 0) & (travel < ENDLESS), travel, 1.0)
        stop = per_joint(self.stop, names, "JointDamper stop", np.where(robot.prismatic, 1e-3 * scale, 0.005))
        zone = np.where(robot.prismatic, 0.2 * scale, 0.3)
        unlimited = np.isinf(robot.velocity_limit)
        gain = per_joint(
            self.gain, names, "JointDamper gain", np.where(unlimited, 10 * zone, robot.velocity_limit)
        )
        calm = stop + np.maximum(zone, gain * dt / MAX_GAIN_PER_TICK if setup.servoing else 0.0)
        influence = per_joint(self.influence, names, "JointDamper influence", calm)
        for name, outer, inner in zip(names, influence, stop, strict=True):
            if outer <= inner:
                raise InputError(
                    f"JointDamper influence ({outer:g}) must exceed stop ({inner:g}) for {name!r}."
                )
        damper = _Damper(
            lower=robot.lower,
            upper=robot.upper,
            # With no velocity limit to hand over to, the default bound keeps its slope.
            influence=per_joint(self.influence, names, "influence", np.where(unlimited, math.inf, calm)),
            stop=np.minimum(stop, travel / 4),
            rate=np.minimum(gain / (influence - stop), 1 / dt),
            repel=self.repel,
        )
        np.maximum(setup.problem.margin, damper.stop, out=setup.problem.margin)
        return Hook(_damp_joints, damper)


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


def _damp_joints(damper: _Damper, problem: Problem) -> None:
    q = problem.kinematics.q
    for joint in range(len(q)):
        down = _approach_speed(damper, joint, q[joint] - damper.lower[joint])
        up = _approach_speed(damper, joint, damper.upper[joint] - q[joint])
        limit(problem, joint, -down, up)
