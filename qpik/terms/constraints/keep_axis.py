"""Keeping an axis of a frame inside a cone."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import positive
from qpik.compiled import Hook, Matrix, Struct, Vector
from qpik.errors import InputError
from qpik.model.access import frame_index
from qpik.model.relative import RelativeJacobian, relative_pose, write_row
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row, row_value
from qpik.qp.targets import as_direction
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.spatial.rotations import with_z_along
from qpik.spatial.vectors import cross, dot, norm, read_column, rotate, scale, triple
from qpik.terms.constraints.barrier import keep_between
from qpik.terms.tasks.axes import jacobian_relative_to

# In s: how far ahead Servo allows for the curve of the cone's side.
_LOOK_AHEAD = 0.1
# In rad: Servo aims this far inside the cone, since its checks of a stop miss that curve between samples.
_INSET = 4e-4


class KeepAxis(Constraint):
    """Keep an axis of a frame within a cone, as for a cup that must stay upright. Spin about it is free.

        upright = qpik.KeepAxis([0, 0, -1], within=0.05)  # The tip's z axis points down.

    The constraint is  angle(R · axis, direction) ≤ within.  IK's answers, plans and trajectories keep it.
    Servo slows only the approach to the cone's side, and brings back an axis that is outside.

    Args:
        direction: (3,): the middle of the cone, in the base frame.
        within: The angle from its middle to its side, in rad.
        frame: The frame that carries the axis. The default is the robot's tip.
        axis: (3,), in that frame.
        relative_to: The frame that `direction` is given in, which may move. The default is the base.
    """

    def __init__(
        self,
        direction: ArrayLike,
        *,
        within: float,
        frame: str | None = None,
        axis: ArrayLike = (0.0, 0.0, 1.0),
        relative_to: str | None = None,
    ) -> None:
        self.direction = as_direction(direction, "KeepAxis direction")
        self.within = positive(within, "KeepAxis within")
        if self.within >= math.pi:
            raise InputError(
                f"KeepAxis within is {self.within:g}, which allows every direction. It is in rad: for "
                "degrees, use np.radians."
            )
        self.frame = frame
        self.axis = as_direction(axis, "KeepAxis axis")
        self.relative_to = relative_to

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=2, periodic=True, precedence=Precedence.DAMPER)

    def _bind(self, setup: Setup) -> Hook:
        frame = frame_index(setup.robot, self.frame)
        cone = _Cone(
            frame=frame,
            relative=jacobian_relative_to(setup.robot, self.relative_to, frame),
            axis=self.axis.copy(),
            axes=np.ascontiguousarray(with_z_along(self.direction)),
            within=self.within,
        )
        return Hook(_keep_axis, cone)


class _Cone(Struct):
    frame: int
    relative: RelativeJacobian
    axis: Vector
    axes: Matrix  # As columns: two that are square to the cone's middle, and then the middle.
    within: float


def _keep_axis(cone: _Cone, context: Context, problem: Problem) -> None:
    """One row bounds the tilt. It says nothing of a step round the cone, so a second bounds that."""
    rotation = relative_pose(cone.relative, context.kinematics, cone.frame)[0]
    axis = rotate(rotation, triple(cone.axis))
    middle = read_column(cone.axes, 0, 2)
    hinge = cross(middle, axis)
    sine = norm(hinge)
    tilt = math.atan2(sine, dot(middle, axis))
    hinge = scale(1 / sine, hinge) if sine > 1e-9 else read_column(cone.axes, 0, 0)
    zero = (0.0, 0.0, 0.0)
    tilting = add_row(problem, 0.0, 0.0, 0.0)
    circling = add_row(problem, 0.0, 0.0, 0.0)
    write_row(cone.relative, zero, hinge, problem.matrix, tilting)
    write_row(cone.relative, zero, cross(axis, hinge), problem.matrix, circling)
    room = cone.within - tilt
    if context.horizon == 0:
        # Going straight on by an angle a, where the side curves away, tilts the axis by a² / (2 tan within).
        ahead = row_value(problem, circling, context.velocity) * max(_LOOK_AHEAD, 2 * context.dt)
        room -= min(ahead**2 * max(0.5 / math.tan(cone.within), 0.0), cone.within / 2)
        room -= min(_INSET, cone.within / 20)
    keep_between(context, problem, tilting, cone.within + tilt, room, 1.0)
    keep_between(context, problem, circling, cone.within, cone.within, 1.0)
