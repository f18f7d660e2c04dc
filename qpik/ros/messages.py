"""ROS messages from qpik's own values."""

from typing import Any

from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from qpik.ros.commands import Braking, Command
from qpik.ros.diagnosis import Diagnosis
from qpik.servo.controller import Servo

NANOSECONDS = 10**9  # In a second.


def stamp_of(message: Any) -> float:
    """Return the time in a message's header, in s."""
    stamp = message.header.stamp
    return float(stamp.sec + stamp.nanosec / NANOSECONDS)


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
        duration, end = self._braking.after(command)
        points = [
            _point(self._period, command.position.tolist(), command.velocity.tolist()),
            _point(self._period + duration, end.tolist(), [0.0] * len(end)),
        ]
        # With no stamp the controller starts it on arrival, whatever the two clocks say.
        return JointTrajectory(joint_names=self._names, points=points)


def _point(time: float, positions: list[float], velocities: list[float]) -> Any:
    seconds, nanoseconds = divmod(round(time * NANOSECONDS), NANOSECONDS)
    return JointTrajectoryPoint(
        positions=positions, velocities=velocities, time_from_start=Duration(sec=seconds, nanosec=nanoseconds)
    )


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
