"""What the viewer shows: a simulated robot, its targets and its obstacles. Nothing here draws."""

import math
import statistics
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from qpik.collision.geometry.obstacles import Box, Obstacle, Sphere
from qpik.compiled import Array, Flags
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.qp.term import Task
from qpik.scenario.reader import Scenario
from qpik.servo.controller import Servo, terms_of
from qpik.simulation.results import Step
from qpik.spatial.poses import pose
from qpik.spatial.rotations import with_z_along
from qpik.spatial.trajectory import Trajectory
from qpik.terms.constraints.avoid_collisions import AvoidCollisions, nearest_pairs
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.view.appearance import robot_size
from qpik.view.diagnosis import describe_pair, diagnose
from qpik.view.guesses import default_avoiders, likely_tool, moving_bodies
from qpik.view.placement import place, placement_of

# A slow controller runs in slow motion, so that the page still responds. In s for each frame.
_LONGEST_FRAME = 0.05
# The statuses that need no explaining.
_UNDER_WAY = ("moving", "recovering", "arrived", "replaying", "paused")
_DIAGNOSER = ThreadPoolExecutor(1, "qpik")


class Trace(NamedTuple):
    """The path of a tool, to be drawn."""

    frame: str  # That its points are given in.
    points: Array  # (N, 3)
    slowed: Flags  # For each line between two of them.


class Session:
    """A servo that follows its targets on an ideal robot. Every target is a pose."""

    floor: AvoidCollisions | None = None  # It is not among `avoiders`, so its plane has no handle.
    traces: Sequence[Trace] = ()

    def __init__(self, servo: Servo, q: Array, targets: Sequence[Array]) -> None:
        self.servo = servo
        self.robot = servo.robot
        self.q = q.copy()
        self.targets = list(targets)
        self.avoiders = [
            each
            for each in terms_of(servo).constraints
            if isinstance(each, AvoidCollisions) and each is not self.floor
        ]
        self._diagnosis: tuple[object, Future[str]] | None = None
        self._step: Step | None = None
        self._step_times: deque[float] = deque(maxlen=200)
        self._owed = 0.0

    @property
    def tasks(self) -> Sequence[Task]:
        return terms_of(self.servo).tasks

    @property
    def obstacles(self) -> list[Obstacle]:
        return list({obstacle: None for avoider in self.avoiders for obstacle in avoider.obstacles})

    def advance(self, seconds: float) -> None:
        """Let this much time pass."""
        self._owed += seconds
        target = self.targets if len(self.targets) > 1 else self.targets[0]
        deadline = time.perf_counter() + _LONGEST_FRAME
        while self._owed >= self.servo.dt:
            start = time.perf_counter()
            self._step = self.servo.step(self.q, target)
            end = time.perf_counter()
            self._step_times.append(end - start)
            self.q = self._step.q
            self._owed = 0.0 if end > deadline else self._owed - self.servo.dt

    def move(self, item: int | Obstacle, placement: Array) -> None:
        """Put an obstacle, or the target of this number, at a pose."""
        if isinstance(item, Obstacle):
            place(item, placement)
        else:
            self.targets[item] = placement

    def readings(self) -> dict[str, str]:
        if self._step is None:
            return {"Status": "starting"}
        step = self._step
        step_time = f"{statistics.median(self._step_times) * 1e6:.1f} µs"
        readings = self._describe(step.status, step.position_error, step.rotation_error)
        return {**readings, "Step time": step_time}

    def _describe(self, status: str, position_error: float, rotation_error: float) -> dict[str, str]:
        readings = {
            "Status": status.replace("_", " "),
            "Position error": f"{position_error * 1e3:.3f} mm",
            "Rotation error": f"{math.degrees(rotation_error):.3f}°",
        }
        if status not in _UNDER_WAY:
            readings["Why"] = self._why()
        pairs = [nearest_pairs(each, self.robot, self.q) for each in self.avoiders]
        for name, kind in (("Nearest obstacle", 0), ("Nearest links", 1)):
            found = [each[kind][0] for each in pairs if each[kind][0].link is not None]
            if found:
                readings[name] = describe_pair(min(found, key=lambda each: each.distance))
        return readings

    def _why(self) -> str:
        """IK may have to compile, so it works in another thread, on one question at a time."""
        places = [*self.targets, *map(placement_of, self.obstacles)]
        question = self.servo, [each.tobytes() for each in places]
        if self._diagnosis is None or (self._diagnosis[0] != question and self._diagnosis[1].done()):
            avoiders = [
                each for each in terms_of(self.servo).constraints if isinstance(each, AvoidCollisions)
            ]
            given = self.robot, self.tasks, avoiders, self.q.copy(), list(self.targets), self._advice()
            self._diagnosis = question, _DIAGNOSER.submit(diagnose, *given)
        asked, answer = self._diagnosis
        return answer.result() if asked == question and answer.done() else "Working it out…"

    def _advice(self) -> str:
        return "Drag the target round another way."


class Playground(Session):
    """One frame of a robot under the default controller, among obstacles that come and go."""

    def __init__(self, robot: Robot, *, collisions: bool = True) -> None:
        if robot.dof == 0:
            raise InputError(f"Robot {robot.name!r} has no joint to move. Check its base and tip.")
        self.size = robot_size(robot)
        self.robot = robot
        self._constraints: list[AvoidCollisions] = []
        self._ignored: list[str] = []
        if collisions:
            avoider, self.floor, self._ignored = default_avoiders(robot, self.size)
            self._constraints = [avoider] if self.floor is None else [avoider, self.floor]
        self.frame = robot.tip or likely_tool(robot)
        self.oriented = len(moving_bodies(robot, self.frame)) >= 6
        self.recover = False
        self.go_home()
        if collisions:
            self.add_obstacle("ball")

    @property
    def frames(self) -> list[str]:
        """The frames that some joint moves."""
        return [frame for frame in self.robot.frame_names if moving_bodies(self.robot, frame)]

    def steer(self, frame: str, oriented: bool, recover: bool) -> None:
        """Make a new controller. The target stays, unless it is for another frame."""
        task = PoseTask(frame, axes="all" if oriented else "translation")
        servo = Servo(self.robot, tasks=task, constraints=self._constraints, recover=recover)
        targets = self.targets if frame == self.frame else [self.robot.fk(self.q, frame)]
        super().__init__(servo, self.q, targets)
        self.frame = frame
        self.oriented = oriented
        self.recover = recover

    def readings(self) -> dict[str, str]:
        note = {"Unchecked, as they overlap at home": "; ".join(self._ignored)} if self._ignored else {}
        return super().readings() | note

    def _advice(self) -> str:
        return super()._advice() if self.recover else "Switch Recover on, to look for another way."

    def go_home(self) -> None:
        self.targets = [self.robot.fk(self.robot.home, self.frame)]
        self.q = self.robot.home
        self.steer(self.frame, self.oriented, self.recover)

    def add_obstacle(self, kind: str) -> None:
        """Add a "ball" or a "box" near the target, clear of the robot and of the other obstacles."""
        radius = self.size / 13
        origin = self.targets[0][:3, 3]
        taken = [self.robot.fk(self.q, frame)[:3, 3] for frame in self.robot.frame_names]
        taken += [placement_of(obstacle)[:3, 3] for obstacle in self.obstacles]
        for turn in range(1000):  # Along a widening spiral.
            angle = 1.1 * turn
            center = origin + radius * (6 + turn / 4) * np.array([math.cos(angle), math.sin(angle), 0])
            if np.linalg.norm(np.array(taken) - center, axis=1).min() > 4 * radius:
                break
        name = f"{kind} {len(self.obstacles) + 1}"
        self.avoiders[0].add(
            Sphere(center, radius, name=name)
            if kind == "ball"
            else Box(pose(center), [2 * radius] * 3, name=name)
        )

    def remove_obstacles(self) -> None:
        for obstacle in self.obstacles:
            self.avoiders[0].remove(obstacle)


class Playback(Session, ABC):
    """A motion that is known to its end, and is shown at any `time`."""

    time: float
    period: float  # Between its samples, in s.
    playing: bool
    live: bool  # A controller has taken over.

    @property
    @abstractmethod
    def duration(self) -> float: ...

    @abstractmethod
    def seek(self, seconds: float) -> None: ...

    def rewind(self) -> None:
        """Go back to the start, and wait there."""
        if self.time or self.live:
            self.seek(0.0)
        self.playing = False

    def advance(self, seconds: float) -> None:
        if self.live:
            super().advance(seconds)
        elif self.playing:
            self.seek(self.time + seconds)
            self.playing = self.time < self.duration


class Replay(Playback):
    """A scenario's motion, at any `time`. Moving anything hands over to its live controller."""

    def __init__(self, scenario: Scenario) -> None:
        self.motion = scenario.run()
        robot = scenario.servo.robot
        tasks = terms_of(scenario.servo).tasks
        given = scenario.target if len(tasks) > 1 else [scenario.target]
        self._planned = [_as_pose(robot, scenario.start, *pair) for pair in zip(tasks, given, strict=True)]
        super().__init__(scenario.servo, scenario.start, self._targets_at(0.0))
        self._starts = {each: (placement_of(each), each.velocity) for each in self.obstacles}
        self.period = scenario.servo.dt
        self.playing = True
        self.seek(0.0)

    @property
    def duration(self) -> float:
        return float(self.motion.t[-1])

    def seek(self, seconds: float) -> None:
        """Show the scenario at this time, undoing whatever was moved."""
        self.time = min(max(0.0, seconds), self.duration)
        self.live = False
        self._sample = round(self.time / self.servo.dt)
        self.targets = self._targets_at(self.time)
        self.q = self.motion.q[self._sample]
        for obstacle, (start, velocity) in self._starts.items():
            place(obstacle, pose(start[:3, 3] + velocity * self.time, rotation=start[:3, :3]))
            obstacle.velocity = np.zeros(3)  # From here on only a hand moves it.

    def move(self, item: int | Obstacle, placement: Array) -> None:
        if not self.live:
            self.live = True
            self.playing = False
            self.servo.reset()
        super().move(item, placement)

    def readings(self) -> dict[str, str]:
        if self.live:
            return super().readings()
        motion = self.motion
        sample = self._sample
        status = motion.status if sample == len(motion.t) - 1 else "replaying" if self.playing else "paused"
        return self._describe(status, motion.position_error[sample], motion.rotation_error[sample])

    def _targets_at(self, time: float) -> list[Array]:
        return [each.at(time)[0] if isinstance(each, Trajectory) else each for each in self._planned]


def _as_pose(robot: Robot, q: Array, task: Task, target: object) -> Array | Trajectory:
    """Return a pose that stands for a point or a direction, so that it has a handle to drag."""
    if isinstance(target, Trajectory):
        return target
    value = np.array(target, float)
    if value.shape == (4, 4):
        return value
    if not isinstance(task, AxisTask):
        return pose(value)
    frame = np.linalg.solve(robot.fk(q, task.relative_to or robot.base), robot.fk(q, task.frame))
    turn = with_z_along(value / np.linalg.norm(value)) @ with_z_along(task.axis).T
    return pose(frame[:3, 3], rotation=turn)
