"""What the viewer shows: a simulated robot, its targets and its obstacles. Nothing here draws."""

import functools
import math
import statistics
import time
import warnings
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from qpik.collision.geometry.obstacles import Box, Obstacle, Sphere
from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning
from qpik.formats.shapes import link_shapes
from qpik.model.access import description_of, frame_index, tree_of
from qpik.model.robot import Robot
from qpik.model.tree import bodies_above
from qpik.qp.term import Task
from qpik.scenario.reader import Scenario
from qpik.servo.controller import Servo, terms_of
from qpik.simulation.results import Step
from qpik.spatial.poses import pose
from qpik.spatial.rotations import with_z_along
from qpik.spatial.trajectory import Trajectory
from qpik.terms.constraints.avoid_collisions import AvoidCollisions
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.view.appearance import robot_size, sticks
from qpik.view.placement import place, placement_of

# A slow controller runs in slow motion, so that the page still responds. In s for each frame.
_LONGEST_FRAME = 0.05


class Session:
    """A servo that follows its targets on an ideal robot. Every target is a pose."""

    def __init__(self, servo: Servo, q: Array, targets: Sequence[Array]) -> None:
        self.servo, self.robot, self.q, self.targets = servo, servo.robot, q.copy(), list(targets)
        self.avoiders = [each for each in terms_of(servo).constraints if isinstance(each, AvoidCollisions)]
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
            self.q, self._owed = self._step.q, 0.0 if end > deadline else self._owed - self.servo.dt

    def move(self, item: int | Obstacle, placement: Array) -> None:
        """Put an obstacle, or the target of this number, at a pose."""
        if isinstance(item, Obstacle):
            place(item, placement)
        else:
            self.targets[item] = placement

    def readings(self) -> dict[str, str]:
        if self._step is None:
            return {"Status": "starting"}
        step, step_time = self._step, f"{statistics.median(self._step_times) * 1e6:.1f} µs"
        readings = self._describe(step.status, step.position_error, step.rotation_error)
        return {**readings, "Step time": step_time}

    def _describe(self, status: str, position_error: float, rotation_error: float) -> dict[str, str]:
        readings = {
            "Status": status.replace("_", " "),
            "Position error": f"{position_error * 1e3:.3f} mm",
            "Rotation error": f"{math.degrees(rotation_error):.3f}°",
        }
        gaps = [avoider.clearance(self.robot, self.q).distance for avoider in self.avoiders]
        if math.isfinite(gap := min(gaps, default=math.inf)):
            readings["Clearance"] = f"{gap * 1e3:.1f} mm"
        return readings


class Playground(Session):
    """One frame of a robot under the default controller, among obstacles that come and go."""

    def __init__(self, robot: Robot, *, collisions: bool = True) -> None:
        if robot.dof == 0:
            raise InputError(f"Robot {robot.name!r} has no joint to move. Check its base and tip.")
        self.robot, self.size = robot, robot_size(robot)
        self._constraints = [_avoider(robot, self.size)] if collisions else []
        self.frame = robot.tip or _likely_tool(robot)
        self.oriented, self.recover = len(_bodies(robot, self.frame)) >= 6, False
        self.go_home()
        if collisions:
            self.add_obstacle("ball")

    @property
    def frames(self) -> list[str]:
        """The frames that some joint moves."""
        return [frame for frame in self.robot.frame_names if _bodies(self.robot, frame)]

    def steer(self, frame: str, oriented: bool, recover: bool) -> None:
        """Make a new controller. The target stays, unless it is for another frame."""
        task = PoseTask(frame, axes="all" if oriented else "translation")
        servo = Servo(self.robot, tasks=task, constraints=self._constraints, recover=recover)
        targets = self.targets if frame == self.frame else [self.robot.fk(self.q, frame)]
        super().__init__(servo, self.q, targets)
        self.frame, self.oriented, self.recover = frame, oriented, recover

    def go_home(self) -> None:
        self.q, self.targets = self.robot.home, [self.robot.fk(self.robot.home, self.frame)]
        self.steer(self.frame, self.oriented, self.recover)

    def add_obstacle(self, kind: str) -> None:
        """Add a "ball" or a "box" near the target, clear of the robot and of the other obstacles."""
        radius, origin = self.size / 13, self.targets[0][:3, 3]
        taken = [self.robot.fk(self.q, frame)[:3, 3] for frame in self.robot.frame_names]
        taken += [placement_of(obstacle)[:3, 3] for obstacle in self.obstacles]
        for turn in range(1000):  # Along a widening spiral.
            angle = 1.1 * turn
            center = origin + radius * (6 + turn / 4) * np.array([math.cos(angle), math.sin(angle), 0])
            if np.linalg.norm(np.array(taken) - center, axis=1).min() > 4 * radius:
                break
        self.avoiders[0].add(
            Sphere(center, radius) if kind == "ball" else Box(pose(center), [2 * radius] * 3)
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
        robot, tasks = scenario.servo.robot, terms_of(scenario.servo).tasks
        given = scenario.target if len(tasks) > 1 else [scenario.target]
        self._planned = [_as_pose(robot, scenario.start, *pair) for pair in zip(tasks, given, strict=True)]
        super().__init__(scenario.servo, scenario.start, self._targets_at(0.0))
        self._starts = {each: (placement_of(each), each.velocity) for each in self.obstacles}
        self.period, self.playing = scenario.servo.dt, True
        self.seek(0.0)

    @property
    def duration(self) -> float:
        return float(self.motion.t[-1])

    def seek(self, seconds: float) -> None:
        """Show the scenario at this time, undoing whatever was moved."""
        self.time, self.live = min(max(0.0, seconds), self.duration), False
        self._sample = round(self.time / self.servo.dt)
        self.q, self.targets = self.motion.q[self._sample], self._targets_at(self.time)
        for obstacle, (start, velocity) in self._starts.items():
            place(obstacle, pose(start[:3, 3] + velocity * self.time, rotation=start[:3, :3]))
            obstacle.velocity = np.zeros(3)  # From here on only a hand moves it.

    def move(self, item: int | Obstacle, placement: Array) -> None:
        if not self.live:
            self.live, self.playing = True, False
            self.servo.reset()
        super().move(item, placement)

    def readings(self) -> dict[str, str]:
        if self.live:
            return super().readings()
        motion, sample = self.motion, self._sample
        status = motion.status if sample == len(motion.t) - 1 else "replaying" if self.playing else "paused"
        return self._describe(status, motion.position_error[sample], motion.rotation_error[sample])

    def _targets_at(self, time: float) -> list[Array]:
        return [each.at(time)[0] if isinstance(each, Trajectory) else each for each in self._planned]


def _avoider(robot: Robot, size: float) -> AvoidCollisions:
    avoid = functools.partial(AvoidCollisions, margin=size / 40, self_margin=size / 160, influence=size / 4)
    try:
        return avoid(shapes=link_shapes(robot))
    except InputError as error:
        if description_of(robot).collisions or description_of(robot).visuals:
            warnings.warn(f"Obstacles will keep off a stick figure only. {error}", QpikWarning, stacklevel=2)
        return avoid(shapes=sticks(robot), self_collision=False)


def _bodies(robot: Robot, frame: str) -> list[int]:
    return [int(body) for body in bodies_above(tree_of(robot), frame_index(robot, frame))]


def _likely_tool(robot: Robot) -> str:
    """Return the frame that most joints move; or, if that is one finger of several, the hand."""
    chains = {frame: _bodies(robot, frame) for frame in reversed(robot.frame_names)}
    deepest = max(chains, key=lambda frame: len(chains[frame]))
    children = Counter(tree_of(robot).parent[1:].tolist())
    forks = [
        frame
        for frame, chain in chains.items()
        if len(chain) >= 4 and set(chain) <= set(chains[deepest]) and children[max(chain)] > 1
    ]
    return max(forks, key=lambda frame: len(chains[frame]), default=deepest)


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
