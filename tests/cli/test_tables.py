import csv
import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import qpik
from qpik.cli import ik as ik_command
from tests.support import chain, pose_distance, random_q

HEADER = "x,y,z,qx,qy,qz,qw"


@pytest.fixture(autouse=True)
def _small_blocks_in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(ik_command, "BLOCK_ROWS", 7)


def write_poses(poses, ending=""):
    rows = np.column_stack([poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat(canonical=True)])
    np.savetxt("poses.csv", rows, delimiter=",", header=HEADER, footer=ending, comments="")
    return rows


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


def numbers(text, names):
    return np.array([[float(row[name]) for name in names] for row in rows_of(text)])


def test_each_row_is_the_librarys_answer_and_fk_undoes_it(ur5, rng, qpik_command):
    poses = ur5.fk(random_q(ur5, rng, 20))
    rows = write_poses(poses)
    code, out, err = qpik_command("ik ur5 --targets poses.csv")
    assert out.splitlines()[0].split(",") == [*ur5.joint_names, "status", "position_error", "rotation_error"]
    assert (code, err.splitlines()[-1]) == (0, "solved 20 of 20 targets")
    assert numbers(out, ur5.joint_names) == pytest.approx(qpik.IK(ur5).solve_batch(poses).q, abs=1e-6)

    assert qpik_command("ik ur5 --targets poses.csv --out q.csv --quiet --workers 1") == (0, "", "")
    assert Path("q.csv").read_text() == out
    assert numbers(qpik_command("fk ur5 --joints q.csv")[1], HEADER.split(",")) == pytest.approx(
        rows, abs=2e-6
    )
    angles = numbers(qpik_command("fk ur5 --joints q.csv --rpy")[1], ["roll", "pitch", "yaw"])
    assert Rotation.from_euler("xyz", angles).as_matrix() == pytest.approx(poses[:, :3, :3], abs=2e-6)


def test_positions_alone_and_an_unsolved_row(ur5, qpik_command):
    Path("points.csv").write_text("Points\nZ;Y;X\n400;-100,5;300\n\n0;0;9000\n")
    code, out, err = qpik_command("ik ur5 --targets points.csv --length-unit mm --json")
    near, far = json.loads(out)["rows"]
    assert (code, near["status"], far["status"]) == (1, "solved", "out_of_reach")
    assert ur5.fk([near[name] for name in ur5.joint_names])[:3, 3] == pytest.approx(
        [0.3, -0.1005, 0.4], abs=1e-6
    )
    assert "out_of_reach: 1, first at row 5" in err


@pytest.mark.parametrize("jump_at", [None, 6, 7, 8])
def test_a_path_is_the_librarys_wherever_the_blocks_end(jump_at, panda, qpik_command):
    q = panda.home + np.linspace(0, 0.5, 20)[:, None]
    if jump_at:
        q[jump_at, 0] += 2
    write_poses(panda.fk(q))
    code, out, _ = qpik_command("ik panda --targets poses.csv --path")
    path = qpik.IK(panda).solve_path(panda.fk(q), panda.home)
    assert [row["status"] for row in rows_of(out)] == path.status.tolist()
    assert numbers(out, panda.joint_names) == pytest.approx(path.q, abs=1e-5)
    assert code == (1 if jump_at else 0)


def test_a_table_with_no_rows_gives_a_header(qpik_command):
    Path("poses.csv").write_text(HEADER)
    code, out, _ = qpik_command("ik ur5 --targets poses.csv")
    assert (code, out.count("\n")) == (0, 1)
    assert json.loads(qpik_command("ik ur5 --targets poses.csv --json")[1]) == {"version": 1, "rows": []}


def test_a_late_bad_cell_leaves_the_old_output(ur5, rng, qpik_command):
    write_poses(ur5.fk(random_q(ur5, rng, 20)), "0,0,oops,0,0,0,1")
    Path("q.csv").write_text("old")
    code, _, err = qpik_command("ik ur5 --targets poses.csv --out q.csv")
    assert (code, Path("q.csv").read_text()) == (2, "old")
    assert "poses.csv, row 22, column 3 (z): 'oops' is not a number" in err
    assert sorted(path.name for path in Path().iterdir()) == ["poses.csv", "q.csv"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_rows_stream_and_an_interruption_leaves_the_old_output(stop):
    Path("poses.csv").write_text("old")
    start = "import signal, qpik.cli.main as m; signal.signal(2, signal.default_int_handler); exit(m.main())"
    command = [sys.executable, "-c", start, "fk", "ur5", "--joints", "-", "--out", "poses.csv", "--quiet"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdin.write(b"0,1,2,3,4,5\n" * 5000)
        process.stdin.flush()
        while not any(path.stat().st_size > 300_000 for path in Path().glob(".qpik-*")):
            assert process.poll() is None
            time.sleep(0.02)
        process.send_signal(stop)
        assert process.wait() == 130
        assert b"Traceback" not in process.stderr.read()
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("poses.csv", "old")]


def test_a_dask_scheduler_gives_the_same_table(ur5, rng, qpik_command):
    from distributed import LocalCluster

    write_poses(ur5.fk(random_q(ur5, rng, 100)))
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster:
        code, out, _ = qpik_command(f"ik ur5 --targets poses.csv --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    assert (code, out) == qpik_command("ik ur5 --targets poses.csv")[:2]


def test_names_stay_plain_text_and_come_back(qpik_command):
    text = chain({}, {"axis": (0, 1, 0)}, {"axis": (0, 1, 0)})
    Path("arm.urdf").write_text(
        text.replace("j1", "=1+1").replace("j2", "a;b,c").replace("j3", "x&#155;2J&#10;")
    )
    point = qpik.load("arm.urdf").fk([0.1, 0.2, 0.3])[:3, 3]
    np.savetxt("points.csv", [point])
    assert qpik_command("ik arm.urdf --targets points.csv --out q.csv")[0] == 0
    assert list(rows_of(Path("q.csv").read_text())[0])[:3] == ["'=1+1", "a;b,c", r"x\x9b2J\n"]
    assert numbers(qpik_command("fk arm.urdf --joints q.csv")[1], "xyz")[0] == pytest.approx(point, abs=1e-6)
    assert "\x9b" not in qpik_command("info arm.urdf")[1] + qpik_command("info arm.urdf --json")[1]


def test_one_target_in_other_units_as_json_or_as_a_row(ur5, qpik_command):
    line = "ik ur5 --position 300 -100 400 --rpy 180 0 45 --length-unit mm --angle-unit deg"
    answer = json.loads(qpik_command(f"{line} --json")[1])
    target = qpik.pose([0.3, -0.1, 0.4], rpy=[np.pi, 0, np.pi / 4])
    assert max(pose_distance(target, ur5.fk(answer["q"]))) <= 1e-6
    assert numbers(qpik_command(f"{line} --out -")[1], answer["joint_names"]).tolist() == [answer["q"]]
    degrees = " ".join(map(str, np.degrees(answer["q"])))
    pose = json.loads(qpik_command(f"fk ur5 --q {degrees} --angle-unit deg --json")[1])
    assert qpik.pose(pose["position"], xyzw=pose["xyzw"]) == pytest.approx(target, abs=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ik ur5 --targets gone.csv", "Cannot read gone.csv"),
        ("ik ur5 --targets .", "Cannot read ."),
        ("ik ur5 --targets bare.csv", "quaternion's order is unknown"),
        ("ik ur5 --targets bare.csv --columns x,y,z,qx,qy,qz,ww", "Unknown name in --columns 'ww'"),
        ("ik ur5 --targets poses.csv --out ./poses.csv", "is an input"),
        ("ik ur5 --targets poses.csv --out gone/q.csv", "Cannot write gone/q.csv"),
        ("ik ur5 --targets poses.csv --length-unit furlong", "Unknown length unit"),
        ("ik ur5 --targets poses.csv --rpy 0 0 0", "--rpy needs --position"),
        ("ik ur5 --targets poses.csv --path --workers 2", "--workers cannot help --path"),
        ("ik ur5 --targets poses.csv --max-move 0", "--max-move needs --path"),
        ("ik ur5 --targets poses.csv --workers 0", "--workers must be"),
        ("ik ur5 --targets poses.csv --q0 1 2", "the robot has 6 joints"),
        ("ik ur5 --targets poses.csv --scheduler nonsense://", "Cannot reach a Dask scheduler"),
        ("ik fork.urdf --targets poses.csv", "Choose one with --tip"),
        ("fk ur5 --joints poses.csv", "no column 'shoulder_pan_joint'"),
        ("servo panda_reach --plot motion.bmp", "ends in .png"),
    ],
)
def test_bad_input_gets_one_line_and_no_output(line, message, qpik_command):
    Path("poses.csv").write_text(f"{HEADER}\n0.3,0,0.3,0,0,0,1\n")
    Path("bare.csv").write_text("0.3,0,0.3,0,0,0,1\n")
    Path("fork.urdf").write_text(chain({}, {}).replace('<parent link="l1"', '<parent link="l0"'))
    code, out, err = qpik_command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
