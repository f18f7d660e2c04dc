"""How far a velocity is from the limits on tool speed."""

import math

import numpy as np

from qpik.compiled import Hook, Hooks, Matrix, Struct, Vector, call_all, inline, kernel, link
from qpik.model.kinematics import Kinematics, new_kinematics, place_bodies, write_jacobian
from qpik.qp.context import Context
from qpik.qp.formulation import Formulation
from qpik.qp.problem import copy_vector
from qpik.servo.limb import joint_in, pace_groups
from qpik.servo.loop import Loop, drop_dampers
from qpik.terms.constraints.tool_speed_limit import watched_frame

# Commands keep to this fraction of a limit: for the bend within a tick, and for a smoothed command's lag.
_HEADROOM = 0.999
_SMOOTHED_HEADROOM = 0.98


class ToolSpeed(Struct):
    limits: Hooks  # Each lowers `scale` to suit `velocity`.
    headroom: float
    kinematics: Kinematics
    velocity: Vector
    midway: Vector
    scale: float = 1.0


class _Limit(Struct):
    frame: int
    maximum: Vector  # Linear, then angular.
    jacobian: Matrix


def tool_speed_limits(formulation: Formulation) -> list[tuple[int, float, float]]:
    """Return each frame whose speed is limited, with its greatest linear and angular speeds."""
    return [
        (watched_frame(traits, formulation.setup), *traits.tool_speed)
        for _, traits in formulation.constraints
        if traits.tool_speed is not None
    ]


def new_tool_speed(
    formulation: Formulation, speeds: list[tuple[int, float, float]], *, smooths: bool
) -> ToolSpeed:
    dof = len(formulation.q)
    limits = [
        _Limit(frame=frame, maximum=np.array(maximum), jacobian=np.zeros((6, dof)))
        for frame, *maximum in speeds
    ]
    return ToolSpeed(
        limits=link([Hook(_lower_scale, each) for each in limits]),
        headroom=_SMOOTHED_HEADROOM if smooths else _HEADROOM,
        kinematics=new_kinematics(formulation.context.kinematics.tree, dof),
        velocity=np.zeros(dof),
        midway=np.zeros(dof),
    )


@inline
def limit_tool_speed(tool: ToolSpeed, loop: Loop) -> None:
    """Slow each limb by min(1, limit / ‖J q̇‖)."""
    velocity = loop.command.velocity
    if len(tool.limits.addresses):
        for group in range(pace_groups(loop)):
            for joint in range(len(velocity)):
                tool.velocity[joint] = velocity[joint] * joint_in(loop, joint, group)
            scale = tool.headroom * speed_scale(tool, loop.pipeline.context, tool.velocity)
            if scale < 1:
                drop_dampers(loop.pipeline)  # They may ask for more speed than the tool may have.
                for joint in range(len(velocity)):
                    velocity[joint] *= scale if joint_in(loop, joint, group) else 1.0
                loop.pipeline.report.speed_limited = loop.command.adjusted = True


@inline
def speed_scale(tool: ToolSpeed, context: Context, velocity: Vector) -> float:
    """Return the factor on `velocity` that just meets every limit. With no limit it is infinite.

    It checks the speed now and at mid-tick, which is the mean speed over the longest tick.
    """
    if len(tool.limits.addresses) == 0:
        return math.inf
    for joint in range(len(velocity)):
        tool.midway[joint] = context.kinematics.q[joint] + velocity[joint] * context.longest_period / 2
    return min(
        speed_scale_at(tool, context.kinematics.q, velocity), speed_scale_at(tool, tool.midway, velocity)
    )


@kernel
def speed_scale_at(tool: ToolSpeed, q: Vector, velocity: Vector) -> float:
    """Like `speed_scale`, for one instant at `q`."""
    copy_vector(q, tool.kinematics.q)
    copy_vector(velocity, tool.velocity)
    tool.scale = math.inf
    call_all(tool.limits, tool)
    return tool.scale


def _lower_scale(limit: _Limit, tool: ToolSpeed) -> None:
    place_bodies(tool.kinematics)
    write_jacobian(tool.kinematics, limit.frame, limit.jacobian, 0)
    for part in range(2):
        square = 0.0
        for row in range(3 * part, 3 * part + 3):
            rate = 0.0
            for joint, velocity in enumerate(tool.velocity):
                rate += limit.jacobian[row, joint] * velocity
            square += rate * rate
        tool.scale = min(tool.scale, limit.maximum[part] / math.sqrt(square))
