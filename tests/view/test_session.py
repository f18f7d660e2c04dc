import re
import signal
import socket
import subprocess
import sys
import urllib.request

import numpy as np
import pytest
import trimesh

import qpik
from qpik.cli.main import main
from qpik.collision.geometry.obstacles import Box, Capsule, HalfSpace, PointCloud, Sphere
from qpik.scenario.catalog import find_config, standard_configs
from qpik.scenario.reader import read_scenario
from qpik.view.appearance import obstacle_mesh, robot_parts
from qpik.view.diagnosis import diagnose
from qpik.view.placement import place, placement_of
from qpik.view.server import start_server
from qpik.view.session import Playground, Replay
from tests.support import BUNDLED, chain, joint, pose_distance, urdf

TURNED = qpik.pose([0.3, -0.2, 0.5], rpy=[0.4, -0.7, 1.1])


def run(session, seconds):
    for _ in range(round(seconds / 0.01)):
        session.advance(0.01)


@pytest.mark.parametrize("name", BUNDLED)
def test_every_bundled_robot_starts_at_rest_and_follows(name):
    robot = qpik.load(name)
    session = Playground(robot)
    session.add_obstacle("box")
    assert session.avoiders[0].clearance(robot, session.q).distance > 0
    session.remove_obstacles()
    target = robot.fk(robot.home + 0.1)
    session.move(0, target)
    run(session, 4)
    assert session.readings()["Status"] == "arrived"
    assert max(pose_distance(target, robot.fk(session.q))) < 1e-3
    assert robot_parts(robot)


@pytest.mark.filterwarnings("ignore:.*no velocity limit")
def test_a_free_body_with_a_ball_joint_is_drawn_and_follows():
    robot = qpik.load(
        """<mujoco><worldbody><body name="trunk" pos="0 0 1"><freejoint/><geom size=".1"/>
        <body name="arm" pos=".2 0 0"><joint type="ball" range="0 60"/><geom size=".03" pos=".15 0 0"/>
        <site name="hand" pos=".3 0 0"/></body></body></worldbody></mujoco>""",
        tip="hand",
    )
    session = Playground(robot)
    session.remove_obstacles()
    session.move(0, session.targets[0] @ qpik.pose([0.1, 0.2, 0], rpy=[3, 0.5, 0]))
    run(session, 4)
    assert session.readings()["Status"] == "arrived"
    assert max(pose_distance(session.targets[0], robot.fk(session.q))) < 1e-3
    assert len(robot_parts(robot)) >= 2


def test_an_obstacle_dragged_into_the_way_stops_the_arm(panda):
    session = Playground(panda)
    target = qpik.pose([0.25, 0, 0]) @ panda.fk(panda.home)
    session.move(session.obstacles[0], target)
    session.move(0, target)
    run(session, 3)
    assert session.readings()["Status"] != "arrived"
    assert 0 < session.avoiders[0].clearance(panda, session.q).distance < 0.05


def test_with_no_tip_the_hand_is_steered_and_not_a_finger(load_text):
    arm = [joint(f"j{n}", f"l{n - 1}", f"l{n}", axis=(0, n % 2, 1 - n % 2)) for n in range(1, 7)]
    fingers = [joint(side, "hand", side, "prismatic", limits=(0, 0.04)) for side in ("left", "right")]
    robot = load_text(urdf(*arm, joint("mount", "l6", "hand", "fixed"), *fingers))
    assert robot.tip is None
    assert Playground(robot, collisions=False).frame == "hand"


@pytest.mark.parametrize("name", standard_configs(experiments=False))
def test_a_replay_shows_the_scenario_s_motion_until_something_is_moved(name):
    scenario = read_scenario(find_config(name, experiments=False))
    motion, session = scenario.run(), Replay(scenario)
    session.advance(motion.t[20])
    np.testing.assert_array_equal(session.q, motion.q[20])
    session.move(0, session.targets[0])
    run(session, 0.1)
    assert "Step time" in session.readings()
    session.seek(1e6)
    np.testing.assert_array_equal(session.q, motion.q[-1])
    assert session.readings()["Status"] == motion.status


def test_a_replay_moves_obstacles_at_their_velocities_and_puts_them_back(tmp_path):
    ball = '{ type = "Sphere", center = [1, 1, 1], radius = 0.1, velocity = [0, 0, 0.5] }'
    text = find_config("panda_reach", experiments=False).read_text()
    (tmp_path / "ball.toml").write_text(
        f'{text}[[constraints]]\ntype = "AvoidCollisions"\nobstacles = [{ball}]'
    )
    session = Replay(read_scenario(tmp_path / "ball.toml"))
    (obstacle,) = session.obstacles
    session.move(obstacle, TURNED)
    session.seek(0.4)
    np.testing.assert_allclose(obstacle.center, [1, 1, 1.2])


@pytest.mark.parametrize(
    "obstacle",
    [
        Sphere([1, 2, 3], 0.1),
        Capsule([0, 0, 0], [0.3, 0.4, 0], 0.1),
        Box(np.eye(4), [1, 2, 3]),
        HalfSpace([0, 0, 0], [1, 0, 0]),
        PointCloud([[0, 0, 1]]),
    ],
    ids=repr,
)
def test_an_obstacle_goes_where_it_is_dragged(obstacle):
    place(obstacle, TURNED)
    columns = [3] if isinstance(obstacle, Sphere) else [2, 3]
    np.testing.assert_allclose(placement_of(obstacle)[:, columns], TURNED[:, columns], atol=1e-12)


def test_a_capsule_is_drawn_at_its_true_surface():
    capsule = Capsule([0.1, 0.2, 0.3], [0.4, -0.2, 0.3], 0.07)
    points = trimesh.transform_points(obstacle_mesh(capsule, 1).vertices, placement_of(capsule))
    span = capsule.end - capsule.start
    shares = (points - capsule.start) @ span / (span @ span)
    nearest = capsule.start + shares.clip(0, 1)[:, None] * span
    np.testing.assert_allclose(np.linalg.norm(points - nearest, axis=1), 0.07, atol=1e-3)
    assert (shares.min(), shares.max()) == pytest.approx((-0.14, 1.14))


def test_meshes_are_drawn_in_place_and_a_missing_one_gets_a_stand_in(load_text, tmp_path):
    trimesh.creation.box([100, 200, 400]).export(tmp_path / "arm.stl")
    text = chain({}, {})
    for link, file in (("l1", "package://cell/arm.stl"), ("l2", "gone.stl")):
        mesh = f'<geometry><mesh filename="{file}" scale="0.001 0.001 0.001"/></geometry>'
        visual = f'<visual><origin xyz="0 0 1" rpy="1.5707963268 0 0"/>{mesh}</visual>'
        text = text.replace(f'<link name="{link}"/>', f'<link name="{link}">{visual}</link>')
    guessed = pytest.warns(qpik.QpikWarning, match="package://cell is not there")
    with guessed, pytest.warns(qpik.QpikWarning, match="'l2'.*gone.stl"):
        parts = {part.link: part.mesh.vertices for part in robot_parts(load_text(text))}
    assert set(parts) == {"l1", "l2"}
    np.testing.assert_allclose(parts["l1"].max(axis=0), [0.05, 0.2, 1.1], atol=1e-6)


def test_a_port_in_use_gives_way_to_the_next():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        server = start_server("127.0.0.1", port)
        server.stop()
    assert server.get_port() > port


@pytest.mark.skipif(sys.platform == "win32", reason="It has no SIGINT for one process.")
def test_the_command_serves_on_loopback_and_ends_on_an_interrupt():
    command = [sys.executable, "-m", "qpik", "view", "ur5", "--port", "0", "--no-collisions"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # Background jobs ignore it.
    ) as process:
        try:
            url = process.stdout.readline().split()[1]
            assert url.startswith("http://127.0.0.1:")
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                assert page.status == 200
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=60)[1]
            assert process.returncode == 0
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pando"], "Did you mean 'panda'"),
        (["ur5", "--port", "70000"], "at most 65535"),
        (["panda_reach", "--tip", "panda_link4"], "sets its own robot"),
        (["ik_ur5.toml"], "qpik bench"),
    ],
)
def test_bad_input_is_named(words, message, capsys):
    assert main(["view", *words]) == 2
    assert message in capsys.readouterr().err


def test_an_arm_on_a_mobile_base_is_drawn_down_to_the_floor(panda):
    robot = panda.with_mobile_base("differential", mount=qpik.pose([0.1, 0, 0.4]))
    heights = [
        trimesh.transform_points(part.mesh.vertices, robot.fk(robot.home, part.link))[:, 2].min()
        for part in robot_parts(robot)
    ]
    assert -0.1 < min(heights) < 0


def test_an_obstacle_that_only_bars_the_way_is_named_with_the_switch_to_try(panda):
    start, target = panda.fk(panda.home), qpik.pose([0, 0.5, 0]) @ panda.fk(panda.home)
    wall = Box(qpik.pose([0.1, 0.25, 0]) @ qpik.pose(start[:3, 3]), [0.5, 0.02, 0.6], name="wall")
    avoid = qpik.AvoidCollisions(wall)
    q = qpik.Servo(panda, constraints=[avoid]).run(panda.home, target).q[-1]
    sentence = diagnose(panda, [qpik.PoseTask()], [avoid], q, [target], "Go round.")
    assert re.fullmatch(
        r"The straight way is blocked: panda_link\d is 2\d\.\d mm from wall. Go round.", sentence
    )
