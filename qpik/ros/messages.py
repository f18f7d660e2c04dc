"""ROS messages from qpik's own values."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from qpik.ros.commands import Braking, Command, trajectory_points
from qpik.ros.diagnosis import Diagnosis
from qpik.ros.trajectory_target import Sample
from qpik.servo.controller import Servo
from qpik.trajectory.ros_message import NANOSECONDS, trajectory_message


def stamp_of(message: Any) -> float:
    """Return the time in a message's header, in s."""
    return _seconds(message.header.stamp)


class CommandMessages:
    """Writes commands in the type that one kind of ros2_control controller takes."""

    def __init__(self, servo: Servo, kind: str) -> None:
        self.type = JointTrajectory if kind == "trajectory" else Float64MultiArray
        self._kind, self._period, self._braking = kind, servo.dt, Braking(servo)
        self._names = list(servo.robot.joint_names)

    def write(self, command: Command) -> Any:
        if self._kind != "trajectory":
            values = command.velocity if self._kind == "velocity" else command.position
            return Float64MultiArray(data=values.tolist())
        return trajectory_message(self._names, trajectory_points(command, self._period, self._braking))


def points_of(message: Any) -> list[Sample]:
    """Return the points of a trajectory message."""
    return [
        Sample(_seconds(point.time_from_start), point.positions, point.velocities, point.accelerations)
        for point in message.points
    ]


def _seconds(time: Any) -> float:
    return float(time.sec + time.nanosec / NANOSECONDS)


def diagnostics_message(diagnosis: Diagnosis, name: str, robot: str, stamp: Any) -> Any:
    status = DiagnosticStatus(
        level=bytes([diagnosis.level]),
        name=name,
        message=diagnosis.message,
        hardware_id=robot,
        values=[KeyValue(key=key, value=value) for key, value in diagnosis.values.items()],
    )
    message = DiagnosticArray(status=[status])
    message.header.stamp = stamp
    return message
