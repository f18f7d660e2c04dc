"""The node's decisions, with no ROS."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qpik
from qpik.cli.ros import split_ros_arguments
from qpik.ros.commands import COMMAND_KINDS, Braking, Command
from qpik.ros.configuration import Options, configure
from qpik.ros.diagnosis import ERROR, diagnose
from qpik.ros.supervisor import Supervisor
from tests.ros.loop import FAR, HOME, NAMES, PERIOD, ROBOT, Loop


def test_nothing_is_sent_until_every_joint_and_a_target_have_come():
    supervisor = Loop().supervisor
    supervisor.receive_joints(0.0, NAMES, FAR)
    supervisor.receive_state(0.0, NAMES[:6], ROBOT.home[:6])
    supervisor.receive_state(0.0, NAMES, [])
    assert supervisor.poll(0.0) is None
    assert diagnose(supervisor, 0.0).message.startswith("No position has come for 'fr3_joint7'")
    supervisor.receive_state(0.01, ["finger", NAMES[6]], [np.nan, ROBOT.home[6]])
    assert supervisor.poll(0.01).velocity[0] > 0


@pytest.mark.parametrize("state_rate", [50, 125, 500, 1000])
def test_commands_keep_their_rate_whatever_that_of_the_states(state_rate):
    loop, times = Loop(), []
    loop.supervisor.receive_joints(0.0, NAMES, FAR)
    for tick in range(15_000):
        loop.arm.advance(now := tick * 2e-4)
        if tick % (5000 // state_rate) == 0:
            loop.supervisor.receive_state(now, NAMES, loop.arm.q)
        if (command := loop.supervisor.poll(now)) is not None:
            loop.arm.command = command
            times.append(now)
    assert len(times) == pytest.approx(1500, rel=0.02)
    assert np.diff(times).max() < 1.6 * PERIOD
    assert loop.arm.q == pytest.approx(FAR, abs=1e-3)


@pytest.mark.parametrize("kind", COMMAND_KINDS)
def test_the_latest_kind_of_target_wins_with_no_break_in_the_limits(kind):
    loop, target = Loop(kind).under_way(), qpik.pose([0.1, -0.1, 0]) @ HOME
    loop.run(0.3, lambda: loop.supervisor.receive_twist(loop.now, "", [0, 0, 0.3, 0, 0, 0]))
    loop.pose(HOME)
    loop.run(0.2)
    loop.supervisor.receive_joints(loop.now, NAMES, FAR)
    loop.run(0.2)
    loop.pose(target)
    loop.run(4)
    assert loop.miss(target) < 1e-3
    loop.assert_smooth()


def test_a_stream_is_followed_without_lag_and_a_glitch_is_skipped():
    loop, start = Loop(), 1.8e9
    for sample in range(100):
        loop.pose(qpik.pose([0, 0.1 * (loop.now - start), 0.5 * (sample == 90)]) @ HOME, stamp=loop.now)
        loop.run(0.02)
    assert loop.miss(qpik.pose([0, 0.2, 0]) @ HOME) < 1.5e-3
    assert diagnose(loop.supervisor, loop.now).values["poses_skipped"] == "1"
    loop.run(1.5)
    assert loop.miss(qpik.pose([0, 0.198, 0]) @ HOME) < 2e-4


@pytest.mark.parametrize("between", [0, 0.05])
def test_a_second_goal_soon_after_the_first_is_no_glitch(between):
    loop, target = Loop(), qpik.pose([0, -0.2, 0]) @ HOME
    loop.pose(qpik.pose([0, 0.2, 0]) @ HOME)
    loop.run(between)
    loop.pose(target, stamp=loop.now - 0.2)
    loop.run(2)
    assert loop.miss(target) < 1e-3


def test_a_pose_in_the_tool_frame_is_fixed_when_it_comes():
    loop = Loop()
    loop.pose(qpik.pose([0, 0, 0.1]), f"/{ROBOT.tip}")
    loop.run(2)
    assert loop.miss(HOME @ qpik.pose([0, 0, 0.1])) < 1e-3


def test_other_tasks_hold_their_frames():
    loop = Loop(tasks=[qpik.PositionTask(), qpik.PositionTask("fr3_link4")])
    loop.pose(qpik.pose([0.05, 0, 0.05]) @ HOME)
    loop.run(3)
    assert ROBOT.fk(loop.arm.q)[:3, 3] == pytest.approx(HOME[:3, 3] + [0.05, 0, 0.05], abs=1e-3)
    elbows = ROBOT.fk([loop.arm.q, ROBOT.home], "fr3_link4")[:, :3, 3]
    assert elbows[0] == pytest.approx(elbows[1], abs=1e-3)


def test_joints_that_a_goal_leaves_out_keep_their_last_goal():
    loop = Loop().under_way()
    loop.supervisor.receive_joints(loop.now, NAMES[6:], [0.1])
    loop.run(3)
    assert loop.arm.q == pytest.approx([*FAR[:6], 0.1], abs=1e-3)


@pytest.mark.parametrize(
    ("send", "message"),
    [
        (lambda node, now: node.receive_pose(now, "", [0.3, 0, 0.4], [0, 0, 0, 0]), "length 0"),
        (lambda node, now: node.receive_twist(now, "", [np.nan] * 6), "twist"),
        (lambda node, now: node.receive_twist(now, "map", [0.1] * 6), "Unknown frame_id 'map'"),
        (lambda node, now: node.receive_twist(now, "", [0.1] * 6, now - 1), "synchronise the clocks"),
        (lambda node, now: node.receive_pose(now, "", [0.3, 0, 0.4], [1, 0, 0, 0], now - 60), "stamped over"),
        (lambda node, now: node.receive_joints(now, NAMES, FAR, now - 60), "stamped over"),
        (lambda node, now: node.receive_joints(now, NAMES, [np.nan] * 7), "goal"),
        (lambda node, now: node.receive_joints(now, NAMES[:1], [90.0]), "outside"),
        (lambda node, now: node.receive_joints(now, ["fr3_joint9"], [0.0]), "Unknown joint"),
        (lambda node, now: node.receive_joints(now, NAMES, []), "0 positions for 7 joints"),
        (lambda node, now: node.receive_joints(now, NAMES[:1] * 2, [0.0, 1.0]), "twice"),
        (lambda node, now: node.receive_state(now, NAMES[:1], [np.inf]), "Check the driver"),
    ],
)
def test_bad_input_stops_the_arm_and_is_named(send, message):
    loop = Loop().under_way()
    send(loop.supervisor, loop.now)
    assert not loop.run(1)[-1].velocity.any()
    assert loop.run(0.1) == []
    assert message in diagnose(loop.supervisor, loop.now).message
    loop.assert_smooth()


def test_states_that_come_with_a_frozen_stamp_are_stale():
    loop = Loop().under_way()
    loop.reading, stamp = lambda q: None, loop.now
    sent = loop.run(1, lambda: loop.supervisor.receive_state(loop.now, NAMES, loop.arm.q, stamp))
    assert not sent[-1].velocity.any()
    assert diagnose(loop.supervisor, loop.now).level == ERROR


@pytest.mark.parametrize(
    ("reading", "message"), [(np.degrees, "its units"), (lambda q: q % (2 * np.pi), "a whole turn")]
)
def test_no_position_is_sent_from_a_reading_that_would_make_the_arm_leap(reading, message):
    loop = Loop("position")
    loop.reading = reading
    assert loop.run(0.1, lambda: loop.supervisor.receive_joints(loop.now, NAMES, FAR)) == []
    assert message in loop.supervisor.reason


@pytest.mark.parametrize("moved", [0, 0.03])
def test_after_a_silence_positions_start_where_the_arm_is_held(moved):
    loop = Loop("position").under_way()
    loop.reading = lambda q: q - 0.01  # It sags.
    loop.supervisor.pause()
    held = loop.run(1.5)[-1].position
    loop.reading = lambda q: q - 0.01 + moved
    loop.supervisor.resume()
    assert loop.run(0.1) == []
    loop.supervisor.receive_joints(loop.now, NAMES, FAR)
    assert loop.run(PERIOD)[0].position == pytest.approx(held + (moved and moved - 0.01), abs=1e-3)


def test_a_node_that_was_held_up_sends_no_leap():
    loop = Loop("position").under_way()
    last = loop.commands[-1]
    loop.now += 0.05
    assert np.abs(loop.run(PERIOD)[0].position - last.position).max() < 3.5 * PERIOD * last.velocity[0]
    loop.now += 0.5
    assert loop.run(0.1) == []
    assert "held up" in loop.supervisor.reason


@pytest.mark.parametrize("kind", COMMAND_KINDS)
def test_an_arm_that_does_not_follow_loses_its_target_and_starts_again_where_it_is(kind):
    loop = Loop(kind)
    loop.arm.advance = lambda now: None  # A protective stop.
    loop.supervisor.receive_joints(loop.now, NAMES, FAR)
    assert not loop.run(2.5)[-1].velocity.any()
    assert "does not follow its commands: fr3_joint1" in diagnose(loop.supervisor, loop.now).message
    assert loop.run(0.1) == []
    loop.supervisor.receive_joints(loop.now, NAMES, FAR)
    assert loop.run(PERIOD)[0].position == pytest.approx(ROBOT.home, abs=1e-4)


def test_a_clock_that_goes_backward_stops_the_arm():
    loop = Loop().under_way()
    loop.now -= 100
    assert not loop.run(1)[-1].velocity.any()
    assert "backward" in loop.supervisor.reason
    loop.assert_smooth()


@pytest.mark.parametrize(
    "options",
    [
        {"start": np.eye(7)[5]},
        {"constraints": qpik.AvoidCollisions(qpik.Sphere(HOME[:3, 3] + [0.05, 0, 0], 0.1))},
    ],
    ids=["outside the limits", "in an obstacle"],
)
def test_closing_ends_at_rest_though_a_blocked_arm_is_where_it_may_not_be(options):
    loop = Loop(**options)
    loop.reading = lambda q: options.get("start", ROBOT.home)
    loop.pose(HOME)
    assert loop.run(0.3)
    loop.supervisor.close()
    loop.supervisor.resume()
    sent = np.array([each.velocity for each in loop.run(4, lambda: loop.pose(HOME))])
    assert not sent[-1].any()
    assert (np.abs(np.diff(sent, axis=0)) <= 1.001 * PERIOD * ROBOT.acceleration_limit).all()
    assert loop.run(0.1) == []


def test_a_trajectory_ends_with_a_stop_within_the_limits():
    velocity = np.linspace(-1, 2, 7)
    duration, end = Braking(qpik.Servo(ROBOT)).after(Command(ROBOT.home, velocity))
    assert (np.abs(velocity) / duration / ROBOT.acceleration_limit).max() == pytest.approx(1)
    assert end == pytest.approx(ROBOT.home + velocity * duration / 2)


def test_options_override_the_config_and_the_topic_gives_what_neither_does(tmp_path):
    text = '[servo]\ndt = 0.01\nlatency = 0.05\n[[constraints]]\ntype = "AccelerationLimit"\nlimit = 3'
    (config := tmp_path / "arm.toml").write_text(f'robot = {{ tip = "a" }}\n{text}')
    urdf = """<robot name="slide"><link name="a"/><link name="b"/><joint name="j" type="prismatic">
    <parent link="a"/><child link="b"/><limit lower="0" upper="1" velocity="1" effort="1"/></joint></robot>"""
    servo, start = configure(Options(robot={"tip": "b"}, config=config, rate=250), lambda: urdf)
    assert (servo.robot.tip, servo.dt, start) == ("b", 0.004, None)
    supervisor = Supervisor(servo)
    supervisor.receive_state(1.0, ["j"], [0.2])
    supervisor.receive_joints(1.0, [], [0.8])
    first = supervisor.poll(1.0).velocity[0]
    supervisor.receive_state(1.004, ["j"], [0.2])
    second = supervisor.poll(1.004).velocity[0]
    assert 0.95 * 3 < (second - first) / 0.004 <= 3.001
    with pytest.raises(qpik.InputError, match="no URDF"):
        configure(Options(robot={}), lambda: "ur5")


def test_every_joint_needs_an_acceleration_limit(ur5):
    some = qpik.AccelerationLimit(dict.fromkeys(ur5.joint_names[1:], 5))
    with pytest.raises(qpik.InputError, match=f"for '{ur5.joint_names[0]}', so"):
        Supervisor(qpik.Servo(ur5, constraints=some))


def test_ros_arguments_run_to_a_lone_pair_of_dashes():
    own, ros = split_ros_arguments(
        ["ur5", "--ros-args", "-r", "a:=b", "--", "--simulate", "--ros-args", "-p"]
    )
    assert (own, ros) == (["ur5", "--simulate"], ["--ros-args", "-r", "a:=b", "--", "--ros-args", "-p"])


def test_without_ros_the_command_says_how_to_get_it():
    code = "import sys; sys.modules['rclpy'] = None; from qpik.cli.main import main; sys.exit(main(['ros']))"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.returncode == 2
    assert "needs ROS 2, Jazzy or later" in ended.stderr


def test_the_config_in_the_manual_keeps_the_tool_slow_and_above_the_table(tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "ros.md").read_text(encoding="utf-8")
    (config := tmp_path / "arm.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    servo, _ = configure(Options(robot={"source": "ur5"}, config=config), str)
    robot = Supervisor(servo).servo.robot
    path = robot.fk(servo.run(robot.home, qpik.pose([0, 0, -0.8]) @ robot.fk(robot.home), 5).q)[:, :3, 3]
    assert path[:, 2].min() == pytest.approx(0.05, abs=0.01)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).max() < 0.251 * servo.dt
