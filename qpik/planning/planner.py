"""`Planner`: a free way from one configuration to another, ahead of time."""

import functools
import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, instance, instances, positive, whole
from qpik.collision.proximity.clearance import name_close_pair
from qpik.compiled import Array, Vector, compile_kernel
from qpik.errors import InputError, listing
from qpik.ik.building import new_workspace
from qpik.ik.results import IKPath, IKResult
from qpik.ik.workspace import Settings
from qpik.model.access import description_of, tree_of
from qpik.model.linkage import with_nearer_signs
from qpik.model.robot import Robot
from qpik.planning.conditions import TOLERANCE
from qpik.planning.ends import Ends, judge_end, take_ends
from qpik.planning.goals import Chooser, begin_choice, choose, new_chooser, offer
from qpik.planning.plan import Plan
from qpik.planning.programs.program import MotionProgram, legs_of
from qpik.planning.programs.sequencing import ProgramPlanner
from qpik.planning.programs.tools import Tools
from qpik.planning.reading import as_joints, within_limits
from qpik.planning.retimer import DEFAULT_TOLERANCE, LEAST_TOLERANCE, Retimer, read_path
from qpik.planning.route import SHORTEN
from qpik.planning.router import (
    MAX_EDGES,
    PORTION,
    advance_search,
    begin_search,
    new_router,
)
from qpik.planning.trajectory_check import TrajectoryCheck, Usage, ticks_of
from qpik.pool import Pool
from qpik.qp.formulation import Terms
from qpik.qp.term import Constraint, Task
from qpik.status import MOVING, Status
from qpik.terms.constraints.lock_joints import LockJoints
from qpik.terms.defaults import complete_terms
from qpik.terms.tasks.pose_task import PoseTask
from qpik.trajectory.joint_trajectory import DEFAULT_PERIOD, JointTrajectory, failed_trajectory
from qpik.trajectory.point_to_point import motion_limits

# The portions of work between looks at the clock, which also let Ctrl-C through.
_PORTIONS_A_LOOK = 10
# A pair within this many margins may be what keeps IK from its target.
_HELD_OFF = 1.5


class Planner:
    """Finds short ways through joint space along which the constraints hold. Threads may share one.

        plan = qpik.Planner(robot, constraints=[avoid]).plan(q0, goal)

    Every line of a plan is proved to keep the margins of each `AvoidCollisions` along its whole length.
    Other constraints on positions are sampled, at least every 0.05 rad. Obstacles are taken to stand still,
    and a differential drive stays where it is.

    Args:
        robot: The robot.
        tasks: What a goal that is a target means, as in `IK`. The default is one `PoseTask` on the tip.
        constraints: What must hold all the way, beside the robot's position limits.
        max_edges: The budget, in straight lines tried. The default takes about a second to use up.
        timeout: A budget in s as well. A way that is being shortened when it ends is returned as it is.
        seed: The same query always gives the same plan, unless it times out.
    """

    def __init__(
        self,
        robot: Robot,
        *,
        tasks: Iterable[Task] | Task | None = None,
        constraints: Iterable[Constraint] | Constraint | None = (),
        max_edges: int = MAX_EDGES,
        timeout: float | None = None,
        seed: int = 0,
    ) -> None:
        self._robot = instance(robot, Robot, "robot")
        self._has_tasks = tasks is not None or robot.tip is not None
        given = () if constraints is None else instances(constraints, Constraint, "constraints")
        base = description_of(robot).mobile_base
        if base is not None and base.kind == "differential":  # It cannot follow a straight joint path.
            given = (*given, LockJoints(base.joints))
        chosen = tasks if self._has_tasks else PoseTask(robot.frame_names[-1])
        self._terms = complete_terms(robot, chosen, None, given, servoing=False)
        self._max_edges = whole(max_edges, "max_edges", 1)
        self._settings = Settings(
            timeout=None if timeout is None else positive(timeout, "timeout"), seed=whole(seed, "seed")
        )
        self._prepare()

    @property
    def robot(self) -> Robot:
        """The robot that this planner was made for."""
        return self._robot

    def plan(self, q0: ArrayLike, goal: Any) -> Plan:
        """Find a way from `q0` to `goal`. That there is none is a result, not an error.

        Args:
            q0: (dof,): the start, as `Servo` would take the reading. A joint that is a little past a limit
                starts from that limit. The start may lie inside a margin, and the path then goes no deeper.
            goal: (dof,) joint positions, or a mapping from all their names; or else a target as for
                `IK.solve`, such as a (4, 4) pose.
        """
        query = self._queries.take()
        plan = query.plan_if_sound(q0, goal)
        if plan is None:
            start = as_array(q0, (self._robot.dof,), "q0")
            joints = as_joints(goal, self._robot)
            if joints is None:
                self._require_tasks("goal must be")
            joints = None if joints is None else with_nearer_signs(self._robot, joints, start)
            plan = query.plan(start, joints, goal)
        self._queries.give_back(query)
        return plan

    def plan_program(self, q0: ArrayLike, program: MotionProgram) -> JointTrajectory:
        """Find one motion for a whole program, from rest at `q0` to rest. That there is none is a result.

        The tools stay within 0.1 mm and 0.1° of each line, arc and curve, as far as the tasks ask. They keep
        each leg's speed wherever the limits allow, and the result's `slowdowns` say where they do not. The
        branch, and the motion of spare joints, are chosen with all legs up to the next free move in view.

        Args:
            q0: (dof,): the start, as for `plan`.
            program: The legs.
        """
        start = as_array(q0, (self._robot.dof,), "q0")
        legs = legs_of(instance(program, MotionProgram, "program"))
        for leg in () if self._has_tasks else legs:
            if leg.kind != "wait" and (leg.kind != "move_to" or as_joints(leg.target, self._robot) is None):
                self._require_tasks("Each leg must be a move_to")
        query = self._queries.take()
        trajectory = query.programs.plan(start, legs)
        self._queries.give_back(query)
        return trajectory

    def retime(self, path: ArrayLike | Plan | IKPath, *, tolerance: float | None = None) -> JointTrajectory:
        """Fit a smooth curve to a path, and find the least time along it, from rest to rest.

        The robot's limits and the planner's constraints hold all the way. That they cannot is a result, not
        an error.

        Args:
            path: (N, dof) waypoints, joined by straight lines; or a `Plan`, an `IKPath` or a `FitPath`.
            tolerance: How far the curve may be from those lines, as a distance in joint space, in rad or m.
                The default is 0.001, but a `Plan` has its corners rounded as widely as can be proved free.
        """
        waypoints, fault = read_path(self._robot, path)
        if tolerance is None:
            tolerance = math.inf if isinstance(path, Plan) else DEFAULT_TOLERANCE
        if positive(tolerance, "tolerance", infinite=True) < LEAST_TOLERANCE:
            raise InputError(f"tolerance must be at least {LEAST_TOLERANCE:g}; got {tolerance:g}.")
        if fault is not None:
            return failed_trajectory(self._robot, waypoints[0], *fault)
        query = self._queries.take()
        trajectory = query.retimer.retime(waypoints, float(tolerance))
        self._queries.give_back(query)
        return trajectory

    def check(self, trajectory: JointTrajectory, *, dt: float = DEFAULT_PERIOD) -> TrajectoryCheck:
        """Tell whether the robot can run a trajectory from rest to rest, and if not, what breaks and when.

        It is judged as a controller with the period `dt`, in s, would judge it: by its positions at each
        tick, and by their differences. So a jump in velocity or acceleration counts, at either end too.
        """
        if instance(trajectory, JointTrajectory, "trajectory").joint_names != self._robot.joint_names:
            raise InputError(
                f"The trajectory is for the joints {listing(trajectory.joint_names)}, but the planner's "
                f"robot has {listing(self._robot.joint_names)}. Make it for this robot."
            )
        period = positive(dt, "dt")
        query = self._queries.take()
        verdict = query.retimer.check(trajectory, period)
        self._queries.give_back(query)
        return verdict

    def _require_tasks(self, subject: str) -> None:
        if not self._has_tasks:
            raise InputError(
                f"{subject} {self._robot.dof} joint positions, since robot {self._robot.name!r} has no "
                "single tip. For a target, give the Planner tasks=."
            )

    def _prepare(self) -> None:
        self._queries = Pool(lambda: _Query(self._robot, self._terms, self._settings, self._max_edges))
        self._queries.give_back(self._queries.take())

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_queries"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._prepare()


def tools_of(planner: Planner) -> Tools:
    """Return the frames that a planner's tasks steer."""
    return Tools(planner.robot, planner._terms.tasks if planner._has_tasks else ())


def constraints_of(planner: Planner) -> tuple[Constraint, ...]:
    return planner._terms.constraints


def usage_of(planner: Planner, trajectory: JointTrajectory, dt: float) -> tuple[Array, list[Usage]]:
    """Return the times of a trajectory's ticks, and how much of each limit it uses at them."""
    query = planner._queries.take()
    times, blocks = zip(
        *((each, query.retimer.usage(q, dt)) for each, q in ticks_of(trajectory, dt)), strict=True
    )
    planner._queries.give_back(query)
    kinds = zip(*blocks, strict=True)
    return np.concatenate(times), [
        kind[0]._replace(shares=np.vstack([each.shares for each in kind])) for kind in kinds
    ]


def _choose_goals(chooser: Chooser, first: Vector, fresh: bool, hurried: bool) -> bool:
    if fresh:
        begin_choice(chooser.goals)
        offer(chooser, first)
    return choose(chooser, PORTION * _PORTIONS_A_LOOK, hurried) != MOVING


class _Query:
    """The workspace for one caller at a time."""

    def __init__(self, robot: Robot, terms: Terms, settings: Settings, max_edges: int) -> None:
        self._ik = new_workspace(robot, terms, settings)
        self._robot = self._ik.robot
        self._settings = settings
        self._max_edges = max_edges
        self._scenes = self._ik.formulation.scenes
        self._router = new_router(self._ik.formulation)
        robot = self._robot
        limits = motion_limits(
            robot, robot.velocity_limit, robot.acceleration_limit, robot.jerk_limit, DEFAULT_PERIOD
        )
        self._chooser = new_chooser([self._ik], limits)
        start = np.zeros(robot.dof)
        goal = np.zeros(robot.dof)
        self._ends = Ends(
            router=self._router,
            lower=robot.lower,
            upper=robot.upper,
            start=start,
            goal=goal,
            start_array=id(start),
            goal_array=id(goal),
        )
        # They compile now, so that no query's timeout has to allow for it.
        compile_kernel(_choose_goals)
        compile_kernel(begin_search)
        compile_kernel(advance_search)
        compile_kernel(judge_end)
        compile_kernel(take_ends)
        self._has_quaternions = bool(tree_of(robot).quaternion.any())
        self._terms = terms

    @functools.cached_property
    def retimer(self) -> Retimer:
        return Retimer(self._ik.formulation, self._terms.constraints)

    @functools.cached_property
    def programs(self) -> ProgramPlanner:
        return ProgramPlanner(self._ik, self._terms, self.retimer, self.plan)

    def plan_if_sound(self, q0: Any, goal: Any) -> Plan | None:
        """Plan between two arrays of joints that need neither converting nor refusing, or return None."""
        deadline = self._deadline()
        if self._has_quaternions or not compile_kernel(take_ends)(self._ends, q0, goal):
            return None
        return self._search(self._ends.start.copy(), self._ends.goal[None], deadline)

    def plan(self, start: Array, joints: Array | None, target: Any) -> Plan:
        start = within_limits(self._robot, start)
        deadline = self._deadline()
        if joints is None:
            try:
                self._ik.formulation.write_targets(target)
            except InputError as error:
                raise InputError(f"goal must be {len(start)} joint positions, or a target: {error}") from None
        if fault := self._fault(start, start, is_start=True):
            return Plan(start[None], False, Status.INVALID_START, f"At the start, {fault}.")
        if joints is None:
            first = self._ik.solve(start)
            if not first.success:
                return self._no_goal(start, first)
            goals = self._goals(start, first.q, deadline)
        elif fault := self._fault(start, joints, is_start=False):
            return Plan(start[None], False, Status.INVALID_GOAL, f"At the goal, {fault}.")
        else:
            goals = joints[None]
        return self._search(start, goals, deadline)

    def _deadline(self) -> float:
        timeout = self._settings.timeout
        return math.inf if timeout is None else time.perf_counter() + timeout

    def _search(self, start: Array, goals: Array, deadline: float) -> Plan:
        router = self._router
        route = router.route
        timeout = self._settings.timeout
        route.root_count = 1 + len(goals)
        route.roots[0] = start
        route.roots[1 : route.root_count] = goals
        compile_kernel(begin_search)(router, self._settings.seed, self._max_edges)
        while not compile_kernel(advance_search)(router, PORTION * _PORTIONS_A_LOOK):
            if time.perf_counter() >= deadline:
                if route.phase != SHORTEN:
                    reason = f"No way was found in {timeout:g} s. A longer timeout may find one."
                    return Plan(start[None], False, Status.TIMEOUT, reason, route.edges)
                break
        if not route.length:
            reason = f"No way was found among {route.edges:,} lines. More max_edges may find one."
            return Plan(start[None], False, Status.NOT_FOUND, reason, route.edges)
        return Plan(route.path[: route.length].copy(), True, Status.SOLVED, "", route.edges)

    def _no_goal(self, start: Array, miss: IKResult) -> Plan:
        status = miss.status if miss.status in (Status.OUT_OF_REACH, Status.TIMEOUT) else Status.INVALID_GOAL
        reason = f"IK found no joints for the target: {miss.status.replace('_', ' ')}."
        pair = name_close_pair(self._scenes, self._robot, miss.q, _HELD_OFF)
        if pair and status != Status.OUT_OF_REACH:
            errors = f"{1e3 * miss.position_error:.3g} mm and {miss.rotation_error:.2g} rad"
            reason += f" At its nearest miss, {errors} away, {pair}."
        return Plan(start[None], False, status, reason)

    def _goals(self, start: Array, first: Array, deadline: float) -> Array:
        """Return `first` and other answers of IK, best first."""
        goals = self._chooser.goals
        goals.random = self._settings.seed
        self._chooser.start[0] = start
        fresh = True
        while not compile_kernel(_choose_goals)(self._chooser, first, fresh, time.perf_counter() >= deadline):
            fresh = False
        return goals.q[: goals.count]

    def _fault(self, start: Array, q: Array, *, is_start: bool) -> str:
        """Say what is wrong with one end of a way, if anything."""
        robot = self._robot
        self._ends.start[:] = start
        self._ends.goal[:] = q
        outside, moved, depth = compile_kernel(judge_end)(self._ends, is_start)
        if outside >= 0:
            limits = f"{robot.lower[outside]:g} to {robot.upper[outside]:g}"
            return f"joint {robot.joint_names[outside]!r} is at {q[outside]:g}, outside {limits}"
        if moved >= 0:
            return f"joint {robot.joint_names[moved]!r} is not where it starts, but it cannot move"
        if depth <= TOLERANCE:
            return ""
        if pair := name_close_pair(self._scenes, robot, q, 0.0 if is_start else 1.0):
            return f"a constraint is broken. The nearest pair: {pair}"
        return f"a constraint is broken by {depth:.3g}"
