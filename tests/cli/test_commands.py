import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


def test_demo(qpik_command):
    code, out, _ = qpik_command("demo")
    assert code == 0
    assert "arrived after" in out
    assert "solved 10,000 of 10,000" in out


def test_info_lists_joints_and_frames(qpik_command):
    code, out, _ = qpik_command("info panda --tip panda_link4")
    assert code == 0
    assert "4 joints" in out
    assert "-3.0718" in out
    assert "panda_link8" in out


def test_info_as_json_has_null_for_no_limit(qpik_command):
    robot = json.loads(qpik_command("info gen3 --json")[1])
    assert (robot["version"], len(robot["joint_names"]), robot["upper"][0]) == (1, 7, None)


def test_xacro_arguments_and_packages(qpik_command, tmp_path):
    head = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro">'
    (tmp_path / "part.xacro").write_text(f'{head}<link name="$(arg side)_hand"/></robot>')
    (tmp_path / "arm.xacro").write_text(f'{head}<xacro:include filename="$(find kit)/part.xacro"/></robot>')
    code, out, _ = qpik_command(f"info {tmp_path}/arm.xacro --xacro-arg side:=left --package kit={tmp_path}")
    assert (code, out.split()[-1]) == (0, "left_hand")


def test_fk_undoes_ik(qpik_command):
    code, out, _ = qpik_command("ik ur5 --position 0.3 -1e-1 0.4 --rpy 0.1 0.2 -0.3")
    assert (code, out.split(":")[0]) == (0, "solved")
    q = " ".join(line.split()[1] for line in out.splitlines()[1:])
    pose = [
        float(word) for line in qpik_command(f"fk ur5 --q {q}")[1].splitlines() for word in line.split()[2:]
    ]
    assert pose == pytest.approx([0.3, -0.1, 0.4, 0.1, 0.2, -0.3], abs=2e-6)


def test_an_unsolved_target_exits_with_1(qpik_command):
    code, out, _ = qpik_command("ik ur5 --position 9 0 0 --wxyz 1 0 0 0")
    assert (code, out.split(":")[0]) == (1, "out_of_reach")


def test_servo_runs_a_config(qpik_command, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2])
    code, out, _ = qpik_command("servo configs/panda_reach.toml")
    assert code == 0
    assert "arrived after" in out


@pytest.mark.parametrize("line", ["info pnda", "fk ur5 --q 1 2", "fk ur5 --frame nose", "servo missing.toml"])
def test_bad_input_exits_with_2_and_one_line(line, qpik_command):
    code, out, err = qpik_command(line)
    assert (code, out) == (2, "")
    assert err.startswith("qpik: error: ")
    assert err.count("\n") == 1


def test_compile_needs_a_process(qpik_command):
    code, _, err = qpik_command("compile --jobs 0")
    assert (code, "--jobs must be at least 1" in err) == (2, True)


def test_only_the_first_run_says_that_it_is_compiling(tmp_path):
    command, environment = (
        [sys.executable, "-m", "qpik", "fk", "ur5"],
        os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    runs = [
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True) for _ in range(2)
    ]
    assert [run.stderr.count("Compiling") for run in runs] == [1, 0]
