import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import qpik
from qpik.bench.trace import trace_of
from qpik.scenario.reader import read_scenario
from qpik.terms.tasks.position_task import PositionTask
from tests.formats.damage import survivors
from tests.support import chain

CONFIG = (
    'version = 1\nrobot = "ur5"\ntimeout = 5\n\n[target]\nposition = [0.4, 0.2, 0.3]\nrpy = [3.14, 0, -1.5]\n'
)


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "move.toml").write_text(CONFIG)
    return tmp_path / "move.toml"


def test_the_table_is_the_motion(ur5, config, qpik_command):
    code, out, _ = qpik_command("servo move.toml --out motion.csv --plot motion.PNG --json")
    motion = qpik.Servo(ur5).run(ur5.home, qpik.pose([0.4, 0.2, 0.3], rpy=[3.14, 0, -1.5]))
    table = np.genfromtxt("motion.csv", delimiter=",", names=True)
    assert np.array_equal(table["t"], motion.t)
    assert np.array_equal(table["elbow_joint"], motion.q[:, 2])
    assert np.array_equal(table["elbow_joint_velocity"], motion.qd[:, 2])
    assert table["manipulability"][-1] == pytest.approx(ur5.manipulability(motion.q[-1]))
    assert (code, json.loads(out)["q"]) == (0, motion.q[-1].tolist())
    assert config.with_name("motion.PNG").read_bytes().startswith(b"\x89PNG")
    poses = qpik_command("fk ur5 --joints motion.csv")[1].splitlines()
    assert np.array(poses[-1].split(",")[:3], float) == pytest.approx([0.4, 0.2, 0.3], abs=1e-4)


def test_the_summary_makes_way_for_a_table_on_standard_output(config, qpik_command):
    config.write_text(CONFIG.replace("timeout = 5", "timeout = 0.01"))
    code, out, err = qpik_command("servo move.toml --out -")
    assert (code, out[:2], out.count("\n")) == (1, "t,", 7)
    assert "did not arrive" in err


def test_the_plot_puts_each_joint_against_its_own_limits():
    robot = qpik.load(
        chain({"kind": "continuous"}, {"axis": (0, 1, 0), "limits": (0, 2)}, {"axis": (0, 1, 0)})
    )
    servo = qpik.Servo(robot, tasks=PositionTask())
    motion = servo.run([0, 0.5, 1], robot.fk([1, 1, 0.5]), timeout=0.2)
    trace_of(servo, motion).draw(figure := Figure(layout="constrained"))
    _, positions, speeds, manipulability = figure.axes
    assert (positions.lines[0].get_linestyle(), positions.lines[1].get_ydata()[0]) == (":", -50)
    assert speeds.lines[1].get_ydata() == pytest.approx(motion.qd[:, 1] / 2 * 100)
    assert manipulability.lines[0].get_ydata()[0] == pytest.approx(
        robot.manipulability([0, 0.5, 1], axes="translation")
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_config_from_windows_gives_the_same_move(encoding, config, qpik_command):
    config.with_name("MOVE 2.TOML").write_text(f"\n# Épaule\n{CONFIG}", encoding, newline="\r\n")
    assert qpik_command("servo 'MOVE 2.TOML'")[:2] == qpik_command("servo move.toml")[:2]


def test_damaged_configs_raise_only_qpik_errors(config, rng):
    def read(content):
        config.write_bytes(content)
        read_scenario(config)

    assert 0 < survivors(CONFIG.encode(), read, rng, 200) < 200


@pytest.mark.parametrize(
    ("obstacle", "center"),
    [
        ('type = "Sphere", center = [0.4, 0.2, -0.2], radius = 0.1', True),
        ('type = "Box", pose = { position = [0, 0, -0.2] }, size = [9, 9, 0.2]', False),
    ],
    ids=["sphere", "box"],
)
def test_clearance_is_to_where_a_moving_obstacle_has_got(obstacle, center, ur5, config, qpik_command):
    # With every other link's shapes taken away, the distances are those of one ball.
    bare = "".join(f"shapes.{link} = []\n" for link in ur5.frame_names if link != "tool0")
    config.write_text(f"""{CONFIG}
        [[constraints]]
        type = "AvoidCollisions"
        self_collision = false
        {bare}
        shapes.tool0 = [{{ type = "Sphere", center = [0, 0, 0], radius = 0.05 }}]
        obstacles = [{{ {obstacle}, velocity = [0, 0, 0.1] }}]
    """)
    out = qpik_command("servo move.toml --out motion.csv --plot motion.svg --json")[1]
    table = np.genfromtxt("motion.csv", delimiter=",", names=True)
    tool = ur5.fk(np.column_stack([table[name] for name in ur5.joint_names]))[:, :3, 3]
    apart = tool - [0.4, 0.2, -0.2] - np.outer(table["t"], [0, 0, 0.1])
    expected = (np.linalg.norm(apart, axis=1) if center else apart[:, 2]) - 0.15
    assert table["clearance"] == pytest.approx(expected, abs=1e-9)
    assert json.loads(out)["least_clearance"] == table["clearance"].min()
    assert "clearance [m]" in config.with_name("motion.svg").read_text()
