import contextlib
from pathlib import Path

import numpy as np
import pytest

import qpik
from qpik.scenario.programs import read_job
from qpik.view.program_replay import ProgramReplay
from qpik.view.viewer import Viewer
from tests.planning.programs.support import between_ramps, speeds_of, tool_poses
from tests.planning.support import distance_from_lines

TRACK = Path(__file__).parents[2] / "examples" / "track.toml"
SEAM = "x (mm);y (mm);z (mm);roll (deg);pitch (deg);yaw (deg)\n" + "".join(
    f"{x};{y};200,0;180;0;0\n" for x, y in [(400, -100), (500, -100), (500, 100)]
)
CORNERS = np.array([[0.4, -0.1, 0.2], [0.5, -0.1, 0.2], [0.5, 0.1, 0.2]])
CELL = """version = 1
robot = "ur5e"
limits = { acceleration = 10 }
tasks = [{ type = "PoseTask" }, { type = "PoseTask", frame = "b_tool" }]
[[attached]]
robot = "ur5e"
tool = { position = [0, 0, 0.1] }
parent = "base_link"
prefix = "b_"
pose = { position = [0, 2, 0] }
[[legs]]
type = "move_to"
target = { joints = [0, -1.5, 1.5, -1.5, -1.5, 0, 0, -1.5, 1.5, -1.5, -1.5, 0] }
[[legs]]
type = "line_to"
target = [{}, { position = [0.4, 2.1, 0.3] }]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("seam.csv").write_text(SEAM)


def with_leg(leg):
    Path("job.toml").write_text(f'robot = "ur5e"\nstart = [0, -1.5, 1.5, -1.5, -1.5, 0]\n[[legs]]\n{leg}\n')
    return "job.toml"


def test_a_config_gives_the_table_the_plot_and_the_slowdowns(qpik_command):
    code, _, messages = qpik_command(f"plan {TRACK} --dt 0.004 --out move.csv --plot move.svg")
    job = read_job(TRACK)
    written, planned = qpik.JointTrajectory.load("move.csv", job.planner.robot), job.plan()
    assert code == 0
    assert written.at(2.0)[0] == pytest.approx(planned.at(2.0)[0])
    assert job.planner.robot.fk(written.at(99)[0])[:3, 3] == pytest.approx([0.35, -0.08, 0.1], abs=1e-6)
    assert str(planned.slowdowns[0]) in messages
    assert f"The legs end at {planned.leg_ends[0]:.3f}, {planned.leg_ends[1]:.3f}, " in messages
    assert "Nothing limits" not in messages
    assert "tool speed" in Path("move.svg").read_text()


def test_a_table_is_followed_by_lines_at_a_speed(qpik_command):
    assert (
        qpik_command("plan ur5e --targets seam.csv --speed 0.1 --blend 0.02 --acceleration 10 --out a.csv")[0]
        == 0
    )
    robot = qpik.load("ur5e")
    trajectory = qpik.JointTrajectory.load("a.csv", robot)
    poses = tool_poses(robot, trajectory)[1]
    poses = poses[np.linalg.norm(poses[:, :3, 3] - CORNERS[0], axis=1).argmin() :]
    assert distance_from_lines(poses[:, :3, 3], CORNERS) == pytest.approx(0.02 * (1 - 0.5**0.5), abs=1e-4)
    assert between_ramps(speeds_of(poses), 0.1) == pytest.approx(0.1, rel=0.01)


def test_a_config_builds_a_cell_and_reads_a_table_beside_it(tmp_path, monkeypatch):
    Path("cell.toml").write_text(CELL)
    job = read_job(Path("cell.toml"))
    assert job.planner.robot.fk(job.plan().at(99)[0], "b_tool")[:3, 3] == pytest.approx([0.4, 2.1, 0.3])
    with_leg('type = "through"\ntargets = "seam.csv"')
    monkeypatch.chdir("/")
    job = read_job(tmp_path / "job.toml")
    assert job.planner.robot.fk(job.plan().at(99)[0])[:3, 3] == pytest.approx(CORNERS[-1])


def test_an_attached_robot_with_no_limit_on_acceleration_is_named(qpik_command):
    Path("cell.toml").write_text(CELL)
    code, _, messages = qpik_command("plan cell.toml --dt 0.1")
    assert code == 0
    assert "Nothing limits the acceleration of 'b_shoulder_pan_joint', " in messages


@pytest.mark.parametrize("command", ["plan --out move.csv", "view --port 0"])
def test_a_program_that_cannot_be_done_writes_nothing(qpik_command, command):
    code, output, messages = qpik_command(
        f"{command} " + with_leg('type = "line_to"\ntarget.position = [2, 0, 0]')
    )
    assert (code, output, Path("move.csv").exists()) == (1, "", False)
    assert "out_of_reach: On leg 0 (line_to)" in messages


@pytest.mark.parametrize(
    ("leg", "options", "message"),
    [
        ('type = "line"', "", "line_to"),
        ('type = "line_to"', "", "legs[0]: The key 'target' is missing"),
        ('type = "line_to"\ntarget = [1, 2, 3]', "", "legs[0].target: Give a table"),
        ('type = "line_to"\ntarget.rpy = [1, 2, 3]', "", "'position' is missing"),
        ('type = "line_to"\ntarget.position = [1, 2, 3]\nspeed = "fast"', "", "legs[0]: speed must be"),
        ('type = "move_to"\ntarget.joints = [1, 2]', "", "joints must be 6 numbers"),
        ('type = "wait"\nduration = 1\nspeed = 1', "", "key 'speed'"),
        ('type = "through"\ntargets = "lost.csv"', "", "lost.csv"),
        ('type = "through"\ntargets = { file = "seam.csv", length_unit = 3 }', "", "unit must be a str"),
        ('type = "through"\ntargets = "seam.csv"', "--out seam.csv", "is an input"),
        ('type = "wait"\nduration = 1', "--speed 1", "--speed plays no part"),
        ('type = "wait"\nduration = 1', "--out move.xlsx", "move.csv"),
    ],
)
def test_a_fault_in_a_config_is_named(qpik_command, leg, options, message):
    code, output, messages = qpik_command(f"plan {with_leg(leg)} {options}")
    assert (code, output, Path("seam.csv").read_text()) == (2, "", SEAM)
    assert message in messages


def test_a_column_of_speeds_is_not_passed_over_in_silence(qpik_command):
    Path("fast.csv").write_text("x,y,z,speed\n0.4,0,0.2,1\n0.5,0,0.2,2\n")
    with pytest.raises(qpik.QpikWarning, match="not 'speed'"):
        qpik_command("plan ur5e --targets fast.csv")


def test_the_viewer_draws_the_tools_path_and_names_the_slowdown():
    job = read_job(TRACK)
    trajectory = job.plan()
    session = ProgramReplay(job.planner, trajectory)
    with contextlib.closing(Viewer(session, port=0)) as viewer:
        [trace] = viewer.scene.traces
        assert trace.points[-1, 1] == pytest.approx([0.35, -0.08, 0.1], abs=1e-4)
        assert len(np.unique(trace.colors.reshape(-1, 3), axis=0)) == 2
    session.seek(trajectory.leg_ends[3] + 0.1)
    assert session.readings() == {"Status": "replaying", "Leg": "4", "Tool speed": "0.250 m/s"}
    session.seek(trajectory.slowdowns[0].start + 0.01)
    assert trajectory.slowdowns[0].joint in session.readings()["Slowed by"]
