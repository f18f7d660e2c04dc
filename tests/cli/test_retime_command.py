import json
from pathlib import Path

import numpy as np
import pytest

import qpik

UR5 = qpik.load("ur5")


@pytest.fixture(autouse=True)
def seam(tmp_path, monkeypatch, qpik_command):
    """Write joints.csv as `qpik ik --path` does."""
    monkeypatch.chdir(tmp_path)
    rows = [f"0.45,{y},0.3,3.14159,0,0" for y in np.linspace(-0.2, 0.2, 40)]
    Path("seam.csv").write_text("\n".join(["x,y,z,roll,pitch,yaw", *rows]))
    assert qpik_command("ik ur5 --targets seam.csv --path --out joints.csv")[0] == 0


def test_an_ik_path_is_timed_and_plotted(qpik_command):
    limits = "--acceleration 5 --jerk 100 --tool-speed 0.25 --torque 0.8 --payload 3"
    code, out, messages = qpik_command(
        f"retime ur5 --joints joints.csv {limits} --dt 0.008 --out move.csv --plot move.svg"
    )
    assert (code, out) == (0, "")
    assert "tool speed    up to 100%" in messages
    assert "torque / limit" in Path("move.svg").read_text()
    table = np.loadtxt("move.csv", delimiter=",", skiprows=1)
    tool = UR5.fk(table[:, 1:7])[:, :3, 3]
    np.testing.assert_allclose(tool[[0, -1], 1], [-0.2, 0.2], atol=1e-5)
    assert np.linalg.norm(np.diff(tool, axis=0), axis=1).max() / 0.008 == pytest.approx(0.25, rel=1e-3)
    assert 1.6 < qpik.JointTrajectory.load("move.csv", UR5).duration < 1.9


def test_it_reads_a_pipe_and_writes_json(qpik_command, monkeypatch):
    with Path("joints.csv").open() as pipe:
        monkeypatch.setattr("sys.stdin", pipe)
        code, out, messages = qpik_command("retime ur5 --joints - --json")
    assert (code, json.loads(out)["rows"][1]["t"]) == (0, 0.001)
    assert "Nothing limits acceleration" in messages


@pytest.mark.parametrize(
    ("options", "words"),
    [("--torque 0.5 --payload 30", "hold the load"), ("--constraints cell.toml", "KeepInside is broken")],
)
def test_a_path_that_cannot_be_run_writes_nothing(qpik_command, options, words):
    region = '{ type = "HalfSpace", point = [0, 0, 0], normal = [0, -1, 0] }'
    Path("cell.toml").write_text(f'[[constraints]]\ntype = "KeepInside"\nregion = {region}\n')
    code, _, messages = qpik_command(f"retime ur5 --joints joints.csv --out move.csv {options}")
    assert (code, Path("move.csv").exists()) == (1, False)
    assert words in messages


def test_a_row_that_ik_missed_is_refused_unless_it_is_a_fit(qpik_command):
    lines = Path("joints.csv").read_text().splitlines()
    lines[5] = lines[5].replace("solved", "not_found")
    Path("missed.csv").write_text("\n".join(lines))
    code, _, messages = qpik_command("retime ur5 --joints missed.csv")
    assert code == 2
    assert "row 6 has the status not_found" in messages
    Path("fit.csv").write_text("\n".join(lines).replace("rotation_error", "cost"))
    assert qpik_command("retime ur5 --joints fit.csv")[0] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--out joints.csv", "is an input"),
        ("--dt 0", "--dt must be"),
        ("--acceleration 1 2", "one for each of the 6 joints"),
        ("--payload 3", "without --torque"),
        ("--plot move.gif", "--plot needs"),
    ],
)
def test_bad_options_are_explained(qpik_command, options, words):
    code, out, messages = qpik_command(f"retime ur5 --joints joints.csv {options}")
    assert (code, out) == (2, "")
    assert words in messages
