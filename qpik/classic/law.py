"""What the closed-form control laws share: their options, and stepping and simulating them."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import LARGEST, as_array, instance, positive, positive_entries
from qpik.classic.task_space import Reading, TaskSpace, length
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.simulation.loop import simulate
from qpik.simulation.results import Motion, Step
from qpik.spatial.orientation_errors import error_kind
from qpik.spatial.poses import as_pose
from qpik.status import Status
from qpik.terms.tasks.axes import AxisChoice

Path = Callable[[float], Sequence[ArrayLike]]
"""From a time in s to the (4, 4) pose, its (6,) twist and, if wanted, its (6,) acceleration."""


@dataclass(frozen=True, eq=False)
class Law:
    """A closed-form law from a frame's error to joint velocities. Give each control loop its own.

    The laws are baselines, as published: **they obey no joint limit**. Drive a real arm with `Servo`.

    Args:
        robot: The robot.
        dt: The control period, in s.
        frame: The frame to steer. The default is the tip.
        axes: "all", "translation", "rotation", or some of "x y z rx ry rz", along the base's axes.
        gain: K in ν = K e, in 1/s: one number, or one for each controlled axis. 0 opens the loop.
        orientation: The kind of orientation error, as in `orientation_error`. With Euler angles the law
            uses the analytical Jacobian, and "rx", "ry" and "rz" stand for the three angles.
        max_linear_speed: The cap on the linear part of K e, in m/s.
        max_angular_speed: Likewise, in rad/s. One factor slows both.
        position_tolerance: Within this many m, and `rotation_tolerance` rad, a step has arrived.
        rotation_tolerance: See above.
    """

    robot: Robot
    dt: float = 0.002
    _: KW_ONLY
    frame: str | None = None
    axes: AxisChoice = "all"
    gain: ArrayLike = 5.0
    orientation: str = "rotation_vector"
    max_linear_speed: float = math.inf
    max_angular_speed: float = math.inf
    position_tolerance: float = 1e-4
    rotation_tolerance: float = 1e-3

    def __post_init__(self) -> None:
        if instance(self.robot, Robot, "robot").dof == 0:
            raise InputError(f"Robot {self.robot.name!r} has no joint to move. Check its base and tip.")
        for name in ("dt", "position_tolerance", "rotation_tolerance"):
            self._keep(name, positive(getattr(self, name), name))
        for name in ("max_linear_speed", "max_angular_speed"):
            self._keep(name, positive(getattr(self, name), name, infinite=True))
        self._keep("axes", copy.copy(self.axes))
        self._keep("gain", self._per_axis(self.gain, "gain"))
        self._prepare()
        # Compile now, and not in the first step.
        self.robot.fk(self.robot.home, self.frame)
        self.robot.jacobian(self.robot.home, self.frame)

    def step(
        self,
        q: ArrayLike,
        target: ArrayLike,
        twist: ArrayLike | None = None,
        acceleration: ArrayLike | None = None,
    ) -> Step:
        """Return the command that moves the robot from `q`, (dof,), toward the (4, 4) pose `target`.

        `twist` and `acceleration`, each (6,), are the target's own, for the laws that feed them forward.
        """
        motion = [
            np.zeros(6) if value is None else as_array(value, (6,), name)
            for name, value in (("twist", twist), ("acceleration", acceleration))
        ]
        return self._step(as_array(q, (self.robot.dof,), "q"), as_pose(target, "target"), *motion)

    def run(self, q0: ArrayLike, target: ArrayLike, timeout: float = 15.0) -> Motion:
        """Simulate a move from rest at `q0`, until it arrives or `timeout` s of robot time have passed."""
        twin, goal, rest = copy.copy(self), as_pose(target, "target"), np.zeros(6)
        start, duration = as_array(q0, (self.robot.dof,), "q0"), positive(timeout, "timeout", zero=True)
        return simulate(lambda _, q: twin._step(q, goal, rest, rest), start, self.dt, duration)

    def track(self, q0: ArrayLike, path: Path, duration: float) -> Motion:
        """Simulate following a moving target from rest at `q0`, for all of `duration` s.

        `path(t)` returns the arguments of `step` after q: (pose, twist) or (pose, twist, acceleration).
        """
        if not callable(path):
            raise InputError("path must be a function from the time to (pose, twist).")
        twin, start = copy.copy(self), as_array(q0, (self.robot.dof,), "q0")

        def control(time: float, q: Array) -> Step:
            sample = path(time)
            if not isinstance(sample, tuple | list) or not 1 <= len(sample) <= 3:
                raise InputError("path(t) must return (pose, twist) or (pose, twist, acceleration).")
            return twin.step(q, *sample)

        return simulate(control, start, self.dt, positive(duration, "duration", zero=True), at_least=duration)

    def _prepare(self) -> None:
        """Check a subclass's own options, and compile what it needs."""

    def _velocity(
        self, q: Array, reading: Reading, target: Array, twist: Array, acceleration: Array
    ) -> Array:
        raise InputError("Law is only a base. Use one of its subclasses, such as ResolvedRate.")

    def _step(self, q: Array, target: Array, twist: Array, acceleration: Array) -> Step:
        reading, rows = self._space.read(q, target, twist), self._space.rows
        errors = reading.position_error, reading.rotation_error
        arrived = errors[0] <= self.position_tolerance and errors[1] <= self.rotation_tolerance
        status = Status.ARRIVED if arrived else Status.MOVING
        qd = self._velocity(q, reading, target, twist, acceleration)
        next_q = q + qd * self.dt
        if not length(qd) + length(next_q) <= LARGEST:  # The law has diverged.
            qd, next_q, status = np.zeros(len(q)), q.copy(), Status.SOLVER_FAILED
        stack, delivered = self._task_velocity(reading), reading.jacobian[rows] @ qd
        scale = float(stack @ delivered) / size**2 if (size := length(stack)) > 1e-12 else 1.0
        return Step(qd, next_q, status, arrived, *errors, stack - delivered, scale)

    def _feedback(self, reading: Reading) -> Array:
        """Return K e for the controlled rows, within the caps."""
        twist: Array = self._gains * reading.error
        excess = max(length(twist[:3]) / self.max_linear_speed, length(twist[3:]) / self.max_angular_speed, 1)
        return np.asarray(twist[self._space.rows] / excess)

    def _task_velocity(self, reading: Reading) -> Array:
        return np.asarray(reading.feedforward[self._space.rows] + self._feedback(reading))

    def _per_axis(self, value: ArrayLike, name: str) -> Any:
        checked, count = positive_entries(value, name, zero=True), len(self._space.rows)
        if isinstance(checked, dict) or np.shape(checked) not in ((), (count,)):
            raise InputError(f"{name} must be one number, or one for each of the {count} controlled axes.")
        return checked

    def _keep(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    @cached_property
    def _space(self) -> TaskSpace:
        return TaskSpace(self.robot, self.frame, self.axes, error_kind(self.orientation))

    @cached_property
    def _gains(self) -> Array:
        gains = np.zeros(6)
        gains[self._space.rows] = self.gain
        return gains

    def __getstate__(self) -> dict[str, Any]:
        """A copy has the options, and none of the workspaces or the memory of past ticks."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()
