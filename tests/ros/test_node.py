"""`qpik ros` drives a MuJoCo arm over real DDS."""

import signal

import numpy as np
import pytest

import qpik
from qpik.ros.commands import COMMAND_KINDS
from tests.support import pose_distance

SPIN = np.eye(7)[0]


@pytest.fixture(scope="module", params=COMMAND_KINDS)
def running(ros, request):
    with ros.Rig(request.param) as rig:
        yield rig.connect()


@pytest.fixture
def rig(running, ros):
    """The arm at home. Whatever the test does, no command may break a limit."""
    running.reading = lambda q: q
    running.run(0.02)
    running.send_joints(ros.ROBOT.home)
    running.wait_for_target("joints")
    for _ in range(20):
        running.run(0.25)
        if np.abs(running.data.qpos - ros.ROBOT.home).max() < 1e-3:
            break
    yield running
    running.assert_within_limits()


def get_going(rig, ros):
    rig.send_joints(ros.ROBOT.home + 2.5 * SPIN)
    rig.wait_for_target("joints")
    for _ in range(200):
        if rig.tick() and rig.velocities[-1][0] > 1:
            return
    raise AssertionError("The arm is not under way.")


def assert_stopped(rig, ros):
    rig.run_until_silent()
    assert not rig.velocities[-1].any()
    assert np.abs(rig.data.qvel).max() < 0.01
    assert rig.data.qpos[0] < ros.ROBOT.home[0] + 1


def test_the_arm_reaches_a_pose(rig):
    target = qpik.pose([-0.1, 0.15, 0.05]) @ rig.pose() @ qpik.pose(rpy=[0.2, 0, 0.3])
    rig.send_pose(target)
    rig.wait_for_target("pose")
    rig.run(2.5)
    assert max(pose_distance(target, rig.pose())) < 1e-3
    rig.wait(rig.has_ticked)
    assert rig.values["status"] == "arrived"
    assert float(rig.values["position_error"]) <= 1e-4
    assert rig.status.level == b"\x00"


def test_the_arm_follows_a_twist_along_the_tool(rig, ros):
    def send():
        rig.send_twist([0, 0.1, 0, 0, 0, 0.2], ros.ROBOT.tip)

    rig.run(0.6, send)
    before = rig.pose()
    rig.run(0.5, send)
    moved = np.linalg.inv(before) @ rig.pose()
    arc = qpik.pose([0.5 * (np.cos(0.1) - 1), 0.5 * np.sin(0.1), 0], rpy=[0, 0, 0.1])
    assert max(pose_distance(arc, moved)) < 3e-3


def test_the_diagnostics_name_what_limits_the_arm(rig, ros):
    rig.run(0.1, lambda: rig.send_twist([0, 0, 0, 0, 0, 9]))
    rig.wait(rig.has_ticked)
    assert "iiwa_joint_" in rig.values["active"]


def test_the_arm_goes_to_joints(rig, ros):
    get_going(rig, ros)
    goal = ros.ROBOT.home + np.linspace(-0.4, 0.5, 7)
    rig.send_joints(goal)
    rig.run(3)
    assert rig.data.qpos == pytest.approx(goal, abs=1e-3)


def test_the_arm_follows_a_whole_trajectory(rig, ros):
    waypoints = ros.ROBOT.home + np.outer([0, 0.3, 0.1], np.linspace(-1, 1, 7))
    trajectory = qpik.JointTrajectory(ros.ROBOT, [0, 1, 2], waypoints)
    rig.targets["trajectory"].publish(trajectory.to_ros())
    rig.wait_for_target("trajectory")
    path = []
    rig.run(2.8, lambda: path.append(rig.data.qpos.copy()))
    assert np.abs(np.array(path) - waypoints[1]).max(axis=1).min() < 5e-3
    assert rig.data.qpos == pytest.approx(waypoints[2], abs=1e-3)
    rig.wait(rig.has_ticked)
    assert (rig.values["status"], rig.values["time"]) == ("arrived", "2.000")


def test_a_trajectory_becomes_a_message_that_a_controller_runs_as_it_is(ros):
    waypoints = ros.ROBOT.home + np.outer([0, 0.3, 0.1], np.linspace(-1, 1, 7))
    trajectory = qpik.JointTrajectory(ros.ROBOT, [0, 1, 2.005], waypoints)
    message, controller = trajectory.to_ros(), ros.TrajectoryController(0.002)
    assert message.joint_names == list(ros.ROBOT.joint_names)
    assert list(message.points[50].accelerations) == trajectory.at(0.5)[2].tolist()
    controller.receive((ros.seconds(p.time_from_start), p.positions, p.velocities) for p in message.points)
    desired = [controller.update(ros.ROBOT.home, np.zeros(7))[0][0] for _ in range(1100)]
    assert np.abs(desired - trajectory.at(0.002 * np.arange(1100))[0]).max() < 1e-5


def test_a_controller_with_its_joints_in_another_order_is_refused_before_any_command(ros):
    joints = list(ros.ROBOT.joint_names[::-1])
    with ros.Process("iiwa14", "--acceleration", "3", controller={"joints": joints}) as node:
        node.wait(lambda: node.process.poll() is not None)
        assert (node.process.returncode, node.commands) == (2, [])
        assert f"Give --joints {','.join(joints)}." in node.log()
        assert "keeps its last velocity" in node.log()


def test_stale_joint_states_stop_the_arm(rig, ros):
    get_going(rig, ros)
    rig.reading = lambda q: None
    assert_stopped(rig, ros)
    assert (rig.status.level, "stale" in rig.status.message) == (b"\x02", True)
    rig.reading = lambda q: q
    assert not any(rig.tick() for _ in range(3))


def test_a_nan_in_the_joint_states_stops_the_arm(rig, ros):
    get_going(rig, ros)
    rig.reading = lambda q: np.where(SPIN, np.nan, q)
    assert_stopped(rig, ros)
    assert f"NaN or an infinite position for '{ros.ROBOT.joint_names[0]}'" in rig.status.message


def test_a_stale_twist_stops_the_arm(rig, ros):
    rig.run(0.4, lambda: rig.send_twist([0, 0.3, 0, 0, 0, 0]))
    assert np.abs(rig.velocities[-1]).max() > 0.2
    assert_stopped(rig, ros)
    assert "twist is stale" in rig.status.message


@pytest.mark.parametrize(
    ("position", "frame", "message"), [(np.nan, "", "nan"), (0.3, "camera", "Unknown frame_id 'camera'")]
)
def test_a_refused_pose_stops_the_arm(position, frame, message, rig, ros):
    get_going(rig, ros)
    target = np.eye(4)
    target[2, 3] = position
    rig.send_pose(target, frame)
    rig.wait_for_target("none")
    assert_stopped(rig, ros)
    assert message.lower() in rig.status.message.lower()
    assert rig.status.message in rig.log()


def test_a_pause_stops_the_arm_until_it_is_resumed(rig, ros):
    get_going(rig, ros)
    rig.call("pause")
    assert_stopped(rig, ros)
    rig.send_joints(ros.ROBOT.home)
    assert not any(rig.tick() for _ in range(5))
    assert rig.values["status"] == "paused"
    rig.call("resume")
    assert not rig.tick()
    get_going(rig, ros)


@pytest.mark.parametrize("kind", COMMAND_KINDS)
def test_ctrl_c_stops_the_arm(kind, ros):
    with ros.Rig(kind) as rig:
        assert rig.connect().commands == []
        get_going(rig, ros)
        for _ in range(2):
            rig.process.send_signal(signal.SIGINT)
            rig.run(0.05)
        assert_stopped(rig, ros)
        assert rig.process.wait(ros.PATIENCE) == 0
        rig.assert_within_limits()


def test_a_kill_stops_the_arm_though_the_simulation_is_paused(ros):
    with ros.Rig("velocity") as rig:
        get_going(rig.connect(), ros)
        rig.process.send_signal(signal.SIGTERM)
        rig.wait(lambda: not any(rig.commands[-1].data))
        assert rig.process.wait(ros.PATIENCE) == 0


def test_the_stand_in_starts_and_goes_where_a_config_and_a_pose_say(ros, tmp_path):
    (config := tmp_path / "arm.toml").write_text('robot = "fr3"\nstart = [0.3, 0, 0, -2, 0, 2, 0]')
    robot, states = qpik.load("fr3"), []
    target = qpik.pose([0, 0.1, 0]) @ robot.fk([0.3, 0, 0, -2, 0, 2, 0])
    with ros.Process("--simulate", "--config", str(config), kind="position") as node:
        node.node.create_subscription(ros.JointState, "joint_states", states.append, 10)
        node.connect().send_pose(target)
        node.wait_for_target("pose")
        for sent in range(200):
            node.ticks += 1
            node.send_clock()
            node.wait(lambda sent=sent: len(node.commands) > sent, node.send_clock)
        assert states[0].position[0] == pytest.approx(0.3, abs=0.05)
        assert max(pose_distance(target, robot.fk(list(states[-1].position)))) < 1e-3

        node.node.create_publisher(ros.JointState, "joint_states", 10)  # A real driver starts.
        node.wait(lambda: node.process.poll() is not None)
        assert "Another node publishes" in node.log()


@pytest.mark.parametrize(
    ("arguments", "remaps", "message"),
    [
        (["ur5"], [], "Give --acceleration"),
        (["fr3", "--simulate"], ["~/command:=controller/commands"], "a real arm would get commands"),
        (["fr3"], ["no rule"], "Check what follows --ros-args"),
    ],
)
def test_it_does_not_start(arguments, remaps, message, ros):
    with ros.Process(*arguments, remaps=remaps) as node:
        assert node.process.wait(ros.PATIENCE) == 2
        assert message in node.log()
        assert "Traceback" not in node.log()
