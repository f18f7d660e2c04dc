"""Keeping a frame's origin inside a box, or on one side of a plane."""

import math
import reprlib

from qpik.compiled import Hook, Struct
from qpik.errors import InputError
from qpik.model.observer import Observer, observe, write_row
from qpik.model.obstacles import BOX, Box, HalfSpace, Solid
from qpik.model.robot import Robot
from qpik.qp.problem import Problem, add_row
from qpik.qp.term import Constraint, Setup, Stage
from qpik.spatial.vectors import dot, read_column, subtract, triple
from qpik.terms.axes import observer_in
from qpik.terms.walls import Walls, keep_between, new_walls


class KeepInside(Constraint):
    """Keep a frame's origin within a `Box`, or on the side of a `HalfSpace` that its normal points to.

    IK's answer is inside. Servo slows only the approach to a wall, and brings back a frame that is outside.

    Args:
        region: A `Box` or a `HalfSpace`. A change to it counts from the next step. Its velocity is not used.
        frame: The frame to keep there. The default is the robot's tip.
        relative_to: The frame that the region is given in, which may move. The default is the base.
    """

    _periodic = True
    _stage = Stage.DAMPER

    def __init__(
        self, region: Box | HalfSpace, frame: str | None = None, *, relative_to: str | None = None
    ) -> None:
        if not isinstance(region, Box | HalfSpace):
            raise InputError(f"KeepInside region must be a Box or a HalfSpace; got {reprlib.repr(region)}.")
        self.region, self.frame, self.relative_to = region, frame, relative_to

    def _rows(self, robot: Robot) -> int:
        return 3

    def _bind(self, setup: Setup) -> Hook:
        robot = setup.robot
        frame = robot._frame_index(self.frame)
        observer = observer_in(robot, self.relative_to, frame)
        lever = sum(robot._reach(each).length for each in (frame, observer.reference) if each >= 0)
        region = _Region(
            frame=frame, observer=observer, solid=self.region._solid, walls=new_walls(setup, lever)
        )
        return Hook(_keep_inside, region)


class _Region(Struct):
    frame: int
    observer: Observer
    solid: Solid
    walls: Walls


def _keep_inside(region: _Region, problem: Problem) -> None:
    solid, extent = region.solid, region.solid.extent
    origin = observe(region.observer, problem.kinematics, region.frame)[1]
    offset, boxed = subtract(origin, read_column(solid.pose, 0, 3)), solid.kind == BOX
    for axis in range(3 if boxed else 1):
        normal = read_column(solid.pose, 0, axis) if boxed else (triple(extent))
        height, row = dot(normal, offset), add_row(problem, 0.0, 0.0, 0.0)
        below, above = (extent[axis] + height, extent[axis] - height) if boxed else (height, math.inf)
        write_row(region.observer, normal, (0.0, 0.0, 0.0), problem.matrix, row)
        keep_between(region.walls, problem, row, below, above)
