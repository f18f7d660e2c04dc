"""Time `qpik ros` from a joint state to its command, over DDS between two processes.

A bare rclpy node that answers each state at once shows how much of that is ROS's own.
"""

import argparse
import math
import os
import signal
import subprocess
import sys
import time

# Shared memory alone, set before ROS is imported. Its default discovery would multicast.
os.environ["FASTDDS_BUILTIN_TRANSPORTS"] = "SHM"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SYSTEM_DEFAULT"
os.environ["RMW_IMPLEMENTATION"] = "rmw_fastrtps_cpp"

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

import qpik
from qpik.ros.commands import Command
from qpik.ros.stand_in import LAG, StandIn

PERIOD, POSE_TICKS = 0.002, 10  # States come at 500 Hz, and poses at 50 Hz.
WARM_UP = 1.0  # In s, not counted.


def echo():
    rclpy.init()
    node = rclpy.create_node("qpik")
    commands = node.create_publisher(Float64MultiArray, "~/command", 1)
    node.create_subscription(
        JointState,
        "joint_states",
        lambda _: commands.publish(Float64MultiArray(data=[0.0] * 7)),
        qos_profile_sensor_data,
    )
    try:
        rclpy.spin(node)
    except (KeyboardInterrupt, rclpy.executors.ExternalShutdownException):
        return


def drive(node, process, seconds):
    """Return the time from each state to the next command, in s, and how many commands came meanwhile."""
    robot, executor = qpik.load("fr3"), SingleThreadedExecutor()
    executor.add_node(node)
    arm, home, sent, answered = StandIn(robot.home, "velocity"), robot.fk(robot.home), [], []

    def on_command(message):
        answered.append(time.perf_counter())
        arm.command = Command(arm.q, np.array(message.data))

    node.create_subscription(Float64MultiArray, "qpik/command", on_command, 10)
    states = node.create_publisher(JointState, "joint_states", 10)
    poses, target = node.create_publisher(PoseStamped, "qpik/target_pose", 10), PoseStamped()
    point, turn = target.pose.position, target.pose.orientation
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(home[:3, :3]).as_quat().tolist()
    while not states.get_subscription_count():
        if process.poll() is not None:
            sys.exit("The node did not start.")
        executor.spin_once(0.1)
    due = time.perf_counter()
    for tick in range(round((WARM_UP + seconds + WARM_UP) / PERIOD)):
        arm.advance(time.perf_counter())
        state = JointState(name=robot.joint_names, position=arm.q.tolist())
        sent.append(time.perf_counter())
        states.publish(state)
        if tick % POSE_TICKS == 0:
            angle = 2 * tick * PERIOD
            circle = 0.1 * np.array([0, math.sin(angle), math.cos(angle) - 1])
            point.x, point.y, point.z = (home[:3, 3] + circle).tolist()
            poses.publish(target)
        due = max(due + PERIOD, sent[-1] + 0.9 * PERIOD)
        while (left := due - time.perf_counter()) > 0:
            executor.spin_once(left)
    margin = round(WARM_UP / PERIOD)
    counted, answers = np.array(sent[margin:-margin]), np.array(answered)
    following = np.searchsorted(answers, counted)
    return answers[following] - counted, following[-1] - following[0] + 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each run (default: 20)")
    seconds = parser.parse_args().seconds
    rclpy.init(args=[])
    programs = {
        "qpik ros": ["-m", "qpik", "ros", "fr3", "--driver", "other", "--latency", str(LAG)],
        "bare rclpy": [__file__, "echo"],
    }
    print(f"{'node':12}{'states':>8}{'commands':>10}{'median [ms]':>13}{'p99 [ms]':>10}")
    for index, (name, program) in enumerate(programs.items()):
        space = f"/benchmark_{os.getpid()}_{index}"
        node = rclpy.create_node("arm", namespace=space)
        line = [sys.executable, *program, "--ros-args", "-r", f"__ns:={space}", "--log-level", "warn"]
        with subprocess.Popen(line) as process:
            try:
                delays, commands = drive(node, process, seconds)
            finally:
                process.send_signal(signal.SIGTERM)
        median, tail = np.percentile(1000 * delays, [50, 99])
        print(f"{name:12}{len(delays):8}{commands:10}{median:13.2f}{tail:10.2f}")
        node.destroy_node()
    rclpy.shutdown()


if __name__ == "__main__":
    echo() if sys.argv[1:2] == ["echo"] else main()
