"""The node's life: start ROS, get the robot, run, and stop the arm before leaving."""

import contextlib
import gc
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from qpik.errors import InputError
from qpik.ros.configuration import Options, configure, driver_of
from qpik.ros.drivers import driver_warnings
from qpik.ros.node import ArmNode
from qpik.ros.stand_in import StandIn
from qpik.ros.supervisor import Supervisor
from qpik.text import printable

# robot_state_publisher sends the description once, and keeps it for readers that ask like this.
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# In s: the longest wait inside ROS, where Python cannot act on a signal.
_LONGEST_WAIT = 0.05
# In s of wall time: a clock that stands this long has stopped, and the last stop goes on without it.
_STOPPED_CLOCK = 2.0
# In s of wall time: how long a controller has at the start to be found, and to give its parameters.
_INQUIRY_TIME = 3.0
# Ctrl-C, `kill`, and a terminal that closes. Windows lacks the last.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def run_node(options: Options, supervise: Callable[..., Supervisor], ros_arguments: Sequence[str]) -> None:
    """Run the node until a signal ends it, and leave the arm at rest."""
    with _started(ros_arguments) as (node, executor):
        servo, start = configure(options, lambda: _wait_for_description(node, executor))
        supervisor = supervise(servo, options.kind, driver=driver_of(options, servo.robot))
        # A full collection of what numba has built takes many periods.
        gc.collect()
        gc.freeze()
        with _noting_signals() as signals:
            arm = ArmNode(node, supervisor, None if start is None else StandIn(start, supervisor.kind))
            if start is None:
                _warn(node, driver_warnings(supervisor.driver, supervisor.kind, servo.dt))
                _warn(node, _check_controllers(arm, executor))
            node.get_logger().info(
                printable(
                    f"Ready to move {supervisor.tool.frame} in {servo.robot.base}, with {supervisor.kind} "
                    f"commands at {1 / servo.dt:g} Hz for {', '.join(servo.robot.joint_names)}."
                )
            )
            try:
                while not signals:
                    executor.spin_once(min(arm.wait(arm.now()), _LONGEST_WAIT))
                    arm.send(now := arm.now())
                    arm.report(now)
            finally:
                _stop(arm, supervisor, executor)


@contextlib.contextmanager
def _started(ros_arguments: Sequence[str]) -> Iterator[tuple[Any, Any]]:
    try:
        # rclpy's own handlers would shut the publisher down before the arm has stopped.
        rclpy.init(args=["qpik", *ros_arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS did not start: {error}. Check what follows --ros-args.") from None
    try:
        node, executor = rclpy.create_node("qpik"), SingleThreadedExecutor()
        executor.add_node(node)
        try:
            yield node, executor
        finally:
            executor.shutdown()
            node.destroy_node()
    finally:
        rclpy.try_shutdown()


def _wait_for_description(node: Any, executor: Any) -> str:
    messages: list[Any] = []
    subscription = node.create_subscription(String, "robot_description", messages.append, _LATCHED)
    node.get_logger().info(f"Waiting for {subscription.topic_name}. Start its publisher, or give ROBOT.")
    while not messages:
        executor.spin_once(_LONGEST_WAIT)
    node.destroy_subscription(subscription)
    return str(messages[0].data)


def _warn(node: Any, warnings: Sequence[str]) -> None:
    for warning in warnings:
        node.get_logger().warning(printable(warning))


def _check_controllers(arm: ArmNode, executor: Any) -> list[str]:
    """Check those that read the commands, before any is sent. Return what could not be checked."""
    readers = arm.readers
    deadline = time.monotonic() + _INQUIRY_TIME
    while (readers.unanswered or not readers.found) and time.monotonic() < deadline:
        executor.spin_once(_LONGEST_WAIT)
        readers.check()
    if not readers.found:
        return [f"Nothing reads {readers.topic}. Start the controller, or remap ~/command to its topic."]
    return [
        f"{name} does not give its parameters, so check --joints and --command."
        for name in readers.unanswered
    ]


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Only note each signal, so that a second Ctrl-C cannot cut a stop short."""
    signals: list[int] = []
    previous = [signal.signal(each, lambda number, _: signals.append(number)) for each in _SIGNALS]
    try:
        yield signals
    finally:
        for each, handler in zip(_SIGNALS, previous, strict=True):
            signal.signal(each, handler)


def _stop(arm: ArmNode, supervisor: Supervisor, executor: Any) -> None:
    """Brake until the supervisor falls silent."""
    supervisor.close()
    now, changed = arm.now(), time.monotonic()
    while supervisor.step is not None and time.monotonic() - changed < _STOPPED_CLOCK:
        executor.spin_once(min(arm.wait(now), _LONGEST_WAIT))
        if (later := arm.now()) != now:
            now, changed = later, time.monotonic()
        arm.send(now)
    while supervisor.step is not None:  # Else a paused simulation would wake up to the last velocity.
        now += supervisor.servo.dt
        arm.send(now)
        time.sleep(supervisor.servo.dt)
    arm.flush()
