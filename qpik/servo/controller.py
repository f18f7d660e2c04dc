"""`Servo`: a command for each control tick."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.backends.choice import Backend
from qpik.backends.outside import Solve
from qpik.checks import as_array, flag, instance, instances, positive
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.planning.plan import Plan
from qpik.qp.formulation import Terms
from qpik.qp.inputs import IN_PLACE
from qpik.qp.standard_form import standard_form
from qpik.qp.task_stack import Gains
from qpik.qp.term import Constraint, Cost, Task
from qpik.servo.binding import Binding, new_binding
from qpik.servo.entry.streaming import Streaming
from qpik.servo.explanation import Explanation, explain
from qpik.servo.rehearsal import rehearse
from qpik.servo.request import FOLLOW, JOG, MOVE_TO_JOINTS, STEP, STOP
from qpik.servo.settings import Settings
from qpik.servo.stored import Stored, restore, store
from qpik.simulation.results import Motion, Step
from qpik.terms.constraints.joint_damper import MAX_GAIN_PER_TICK, JointDamper
from qpik.terms.defaults import complete_terms
from qpik.trajectory.joint_trajectory import JointTrajectory
from qpik.trajectory.streams.chunk_stream import ChunkStream
from qpik.trajectory.streams.target_stream import TargetStream, as_time

if TYPE_CHECKING:
    import qpsolvers

_DEFAULT_DAMPER = JointDamper(repel=False)
_STREAMS = ChunkStream, TargetStream
_GAIN = 20.0  # In 1/s: the tool settles in a quarter of a second.
_LONGEST_LATENCY = 5.0  # In s. More is a slip of units.


class Servo:
    """A reactive velocity controller. Give each control loop its own: it keeps state between ticks.

    Every command is finite and within all of the robot's limits.

    Args:
        robot: The robot.
        dt: The control period, in s.
        tasks: What to achieve. The default is one `PoseTask` on the tip.
        costs: What to prefer. The default is `Manipulability`. A `VelocityNorm` is added if there is none.
        constraints: Limits beside the robot's own and `damper`.
        latency: The time in s from a command to its effect in the measured q: the arm's delay plus its lag,
            as `qpik.measure_latency` gives it. Servo then works from where the commands in flight lead.
        backend: "native", the name of an installed qpsolvers solver, or a `Backend` of your own.
        recover: On a stall, find a configuration that meets the target and steer round to it. The tool
            then leaves the straight line.
        keep_path: Where a limit is in the way, slow down along the commanded direction, and do not bend it.
        gain: k in ν = k e, in 1/s. The default is 20, or 0.1 / dt if that is less, which does not overshoot
            when feedback is three ticks late. Above 1 / dt it counts as 1 / dt.
        angular_gain: The gain on rotation, if it is to differ.
        max_linear_speed: The cap on the speed that `step` asks of the tool, in m/s.
        max_angular_speed: Likewise, in rad/s. One factor slows both, so the tool keeps its path.
        damper: The damper on the joint limits, or None. The default is `JointDamper(repel=False)`.
        position_tolerance: Within this many m, and `rotation_tolerance` rad, a step has arrived.
        rotation_tolerance: See above.
        max_following_error: How far `Step.set_point` may lead a joint, in rad or m. Past that it waits, and
            the status is "blocked". By default it leads by what a steady load takes, up to 0.3 rad, and
            pushes an arm that does not move by only 0.06 rad more.
    """

    _scratch: Binding | None  # Where `problem` takes a step that does not count.
    _streaming: Streaming | None

    def __init__(
        self,
        robot: Robot,
        dt: float = 0.002,
        *,
        tasks: Iterable[Task] | Task | None = None,
        costs: Iterable[Cost] | Cost | None = None,
        constraints: Iterable[Constraint] | Constraint | None = (),
        latency: float = 0.0,
        backend: str | Backend | Solve = "native",
        recover: bool = False,
        keep_path: bool = False,
        gain: float | None = None,
        angular_gain: float | None = None,
        max_linear_speed: float = 1.0,
        max_angular_speed: float = math.pi,
        damper: JointDamper | None = _DEFAULT_DAMPER,
        position_tolerance: float = 1e-4,
        rotation_tolerance: float = 1e-3,
        max_following_error: float | None = None,
    ) -> None:
        dt = positive(dt, "dt")
        self._backend = backend
        given = () if constraints is None else instances(constraints, Constraint, "constraints")
        terms = complete_terms(robot, tasks, costs, given, servoing=True)
        dampers = () if damper is None else (instance(damper, JointDamper, "damper"),)
        linear = min(_GAIN, MAX_GAIN_PER_TICK / dt) if gain is None else positive(gain, "gain")
        angular = linear if angular_gain is None else positive(angular_gain, "angular_gain")
        caps = (
            positive(max_linear_speed, "max_linear_speed", infinite=True),
            positive(max_angular_speed, "max_angular_speed", infinite=True),
        )
        self._settings = Settings(
            robot=robot,
            dt=dt,
            terms=terms._replace(constraints=dampers + terms.constraints),
            constraints=given,
            gains=Gains((min(linear, 1 / dt), min(angular, 1 / dt)), caps),
            keep_path=flag(keep_path, "keep_path"),
            recover=flag(recover, "recover"),
            position_tolerance=positive(position_tolerance, "position_tolerance"),
            rotation_tolerance=positive(rotation_tolerance, "rotation_tolerance"),
            latency=positive(latency, "latency", zero=True),
            max_following_error=None
            if max_following_error is None
            else positive(max_following_error, "max_following_error", infinite=True),
        )
        if latency > _LONGEST_LATENCY:
            raise InputError(
                f"latency is {latency:g} s, and the most is {_LONGEST_LATENCY:g}. Give it in s, not ms."
            )
        self._prepare()

    @property
    def robot(self) -> Robot:
        """The robot that this servo was made for."""
        return self._settings.robot

    @property
    def dt(self) -> float:
        """The control period, in s."""
        return self._settings.dt

    def step(
        self,
        q: ArrayLike,
        target: Any,
        *,
        twist: ArrayLike | None = None,
        along: str = "base",
        weights: ArrayLike | None = None,
        dt: float | None = None,
    ) -> Step:
        """Return the command that moves the robot from `q`, (dof,), toward `target`.

        Args:
            q: The joint positions now.
            target: A (4, 4) pose in the base frame. With several tasks, one target for each. None
                switches a task off for this call.
            twist: The velocity of a moving target, fed forward. It has the form that `jog` takes.
            along: Whose axes `twist` is along: "base" or "tool".
            weights: One for each task, which multiplies its squared errors. 0 switches it off.
            dt: The time since the last call, in s, for a loop that misses its period. Limits then hold in
                real time. After a gap of over 0.1 s and ten periods, the servo starts again.
        """
        return self._enter(STEP, q, target, twist, along, weights, 1.0, dt)

    def jog(
        self,
        q: ArrayLike,
        twist: ArrayLike,
        *,
        along: str = "base",
        weights: ArrayLike | None = None,
        dt: float | None = None,
    ) -> Step:
        """Return the command that gives the tool a (6,) twist: m/s, then rad/s. The other axes hold.

        Args:
            q: The joint positions now.
            twist: With several tasks, one for each, or None to switch it off. A task also takes one number
                for each of its rows.
            along: Whose axes `twist` is along: "base" or "tool".
            weights: As for `step`.
            dt: Likewise.
        """
        return self._enter(JOG, q, None, twist, along, weights, 1.0, dt)

    def move(self, q: ArrayLike, goal: Any, *, dt: float | None = None) -> Step:
        """Return the next command of the quickest motion to `goal`, on which all joints arrive together.

        The tool does not keep to a straight line. If a constraint is in the way, a path round it is planned,
        and planned again if it becomes blocked. The goal may change on any tick.

        Args:
            q: The joint positions now.
            goal: (dof,) joint positions, or a mapping from all their names; the step's errors are then the
                largest gaps of a slider and of a hinge. Or a target as for `step`, which is met by the
                configuration that can be reached soonest. Or a `Plan`, whose lines are followed.
            dt: As for `step`.
        """
        if isinstance(goal, Plan):
            self._binding.write_plan(goal)
            goal = IN_PLACE
        return self._enter(MOVE_TO_JOINTS, q, goal, None, "base", None, 1.0, dt)

    def follow(
        self,
        q: ArrayLike,
        trajectory: JointTrajectory | ChunkStream | TargetStream,
        *,
        speed: float = 1.0,
        t: float | None = None,
        dt: float | None = None,
    ) -> Step:
        """Return the next command along a trajectory, or along a stream at the time `t`.

        If the robot is not at a trajectory's start, it moves there first. One that is too quick for the
        limits is slowed as a whole. If something comes in the way, the robot brakes on the path, says
        "blocked", and goes on once the path is clear. After `stop`, it goes on from where it was.
        `step.time` is the place that the command leads to.

        A stream keeps its own time. The robot stays as near to it as the limits and constraints allow, and
        has "arrived" once it rests at the end of the last chunk. Until the first chunk comes, it stops.

        Args:
            q: The joint positions now.
            trajectory: What to follow. Give the same one on each tick.
            speed: The fraction of a trajectory's own speed, from 0 to 1. It may change on any tick, and the
                robot stays on the path. At 0 it comes to rest, with the status "stopped".
            t: For a stream: the time at which `q` was read, in s, on the clock of the times that are pushed.
            dt: As for `step`.
        """
        if t is None and not isinstance(trajectory, _STREAMS):
            return self._enter(FOLLOW, q, trajectory, None, "base", None, speed, dt)
        if not isinstance(trajectory, _STREAMS):
            raise InputError("t is only for a stream. A trajectory keeps its own place: leave t out.")
        if speed != 1:
            raise InputError("A stream keeps its own time, so it has no speed. Leave speed out.")
        time = as_time(t)
        if isinstance(trajectory, TargetStream):
            pose, twist = trajectory.at(time)
            return self.step(q, pose, twist=twist, dt=dt)
        if self._streaming is None or self._streaming.stream is not trajectory:
            self._streaming = Streaming(self._binding, trajectory)
        return self._streaming.follow(q, time, dt)

    def stop(self, q: ArrayLike, *, dt: float | None = None) -> Step:
        """Return the next command of the quickest stop within the limits. Call it until it is "stopped"."""
        return self._enter(STOP, q, None, None, "base", None, 1.0, dt)

    def run(
        self,
        q0: ArrayLike,
        target: Any,
        timeout: float = 15.0,
        *,
        qd0: ArrayLike | None = None,
        move: bool = False,
    ) -> Motion:
        """Simulate a move until it arrives or stalls, on a copy, so that a live loop is not disturbed.

        Under limits on acceleration or jerk it ends at rest, so one run can be joined to the next.

        Args:
            q0: The start, (dof,).
            target: As for `step`, or a `JointTrajectory` to `follow`. A `Trajectory` may stand for a pose. It
                is followed to its end, and more slowly if the robot could not keep up with it.
            timeout: The longest robot time to simulate, in s, after the end of any trajectory.
            qd0: The velocity at the start. The default is rest.
            move: Call `move` on each tick, and not `step`. Then `target` is its goal.
        """
        start = as_array(q0, (self.robot.dof,), "q0")
        return rehearse(
            self, start, qd0, target, positive(timeout, "timeout", zero=True), move=flag(move, "move")
        )

    def problem(self, q: ArrayLike, target: Any) -> "qpsolvers.Problem":
        """Return the QP that `step` would hand to the backend, over x = (q̇, δ), and change nothing."""
        if self._scratch is None:
            self._scratch = new_binding(self._settings, "native")
        self._scratch.load(self._binding.save())
        self._scratch.enter(STEP, q, target, None, "base", None, 1.0, None)
        return standard_form(self._scratch.formulation.problem)

    def explain(self) -> Explanation:
        """Name the constraints that were active, relaxed or in conflict in the last step."""
        return explain(self._binding)

    def reset(self, qd: ArrayLike | None = None) -> None:
        """Forget the past ticks, and take the robot to be at rest, or moving steadily at `qd`, (dof,)."""
        dof = self.robot.dof
        velocity = (
            np.zeros(dof) if qd is None else within_speed_limits(self.robot, as_array(qd, (dof,), "qd"))
        )
        self._binding.load({})
        self._binding.loop.last.velocity[:] = velocity

    def _prepare(self) -> None:
        self._binding = new_binding(self._settings, self._backend)
        self._enter = self._binding.enter
        self._scratch = None
        self._streaming = None

    def __getstate__(self) -> dict[str, Any]:
        return store(Stored(self._settings, self._backend, self._binding.save()))

    def __setstate__(self, state: dict[str, Any] | tuple[Any, ...]) -> None:
        self._settings, self._backend, memories = restore(state)
        self._prepare()
        self._binding.load(memories)


def within_speed_limits(robot: Robot, qd: Array) -> Array:
    """Return one row of measured velocities, or several, clipped. They may be a little over, and no more."""
    for *row, joint in np.argwhere(np.abs(qd) > 1.1 * robot.velocity_limit):
        raise InputError(
            f"qd moves joint {robot.joint_names[joint]!r} at {qd[*row, joint]:g}, beyond its velocity limit "
            f"of {robot.velocity_limit[joint]:g}."
        )
    return qd.clip(-robot.velocity_limit, robot.velocity_limit)


def terms_of(servo: Servo) -> Terms:
    """Return all of a servo's terms, its defaults included."""
    return servo._settings.terms
