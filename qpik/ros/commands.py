"""What is sent to the arm on one tick."""

from typing import NamedTuple

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError, listing
from qpik.qp.term import traits_of
from qpik.servo.controller import Servo, terms_of
from qpik.trajectory.ros_message import Point

COMMAND_KINDS = ("velocity", "position", "trajectory")


class Command(NamedTuple):
    """Joint positions and velocities, each (dof,), and the acceleration that has led to them."""

    position: Array
    velocity: Array
    acceleration: Array | float = 0.0


def acceleration_limits(servo: Servo) -> Array:
    """Return each joint's limit, from the robot and the constraints. Every joint must have one."""
    robot = servo.robot
    limits = robot.acceleration_limit
    for constraint in terms_of(servo).constraints:
        if (own := traits_of(constraint, robot).acceleration_limit) is not None:
            limits = np.minimum(limits, own)
    if free := [name for name, limit in zip(robot.joint_names, limits, strict=True) if np.isinf(limit)]:
        raise InputError(
            f"There is no acceleration limit for {listing(free)}, so starts and stops would be jolts. "
            "Give --acceleration in rad/s², --limits joint_limits.yaml, or a config's AccelerationLimit."
        )
    return np.asarray(limits)


class Braking:
    """Estimates a stop. It ends each trajectory, whose controller demands that it end at rest."""

    def __init__(self, servo: Servo) -> None:
        self._robot, self._period, self._limits = servo.robot, servo.dt, acceleration_limits(servo)

    def after(self, command: Command) -> tuple[float, Array]:
        """Return how long an even stop from `command` takes, in s, and where it ends."""
        duration = max(float((np.abs(command.velocity) / self._limits).max()), self._period)
        start, robot = command.position, self._robot
        end = start + command.velocity * duration / 2
        return duration, end.clip(np.minimum(robot.lower, start), np.maximum(robot.upper, start))


def trajectory_points(command: Command, period: float, braking: Braking) -> list[Point]:
    """Return the trajectory that carries one command: a period of even acceleration, and then a stop.

    The first point is at 0 s, where the last message had led. Without it, joint_trajectory_controller would
    set out from the measured state, which lags. The points lie half a period behind the set points, since
    only there do parabolas with the commanded velocities join.
    """
    velocity = command.velocity
    position = command.position - velocity * period / 2
    before = velocity - command.acceleration * period
    duration, end = braking.after(Command(position, velocity))
    return [
        Point(0.0, position - (before + velocity) * period / 2, before),
        Point(period, position, velocity),
        Point(period + duration, end, np.zeros(len(end))),
    ]
