"""The node's topics and services, which carry messages to and from a `Supervisor`."""

import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

from qpik.errors import InputError
from qpik.ros.diagnosis import ERROR, OK, diagnose
from qpik.ros.messages import CommandMessages, diagnostics_message, points_of, stamp_of
from qpik.ros.readers import Readers
from qpik.ros.schedule import Schedule
from qpik.ros.stand_in import StandIn
from qpik.ros.supervisor import Supervisor
from qpik.text import printable
from qpik.trajectory.ros_message import NANOSECONDS

# A best-effort reader matches every publisher. The queue has room for a state that comes in several parts.
_STATES = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
_TWISTS = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
# A goal may be sent only once, so it must not be lost. A reliable writer matches every controller.
_RELIABLE = QoSProfile(depth=10, reliability=ReliabilityPolicy.RELIABLE)
_COMMANDS = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
# In s of wall time, so that the node still reports while a simulation is paused.
_REPORT_PERIOD = 0.1
# In s: how long the last command may take to reach its readers before the process ends.
_DELIVERY_TIME = 1.0


class ArmNode:
    """Connects a supervisor to an rclpy node. With a stand-in, it publishes joint states and reads none."""

    def __init__(self, node: Any, supervisor: Supervisor, stand_in: StandIn | None) -> None:
        self._node, self._supervisor, self._stand_in = node, supervisor, stand_in
        self._clock, self._name = node.get_clock(), node.get_fully_qualified_name()
        self._messages = CommandMessages(supervisor.servo, supervisor.kind)
        self._stand_in_schedule = Schedule(supervisor.servo.dt)
        self._reported, self._logged = -math.inf, ""
        if stand_in is not None and node.resolve_topic_name("~/command") != f"{self._name}/command":
            raise InputError(
                "With --simulate, a real arm would get commands meant for the stand-in. "
                "Remove the remapping of ~/command, or --simulate."
            )
        self._commands = node.create_publisher(self._messages.type, "~/command", _COMMANDS)
        self.readers = Readers(node, self._commands.topic_name, supervisor)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", _RELIABLE)
        if stand_in is None:
            node.create_subscription(JointState, "joint_states", self._on_state, _STATES)
        else:
            self._states = node.create_publisher(JointState, "joint_states", _RELIABLE)
        node.create_subscription(PoseStamped, "~/target_pose", self._on_pose, _RELIABLE)
        node.create_subscription(TwistStamped, "~/target_twist", self._on_twist, _TWISTS)
        node.create_subscription(JointState, "~/target_joints", self._on_joints, _RELIABLE)
        node.create_subscription(JointTrajectory, "~/target_trajectory", self._on_trajectory, _RELIABLE)
        node.create_service(Trigger, "~/pause", self._on_pause)
        node.create_service(Trigger, "~/resume", self._on_resume)

    def now(self) -> float:
        """Return the node's time in s, which is simulated if use_sim_time is set."""
        return float(self._clock.now().nanoseconds / NANOSECONDS)

    def wait(self, now: float) -> float:
        """Return the time until `send` has work to do, in s, unless a message comes first."""
        stand_in = math.inf if self._stand_in is None else self._stand_in_schedule.wait(now, has_state=False)
        return min(self._supervisor.wait(now), stand_in)

    def send(self, now: float) -> None:
        """Send the command that is due, if any."""
        stand_in = self._stand_in
        if stand_in is not None and not self._stand_in_schedule.wait(now, has_state=False):
            self._stand_in_schedule.tick(now, has_state=False)
            self._simulate(stand_in, now)
        if (command := self._supervisor.poll(now)) is not None:
            self._commands.publish(self._messages.write(command))
            if stand_in is not None:
                stand_in.command = command

    def report(self, now: float) -> None:
        """Publish the diagnostics if they are due, and log their message if it is new."""
        if time.monotonic() - self._reported < _REPORT_PERIOD:
            return
        self._reported = time.monotonic()
        if self._stand_in is not None and self._node.count_publishers(self._states.topic_name) > 1:
            raise InputError(
                f"Another node publishes {self._states.topic_name}, and the stand-in would contradict it. "
                "Leave out --simulate, or add --ros-args -r __ns:=/trial."
            )
        self.readers.check()
        diagnosis, robot = diagnose(self._supervisor, now), self._supervisor.servo.robot.name
        stamp = self._clock.now().to_msg()
        self._diagnostics.publish(diagnostics_message(diagnosis, self._name, robot, stamp))
        if diagnosis.message != self._logged:
            self._logged, logger, text = (
                diagnosis.message,
                self._node.get_logger(),
                printable(diagnosis.message),
            )
            if diagnosis.level == OK:  # rclpy ties each line of code to one severity.
                logger.info(text)
            elif diagnosis.level == ERROR:
                logger.error(text)
            else:
                logger.warning(text)

    def flush(self) -> None:
        """Wait until the last command has been delivered."""
        self._commands.wait_for_all_acked(Duration(seconds=_DELIVERY_TIME))

    def _simulate(self, stand_in: StandIn, now: float) -> None:
        stand_in.advance(now)
        names, positions = list(self._supervisor.servo.robot.joint_names), stand_in.q.tolist()
        self._supervisor.receive_state(now, names, positions)
        message = JointState(name=names, position=positions, velocity=stand_in.velocity.tolist())
        message.header.stamp = self._clock.now().to_msg()
        self._states.publish(message)

    def _on_state(self, message: Any) -> None:
        self._supervisor.receive_state(self.now(), message.name, message.position, stamp_of(message))

    def _on_pose(self, message: Any) -> None:
        point, turn = message.pose.position, message.pose.orientation
        position, xyzw = (point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w)
        self._supervisor.receive_pose(self.now(), message.header.frame_id, position, xyzw, stamp_of(message))

    def _on_twist(self, message: Any) -> None:
        linear, angular = message.twist.linear, message.twist.angular
        twist = (linear.x, linear.y, linear.z, angular.x, angular.y, angular.z)
        self._supervisor.receive_twist(self.now(), message.header.frame_id, twist, stamp_of(message))

    def _on_joints(self, message: Any) -> None:
        self._supervisor.receive_joints(self.now(), message.name, message.position, stamp_of(message))

    def _on_trajectory(self, message: Any) -> None:
        points = points_of(message)
        self._supervisor.receive_trajectory(self.now(), message.joint_names, points, stamp_of(message))

    def _on_pause(self, _: Any, response: Any) -> Any:
        self._supervisor.pause()
        response.success, response.message = True, "The arm stops, and takes no target until it is resumed."
        return response

    def _on_resume(self, _: Any, response: Any) -> Any:
        self._supervisor.resume()
        response.success, response.message = True, "The arm takes targets."
        return response
