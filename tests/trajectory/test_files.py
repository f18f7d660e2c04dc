import json

import numpy as np
import pytest

import qpik
from tests.support import chain

ROBOT = qpik.load(chain({}, {"kind": "prismatic"})).with_limits(acceleration=5, jerk=50)
PLANNER = qpik.Planner(ROBOT)


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, name="move.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return qpik.JointTrajectory.load(tmp_path / name, ROBOT)

    return write_and_load


@pytest.mark.parametrize("name", ["move.csv", "move.json"])
def test_a_saved_trajectory_comes_back(tmp_path, name):
    trajectory = PLANNER.retime([[0, 0], [1, 0.5], [0.2, 1]], tolerance=0.05)
    trajectory.save(tmp_path / name, dt=0.004)
    loaded = qpik.JointTrajectory.load(str(tmp_path / name), ROBOT)
    assert 0 <= loaded.duration - trajectory.duration < 0.004
    ticks = np.arange(-2, 700) * 0.004
    np.testing.assert_allclose(loaded.at(ticks), trajectory.at(ticks), atol=1e-9)
    np.testing.assert_allclose(loaded.at(ticks + 0.002)[0], trajectory.at(ticks + 0.002)[0], atol=1e-7)
    assert PLANNER.check(loaded, dt=0.004)


def test_the_table_has_even_ticks_and_ends_at_rest(tmp_path):
    PLANNER.retime([[0, 0], [1, 0.5]]).save(tmp_path / "move.csv", dt=0.004)
    lines = (tmp_path / "move.csv").read_text().splitlines()
    assert lines[0] == "t,j1,j2,j1_velocity,j2_velocity,j1_acceleration,j2_acceleration"
    assert lines[10].startswith("0.036,")
    assert lines[-1].endswith(",1.0,0.5,0.0,0.0,0.0,0.0")
    np.testing.assert_allclose(np.diff([float(line.split(",")[0]) for line in lines[1:]]), 0.004)


def test_a_failure_or_a_bad_period_leaves_the_old_file(tmp_path):
    path = tmp_path / "move.csv"
    path.write_text("old")
    with pytest.raises(qpik.InputError, match="failed trajectory"):
        PLANNER.retime([[0, 0], [9, 0]]).save(path)
    for dt, message in ((0, "above 0"), (1e-12, "would give")):
        with pytest.raises(qpik.InputError, match=message):
            PLANNER.retime([[0, 0], [1, 0]]).save(path, dt=dt)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "text",
    [
        "j2,note,Time,j1,j1_vel,j2_vel\n0,a,5,0,0,0\n0.1,b,7,1.5707963268,0.1745329252,0.02\n",
        "time [ms];j1 [deg];j2 [mm];j1 velocity;j2 velocity\n0;0;0;0;0\n2000;90,0;100;10;20\n",
        "t (s),j1 [deg],j2 [m],j1_velocity [rad/s],j2_velocity [cm/s]\n0,0,0,0,0\n2,90,0.1,0.1745329252,2\n",
        "t,j1,j2,j1_velocity,j2_velocity\nms,deg,mm,deg/s,mm/s\n0,0,0,0,0\n2000,90,100,10,20\n",
    ],
)
def test_tables_as_people_write_them(load, text):
    trajectory = load(text)
    assert trajectory.duration == 2
    np.testing.assert_allclose(trajectory.at(2)[:2], [[np.pi / 2, 0.1], [np.pi / 18, 0.02]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("j1,j2\n0,0\n", "no column 't'"),
        ("0,0,0\n1,1,1\n", "no header"),
        ("t,j1,j2\n", "no rows"),
        ("t,j1,j2\n0,0,0\n1,1,1\n1,2,2\n", "row 4: times must rise"),
        ("t [h],j1,j2\n0,0,0\n", "the time is in 'h'"),
        ("t,j1,j2,j1_velocity\n0,0,0,0\n", "no column 'j2_velocity'"),
        ("t,j1,j2,j1_acc,j2_acc\n0,0,0,0,0\n", "no column 'j1_velocity'"),
        ("t,j1,j2,j1_velocity [rpm],j2_velocity\n0,0,0,0,0\n", "such as rad/s"),
    ],
)
def test_a_bad_table_is_explained(load, text, message):
    with pytest.raises(qpik.InputError, match=message):
        load(text)


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ([], "must hold"),
        ({"version": 2, "rows": []}, "has version 2"),
        ({"version": 1, "rows": []}, "no rows"),
        ({"version": 1, "rows": [{"t": 0, "j1": 0}]}, "row 1 has no 'j2'\\."),
        ({"version": 1, "rows": [{"t": 0, "j1": 0, "j2": None}]}, "row 1, j2: None is not a number"),
    ],
)
def test_bad_json_is_explained(load, document, message):
    with pytest.raises(qpik.InputError, match=message):
        load(json.dumps(document), "move.json")


def test_joints_may_be_titled_in_words(tmp_path):
    robot = qpik.load("ur5")
    titles = [name.replace("_", " ").title() for name in robot.joint_names]
    (tmp_path / "move.csv").write_text(",".join(["Time", *titles[::-1]]) + "\n0,1,2,3,4,5,6\n")
    assert qpik.JointTrajectory.load(tmp_path / "move.csv", robot).at(0)[0].tolist() == [6, 5, 4, 3, 2, 1]


def test_a_workbooks_name_is_refused(ur5, tmp_path):
    with pytest.raises(qpik.InputError, match=r"not as \.xlsx\. Name the file move\.csv"):
        qpik.JointTrajectory(ur5, [0, 1], [ur5.home, ur5.home]).save(tmp_path / "move.xlsx")
    assert list(tmp_path.iterdir()) == []
