"""A whole trajectory as a target."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpik.checks import require_finite
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.ros.targets import named_joints
from qpik.servo.controller import Servo
from qpik.simulation.results import Step
from qpik.trajectory.joint_trajectory import JointTrajectory

# In rad/s or m/s: a velocity that is only rounding, as joint_trajectory_controller judges it.
_AT_REST = float(np.finfo(np.float32).eps)


class Sample(NamedTuple):
    """One point of a message, as it came. Its rates may be empty."""

    time: float
    positions: Sequence[float]
    velocities: Sequence[float]
    accelerations: Sequence[float]


class TrajectoryTarget:
    """Timed points for all joints or for some. The others stay where they are when it starts."""

    kind = "trajectory"
    expires = math.inf

    def __init__(self, servo: Servo, names: Sequence[str], samples: Sequence[Sample], start: float) -> None:
        if not names or not samples:
            raise InputError(f"It has no {'points' if names else 'joint_names'}, so the arm stops.")
        self._servo = servo
        self._start = start
        self._named = named_joints(servo.robot, names)
        self._times = np.array([each.time for each in samples])
        if self._times[0] < 0 or (np.diff(self._times) <= 0).any():
            raise InputError("Its time_from_start must not be negative, and must rise from point to point.")
        self._q = self._read(names, samples, "positions")
        self._rates = {
            keyword: self._read(names, samples, field)
            for keyword, field in (("qd", "velocities"), ("qdd", "accelerations"))
            if any(len(getattr(each, field)) for each in samples)
        }
        if "qd" not in self._rates:  # A controller makes no use of accelerations alone either.
            self._rates.clear()
        elif np.abs(self._rates["qd"][-1]).max() > _AT_REST:
            raise InputError("Its last point has a velocity. End it at rest.")
        self._trajectory: JointTrajectory | None = None

    def command(self, now: float, q: Array, dt: float) -> Step:
        if now < self._start:
            return self._servo.stop(q, dt=dt)
        if self._trajectory is None:
            self._trajectory = self._starting_at(q)
        return self._servo.follow(q, self._trajectory, dt=dt)

    def _read(self, names: Sequence[str], samples: Sequence[Sample], field: str) -> Array:
        """Return one field of every point, (N, dof) in the robot's order, with 0 for an unnamed joint."""
        rows = [getattr(each, field) for each in samples]
        for index, row in enumerate(rows):
            if len(row) != len(names):
                raise InputError(
                    f"Point {index} has {len(row)} {field} for {len(names)} joints. Give one for each."
                )
        columns = [list(names).index(name) for name in self._servo.robot.joint_names if name in names]
        values = np.zeros((len(rows), len(self._named)))
        values[:, self._named] = require_finite(np.array(rows, float), field)[:, columns]
        return values

    def _starting_at(self, q: Array) -> JointTrajectory:
        """Where the first point lies ahead in time, lead to it from `q`, as a controller would."""
        robot = self._servo.robot
        here = q.clip(robot.lower, robot.upper)
        positions = np.where(self._named, self._q, here)
        if self._times[0] == 0:
            return JointTrajectory(robot, self._times, positions, **self._rates)
        rates = {keyword: np.vstack([0 * here, each]) for keyword, each in self._rates.items()}
        return JointTrajectory(robot, np.append(0.0, self._times), np.vstack([here, positions]), **rates)
