"""Timing joint paths under the limits, and under the speed of each leg.

A leg's speed is one more limit, on the speed of each tool as its reference sees it. The least time under it
runs at that speed wherever the other limits allow.
"""

import math
from typing import NamedTuple

import numpy as np

from qpik.compiled import (
    Array,
    Hook,
    Hooks,
    Indices,
    Matrices,
    Matrix,
    Struct,
    call_all,
    compile_kernel,
    link,
)
from qpik.model.access import tree_of
from qpik.model.kinematics import Kinematics, new_kinematics, place_bodies
from qpik.model.relative import RelativeJacobian, new_relative_jacobian, relative_pose
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.planning.programs.cells import in_cells
from qpik.planning.programs.joint_path import JointPath
from qpik.planning.programs.tools import Tools
from qpik.planning.rate_limits import RateLimits
from qpik.spatial.vectors import add, norm, read_column, scale
from qpik.trajectory.curve import Curve, new_curve
from qpik.trajectory.path.spline import Spline
from qpik.trajectory.timing.grid import Grid, cut_into_cells, new_grid
from qpik.trajectory.timing.interior_point import iterate, new_barrier, start_barrier
from qpik.trajectory.timing.limits import Limits, Point, new_limits
from qpik.trajectory.timing.pieces import append_motion
from qpik.trajectory.timing.reachability import reach
from qpik.trajectory.timing.rows import PASSABLE, write_rows

# Each cell is sampled this fraction of the way along it, which is the second of the grid's four points.
SAMPLED_AT = 1 / 3

# The fewest cells between two stops.
_RESOLUTION = 50
# The cells that a new workspace has room for. It grows to suit, and is let go once past the second.
_FIRST_CELLS = 512
_MOST_CELLS_KEPT = 8192


class Samples(Struct):
    """What `Point` held at one place in each cell."""

    paths: Matrices
    paces: Matrix
    loads: Matrices
    leg_paces: Matrix  # The greater of the leg's two paces, at all four points.


class Timed(NamedTuple):
    """A path's motion, with a piece for each cell."""

    path: JointPath
    curve: Curve
    samples: Samples
    x: Array  # (cell, 3): the Bernstein coefficients of ṡ².
    widths: Array


class Impasse(NamedTuple):
    """A place that cannot be passed at any speed."""

    verdict: int
    joint: int
    leg: int
    q: Array


class _Speeds(Struct):
    """The hook that adds the legs' speeds to the robot's own limits. Its two paces come last."""

    others: Hooks
    kinematics: Kinematics
    relative: RelativeJacobian
    frames: Indices
    references: Indices
    linear: float = math.inf
    angular: float = math.inf


class Pacer:
    """The workspace for one caller at a time."""

    def __init__(self, robot: Robot, rates: RateLimits, tools: Tools) -> None:
        self._robot = robot
        self._tools = tools
        self.limits = limits = new_limits(robot, *rates)
        frames, references = np.array(tools.frames, np.int64).reshape(-1, 2).T.copy()
        self._speeds = _Speeds(
            others=limits.hooks,
            kinematics=new_kinematics(tree_of(robot), robot.dof),
            relative=new_relative_jacobian(-1, robot.dof),
            frames=frames,
            references=references,
        )
        limits.hooks = link([Hook(_pace_of_legs, self._speeds)], Point)
        limits.point.paces = np.zeros(len(limits.point.paces) + 2)
        self._make_room(_FIRST_CELLS)

    def time(self, path: JointPath, speeds: Array) -> Timed | Impasse:
        """Find the least time from rest to rest. `speeds` is (leg, 2), in m/s and rad/s."""
        path = in_cells(path, speeds, self._tools, self.limits)
        spline = path.as_spline()
        caps = speeds[path.legs]
        self._speeds.linear, self._speeds.angular = caps[[0, -1]].min(axis=0)
        if len(self._grid.width) > _MOST_CELLS_KEPT:
            self._make_room(_FIRST_CELLS)
        while not compile_kernel(cut_into_cells)(self._grid, spline, self.limits):
            self._make_room(self._grid.cells)
        grid = self._grid
        cells = grid.cells
        point = self.limits.point
        samples = Samples(
            paths=np.empty((cells, *point.path.shape)),
            paces=np.empty((cells, *point.paces.shape)),
            loads=np.empty((cells, *point.loads.shape)),
            leg_paces=np.empty((cells, 4)),
        )
        verdict, cell = compile_kernel(_write_all_rows)(
            grid, spline, self.limits, self._speeds, caps, samples
        )
        if verdict != PASSABLE:
            return Impasse(verdict, grid.joint, int(path.legs[grid.span[cell]]), grid.paths[3, 0].copy())
        compile_kernel(reach)(grid)
        if grid.smooth:
            compile_kernel(start_barrier)(self._barrier, grid)
            while not compile_kernel(iterate)(self._barrier, grid):
                pass
        curve = new_curve(self._robot, cells, spline.spans)
        compile_kernel(append_motion)(curve, spline, grid)
        return Timed(path, curve, samples, grid.x[:cells].copy(), grid.width[:cells].copy())

    def _make_room(self, cells: int) -> None:
        self._grid = new_grid(self.limits, quaternion_columns(tree_of(self._robot)), cells, _RESOLUTION, 1)
        self._barrier = new_barrier(self._grid)


def _pace_of_legs(speeds: _Speeds, point: Point) -> None:
    call_all(speeds.others, point)
    kinematics = speeds.kinematics
    relative = speeds.relative
    for joint in range(len(kinematics.q)):
        kinematics.q[joint] = point.path[0, joint]
    place_bodies(kinematics)
    travel = turn = 0.0
    for tool in range(len(speeds.frames)):
        relative.reference = speeds.references[tool]
        relative_pose(relative, kinematics, speeds.frames[tool])
        linear = angular = (0.0, 0.0, 0.0)
        for joint in range(len(kinematics.q)):
            linear = add(linear, scale(point.path[1, joint], read_column(relative.jacobian, 0, joint)))
            angular = add(angular, scale(point.path[1, joint], read_column(relative.jacobian, 3, joint)))
        travel = max(travel, norm(linear))
        turn = max(turn, norm(angular))
    point.paces[-2] = travel / speeds.linear
    point.paces[-1] = turn / speeds.angular


def _write_all_rows(
    grid: Grid, spline: Spline, limits: Limits, speeds: _Speeds, caps: Matrix, samples: Samples
) -> tuple[int, int]:
    """Return the verdict of `write_rows` on the first cell that cannot be passed, if any, and that cell."""
    for cell in range(grid.cells):
        speeds.linear = caps[grid.span[cell], 0]
        speeds.angular = caps[grid.span[cell], 1]
        verdict = write_rows(grid, spline, limits, cell)
        if verdict != PASSABLE:
            return verdict, cell
        for place in range(4):
            samples.leg_paces[cell, place] = max(grid.paces[place, -2], grid.paces[place, -1])
        for order in range(4):
            for joint in range(grid.paths.shape[2]):
                samples.paths[cell, order, joint] = grid.paths[1, order, joint]
        for index in range(grid.paces.shape[1]):
            samples.paces[cell, index] = grid.paces[1, index]
        for part in range(3):
            for load in range(grid.loads.shape[2]):
                samples.loads[cell, part, load] = grid.loads[1, part, load]
    return PASSABLE, 0
