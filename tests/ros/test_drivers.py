"""The node behind ros2_control's controllers, at the rates that UR's and Franka's drivers ship with."""

import re
from pathlib import Path

import numpy as np
import pytest

import qpik
from qpik.ros.commands import Braking, trajectory_points
from qpik.ros.configuration import Options, configure, driver_of
from qpik.ros.controllers import ARRAY_TYPE, TRAJECTORY_TYPE, check_controller
from qpik.ros.drivers import choose_driver, driver_warnings
from qpik.ros.supervisor import Supervisor
from tests.ros.controllers import ForwardController, TrajectoryController

PAGE = (Path(__file__).parents[2] / "docs" / "ros.md").read_text(encoding="utf-8")
# franka_fr3_moveit_config's gains, on joints of about an FR3's inertia.
STIFFNESS = np.array([600, 600, 600, 600, 250, 150, 50])
DAMPING = np.array([30, 30, 30, 30, 10, 10, 5])
INERTIA = np.array([1, 1, 1, 1, 0.2, 0.2, 0.1])


class Cell:
    """A controller manager's loop. The driver takes positions with a lag of 30 ms, velocities, or efforts."""

    def __init__(self, options, interface, cycle, state_cycles=1):
        servo, _ = configure(options, str)
        self.node = Supervisor(servo, options.kind, driver=driver_of(options, servo.robot))
        self.robot = servo.robot
        self.interface, self.cycle, self.state_cycles = interface, cycle, state_cycles
        self.controller = TrajectoryController(cycle) if options.kind == "trajectory" else ForwardController()
        self.braking = Braking(servo)
        self.q, self.qd = self.robot.home.copy(), np.zeros(self.robot.dof)
        self.cycles, self.written = 0, []
        self.is_running = lambda: True

    @property
    def now(self):
        return 1 + self.cycles * self.cycle

    def jog(self):
        self.node.receive_twist(self.now, "", [0, 0.1, 0, 0, 0, 0])

    def run(self, duration, each_cycle=lambda: None):
        for _ in range(round(duration / self.cycle)):
            self.cycles += 1
            self._drive()
            if self.cycles % self.state_cycles == 0:
                self.node.receive_state(self.now, self.robot.joint_names, self.q.tolist(), self.now)
            each_cycle()
            if self.is_running() and (command := self.node.poll(self.now)) is not None:
                if self.node.kind == "trajectory":
                    self.controller.receive(trajectory_points(command, self.node.servo.dt, self.braking))
                else:
                    self.controller.receive(getattr(command, self.node.kind))

    def greatest(self, order):
        """Return the greatest difference of that order between the driver's writes, for a second."""
        return np.abs(np.diff(self.written, order, axis=0)).max() / self.cycle**order

    def _drive(self):
        if self.node.kind != "trajectory":
            written = self.controller.command
        elif (states := self.controller.update(self.q, self.qd)) is None:
            written = None
        elif self.interface == "effort":
            written = STIFFNESS * (states[0][0] - self.q) + DAMPING * (states[0][1] - self.qd)
        else:
            written = states[1][0]
        if written is None:
            written = self.q if self.interface == "position" else 0 * self.q
        self.written.append(written)
        if self.interface == "effort":
            self.qd = self.qd + written / INERTIA * self.cycle
        else:
            self.qd = written if self.interface == "velocity" else (written - self.q) / 0.03
        self.q = self.q + self.qd * self.cycle


def ur(kind="trajectory", rate=500):
    options = Options(robot={"source": "ur5"}, kind=kind, rate=rate, acceleration=3, latency=0.03)
    return Cell(options, "velocity" if kind == "velocity" else "position", 0.002)


@pytest.mark.parametrize(("rate", "state_cycles"), [(1000, 1), (500, 1), (500, 33)])
def test_frankas_stock_trajectory_controller_moves_the_arm(rate, state_cycles):
    cell = Cell(Options(robot={"source": "fr3"}, kind="trajectory", rate=rate), "effort", 0.001, state_cycles)
    cell.run(1, cell.jog)
    moved = (cell.robot.fk(cell.q) - cell.robot.fk(cell.robot.home))[:3, 3]
    assert moved == pytest.approx([0, 0.1, 0], abs=0.01)
    cell.node.receive_joints(cell.now, [], cell.robot.home)
    cell.run(2)
    assert cell.q == pytest.approx(cell.robot.home, abs=1e-3)


@pytest.mark.parametrize("rate", [100, 125, 500])
def test_a_trajectory_controller_writes_a_smooth_motion(rate):
    cell = ur(rate=rate)
    cell.run(1, cell.jog)
    speeds = np.diff(cell.written, axis=0)[-100:, 0] / cell.cycle
    assert 0 < 0.9 * speeds.max() < speeds.min()
    cell.node.receive_joints(cell.now, [], cell.robot.home - 0.3)
    cell.run(2)
    assert cell.q == pytest.approx(cell.robot.home - 0.3, abs=1e-3)
    # Below the controller's rate some ticks come early, and two parabolas may then miss by a T² / 4.
    gap = 0 if rate == 500 else 3 / rate**2 / 4
    assert cell.greatest(2) <= 3.01 + gap / cell.cycle**2


@pytest.mark.parametrize("rate", [None, 30, 1000])
@pytest.mark.parametrize("state_cycles", [1, 33])
def test_velocities_keep_frankas_limits_in_its_own_cycles_though_the_node_is_held_up(rate, state_cycles, rng):
    cell = Cell(Options(robot={"source": "fr3"}, rate=rate), "velocity", 0.001, state_cycles)
    cell.is_running = lambda: cell.cycles % 200 > 20 and rng.random() > 0.1
    cell.node.receive_pose(cell.now, "", [0.4, 0.2, 0.4], [1, 0, 0, 0])
    cell.run(1)
    cell.node.pause()
    cell.run(1)
    assert np.abs(cell.q - cell.robot.home).max() > 0.01
    assert cell.greatest(1) <= 10
    assert cell.greatest(2) <= 5000


def test_the_arm_of_the_walk_through_stops_within_its_limits_when_the_node_is_killed():
    launch = re.search(r"```yaml\nlaunch:(.*?)```", PAGE, re.DOTALL)[1]
    cell = ur(re.search(r"--command (\w+)", launch)[1], float(re.search(r"--rate (\d+)", launch)[1]))
    cell.node.receive_joints(cell.now, [], cell.robot.home + np.eye(6)[0] * 2)
    cell.run(0.4)
    assert cell.qd[0] > 1
    cell.is_running = lambda: False
    cell.run(1)
    assert np.abs(cell.qd).max() < 1e-4
    assert cell.greatest(2) <= 3.01


def test_velocities_outlive_the_node_and_it_says_so():
    cell = ur("velocity")
    cell.run(0.5, cell.jog)
    cell.is_running = lambda: False
    cell.run(1)
    assert np.abs(cell.qd).max() > 0.1
    assert "--command trajectory" in driver_warnings("other", "velocity", 0.002)[0]


def test_frankas_driver_is_known_by_its_joints_and_is_not_given_positions_unwarned(panda, ur5):
    assert [choose_driver(each, None) for each in (panda, qpik.load("fr3"), ur5)] == ["franka"] * 2 + [
        "other"
    ]
    assert "aborts" in driver_warnings("franka", "position", 0.002)[0]
    assert driver_warnings("franka", "trajectory", 0.002) == driver_warnings("other", "position", 0.002) == []
    for options in ({"driver": "other"}, {"simulate": True}, {"kind": "trajectory"}):
        assert (
            configure(Options(robot={"source": "fr3"}, **options), str)[0].robot.acceleration_limit[0] == 10
        )


@pytest.mark.parametrize(
    ("kind", "topic_type", "parameters", "advice"),
    [
        ("velocity", TRAJECTORY_TYPE, {}, "--command trajectory"),
        ("trajectory", TRAJECTORY_TYPE, {"joints": ["a", "b", "c"]}, "--joints a,b,c"),
        ("trajectory", ARRAY_TYPE, {}, "--command position or velocity"),
        ("velocity", ARRAY_TYPE, {"interface_name": "position"}, "--command position"),
        ("velocity", ARRAY_TYPE, {"interface_name": "effort"}, "takes effort"),
        ("position", ARRAY_TYPE, {"joints": ["b", "a"]}, "--joints b,a"),
    ],
)
def test_a_controller_that_cannot_take_the_commands_is_refused(kind, topic_type, parameters, advice):
    with pytest.raises(qpik.InputError, match=advice):
        check_controller("/arm", topic_type, {"joints": ["a", "b"]} | parameters, kind, ["a", "b"], 500)


def test_other_readers_are_accepted():
    def check(topic_type, kind, **parameters):
        return check_controller("/arm", topic_type, parameters, kind, ["a", "b"], 100)

    assert check(ARRAY_TYPE, "velocity") == ""  # A recorder.
    assert check(TRAJECTORY_TYPE, "trajectory", joints=["b", "a"], update_rate=500) == ""
    assert check(TRAJECTORY_TYPE, "trajectory", joints=["b", "a", "c"], allow_partial_joints_goal=True) == ""
    assert "--rate 500" in check(ARRAY_TYPE, "position", joints=["a", "b"], update_rate=500)


def test_the_manual_names_nothing_that_moveit_servo_has_dropped():
    assert re.findall(r"`(planning_frame|ee_frame|joint_limit_margin)`", PAGE) == []
