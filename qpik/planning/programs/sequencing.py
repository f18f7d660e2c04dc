"""`ProgramPlanner`: taking a program's legs in order, and putting their motions together.

A free move is planned together with the lines, arcs and curves that follow it, so that it ends where they can
be finished. Each yields joint paths from rest to rest. Blends join those, and each is then timed.
"""

import itertools
import math
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError
from qpik.ik.workspace import Workspace
from qpik.model.linkage import with_nearer_signs
from qpik.planning.plan import Plan
from qpik.planning.programs.bridging import Bridger
from qpik.planning.programs.diagnosis import name_point
from qpik.planning.programs.following import Follower, ProgramError
from qpik.planning.programs.geometry import lay_out
from qpik.planning.programs.joint_path import JointPath, on_one_leg
from qpik.planning.programs.pacing import Impasse, Pacer
from qpik.planning.programs.program import Leg, name_leg
from qpik.planning.programs.schedule import Schedule
from qpik.planning.programs.slowdowns import find_slowdowns
from qpik.planning.programs.tool_path import Agility, ToolPath
from qpik.planning.programs.tools import Tools, takes_poses
from qpik.planning.reading import as_joints, within_limits
from qpik.planning.retimer import Retimer
from qpik.qp.formulation import Terms
from qpik.status import Status
from qpik.trajectory.joint_trajectory import JointTrajectory, failed_trajectory
from qpik.trajectory.timing.rows import TOO_HEAVY

# The starts of a tool path that a free move may fail to get to.
_STARTS = 3
# The share of the hinges' least limits that a change in a tool's rate of turning may take.
_AGILITY = 0.5
# In rad or m: a free move that is shorter than this is none.
_NO_MOVE = 1e-9

Route = Callable[[Array, Array | None, Any], Plan]
"""Plans from a start to joints, or else to a target."""


class ProgramPlanner:
    """The workspace for one caller at a time."""

    def __init__(self, workspace: Workspace, terms: Terms, retimer: Retimer, route: Route) -> None:
        self._robot = robot = workspace.robot
        self._settings = workspace.settings
        self._terms = terms
        self._retimer = retimer
        self._route = route
        self._tools = Tools(robot, terms.tasks)
        self._pacer = Pacer(robot, retimer.limits, self._tools)
        self._bridger = Bridger(robot, self._tools, retimer.checks)
        limits = self._pacer.limits
        hinges = robot.prismatic == robot.prismatic.all()
        self._agility = Agility(
            *(_AGILITY * each[hinges].min() for each in (limits.acceleration, limits.jerk))
        )

    @cached_property
    def _follower(self) -> Follower:
        return Follower(self._robot, self._terms, self._tools, self._retimer.checks, self._settings.seed)

    def plan(self, q0: Array, legs: tuple[Leg, ...]) -> JointTrajectory:
        start = within_limits(self._robot, q0)
        try:
            if (
                not (standstill := self._route(start, start, None))
                and standstill.status == Status.INVALID_START
            ):
                raise ProgramError(standstill.status, standstill.reason)
            if (fault := self._retimer.outside(start[None])) is not None:
                raise ProgramError(Status.INVALID_START, fault[1].replace("At waypoint 0", "At the start"))
            return self._time(start, self._blend(self._find_paths(start, legs), legs), legs)
        except ProgramError as failure:
            return failed_trajectory(self._robot, start, *failure.args)

    def _find_paths(self, q: Array, legs: tuple[Leg, ...]) -> list[JointPath]:
        timeout = self._settings.timeout
        deadline = math.inf if timeout is None else time.perf_counter() + timeout
        paths: list[JointPath] = []
        moves = [index for index, leg in enumerate(legs) if leg.kind == "move_to"]
        for move, end in itertools.pairwise([-1, *moves, len(legs)]):
            paths += self._move_and_follow(q, legs, move, range(move + 1, end), deadline)
            q = paths[-1].ends[1].clip(self._robot.lower, self._robot.upper) if paths else q
        return paths

    def _move_and_follow(
        self, q: Array, legs: tuple[Leg, ...], move: int, after: range, deadline: float
    ) -> list[JointPath]:
        """Return the paths of the free move `move`, unless that is -1, and of the legs `after` it."""
        tools = self._tools
        joints = q if move < 0 else self._read_joints(legs, move, q)
        target = None if joints is not None else legs[move].target
        poses = None
        if joints is None and all(map(takes_poses, self._terms.tasks)):
            poses = tools.read(target, tools.poses_at(q), f"On {name_leg(legs, move)}, goal")
            target = tools.as_target(poses)
        path = self._tool_path(legs, after, joints, poses)
        plan = None
        if path is not None and joints is None:
            ways = self._follower.follow(path, legs, q, deadline, free_start=True)
            try:
                for way in itertools.islice(ways, _STARTS):
                    if plan := self._route(q, way.start, None):
                        break
            except ProgramError:
                if plan is None:  # Otherwise a branch gets through, and it is the move that fails.
                    raise
            if plan:
                return self._free_move(plan, legs, move) + way.paths
        if plan is None:
            plan = Plan(q[None], True, Status.SOLVED) if move < 0 else self._route(q, joints, target)
        paths = self._free_move(plan, legs, move)
        if path is not None:
            paths += next(self._follower.follow(path, legs, plan.q[-1], deadline, free_start=False)).paths
        return paths

    def _tool_path(
        self, legs: tuple[Leg, ...], chosen: range, joints: Array | None, poses: Array | None
    ) -> ToolPath | None:
        """Return the path of some legs from `joints` or else from `poses`, or None if they go nowhere."""
        if all(legs[index].kind == "wait" for index in chosen):
            return None
        for task in self._terms.tasks:
            if not takes_poses(task):
                raise InputError(
                    f"Lines, arcs and curves need tasks that take a pose, and {task.name} does not. Give the "
                    "Planner a PoseTask, a PositionTask or an AxisTask, and hold the rest by constraints."
                )
        start = poses if joints is None else self._tools.poses_at(joints)
        assert start is not None
        parts = lay_out(legs, chosen, self._tools, start, measured=joints is not None)
        return ToolPath(parts, legs, self._agility) if parts else None

    def _read_joints(self, legs: tuple[Leg, ...], move: int, q: Array) -> Array | None:
        try:
            joints = as_joints(legs[move].target, self._robot)
        except InputError as error:
            raise InputError(f"On {name_leg(legs, move)}, {error}") from None
        return None if joints is None else with_nearer_signs(self._robot, joints, q)

    def _free_move(self, plan: Plan, legs: tuple[Leg, ...], move: int) -> list[JointPath]:
        """Round a plan's corners, or raise if it has failed."""
        if plan and plan.length < _NO_MOVE:
            return []
        curves = self._retimer.rounded(plan.q) if plan else (plan.status, plan.reason)
        if isinstance(curves, tuple):
            status, reason = curves
            raise ProgramError(status, f"On {name_leg(legs, move)}: {reason}")
        return [on_one_leg(knots, coefficients, move) for knots, coefficients in curves]

    def _blend(self, paths: list[JointPath], legs: tuple[Leg, ...]) -> list[JointPath]:
        """Join the paths that meet at a blend with a free move. Other blends are in the tool path already."""
        joined = paths[:1]
        for before, after in itertools.pairwise(paths):
            between = legs[before.legs[-1] : after.legs[0] + 1]
            kinds = {leg.kind for leg in between}
            whole = None
            if len(between) > 1 and between[0].blend and "move_to" in kinds and "wait" not in kinds:
                whole = self._bridger.blend(joined[-1], after, between[0].blend)
            joined[-1:] = [joined[-1], after] if whole is None else [whole]
        return joined

    def _time(self, start: Array, paths: list[JointPath], legs: tuple[Leg, ...]) -> JointTrajectory:
        speeds = np.array([(leg.speed, leg.angular_speed) for leg in legs]).reshape(-1, 2)
        schedule = Schedule(self._robot, start, legs)
        tool_limits = len(self._retimer.limits.tool_speeds)
        for path in paths:
            timed = self._pacer.time(path, speeds)
            if isinstance(timed, Impasse):
                raise self._explain(timed, legs)
            begins = schedule.add(timed.path, timed.curve)
            schedule.slowdowns += find_slowdowns(
                timed, self._robot, self._pacer.limits, speeds, tool_limits, begins
            )
        return schedule.finish()

    def _explain(self, impasse: Impasse, legs: tuple[Leg, ...]) -> ProgramError:
        place = f"On {name_leg(legs, impasse.leg)}"
        if self._tools.frames:
            place += f", at {name_point(self._tools.poses_at(impasse.q))}"
        if impasse.verdict == TOO_HEAVY:
            status, cause = self._retimer.overload(impasse.joint, impasse.q[None], "There")
        else:
            status, cause = self._retimer.closed_envelope(impasse.joint)
        return ProgramError(status, f"{place}, {cause}.")
