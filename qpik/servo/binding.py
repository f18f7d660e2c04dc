"""Between a servo's methods and its compiled tick: writing the request, and saving the state."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpik.checks import SMALLEST, as_array, positive, require_finite
from qpik.compiled import Array, Memories, Saved, bind_kernel, compiling_together
from qpik.errors import InputError, listing
from qpik.model.linkage import with_nearer_signs
from qpik.planning.plan import Plan
from qpik.qp.inputs import IN_PLACE
from qpik.qp.problem import BindBackend
from qpik.servo.assembly import Assembly
from qpik.servo.feedback.gap import after_gap
from qpik.servo.feedback.oscillation import diagnose
from qpik.servo.loop import NO_TICK
from qpik.servo.motion.following.place import GIVEN, OTHER_GIVEN, PLANNED
from qpik.servo.request import read_joints
from qpik.servo.settings import Settings
from qpik.servo.tick import OSCILLATING, tick
from qpik.simulation.results import Step, pack_step
from qpik.status import BAD_INPUT, STATUSES
from qpik.trajectory.curve import contents_of, load_curve
from qpik.trajectory.joint_trajectory import JointTrajectory, curve_of


@dataclass
class Given:
    """What the caller has given that lasts from call to call."""

    plan: Array | None = None
    trajectories: dict[int, JointTrajectory] = field(default_factory=dict)  # By their places in the follower.
    latest: int = OTHER_GIVEN


class Binding:
    """The compiled loop of one servo."""

    @compiling_together()
    def __init__(self, settings: Settings, bind_backend: BindBackend) -> None:
        self.settings = settings
        self.assembly = assembly = Assembly(settings, bind_backend)
        self.formulation = assembly.formulation
        self.stages = stages = assembly.stages
        self.loop = stages.loop
        self._follower = stages.supervisor.follower
        self._longest_gap = stages.measurement.longest_gap
        self._values = stages.output.values
        self._cuts = assembly.cuts
        self._tick = bind_kernel(tick, stages)
        self._given = Given()
        self._joints = b""  # The last goal that was given as an array, and has been checked.
        self._memories = Memories(stages, self._given)

    def command(self, q: Any, call: int, dt: float | None, target: Any = IN_PLACE) -> Step:
        """Run one tick on a caller's `target`, or on the targets or twists that are in place."""
        if not (dt is None or (type(dt) is float and SMALLEST <= dt <= self._longest_gap)):
            dt = positive(dt, "dt")
            if dt > self._longest_gap:
                return self._after_gap(q, call, dt, target)
        status = self._tick(call, dt or 0.0, q, tuple(target) if type(target) is list else target)
        if status < 0:
            status = self._see_to(status, q, call, dt or 0.0, target)
        return pack_step(self._values, self._cuts, STATUSES[status])

    def _see_to(self, status: int, q: Any, call: int, period: float, target: Any) -> int:
        """Do what the tick has left to Python, and return its status."""
        if status == BAD_INPUT:
            if target is not IN_PLACE:
                self.write_targets(target)
            self.formulation.write_inputs(q, "q", IN_PLACE)
            status = self._tick(call, period, IN_PLACE, IN_PLACE)
        if status == BAD_INPUT:
            stack = self.formulation.stack
            for numbers in (stack.feedforward, *stack.twists) if stack.has_twists else ():
                require_finite(numbers, "twist")
            self.formulation.refuse_input("q")
        if status < 0:
            diagnose(self.stages.measurement.watch, self.stages.measurement.history, self.loop)
            status -= OSCILLATING
        return status

    def write_targets(self, target: Any) -> None:
        """Kernels hand arrays on to the other workspaces, but not the targets of a task in Python."""
        all_arrays = len(self.formulation.pipeline.inputs.targets)
        for formulation in self.assembly.formulations[: 1 if all_arrays else None]:
            formulation.write_targets(target)

    def write_goal(self, goal: Any) -> bool:
        """Tell whether a caller's goal is joints or a plan. If so, check it and write it to the request."""
        request = self.loop.request
        robot = self.assembly.robot
        if type(goal) is np.ndarray and goal.ndim == 1 and goal.tobytes() == self._joints:
            return True
        if isinstance(goal, Plan):
            self._write_plan(goal)
            return True
        if not read_joints(goal, robot, request.joints, self.loop.measured - request.reading):
            return False
        self._joints = request.joints.tobytes()
        if self._given.plan is not None:
            self._take_plan(None)
        return True

    def _write_plan(self, plan: Plan) -> None:
        robot = self.assembly.robot
        if not plan.success:
            raise InputError(f"The plan has no way to follow: {plan.status}. {plan.reason}")
        if self._given.plan is not None and np.array_equal(plan.q, self._given.plan):
            return
        if not len(plan.q):
            raise InputError("The plan has no waypoints. Give it at least one.")
        self._take_plan(np.array(as_array(plan.q, (len(plan.q), robot.dof), "The plan's q")))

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
        self._joints = b""

    def write_trajectory(self, trajectory: JointTrajectory) -> None:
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
        for source, trajectory in self._given.trajectories.items():
            setattr(self._follower, "given" if source == GIVEN else "other_given", curve_of(trajectory))

    def _after_gap(self, q: Any, call: int, gap: float, target: Any) -> Step:
        saved = self.save()
        renewed = self.loop.request.renewed
        reading = as_array(q, self.formulation.q.shape, "q")
        self.load(
            after_gap(saved, reading, gap, self.loop, self.stages.measurement.feedback, self.stages.summing)
        )
        self.loop.request.renewed = renewed
        try:
            return self.command(q, call, self.settings.dt, target)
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


def _are_alike(one: JointTrajectory, two: JointTrajectory) -> bool:
    if one.duration != two.duration:
        return False
    first, second = contents_of(curve_of(one)), contents_of(curve_of(two))
    return all(np.array_equal(first[name], second[name]) for name in first)
