"""Between a servo's methods and its compiled tick: writing the request, and saving the state."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpik.backends.choice import Backend, choose_backend
from qpik.backends.native import bind_native
from qpik.backends.outside import Solve
from qpik.checks import FLOAT, as_array, as_floats, as_shape, instance, positive, require_finite
from qpik.compiled import Array, Hook, Memories, Saved, bind_kernel, compiling_together, link
from qpik.errors import InputError, listing
from qpik.model.linkage import with_nearer_signs
from qpik.planning.plan import Plan
from qpik.qp.inputs import IN_PLACE
from qpik.qp.problem import BindBackend
from qpik.qp.reuse import build_or_copy
from qpik.qp.targets import ArrayTarget
from qpik.qp.weights import as_weights
from qpik.servo.assembly import Assembly
from qpik.servo.entry.arguments import new_arguments
from qpik.servo.entry.call import Entry, enter
from qpik.servo.entry.twists import as_along, check_twist
from qpik.servo.feedback.gap import after_gap
from qpik.servo.feedback.oscillation import diagnose, warn_of_swing
from qpik.servo.loop import NO_TICK, Loop
from qpik.servo.motion.following.place import GIVEN, OTHER_GIVEN, PLANNED
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_JOINTS, MOVE_TO_TARGET, read_joints
from qpik.servo.settings import Settings
from qpik.servo.tick import tick
from qpik.simulation.packing import new_packing
from qpik.simulation.results import Step
from qpik.status import BAD_INPUT
from qpik.trajectory.curve import contents_of, load_curve
from qpik.trajectory.joint_trajectory import JointTrajectory, curve_of
from qpik.trajectory.streams.playback import new_playback

# The goal that stands for the stream in `Entry.play`.
STREAMED = object()


@dataclass
class Given:
    """What the caller has given that lasts from call to call."""

    plan: Array | None = None
    trajectories: dict[int, JointTrajectory] = field(default_factory=dict)  # By their places in the follower.
    latest: int = OTHER_GIVEN


class Binding:
    """The compiled loop of one servo.

    Attributes:
        enter: Takes the arguments of entry/call.py's `enter`, from `call` on, and returns the step.
    """

    @compiling_together()
    def __init__(self, settings: Settings, bind_backend: BindBackend) -> None:
        self.settings = settings
        self.assembly = assembly = Assembly(settings, bind_backend)
        self.formulation = formulation = assembly.formulation
        self.stages = stages = assembly.stages
        self.loop = stages.loop
        self._follower = stages.supervisor.follower
        self._callbacks = self._convert, self._see_to_tick
        output = stages.output
        self.entry = Entry(
            stages=stages,
            tick=link([Hook(tick, stages)], Loop),
            arguments=new_arguments(formulation),
            packing=new_packing(output.values, output.qd, output.next_q, assembly.cuts),
            playback=new_playback(max(settings.robot.dof, 7 * len(formulation.targets))),
            play=link([]),
            base=id(as_along("base")),
            tool=id(as_along("tool")),
            stream=id(STREAMED),
            trajectory=0,
            convert=id(self._callbacks[0]),
            see_to_tick=id(self._callbacks[1]),
        )
        self.enter: Callable[..., Step] = bind_kernel(enter, self.entry)
        self._given = Given()
        self._memories = Memories(self.entry, self._given)

    def _convert(self, q: Any, goal: Any, twist: Any, along: Any, weights: Any, speed: Any, dt: Any) -> Step:
        """Bring the arguments that the kernel did not know to forms that it does, and call it again."""
        call = self.entry.declined
        along = as_along(along)
        if call == MOVE_TO_JOINTS and isinstance(goal, JointTrajectory):
            call = FOLLOW
        if call == FOLLOW:
            speed = _as_speed(speed)
            self._write_trajectory(instance(goal, JointTrajectory, "trajectory"))
        elif call == MOVE_TO_JOINTS and goal is not IN_PLACE:
            call, goal = self._write_goal(goal)
        elif call < JOG and goal is not STREAMED:
            goal = self._write_targets(goal)
        if twist is not None or call == JOG:
            twist = self._as_twists(twist, along)
        if weights is not None:
            weights = as_weights(weights, len(self.formulation.targets)).view(FLOAT)
        # Kernels know only the usual spelling of the dtype, and a conversion keeps any other.
        q = as_shape(q, self.formulation.q.shape, "q").view(FLOAT)
        dt = None if dt is None else positive(dt, "dt")
        if dt is not None and dt > self.stages.measurement.longest_gap:
            return self._after_gap(dt, call, q, goal, twist, along, weights, speed)
        return self.enter(call, q, goal, twist, along, weights, speed, dt)

    def _see_to_tick(self) -> None:
        stack = self.formulation.stack
        if self.stages.output.status == BAD_INPUT:
            for numbers in (stack.feedforward, *stack.twists) if stack.has_twists else ():
                require_finite(numbers, "twist")
            self.formulation.refuse_input("q")
        watch = self.stages.measurement.watch
        joint = watch.joint
        watch.joint = -1
        gain = float(stack.gain.max())
        if latency := diagnose(vars(self.stages.measurement.history), joint, gain):
            self.loop.last.swing_latency = latency
            warn_of_swing("The robot", latency, gain)

    def _write_targets(self, target: Any) -> Any:
        """Write a caller's targets, and return what stands for them."""
        written = []
        given = self.formulation.per_task(target, "target")
        for each, (name, slot) in zip(given, self.formulation.targets.items(), strict=True):
            is_array = isinstance(slot, ArrayTarget)
            if not is_array:
                self.write_python_target(name, each)
            elif each is not None:
                slot.write(each, name)
            written.append(None if is_array and each is None else IN_PLACE)
        return written if len(written) > 1 else written[0]

    def write_python_target(self, name: str, target: Any) -> None:
        """Kernels hand arrays on to the other workspaces, but not the target of a task in Python."""
        for formulation in self.assembly.formulations:
            formulation.targets[name].write(target, name)

    def _as_twists(self, twist: Any, along: str) -> Any:
        twists = []
        for task, given in enumerate(self.formulation.per_task(twist, "twist")):
            rates = None if given is None else as_floats(given, "twist").view(FLOAT)
            if rates is not None:
                check_twist(self.entry.arguments.twists, self.formulation, task, rates.shape, along)
            twists.append(rates)
        return twists if len(twists) > 1 else twists[0]

    def _write_goal(self, goal: Any) -> tuple[int, Any]:
        """Write the joints or the targets of a move. Return which call it is, and what stands for them."""
        request = self.loop.request
        robot = self.assembly.robot
        if read_joints(goal, robot, request.joints, self.loop.measured - request.reading):
            self.drop_plan()
            return MOVE_TO_JOINTS, IN_PLACE
        try:
            return MOVE_TO_TARGET, self._write_targets(goal)
        except InputError as error:
            raise InputError(f"goal must be {robot.dof} joint positions, or a target: {error}") from None

    def write_plan(self, plan: Plan) -> None:
        known = self._given.plan
        if not plan.success:
            raise InputError(f"The plan has no way to follow: {plan.status}. {plan.reason}")
        if known is not None and np.asarray(plan.q, float).tobytes() == known.tobytes():
            return
        if not len(plan.q):
            raise InputError("The plan has no waypoints. Give it at least one.")
        self._take_plan(as_array(plan.q, (len(plan.q), self.assembly.robot.dof), "The plan's q"))

    def drop_plan(self) -> None:
        if self._given.plan is not None:
            self._take_plan(None)

    def _take_plan(self, plan: Array | None) -> None:
        request = self.loop.request
        robot = self.assembly.robot
        self._given.plan = plan
        request.renewed = True
        if plan is None:
            request.waypoints = np.zeros((0, robot.dof))
            return
        self.assembly.make_room_for(1 + len(plan))
        request.waypoints = with_nearer_signs(robot, plan.clip(robot.lower, robot.upper), plan[0])
        request.joints[:] = request.waypoints[-1]

    def trajectory_in(self, source: int) -> JointTrajectory | None:
        """Return the caller's trajectory that is in one of the follower's places, if there is one."""
        return self._given.trajectories.get(source)

    def _write_trajectory(self, trajectory: JointTrajectory) -> None:
        given = self._given
        known = given.trajectories.get(given.latest)
        if trajectory is known:
            return
        if not trajectory:
            raise InputError(
                f"The trajectory has no motion to follow: {trajectory.status}. {trajectory.reason}"
            )
        if trajectory.joint_names != (names := tuple(self.assembly.robot.joint_names)):
            raise InputError(
                f"The trajectory is for the joints {listing(trajectory.joint_names)}, and the robot has "
                f"{listing(names)}. Make it or load it for this robot."
            )
        # A copy is the same trajectory, as the caller's own is to a servo that was pickled.
        if known is None or not _are_alike(known, trajectory):
            self.loop.request.renewed = True
            given.latest = OTHER_GIVEN if self._follower.place.source == GIVEN else GIVEN
        given.trajectories[given.latest] = trajectory
        self._link_trajectories()

    def _link_trajectories(self) -> None:
        self.loop.request.trajectory = self._given.latest
        self.entry.trajectory = (
            id(latest) if (latest := self._given.trajectories.get(self._given.latest)) else 0
        )
        for source, trajectory in self._given.trajectories.items():
            setattr(self._follower, "given" if source == GIVEN else "other_given", curve_of(trajectory))

    def _after_gap(self, gap: float, call: int, q: Array, goal: Any, *others: Any) -> Step:
        saved = self.save()
        renewed = self.loop.request.renewed
        reading = as_array(q, self.formulation.q.shape, "q")
        self.load(
            after_gap(saved, reading, gap, self.loop, self.stages.measurement.feedback, self.stages.summing)
        )
        self.loop.request.renewed = renewed
        try:
            return self.enter(call, q, goal, *others, self.settings.dt)
        except InputError:
            self.load(saved)
            self.loop.request.renewed = renewed
            raise

    def save(self) -> Saved:
        """Return a copy of the state: all that is carried between ticks."""
        curves = {"direct": contents_of(self._follower.motion.curve)}
        if self._follower.place.source == PLANNED:
            curves["planned"] = contents_of(self._follower.planned)
        return self._memories.save() | {"Curves": curves}

    def load(self, saved: Saved) -> None:
        """Take up where `save` left off. With nothing saved, start afresh."""
        self._memories.load(saved)
        self._take_plan(self._given.plan)
        self._link_trajectories()
        curves = saved.get("Curves", {})
        if "direct" in curves:
            load_curve(self._follower.motion.curve, curves["direct"])
        if "planned" in curves:
            self.assembly.make_room_for(len(curves["planned"]["coefficients"]) // 2)
            load_curve(self._follower.planned, curves["planned"])
        self.loop.request.renewed = False
        self.loop.command.outcome = NO_TICK
        self.formulation.problem.warm = False
        self.stages.supervisor.navigator.in_step = False


def new_binding(settings: Settings, backend: str | Backend | Solve) -> Binding:
    bind_backend = choose_backend(backend)
    build = functools.partial(Binding, settings, bind_backend)
    return (
        build_or_copy(build, settings.robot, settings.terms, settings)
        if bind_backend is bind_native
        else build()
    )


def _as_speed(speed: Any) -> float:
    if (fraction := positive(speed, "speed", zero=True)) > 1:
        raise InputError(
            f"speed is a fraction, from 0 to 1; got {speed:g}. To go faster, time the path anew."
        )
    return fraction


def _are_alike(one: JointTrajectory, two: JointTrajectory) -> bool:
    if one.duration != two.duration:
        return False
    first, second = contents_of(curve_of(one)), contents_of(curve_of(two))
    return all(np.array_equal(first[name], second[name]) for name in first)
