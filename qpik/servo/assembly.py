"""Building the stages of a tick from a servo's settings."""

import numpy as np

from qpik.backends.native import bind_native
from qpik.collision.continuous.motion import MotionValidator, new_validator
from qpik.collision.proximity.clearance import compile_queries
from qpik.compiled import Array, Hook, Indices, Struct, link
from qpik.ik.workspace import Settings as SearchSettings
from qpik.ik.workspace import Workspace
from qpik.model.access import base_columns, description_of, periodic_joints, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import quaternion_columns
from qpik.planning.conditions import new_conditions
from qpik.planning.goals import new_chooser
from qpik.planning.retiming import new_retiming
from qpik.planning.route import MAX_WAYPOINTS
from qpik.planning.router import Router, new_router
from qpik.qp.braking import planned_braking
from qpik.qp.formulation import Formulation, Terms
from qpik.qp.problem import BindBackend
from qpik.qp.term import Constraint, steered_frames, traits_of
from qpik.qp.traits import Precedence
from qpik.qp.weights import new_weights
from qpik.servo.feedback.set_point import new_summing
from qpik.servo.limb import Limb, new_limbs
from qpik.servo.limits.braking_check import bind_braking_check
from qpik.servo.limits.lookahead import new_lookahead
from qpik.servo.limits.pace import Pace, pace_by_tool
from qpik.servo.limits.projection import Projection
from qpik.servo.limits.rows import Rows, check_rows, forget_rows, new_rows
from qpik.servo.limits.smoothing import bind_smoothing
from qpik.servo.limits.stretch import LEEWAY, Stretch, check_clearance, new_stretch
from qpik.servo.limits.tool_speed import new_tool_speed, tool_speed_limits
from qpik.servo.limits.torque import afford_acceleration, new_torque, pace_by_torque
from qpik.servo.limits.window import headroom, new_window
from qpik.servo.loop import Loop, new_loop
from qpik.servo.measure import new_measurement
from qpik.servo.motion.deadline import Snapshot, new_deadline, new_snapshot
from qpik.servo.motion.following.follower import brake_on_path
from qpik.servo.motion.following.place import Follower, new_place
from qpik.servo.motion.following.survey import count_changes
from qpik.servo.motion.hard_tasks import hold_hard_tasks, new_hard_tasks
from qpik.servo.motion.kept_path import bind_path_rows, keep_to_path
from qpik.servo.motion.progress import new_watching
from qpik.servo.motion.supervisor.goal import (
    Journey,
    Supervisor,
    inspect_rows,
    note_rows,
    note_scenes,
    note_targets,
)
from qpik.servo.motion.supervisor.navigator import (
    Navigator,
    Timing,
    judge_goal,
    new_itinerary,
    search_path,
    time_path,
)
from qpik.servo.motion.supervisor.recovery import Assessment, Recovery, assess
from qpik.servo.motion.supervisor.states import supervise
from qpik.servo.motion.tasks import new_solving
from qpik.servo.report import new_output
from qpik.servo.settings import Settings
from qpik.servo.tick import Stages
from qpik.terms.constraints.acceleration_limit import AccelerationLimit
from qpik.terms.constraints.jerk_limit import JerkLimit
from qpik.terms.constraints.lock_joints import LockJoints
from qpik.terms.defaults import complete_terms, locked_joints, narrowed
from qpik.trajectory.curve import contents_of, load_curve, new_curve
from qpik.trajectory.point_to_point import motion_limits, new_point_to_point

# Searches, timing and proofs may take this share of each period, in units of work that take this many s.
_SHARE_OF_TICK = 0.08
_UNIT_OF_WORK = 15e-9
# Among obstacles the rest of a tick is dear, so they take only this share once it is over this many s.
_SHARE_AMONG_OBSTACLES = 0.03
_SHORT_WORK = 80e-6
# In m and rad. A goal is met this well, and ten times better than the servo asks, so that it counts there.
_GOAL_TOLERANCE = 1e-5
# In rad or m: the most that the follower proves at once.
_LONGEST_STRETCH = 0.5
# In rad or m: how far a goal is kept from where an envelope allows no speed at all.
_CLEAR_OF_ENVELOPE = 2e-5
# In rad or m: how far the line from one tick to the next may cut a corner of a path that counts as proved.
_SAG = 2e-4
# Trajectories keep to this fraction of the limits, so that rounding does not have them clipped.
_JUST_UNDER = 1 - 1e-9


class Assembly:
    """The workspaces of one servo, and `stages`, which leads to them all."""

    def __init__(self, settings: Settings, bind_backend: BindBackend) -> None:
        self._settings = settings
        self.robot = robot = narrowed(settings.robot, settings.terms.constraints)
        self.formulation = formulation = _new_formulation(settings, robot, bind_backend)
        native = bind_backend is bind_native
        loop = new_loop(
            formulation, formulation.pipeline.backend if native else formulation.link_backend(bind_native)
        )
        self.window = window = new_window(robot, formulation.context)
        traits = [each for _, each in formulation.constraints]
        torque_limits = [
            each.torque_limit
            for term in settings.constraints
            if (each := traits_of(term, robot)).torque_limit is not None
        ]
        self.smooths = smooths = any(each.limits_rates for each in traits)
        tool = new_tool_speed(formulation, tool_speed_limits(formulation), smooths=smooths)
        before_assembly = []
        other_limits = [Hook(pace_by_tool, tool)] if len(tool.limits.addresses) else []
        if torque_limits:
            torque = new_torque(robot, np.min(torque_limits, axis=0), window.acceleration)
            before_assembly.append(Hook(afford_acceleration, torque))
            other_limits.append(Hook(pace_by_torque, torque))
        self._pace = Pace(window=window, state=np.zeros((4, robot.dof)), others=link(other_limits, Pace))
        self._searches = _new_searches(settings, robot)
        # All of these take the caller's targets.
        self.formulations = [formulation, *(each.formulation for each in self._searches)]
        self._rows = self._new_rows()
        if self._rows:
            before_assembly.append(Hook(forget_rows, self._rows))
        if any(task.slack is None for task in settings.terms.tasks):
            before_assembly.append(
                Hook(hold_hard_tasks, new_hard_tasks(robot.dof, formulation.problem.task_rows))
            )
        self.validator = _new_validator(formulation)
        self._checks = (
            link([Hook(check_rows, self._rows)] if self._rows else [], Stretch, Loop),
            link([Hook(check_clearance, self.validator)] if self.validator else [], Stretch, Loop),
        )
        self._router: Router | None = None
        self._timing: Timing | None = None
        self.supervisor, limbs = self._new_supervisor(loop)
        follower = self.supervisor.follower
        if other_limits or self._router:
            self.make_room_for(MAX_WAYPOINTS)
        braking = Hook(brake_on_path, follower)
        checks = (
            [
                bind_braking_check(
                    self._pace, self._rows, self._checks, braking, has_torque=bool(torque_limits)
                )
            ]
            if follower.checked
            else []
        )
        ahead = new_lookahead(formulation.problem, tool, window, keep_path=settings.keep_path)
        output, self.cuts = new_output(robot.dof, formulation.problem.task_rows, len(settings.terms.tasks))
        self.stages = Stages(
            loop=loop,
            measurement=new_measurement(
                settings, loop, new_weights(formulation.setup, formulation.stack), link(before_assembly, Loop)
            ),
            supervisor=self.supervisor,
            supervise=link([Hook(supervise, self.supervisor)], Loop),
            keep_path=link([Hook(keep_to_path, Struct())] * settings.keep_path, Loop),
            solving=new_solving(limbs),
            watching=new_watching(limbs),
            tool=tool,
            smoothing=link([bind_smoothing(ahead, window)] if smooths else [], Loop),
            projection=Projection(
                outside_backend=not native,
                smooths=smooths,
                tool=tool,
                keep_path=link([bind_path_rows(ahead)] * (smooths and settings.keep_path)),
            ),
            braking_check=link(checks, Loop),
            summing=new_summing(
                robot, formulation.stack.length, settings.max_following_error, window, smooths=smooths
            ),
            output=output,
        )

    def make_room_for(self, waypoints: int) -> None:
        """Make sure that a path of so many waypoints can be timed."""
        if self._timing is not None and len(self._timing.waypoints) >= waypoints:
            return
        waypoints = max(waypoints, MAX_WAYPOINTS)
        router = self._router or new_router(self._searches[0].formulation)
        constraints = [each for each, _ in self.formulation.constraints] + list(self._settings.constraints)
        spans = max(4 * MAX_WAYPOINTS, 2 * waypoints)
        retiming = new_retiming(
            self.formulation.setup,
            constraints,
            router.batch,
            router.checks,
            waypoints=waypoints,
            spans=spans,
            cells=4 * spans,
        )
        limits = retiming.limits
        limits.speed[:] *= 1 - headroom(self.robot)
        limits.envelope_offset[:] = self.window.offset
        follower = self.supervisor.follower
        # The robot may still have to brake along the path that was last timed.
        load_curve(retiming.curve, contents_of(follower.planned))
        self._timing = Timing(retiming=retiming, waypoints=np.zeros((waypoints, self.robot.dof)))
        follower.planned = retiming.curve
        self.supervisor.navigator.time = link([Hook(time_path, self._timing)], Navigator, Loop)

    def _new_rows(self) -> Rows | None:
        """Bind the constraints that are written as rows once more, to be asked about other places."""
        terms = self._settings.terms
        constraints = tuple(
            constraint
            for constraint, own in self.formulation.constraints
            if own.precedence != Precedence.LIMIT
            and not (own.scene or own.tool_speed or own.limits_rates)
            and own.margin is None
            and own.joint_range is None
        )
        if not constraints and all(task.slack is not None for task in terms.tasks):
            return None
        formulation = Formulation(
            self.robot,
            Terms(terms.tasks, (), constraints),
            bind_native,
            dt=self._settings.dt,
            gains=self._settings.gains,
            exact=True,
        )
        self.formulations.append(formulation)
        free = ~locked_joints(self.robot, terms.constraints)
        return new_rows(formulation, np.minimum(self.window.acceleration, 1e3) * free)

    def _new_supervisor(self, loop: Loop) -> tuple[Supervisor, list[Limb]]:
        settings = self._settings
        robot = self.robot
        window = self.window
        rows = self._rows
        limits = _JUST_UNDER * motion_limits(
            robot, window.speed, window.acceleration, window.jerk, settings.dt
        )
        chooser = new_chooser(self._searches, limits)
        notes = [Hook(note_targets, chooser)]
        notes += [Hook(note_rows, rows)] if rows else []
        notes += [Hook(note_scenes, self.validator)] if self.validator else []
        world = link(notes, Snapshot, Loop)
        limbs = new_limbs(settings, loop, world)
        wheels = _wheels(robot)
        quaternions = quaternion_columns(tree_of(robot))
        ik = self._searches[0].formulation
        if ik.scenes or len(new_conditions(ik).chosen) or len(wheels):
            self._router = new_router(ik)
        routers = [self._router] if self._router else []
        journey = Journey(
            given=np.zeros(robot.dof),
            end=np.zeros(robot.dof),
            sought=np.zeros(robot.dof),
            attempts=np.zeros(len(limbs), np.int64),
        )
        barred = window.offset**2 / (2 * window.deceleration) + _CLEAR_OF_ENVELOPE * np.isfinite(
            window.deceleration
        )
        recoveries = [Recovery(limb=limb, snapshot=new_snapshot(loop)) for limb in limbs if settings.recover]
        supervisor = Supervisor(
            journey=journey,
            deadline=new_deadline(loop, -1, world),
            chooser=chooser,
            navigator=Navigator(
                itinerary=new_itinerary(robot.dof),
                has_scenes=bool(ik.scenes),
                judge_goal=link([Hook(judge_goal, each) for each in routers], Navigator, Loop),
                search=link([Hook(search_path, each) for each in routers], Navigator, Loop),
                time=link([]),
            ),
            follower=self._new_follower(limits),
            recoveries=link([Hook(assess, each) for each in recoveries], Assessment, Loop),
            assessment=Assessment(attempts=journey.attempts),
            inspect=link([Hook(inspect_rows, rows)] if rows else [], Supervisor, Loop),
            own_equalities=len(quaternions) + bool(len(wheels)),
            budget=_budget(settings.dt, among_obstacles=bool(ik.scenes)),
            wheels=wheels,
            quaternions=np.ascontiguousarray(quaternions),
            periodic=periodic_joints(robot),
            locked=locked_joints(robot, settings.terms.constraints),
            slides=robot.prismatic,
            tolerance=np.where(robot.prismatic, settings.position_tolerance, settings.rotation_tolerance),
            lowest=robot.lower + barred,
            highest=robot.upper - barred,
        )
        return supervisor, limbs

    def _new_follower(self, limits: Array) -> Follower:
        settings = self._settings
        robot = self.robot
        frames = steered_frames(settings.terms.tasks, robot) if settings.recover and self._router else []
        speeds = new_tool_speed(
            self.formulation, [(frame, *settings.gains.max_speed) for frame in frames], smooths=self.smooths
        )
        empty = new_curve(robot, 0)
        sag = np.minimum(self.window.acceleration, limits[:, 0] / settings.dt).max() * settings.dt**2 / 8
        return Follower(
            place=new_place(robot.dof),
            motion=new_point_to_point(robot, limits),
            planned=empty,
            given=empty,
            other_given=empty,
            pace=self._pace,
            smooths=self.smooths,
            checked=bool(self._rows or self.validator or len(self._pace.others.addresses)),
            brakes_on_path=sag <= _SAG and all(each.margin > LEEWAY for each in self.formulation.scenes),
            has_quaternions=tree_of(robot).has_quaternions,
            stretch=new_stretch(robot.dof, of_trajectory=True),
            longest_span=_LONGEST_STRETCH / limits[:, 0].max(),
            rows=self._checks[0],
            clearance=self._checks[1],
            count_changes=link(
                [Hook(count_changes, self.validator)] if self.validator else [], Follower, Loop
            ),
            recovery_speed=link([Hook(pace_by_tool, speeds)] if frames else [], Pace),
            here=np.zeros((4, robot.dof)),
            there=np.zeros((4, robot.dof)),
        )


def _new_formulation(settings: Settings, robot: Robot, bind_backend: BindBackend) -> Formulation:
    terms = settings.terms
    kept = 1 - headroom(robot)
    has_torque = any(traits_of(each, robot).torque_limit is not None for each in settings.constraints)
    limits: list[Constraint] = []
    if has_torque or np.isfinite(robot.acceleration_limit).any():
        limits.append(AccelerationLimit(kept * robot.acceleration_limit))
    if np.isfinite(robot.jerk_limit).any():
        limits.append(JerkLimit(kept * robot.jerk_limit))
    formulation = Formulation(
        robot,
        terms._replace(constraints=(*terms.constraints, *limits)),
        bind_backend,
        dt=settings.dt,
        gains=settings.gains,
        spare_rows=sum(len(task.units) for task in terms.tasks) * settings.keep_path,
    )
    # A gain that is quicker than the jerk limit lets the joints answer would make the arm hunt.
    delay = max(planned_braking(formulation.context, joint)[1] for joint in range(robot.dof))
    np.minimum(formulation.stack.gain, 1 / delay, out=formulation.stack.gain)
    return formulation


def _new_validator(formulation: Formulation) -> MotionValidator | None:
    if not formulation.scenes:
        return None
    compile_queries()  # For `explain`.
    validator = new_validator(formulation.setup.robot, formulation.scenes)
    validator.batch.stop_at_first = True
    validator.batch.leeway = LEEWAY
    return validator


def _wheels(robot: Robot) -> Indices:
    """Return the x, y and yaw of a differential drive, or nothing."""
    base = description_of(robot).mobile_base
    return base_columns(robot) if base is not None and base.kind == "differential" else np.zeros(0, np.int64)


def _new_searches(settings: Settings, robot: Robot) -> list[Workspace]:
    """Return IK under the servo's constraints. A differential drive has one to stand, one to drive."""
    constraints = [each for each in settings.constraints if traits_of(each, robot).margin is None]
    tolerances = settings.position_tolerance, settings.rotation_tolerance
    position, rotation = (min(each / 10, _GOAL_TOLERANCE) for each in tolerances)
    locks = (
        [[LockJoints([robot.joint_names[joint] for joint in wheels])]]
        if len(wheels := _wheels(robot))
        else []
    )
    return [
        Workspace(
            robot,
            complete_terms(robot, settings.terms.tasks, None, [*constraints, *lock], servoing=False),
            bind_native,
            SearchSettings(position, rotation, max_searches=1),
        )
        for lock in (*locks, [])
    ]


def _budget(dt: float, *, among_obstacles: bool) -> int:
    most = max(_SHARE_AMONG_OBSTACLES * dt, _SHORT_WORK) if among_obstacles else dt
    return round(min(_SHARE_OF_TICK * dt, most) / _UNIT_OF_WORK)
