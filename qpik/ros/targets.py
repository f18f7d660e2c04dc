"""Poses, twists and joint goals. Each kind of target knows its call to the servo."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.model.robot import Robot
from qpik.qp.term import traits_of
from qpik.servo.controller import Servo, terms_of
from qpik.servo.request import read_joints
from qpik.simulation.results import Step
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.terms.tasks.position_task import PositionTask
from qpik.trajectory.streams.target_stream import TargetStream


class Tool:
    """The frame of the first task. Every task on it gets the target, and tasks on other frames hold still."""

    def __init__(self, servo: Servo) -> None:
        self.servo, robot = servo, servo.robot
        self._frames: list[str] = []
        self.takes_twists = True
        for task in terms_of(servo).tasks:
            traits = traits_of(task, robot)
            steers = isinstance(task, AxisTask | PoseTask | PositionTask)
            if not steers or traits.is_relative or traits.frame is None:
                raise InputError(
                    f"The node has no topic for this {task.name}. "
                    "Use a PoseTask, a PositionTask or an AxisTask, with no relative_to."
                )
            self._frames.append(robot.frame_names[traits.frame])
            self.takes_twists &= traits.is_twist
        self.frame = self._frames[0]

    def poses(self, q: Array) -> list[Array]:
        """Return where each task's frame is."""
        return [self.servo.robot.fk(q, frame) for frame in self._frames]

    def for_tasks(self, value: Array, others: Sequence[Array] | None = None) -> Any:
        """Return a pose or a twist in the form that the servo takes. `others` defaults to no twist."""
        if len(self._frames) == 1:
            return value
        others = others or [np.zeros(6)] * len(self._frames)
        pairs = zip(self._frames, others, strict=True)
        return [value if frame == self.frame else other for frame, other in pairs]


def known_frame(robot: Robot, frame_id: str) -> str:
    """Return the robot's frame that a message names. An empty name is the base."""
    frame = frame_id if frame_id in robot.frame_names else frame_id.removeprefix("/") or robot.base
    if frame not in robot.frame_names:
        raise unknown_name("frame_id", frame_id, robot.frame_names)
    return frame


def named_joints(robot: Robot, names: Sequence[str]) -> NDArray[np.bool_]:
    """Check a message's names, and return whether each of the robot's joints is among them, (dof,)."""
    if len(set(names)) < len(names):
        raise InputError("It names a joint twice. Give each one position.")
    named = np.array([name in names for name in robot.joint_names])
    # Beside a whole arm, another name is a gripper's. Beside part of one, it is likelier a slip.
    if not named.all() and (unknown := [name for name in names if name not in robot.joint_names]):
        raise unknown_name("joint", unknown[0], robot.joint_names)
    return named


class PoseTarget:
    """One pose, or a stream of them. Each is fixed in the base frame on the first tick after it comes."""

    kind = "pose"
    expires = math.inf

    def __init__(self, tool: Tool, timeout: float) -> None:
        self._tool, self._timeout = tool, timeout
        self._stream, self._samples = TargetStream(timeout), 0
        self._waiting: list[tuple[float, str, Array]] = []
        self._time, self._pose = -math.inf, np.eye(4)  # Of the last sample that was used.
        self._held: list[Array] = []
        self.latest = -math.inf
        self.skipped = 0

    def add(self, time: float, frame: str, pose: Array) -> None:
        """Take a sample. Of two with one time, the later counts if no tick has come between them."""
        if time <= self.latest:
            del self._waiting[-1:]
        self.latest = max(time, self.latest)
        self._waiting = [each for each in self._waiting if time - each[0] <= self._timeout]
        self._waiting.append((time, frame, pose))

    def command(self, now: float, q: Array, dt: float) -> Step:
        tool = self._tool
        self._held = self._held or tool.poses(q)
        for time, frame, pose in self._waiting:
            self._push(time, tool.servo.robot.fk(q, frame) @ pose)
        self._waiting.clear()
        pose, twist = self._stream.at(now)
        moving = twist.any()
        if not moving and now - self._time > self._timeout:
            pose = self._pose  # The stream has ended, a little off its last sample.
        twists = tool.for_tasks(twist) if moving and tool.takes_twists else None
        return tool.servo.step(q, tool.for_tasks(pose, self._held), twist=twists, dt=dt)

    def _push(self, time: float, pose: Array) -> None:
        if not self._stream.push(time, pose):
            if self._samples > 1:
                self.skipped += 1
                return
            # One pose is no stream yet, so a leap from it is a new goal, and not a tracker's glitch.
            self._stream, self._samples = TargetStream(self._timeout), 0
            self._stream.push(time, pose)
        self._time, self._pose, self._samples = time, pose, self._samples + 1


class TwistTarget:
    """A velocity of the tool's origin, along the axes that a frame has on each tick."""

    kind = "twist"

    def __init__(self, tool: Tool, frame: str, twist: Array, expires: float) -> None:
        if not tool.takes_twists:
            raise InputError("The config's tasks cannot follow a twist. Send poses, or use a plain PoseTask.")
        self._tool, self._frame, self._twist, self.expires = tool, frame, twist.reshape(2, 3), expires

    def command(self, now: float, q: Array, dt: float) -> Step:
        servo = self._tool.servo
        twist = (self._twist @ servo.robot.fk(q, self._frame)[:3, :3].T).ravel()
        return servo.jog(q, self._tool.for_tasks(twist), dt=dt)


class JointTarget:
    """Positions for all joints or for some. The others keep their last goal, or stay where they are."""

    kind = "joints"
    expires = math.inf

    def __init__(self, servo: Servo) -> None:
        self._servo, self._goal, self._complete = servo, np.full(servo.robot.dof, np.nan), False

    def add(self, names: Sequence[str], positions: Sequence[float]) -> None:
        robot = self._servo.robot
        names = names or robot.joint_names
        if len(positions) != len(names):
            raise InputError(f"It has {len(positions)} positions for {len(names)} joints. Give one for each.")
        given = dict(zip(names, positions, strict=True))
        named = named_joints(robot, names)
        wanted = [given.get(name, home) for name, home in zip(robot.joint_names, robot.home, strict=True)]
        checked = np.zeros(robot.dof)
        read_joints(np.array(wanted, float), robot, checked)
        self._goal = np.where(named, checked, self._goal)

    def command(self, now: float, q: Array, dt: float) -> Step:
        if not self._complete:
            robot, self._complete = self._servo.robot, True
            self._goal = np.where(np.isnan(self._goal), q.clip(robot.lower, robot.upper), self._goal)
        return self._servo.move(q, self._goal, dt=dt)
