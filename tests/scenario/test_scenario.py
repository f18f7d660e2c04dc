from pathlib import Path

import pytest

import qpik
from qpik.scenario.reader import read_scenario
from tests.support import chain

CONFIGS = Path(__file__).parents[2] / "configs"
GOOD = 'robot = "panda"\n{}\n[target]\nposition = [0.4, 0, 0.4]\nrpy = [3.14, 0, 0]\n'


@pytest.mark.parametrize("name", ["panda_reach", "panda_paper_qp", "panda_smooth_path"])
def test_the_shipped_scenarios_arrive(name):
    assert read_scenario(CONFIGS / f"{name}.toml").run().arrived


def test_a_robot_file_is_found_beside_the_config(tmp_path):
    (tmp_path / "arm.urdf").write_text(chain({}, {}))
    (tmp_path / "move.toml").write_text(
        'robot = { source = "arm.urdf", tip = "l1" }\n[target]\n', "utf-8-sig"
    )
    assert read_scenario(tmp_path / "move.toml").servo.robot.joint_names == ("j1",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("robot = ", "not valid TOML"),
        ("[target]", "'robot' is missing"),
        ('robot = "panda"', r"0 \[target\] tables"),
        (GOOD.format("version = 2"), "Upgrade qpik"),
        (GOOD.format("timout = 1"), "Did you mean 'timeout'"),
        (GOOD.format("start = [0, 1]"), r"start must have shape \(7,\)"),
        (GOOD.format("servo = 3"), "servo must be a table"),
        (GOOD.format("[servo]\ndt = -1"), "in servo: dt must be"),
        (GOOD.format("[servo]\ngian = 1"), "in servo: Unknown key 'gian'. Did you mean 'gain'"),
        (GOOD.format('[[costs]]\ntype = "Norm"'), r"in costs\[0\]: Unknown type"),
        (
            GOOD.format('[[tasks]]\ntype = "PoseTask"\nslack = { weight = "x" }'),
            r"in tasks\[0\].slack: Slack weight",
        ),
    ],
)
def test_a_bad_config_names_the_file_and_the_key(text, message, tmp_path):
    (tmp_path / "move.toml").write_text(text)
    with pytest.raises(qpik.InputError, match=f"move.toml.*{message}"):
        read_scenario(tmp_path / "move.toml")


@pytest.mark.parametrize(
    ("top", "target", "fault"),
    [
        ("", "joints = [1, 0, 0, -1, 0, 1, 0]", None),
        ("move = true", "position = [-0.4, 0.2, 0.4]\nrpy = [3.1416, 0, 0]", None),
        ("", "joints = [1, 0]", "in target: joints must be 7 numbers"),
        ("move = false", "joints = [1, 0, 0, -1, 0, 1, 0]", "Only a move goes to joints"),
        ("move = true", "position = [0.4, 0, 0.4]\nlinear_speed = 1", "its own path"),
    ],
)
def test_a_scenario_can_be_a_move(top, target, fault, tmp_path):
    path = tmp_path / "move.toml"
    path.write_text(f'robot = "fr3"\n{top}\n[target]\n{target}\n')
    if fault:
        with pytest.raises(qpik.InputError, match=fault):
            read_scenario(path)
        return
    scenario = read_scenario(path)
    motion = scenario.run()
    assert scenario.servo.robot.fk(motion.q[-1]) == pytest.approx(scenario.target, abs=1e-4)
    assert motion.arrived
    assert motion.t[-1] < 1.5
