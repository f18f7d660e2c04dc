"""The Python side of `Planner.retime`: it reads the path, sizes the workspace, and says why a path fails."""

import math
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpik.checks import as_floats, require_finite
from qpik.compiled import Array, compile_kernel
from qpik.errors import InputError, listing
from qpik.ik.results import FitPath, IKPath, IKResults
from qpik.model.access import base_columns, description_of, joint_units, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.planning.conditions import TOLERANCE
from qpik.planning.path_checks import PathChecks
from qpik.planning.plan import Plan
from qpik.planning.rate_limits import rate_limits
from qpik.planning.retiming import (
    NO_ROOM,
    OBSTRUCTED,
    OVERLOADED,
    TIMED,
    Retiming,
    advance,
    begin,
    make_room,
    new_retiming,
    shape_section,
)
from qpik.planning.trajectory_check import TrajectoryCheck, Usage, check_trajectory, usage_at
from qpik.qp.formulation import Formulation
from qpik.qp.term import Constraint, traits_of
from qpik.status import Status
from qpik.trajectory.interpolation import continuous_signs
from qpik.trajectory.joint_trajectory import JointTrajectory, failed_trajectory, trajectory_of
from qpik.trajectory.path.polyline import new_polyline

# In rad or m.
DEFAULT_TOLERANCE = 1e-3
LEAST_TOLERANCE = 1e-9

# The fewest cells that a path is cut into.
_RESOLUTION = 200
# The work between returns to Python, which let Ctrl-C through: about 15 ms.
_BUDGET = 1_000_000
# The cells that a new workspace has room for. It grows to suit, and is let go once past the second.
_FIRST_CELLS = 512
_MOST_CELLS_KEPT = 8192
# A differential drive's path may point this many rad off its heading.
_SLIP = 0.01

Fault = tuple[Status, str]


def read_path(robot: Robot, path: Any) -> tuple[Array, Fault | None]:
    """Return a path's (N, dof) waypoints, and what is wrong with it if it is itself a failure."""
    waypoints = as_floats(path.q if isinstance(path, Plan | IKResults) else path, "path")
    if waypoints.ndim != 2 or waypoints.shape[1] != robot.dof or not len(waypoints):
        raise InputError(
            f"path must be (N, {robot.dof}) waypoints with N at least 1, a Plan, an IKPath or a FitPath; "
            f"got {reprlib.repr(path) if not waypoints.ndim else f'shape {waypoints.shape}'}."
        )
    require_finite(waypoints, "path")
    quaternions = quaternion_columns(tree_of(robot))
    for columns in quaternions:
        lengths = np.linalg.norm(waypoints[:, columns], axis=1, keepdims=True)
        if lengths.min() < 0.1:
            raise InputError(
                f"A quaternion in path[{lengths.argmin()}] is about 0. For no turn, set "
                f"{robot.joint_names[columns[0]]!r} to 1, as robot.home does."
            )
        waypoints[:, columns] /= lengths
    if len(quaternions):
        waypoints *= continuous_signs(waypoints, quaternions)
    return waypoints, _own_fault(path)


def _own_fault(path: Any) -> Fault | None:
    if isinstance(path, Plan) and not path.success:
        return path.status, f"The plan has failed. {path.reason}"
    # A fit that has not converged is still the best that was found, and runs on without a gap.
    if isinstance(path, IKResults) and not isinstance(path, FitPath) and not path.success.all():
        index = int(path.success.argmin())
        joints = path.cuts[0].joints if isinstance(path, IKPath) and path.cuts else ()
        cause = path.status[index].replace("_", " ") + (f", at {listing(joints)}" if joints else "")
        advice = f" To time the part before it, give path.q[:{index}]." if index else ""
        return path.status[index], f"IK missed target {index}: {cause}.{advice}"
    return None


class Retimer:
    """The workspace for one caller at a time, under the constraints of an IK formulation."""

    def __init__(self, formulation: Formulation, constraints: Sequence[Constraint]) -> None:
        self._formulation = formulation
        self._constraints = constraints
        self.checks = PathChecks(formulation)
        self.limits = rate_limits(formulation.setup, constraints)
        self._robot = robot = formulation.setup.robot
        self._has_quaternions = tree_of(robot).has_quaternions
        base = description_of(robot).mobile_base
        self._drive = base_columns(robot) if base is not None and base.kind == "differential" else None
        locks = [traits_of(each, robot).locked for each in constraints]
        if self._drive is not None:  # The planner's own lock: it cannot steer, but a given path may roll.
            locks.remove(next(each for each in locks if set(each) == set(self._drive)))
        self._locked = sorted({joint for each in locks for joint in each})
        self._retiming: Retiming | None = None

    def retime(self, waypoints: Array, tolerance: float) -> JointTrajectory:
        robot = self._robot
        fault = (
            self.outside(waypoints)
            or self._moves_locked(waypoints)
            or self._slips(waypoints, tolerance)
            or self._bad_end(waypoints)
        )
        if fault is not None:
            return failed_trajectory(robot, waypoints[0], *fault)
        waypoints = np.clip(waypoints, robot.lower, robot.upper)
        # Scaling a quaternion back to length 1 can magnify a miss by √2.
        retiming = self._run(waypoints, tolerance / math.sqrt(2) if self._has_quaternions else tolerance)
        if retiming.outcome == TIMED:
            return trajectory_of(retiming.curve, robot)
        return failed_trajectory(robot, waypoints[0], *self._explain(retiming))

    def rounded(self, waypoints: Array) -> list[tuple[Array, Array]] | Fault:
        """Round a plan's corners as `retime` would. Return the knots and the cubics between its stops."""
        retiming = self._retiming = self._begin(waypoints, math.inf)
        sections = []
        while shape_section(retiming):
            spline = retiming.spline
            cubics = spline.coefficients[: spline.spans, :, : self._robot.dof]
            sections.append((spline.knots[: spline.spans + 1].copy(), cubics.copy()))
        return sections if retiming.outcome == TIMED else self._explain(retiming)

    def check(self, trajectory: JointTrajectory, dt: float) -> TrajectoryCheck:
        return check_trajectory(trajectory, dt, self._robot, self.limits, self._locked, self.checks)

    def usage(self, q: Array, dt: float) -> list[Usage]:
        return usage_at(self._robot, self.limits, q, dt)

    def _begin(self, waypoints: Array, tolerance: float) -> Retiming:
        retiming = self._retiming or new_retiming(
            self._formulation.setup,
            self._constraints,
            self.checks.batch,
            self.checks.hooks,
            cells=_FIRST_CELLS,
            resolution=_RESOLUTION,
        )
        if len(retiming.stops) < len(waypoints):
            retiming.line = new_polyline(self._robot.dof, len(waypoints))
            retiming.stops = np.zeros(len(waypoints), bool)
        self._retiming = None
        compile_kernel(begin)(retiming, waypoints, len(waypoints), tolerance)
        return retiming

    def _run(self, waypoints: Array, tolerance: float) -> Retiming:
        retiming = self._begin(waypoints, tolerance)
        while not compile_kernel(advance)(retiming, _BUDGET) or retiming.outcome == NO_ROOM:
            if retiming.outcome == NO_ROOM:
                make_room(retiming)
        if len(retiming.grid.width) <= _MOST_CELLS_KEPT:
            self._retiming = retiming
        return retiming

    def _bad_end(self, waypoints: Array) -> Fault | None:
        if fault := self.checks.fault_at_end(waypoints[0], is_start=True):
            return Status.INVALID_START, f"At the start, {fault}."
        returns = np.array_equal(waypoints[0], waypoints[-1])
        if not returns and (fault := self.checks.fault_at_end(waypoints[-1], is_start=False)):
            return Status.INVALID_GOAL, f"At the last waypoint, {fault}."
        return None

    def outside(self, waypoints: Array) -> Fault | None:
        robot = self._robot
        outside = (waypoints < robot.lower - TOLERANCE) | (waypoints > robot.upper + TOLERANCE)
        if not outside.any():
            return None
        index, joint = np.argwhere(outside)[0]
        status = {len(waypoints) - 1: Status.INVALID_GOAL, 0: Status.INVALID_START}.get(
            index, Status.AT_LIMIT
        )
        return status, (
            f"At waypoint {index}, joint {robot.joint_names[joint]!r} is at {waypoints[index, joint]:g}, "
            f"outside {robot.lower[joint]:g} to {robot.upper[joint]:g}."
        )

    def _moves_locked(self, waypoints: Array) -> Fault | None:
        if not self._locked:
            return None
        moved = np.argwhere(np.abs(waypoints[:, self._locked] - waypoints[0, self._locked]) > TOLERANCE)
        if not len(moved):
            return None
        name = self._robot.joint_names[self._locked[moved[0, 1]]]
        return Status.INFEASIBLE, f"At waypoint {moved[0, 0]}, joint {name!r} has moved, but it is locked."

    def _slips(self, waypoints: Array, tolerance: float) -> Fault | None:
        """A line rolls if it runs along its mean heading, within the tolerance of the arc that does."""
        if self._drive is None:
            return None
        x, y, turn = np.diff(waypoints[:, self._drive], axis=0).T
        heading = waypoints[1:, self._drive[2]] - turn / 2
        length = np.hypot(x, y)
        sideways = np.cumsum(np.cos(heading) * y - np.sin(heading) * x)
        allowed = tolerance if tolerance < math.inf else TOLERANCE
        slack = _SLIP * np.cumsum(length)
        # The most that it has slid since any earlier waypoint, beyond what its travel excuses.
        excess = [np.append(0.0, sign * sideways - slack) for sign in (1, -1)]
        slid = np.max([each - np.minimum.accumulate(each) for each in excess], axis=0)[1:]
        slips = np.maximum(slid, length * np.abs(turn) / 8) > allowed
        if tolerance == math.inf:  # Corners that are rounded freely would not roll.
            slips |= length > TOLERANCE
        if not slips.any():
            return None
        index = int(slips.argmax())
        return Status.INFEASIBLE, (
            f"Between waypoints {index} and {index + 1}, the base would slide sideways, which a differential "
            "drive cannot. Give close waypoints along arcs that it can roll on, and a tolerance."
        )

    def _explain(self, retiming: Retiming) -> Fault:
        robot = self._robot
        line = retiming.line
        start, end = line.points[line.first : line.first + 2, : robot.dof]
        q = start + retiming.fault * (end - start)
        after = line.source[line.first + 1]
        place = f"Between waypoints {after - 1} and {after}, {retiming.fault:.0%} of the way"
        if retiming.outcome == OBSTRUCTED:
            return (
                Status.INFEASIBLE,
                f"{place}, {self.checks.name_fault(q) or 'a constraint is at its limit'}.",
            )
        if retiming.outcome == OVERLOADED:
            status, cause = self.overload(retiming.grid.joint, np.linspace(q, end), "On that line")
        else:
            status, cause = self.closed_envelope(retiming.grid.joint)
        return status, f"{place}, {cause}."

    def overload(self, joint: int, q: Array, where: str) -> Fault:
        """Say that a joint cannot hold its load at some of (N, dof) positions."""
        robot = self._robot
        limit = self.limits.torque[joint]
        unit = "N" if joint_units(robot)[joint] == "m" else "N·m"
        needed = np.abs(robot.inverse_dynamics(q)[:, joint]).max()
        return Status.INFEASIBLE, (
            f"joint {robot.joint_names[joint]!r} cannot hold the load at rest. {where} it needs up to "
            f"{max(needed, limit):.4g} {unit}, and its limit is {limit:.4g} {unit}"
        )

    def closed_envelope(self, joint: int) -> Fault:
        """Say that a joint's envelope allows it no speed."""
        robot = self._robot
        closed = robot.envelope_offset[joint] ** 2 / (2 * robot.envelope_deceleration[joint])
        return Status.AT_LIMIT, (
            f"joint {robot.joint_names[joint]!r} comes within {closed:.3g} {joint_units(robot)[joint]} of "
            "the end of its range, where its envelope allows it no speed"
        )
