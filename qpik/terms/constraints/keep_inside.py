"""Keeping a frame's origin inside a box, or on one side of a plane."""

import math
import reprlib

from qpik.collision.geometry.access import solid_of
from qpik.collision.geometry.obstacles import BOX, Box, HalfSpace, Solid
from qpik.compiled import Hook, Struct
from qpik.errors import InputError
from qpik.model.access import frame_index, reach_of
from qpik.model.relative import RelativeJacobian, relative_pose, write_row
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.spatial.vectors import dot, read_column, subtract, triple
from qpik.terms.constraints.barrier import keep_between
from qpik.terms.tasks.axes import jacobian_relative_to


class KeepInside(Constraint):
    """Keep a frame's origin within a `Box`, or on the side of a `HalfSpace` that its normal points to.

    IK's answer is inside. Servo slows only the approach to a wall, and brings back a frame that is outside.

    Args:
        region: A `Box` or a `HalfSpace`. A change to it counts from the next step. Its velocity is not used.
        frame: The frame to keep there. The default is the robot's tip.
        relative_to: The frame that the region is given in, which may move. The default is the base.
    """

    def __init__(
        self, region: Box | HalfSpace, frame: str | None = None, *, relative_to: str | None = None
    ) -> None:
        if not isinstance(region, Box | HalfSpace):
            raise InputError(f"KeepInside region must be a Box or a HalfSpace; got {reprlib.repr(region)}.")
        self.region, self.frame, self.relative_to = region, frame, relative_to

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=3, periodic=True, precedence=Precedence.DAMPER)

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        frame = frame_index(robot, self.frame)
        relative = jacobian_relative_to(robot, self.relative_to, frame)
        lever = sum(reach_of(robot, each).length for each in (frame, relative.reference) if each >= 0)
        region = _Region(frame=frame, relative=relative, solid=solid_of(self.region), lever=lever)
        return Hook(_keep_inside, region)


class _Region(Struct):
    frame: int
    relative: RelativeJacobian
    solid: Solid
    lever: float  # In m: it bounds the curvature of the frame's path.


def _keep_inside(region: _Region, context: Context, problem: Problem) -> None:
    solid, extent = region.solid, region.solid.extent
    origin = relative_pose(region.relative, context.kinematics, region.frame)[1]
    offset, boxed = subtract(origin, read_column(solid.pose, 0, 3)), solid.kind == BOX
    for axis in range(3 if boxed else 1):
        normal = read_column(solid.pose, 0, axis) if boxed else (triple(extent))
        height, row = dot(normal, offset), add_row(problem, 0.0, 0.0, 0.0)
        below, above = (extent[axis] + height, extent[axis] - height) if boxed else (height, math.inf)
        write_row(region.relative, normal, (0.0, 0.0, 0.0), problem.matrix, row)
        keep_between(context, problem, row, below, above, region.lever)
