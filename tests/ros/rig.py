"""The real command in one process, and a MuJoCo arm in this one, in lock step on simulated time.

Get this module from the `ros` fixture, which must come before any import of ROS.
"""

import signal
import subprocess
import sys
import tempfile
import time
import uuid
from importlib import resources

import mujoco
import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

import qpik
from tests.ros.controllers import TrajectoryController

ROBOT = qpik.load("iiwa14")
URDF = resources.files("qpik").joinpath("formats/robots/iiwa14.urdf").read_text()
PERIOD, ACCELERATION = 0.01, 4.0
PATIENCE = 600  # In s: the node may have to compile, on a busy machine.


def seconds(duration):
    return duration.sec + duration.nanosec / 1e9


class Process:
    """`qpik ros` in a namespace of its own, and a node that talks to it."""

    def __init__(self, *arguments, kind="velocity", remaps=(), controller=None):
        """`controller` holds the parameters of the controller that this node plays."""
        space = f"/test_{uuid.uuid4().hex}"
        self.node, self.executor = rclpy.create_node("rig", namespace=space), SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.node.declare_parameters("", list((controller or {}).items()))
        self.kind, self.ticks, self.commands, self.status, self.values = kind, 10_000, [], None, {}
        command_type = JointTrajectory if kind == "trajectory" else Float64MultiArray
        self.node.create_subscription(command_type, "qpik/command", self.commands.append, 1000)
        self.node.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 10)
        self.clock = self.node.create_publisher(Clock, "clock", 10)
        types = {
            "pose": PoseStamped,
            "twist": TwistStamped,
            "joints": JointState,
            "trajectory": JointTrajectory,
        }
        self.targets = {
            name: self.node.create_publisher(each, f"qpik/target_{name}", 10) for name, each in types.items()
        }
        rules = [f"__ns:={space}", "/clock:=clock", "/diagnostics:=diagnostics", *remaps]
        self._log = tempfile.TemporaryFile("a+")  # noqa: SIM115
        line = [sys.executable, "-m", "qpik", "ros", *arguments, "--ros-args", "-p", "use_sim_time:=true"]
        line += [word for rule in rules for word in ("-r", rule)]
        line += ["--", "--command", kind, "--rate", str(1 / PERIOD)]
        self.process = subprocess.Popen(line, stdout=self._log, stderr=self._log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.send_signal(signal.SIGTERM)  # After a kill, shared memory would be left behind.
        try:
            self.process.wait(60)
        finally:
            self.process.kill()
            self.executor.shutdown()
            self.node.destroy_node()
            self._log.close()

    def log(self):
        self._log.seek(0)
        return self._log.read()

    def wait(self, condition, repeat=lambda: None):
        """Spin until `condition()`. `repeat` sends again what a best-effort reader may have lost."""
        start = repeated = time.monotonic()
        ended = np.inf
        while not condition():
            self.executor.spin_once(0.02)
            now = time.monotonic()
            if self.process.poll() is not None:
                ended = min(ended, now)
            assert now < min(start + PATIENCE, ended + 10), self.log()
            if now - repeated > 0.5:
                repeat()
                repeated = now

    def connect(self):
        self.wait(
            lambda: self.values and all(each.get_subscription_count() for each in self.targets.values())
        )
        self.wait(lambda: self.node.count_publishers("qpik/command"))
        self.wait(self.has_ticked, self.send_clock)
        return self

    def has_ticked(self):
        """Tell whether the node has dealt with the present time, and all that it sent has come."""
        current = float(self.values["last_tick"]) > (self.ticks - 0.5) * PERIOD
        return current and int(self.values["commands_sent"]) == len(self.commands)

    def stamp(self):
        seconds, nanoseconds = divmod(self.ticks * round(PERIOD * 1e9), 10**9)
        return Time(sec=seconds, nanosec=nanoseconds)

    def send_clock(self):
        self.clock.publish(Clock(clock=self.stamp()))

    def send_pose(self, pose, frame=""):
        message = PoseStamped()
        point, turn, message.header.frame_id = message.pose.position, message.pose.orientation, frame
        point.x, point.y, point.z = pose[:3, 3].tolist()
        turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
        self.targets["pose"].publish(message)

    def send_twist(self, twist, frame=""):
        message = TwistStamped()
        message.header.frame_id, message.header.stamp = frame, self.stamp()
        linear, angular = message.twist.linear, message.twist.angular
        linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = map(float, twist)
        self.targets["twist"].publish(message)

    def send_joints(self, q):
        self.targets["joints"].publish(JointState(name=ROBOT.joint_names[::-1], position=q[::-1].tolist()))

    def wait_for_target(self, kind):
        self.wait(lambda: self.values["target"] == kind)

    def call(self, service):
        client = self.node.create_client(Trigger, f"qpik/{service}")
        self.wait(client.service_is_ready)
        answers = [client.call_async(Trigger.Request())]
        self.wait(
            lambda: any(each.done() for each in answers),
            lambda: answers.append(client.call_async(Trigger.Request())),
        )
        assert all(each.result().success for each in answers if each.done())

    def _on_diagnostics(self, message):
        (self.status,) = message.status
        self.values = {each.key: each.value for each in self.status.values}


class Rig(Process):
    """An arm with masses, under gravity, whose driver lists the joints backward.

    For trajectories, the node gets its robot from the latched topic.
    """

    def __init__(self, kind):
        order = ",".join(ROBOT.joint_names[::-1])
        robot = ["--tip", ROBOT.tip] if kind == "trajectory" else ["iiwa14"]
        options = ["--joints", order, "--acceleration", str(ACCELERATION), "--latency", "0.02"]
        controller = {"joints": order.split(",")} | ({} if kind == "trajectory" else {"interface_name": kind})
        remaps = ["joint_states:=driver/joint_states"]
        super().__init__(*robot, *options, kind=kind, remaps=remaps, controller=controller)
        self._controller = TrajectoryController(0.001)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.node.create_publisher(String, "robot_description", latched).publish(String(data=URDF))
        self.states = self.node.create_publisher(JointState, "driver/joint_states", 10)
        spec = mujoco.MjSpec.from_string(URDF)
        spec.option.timestep, spec.option.integrator = 0.001, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        for name in ROBOT.joint_names:
            spec.joint(name).armature = 0.1
            actuator = spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)
            actuator.set_to_position(kp=30_000, kv=600)
        self.model = spec.compile()
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:] = self.data.ctrl[:] = ROBOT.home
        mujoco.mj_step(self.model, self.data, nstep=1000)
        self.reading = lambda q: q  # What the driver makes of the true positions; None for no message.
        self.velocities, self.times = [], []  # Of each command that the driver has taken.
        self._velocity, self._silent = np.zeros(ROBOT.dof), True

    def connect(self):
        super().connect()
        self.wait(self.states.get_subscription_count)
        self.wait(lambda: self.status.level == b"\x00", self.send_state)
        self.run(PERIOD)
        return self

    def pose(self):
        """Return the tool's pose, from the simulated joints."""
        return ROBOT.fk(self.data.qpos)

    def send_state(self):
        """Send the joints in two messages, out of order, with a gripper among them."""
        if (q := self.reading(self.data.qpos.copy())) is None:
            return
        for part in ([5, 0, 3], [6, 2, 1, 4]):
            message = JointState(name=["finger", *(ROBOT.joint_names[each] for each in part)])
            message.position, message.header.stamp = [0.02, *q[part].tolist()], self.stamp()
            self.states.publish(message)

    def run(self, duration, each_tick=lambda: None):
        for _ in range(round(duration / PERIOD)):
            each_tick()
            self.tick()

    def run_until_silent(self):
        for _ in range(300):
            if not self.tick():
                return
        raise AssertionError("The node still sends commands.")

    def tick(self):
        """Advance by one period. Return whether a command came."""
        reading = self.reading(self.data.qpos.copy())
        if reading is None or np.isnan(reading).any():  # The node bears with one missing state.
            self._advance()
        self._advance()
        self.send_state()
        self.send_clock()
        ended = self.process.poll
        self.wait(
            lambda: len(self.commands) > len(self.times) or self.has_ticked() or ended() is not None,
            self.send_clock,
        )
        came = len(self.commands) > len(self.times)
        self.take_commands()
        self._silent = not came
        return came

    def take_commands(self):
        for message in self.commands[len(self.times) :]:
            now = self.ticks * PERIOD
            if self.kind == "velocity":
                velocity = self._velocity = np.array(message.data)[::-1]
            elif self.kind == "position":
                position, start = np.array(message.data)[::-1], self.data.ctrl.copy()
                elapsed = now - self.times[-1] if self.times else np.inf
                if self._silent:  # It starts from its last set point, or from where it finds the arm.
                    start = min(start, self.data.qpos, key=lambda each: np.abs(position - each).max())
                    elapsed = PERIOD
                velocity, self.data.ctrl[:] = (position - start) / elapsed, position
            else:
                assert message.joint_names == list(ROBOT.joint_names[::-1])
                self._controller.receive(
                    (seconds(each.time_from_start), each.positions[::-1], each.velocities[::-1])
                    for each in message.points
                )
                velocity = np.array(message.points[1].velocities)[::-1]
            self.velocities.append(velocity)
            self.times.append(now)

    def assert_within_limits(self):
        velocities, periods = np.array(self.velocities), np.maximum(np.diff(self.times), PERIOD)
        assert (np.abs(velocities) <= ROBOT.velocity_limit + 1e-9).all()
        assert np.abs(np.diff(velocities, axis=0) / periods[:, None]).max() <= ACCELERATION * 1.001

    def _advance(self):
        self.ticks += 1
        for _ in range(round(PERIOD / self.model.opt.timestep)):
            self.data.ctrl += self._velocity * self.model.opt.timestep
            if (states := self._controller.update(self.data.qpos, self.data.qvel)) is not None:
                self.data.ctrl[:] = states[1][0]
            mujoco.mj_step(self.model, self.data)
