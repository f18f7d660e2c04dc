"""`Supervisor`: all of the node's decisions, with no ROS in them. Every time is in s, on one clock."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qpik.checks import as_array, positive
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.ros.commands import COMMAND_KINDS, Braking, Command
from qpik.ros.drivers import PERIODS_IN_A_STEP
from qpik.ros.joint_states import CLOCK_ADVICE, JointStates, sample_time
from qpik.ros.schedule import Schedule
from qpik.ros.stopping import Stopping
from qpik.ros.targets import JointTarget, PoseTarget, Tool, TwistTarget, known_frame
from qpik.ros.trajectory_target import Sample, TrajectoryTarget
from qpik.servo.controller import Servo
from qpik.simulation.results import Step
from qpik.spatial.poses import pose
from qpik.status import Status

# In s: a few lost joint states are borne, and a joystick may send as slowly as 5 Hz.
STATE_TIMEOUT, TARGET_TIMEOUT = 0.1, 0.25
# In rad or m: an arm that is this far from where it came to rest has been moved by something else.
_MOVED = 2e-3
# An arm that takes positions has stopped by itself after this many s, and periods, without a command.
_GAP_TIME, _GAP_TICKS = 0.1, 10
# In periods: the most that one late position makes up for. The arm has waited, and must not leap.
_CATCH_UP_TICKS = 3
# How `Servo.explain` begins to name a joint that is left behind.
_FOLLOWING_ERROR = "following error: "

Target = PoseTarget | TwistTarget | JointTarget | TrajectoryTarget


class Supervisor:
    """Turns joint states and targets into commands, and stops the arm when either cannot be trusted.

    Every stop drops the target, so the arm never starts again by itself. At rest, it falls silent.

    Attributes:
        target: What the arm is following, or None.
        step: The servo's last answer, or None while nothing is being sent.
        reason: Why the last target was dropped or refused, until another is taken.
    """

    def __init__(
        self,
        servo: Servo,
        kind: str = "velocity",
        *,
        driver: str = "other",
        state_timeout: float = STATE_TIMEOUT,
        target_timeout: float = TARGET_TIMEOUT,
    ) -> None:
        if kind not in COMMAND_KINDS:
            raise unknown_name("command", kind, COMMAND_KINDS)
        self._braking = Braking(servo)
        self.servo, self.kind, self.tool = servo, kind, Tool(servo)
        self.driver = driver
        self._arm_is_blocked = False
        self.states = JointStates(servo.robot.joint_names, positive(state_timeout, "--state-timeout"))
        self.schedule = Schedule(servo.dt)
        self._target_timeout = positive(target_timeout, "--target-timeout")
        self.target: Target | None = None
        self.step: Step | None = None
        self.reason, self.paused, self.commands_sent = "", False, 0
        self._q = np.array(servo.robot.home)
        self._velocity = np.zeros(servo.robot.dof)  # Of the last command.
        self._closed = False
        self._stopping: Stopping | None = None
        self._resting_at: Array | None = None
        self._compile()

    def receive_state(
        self, now: float, names: Sequence[str], positions: Sequence[float], stamp: float = 0.0
    ) -> None:
        """Take the positions of some joints. A `stamp` of 0 is unset, here and below."""
        if not self.states.receive(now, names, positions, stamp):
            self._drop(self.states.fault(now))

    def receive_pose(
        self, now: float, frame_id: str, position: Sequence[float], xyzw: Sequence[float], stamp: float = 0.0
    ) -> None:
        """Take a pose for the tool. One that follows the last within the timeout is part of a stream."""
        with self._refusing(now, "pose"):
            frame, goal = known_frame(self.servo.robot, frame_id), pose(position, xyzw=xyzw)
            target, timeout, time = self.target, self._target_timeout, self._fresh(now, stamp)
            if not isinstance(target, PoseTarget) or now - target.latest > timeout:
                target = PoseTarget(self.tool, timeout)
            # A stream that is timed by such late stamps would always be about to end.
            target.add(time if now - time < timeout / 2 else now, frame, goal)
            self.target = target

    def receive_twist(self, now: float, frame_id: str, twist: Sequence[float], stamp: float = 0.0) -> None:
        """Take a twist for the tool, along the axes of a frame."""
        with self._refusing(now, "twist"):
            expires = self._fresh(now, stamp) + self._target_timeout
            frame = known_frame(self.servo.robot, frame_id)
            self.target = TwistTarget(self.tool, frame, as_array(twist, (6,), "twist"), expires)

    def receive_joints(
        self, now: float, names: Sequence[str], positions: Sequence[float], stamp: float = 0.0
    ) -> None:
        """Take a goal for the named joints, or with no names for all of them."""
        with self._refusing(now, "joints"):
            self._fresh(now, stamp)
            target = self.target if isinstance(self.target, JointTarget) else JointTarget(self.servo)
            target.add(names, positions)
            self.target = target

    def receive_trajectory(
        self, now: float, names: Sequence[str], points: Sequence[Sample], stamp: float = 0.0
    ) -> None:
        """Take a trajectory for the named joints. It starts at its stamp, or now if that has just passed."""
        with self._refusing(now, "trajectory"):
            self._fresh(now, stamp)
            self.target = TrajectoryTarget(self.servo, names, points, stamp)

    def pause(self) -> None:
        """Stop the arm, and take no target until `resume`."""
        self.paused, self.target = True, None

    def resume(self) -> None:
        """Take targets again."""
        self.paused = self._closed

    def close(self) -> None:
        """Pause for good."""
        self._closed = True
        self.pause()

    def wait(self, now: float) -> float:
        """Return the time until `poll` has work to do, unless a message comes first."""
        return self.schedule.wait(now, self.states.renewed)

    def poll(self, now: float) -> Command | None:
        """Return the command to send, if one is due. Call it after every message, and after `wait`."""
        if now < self.schedule.last_tick:
            self.states.expire(now)
            self._drop("The clock went backward. Send a new target.")
        if self.wait(now):
            return None
        elapsed = self._allow_for_delay(self.schedule.tick(now, self.states.renewed))
        # A joint with no news is taken to have followed its command, so that a blind stop keeps its limits.
        self._q = self.states.read(self._q if self.step is None else self._q + self.step.qd * elapsed)
        if not self.states.started:
            return None
        if self.target is not None:
            if fault := self.states.fault(now):
                self._drop(fault)
            elif now > self.target.expires:
                self._drop(f"The twist is stale: none has come for {self._target_timeout:g} s.")
        command = self._start(now) if self.step is None else self._go_on(now, elapsed, self.step)
        self.commands_sent += command is not None
        return command

    def _fresh(self, now: float, stamp: float) -> float:
        """Return when a target was true, unless that is too long ago."""
        if now - (time := sample_time(now, stamp)) > self._target_timeout:
            raise InputError(f"It is stamped over {self._target_timeout:g} s ago. {CLOCK_ADVICE}")
        return time

    def _allow_for_delay(self, elapsed: float) -> float:
        """Return the length of this tick. A velocity holds while the node is held up, but a position ends."""
        if self.kind == "velocity" and self.driver == "franka":
            return min(elapsed, PERIODS_IN_A_STEP * self.servo.dt)
        if self.kind == "velocity" or self.step is None:
            return elapsed
        if elapsed > max(_GAP_TIME, _GAP_TICKS * self.servo.dt):
            self._drop(
                f"The node was held up for {elapsed:.2f} s, so the arm has stopped. Send a new target."
            )
            self._resting_at = None if self.step.qd.any() else self._q
            self.step = None
        return min(elapsed, _CATCH_UP_TICKS * self.servo.dt) if self.kind == "position" else elapsed

    def _start(self, now: float) -> Command | None:
        """Return the first command after a silence, if there is a target and the reading is sound."""
        if self.target is None:
            return None
        # The old set point holds the arm up against its sag, so it stays unless the arm has been moved.
        moved = self._resting_at is None or np.abs(self._q - self._resting_at).max() > _MOVED
        if moved or self._arm_is_blocked:
            self.servo.reset()
        self._arm_is_blocked = False
        self._resting_at = None
        step = self._ask_servo(now, self.servo.dt)
        turned = np.abs(step.set_point - self._q) > math.pi
        if self.target is not None and self.kind != "velocity" and turned.any():
            name = self.servo.robot.joint_names[turned.argmax()]
            self._drop(f"Joint {name!r} reads a whole turn outside its limits. Correct those, or the driver.")
        if self.target is None:
            return None
        self.step, self._stopping = step, None
        self._velocity = np.zeros(len(step.qd))
        return self._command(step, step.qd, self.servo.dt)

    def _go_on(self, now: float, elapsed: float, last: Step) -> Command:
        if self._stopping is not None and self._stopping.fading:
            self._drop("The arm does not follow its commands. Check that it is on, and within its limits.")
        self.step = step = self._ask_servo(now, elapsed)
        if step.status == Status.BLOCKED and last.status != Status.BLOCKED:
            self._stop_for_a_blocked_arm()
        velocity = step.qd
        if self.kind == "trajectory" and velocity.any():  # A set point waits for a blocked arm, unlike qd.
            velocity = (step.set_point - last.set_point) / elapsed
        if self.target is not None:
            self._stopping = None
            return self._command(step, velocity, elapsed)
        stopping = self._stopping = self._stopping or Stopping(self._braking)
        velocity = stopping.velocity(Command(step.set_point, velocity), min(elapsed, _GAP_TIME))
        if stopping.ended:
            self.step, self._resting_at = None, None if step.qd.any() else self._q
        return self._command(step, velocity, elapsed)

    def _command(self, step: Step, velocity: Array, elapsed: float) -> Command:
        acceleration = (velocity - self._velocity) / elapsed
        self._velocity = velocity
        return Command(step.set_point, velocity, acceleration)

    def _stop_for_a_blocked_arm(self) -> None:
        """Drop the target of an arm that does not follow, or it would set out as soon as it is let go."""
        for cause in self.servo.explain().active:
            if cause.startswith(_FOLLOWING_ERROR):
                self._arm_is_blocked = True
                self._drop(
                    f"The arm does not follow its commands: {cause.removeprefix(_FOLLOWING_ERROR)}. "
                    "Check that it is free and on, and that its controller is active. Then send a new target."
                )
                return

    def _ask_servo(self, now: float, elapsed: float) -> Step:
        if self.target is not None:
            try:
                step = self.target.command(now, self._q, elapsed)
            except InputError as error:
                self._drop(f"The target was refused. {error}")
            else:
                if step.status == Status.BAD_FEEDBACK:
                    self._drop(f"Bad {self.servo.explain().conflicting[0]}. Check the driver and its units.")
                return step
        return self.servo.stop(self._q, dt=elapsed)

    def _drop(self, reason: str) -> None:
        self.target, self.reason = None, reason

    @contextlib.contextmanager
    def _refusing(self, now: float, kind: str) -> Iterator[None]:
        """Stop for a target that is refused: its sender no longer wants the one before."""
        try:
            yield
        except InputError as error:
            self._drop(f"A target_{kind} was refused. {error}")
            return
        if self.paused:
            self.target = None
        elif self.states.started and (fault := self.states.fault(now)):
            self._drop(fault)
        else:
            self.reason = ""

    def _compile(self) -> None:
        """Make each call once, so that none compiles while the arm moves."""
        servo, q = self.servo, self._q
        poses, joints = PoseTarget(self.tool, self._target_timeout), JointTarget(servo)
        joints.add([], q.tolist())
        for time in (0.0, servo.dt):
            poses.add(time, self.tool.frame, pose([time, 0, 0], xyzw=[0, 0, 0, 1]))
            poses.command(time, q, servo.dt)
        joints.command(0.0, q, servo.dt)
        samples = [Sample(time, q.tolist(), [], []) for time in (1.0, 2.0)]
        TrajectoryTarget(servo, servo.robot.joint_names, samples, 0.0).command(0.0, q, servo.dt)
        if self.tool.takes_twists:
            TwistTarget(self.tool, self.tool.frame, np.zeros(6), 0.0).command(0.0, q, servo.dt)
        servo.stop(q, dt=servo.dt)
        servo.explain()
        servo.reset()
