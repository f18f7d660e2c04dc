"""`qpik ik --tasks` and `--fit`."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import qpik
from tests.bodies import COSTS, EXAMPLE, body_tasks, humanoid, perform

CONFIG = "".join(
    f'[[tasks]]\ntype = "PoseTask"\nframe = "{body}"\nposition_cost = {m}\norientation_cost = {rad}\n'
    for body, (m, rad) in COSTS.items()
)
COMMAND = "ik body.xml --tasks tasks.toml --targets clip.csv --quiet"
pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit")


@pytest.fixture
def clip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "body.xml").write_text(EXAMPLE["humanoid"]())
    (tmp_path / "tasks.toml").write_text(CONFIG)
    return perform(humanoid(1.1), frames=12)


def write(clip, title="{}.{}", unit="", scale=1.0):
    """Poses in reverse order, with a column of times, and with no orientation where none is needed."""
    columns = {"time": np.arange(len(clip))}
    for body, poses in reversed(list(zip(COSTS, clip.swapaxes(0, 1), strict=True))):
        columns |= {title.format(body, axis) + unit: scale * poses[:, n, 3] for n, axis in enumerate("xyz")}
        if COSTS[body][1]:
            xyzw = Rotation.from_matrix(poses[:, :3, :3]).as_quat().T
            columns |= {title.format(body, f"q{axis}"): part for axis, part in zip("xyzw", xyzw, strict=True)}
    np.savetxt(
        "clip.csv", np.transpose(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )


def numbers(text, count):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, usecols=range(count))


@pytest.mark.parametrize("style", [{}, {"title": "{}_{}", "unit": " [mm]", "scale": 1e3}, {"title": "{} {}"}])
def test_a_clip_is_fitted_as_in_python_however_it_is_split(style, clip, qpik_command, monkeypatch):
    monkeypatch.setattr("qpik.cli.ik.BLOCK_ROWS", 5)
    write(clip, **style)
    code, out, _ = qpik_command(f"{COMMAND} --fit --path --qpos")
    robot = humanoid()
    path = qpik.IK(robot, tasks=body_tasks()).fit_path(clip)
    assert (code, out[:12]) == (0, "qpos0,qpos1,")
    assert_allclose(numbers(out, robot.dof), robot.to_qpos(path.q), atol=1e-6)
    assert float(out.split(",")[-1]) == pytest.approx(path.cost[-1])


@pytest.mark.parametrize("options", ["", "--path", "--fit"])
def test_targets_that_can_be_met_are(options, clip, qpik_command):
    robot = humanoid()
    write(clip := perform(robot, frames=4))
    code, out, _ = qpik_command(f"{COMMAND} {options}")
    assert code == 0
    assert_allclose(robot.fk(numbers(out, robot.dof), "left_leg_end"), clip[:, 3], atol=1e-5)


def test_targets_that_cannot_be_met_point_to_fitting(clip, qpik_command):
    write(clip[:1])
    code, _, error = qpik_command(COMMAND.replace("--quiet", "--max-searches 1"))
    assert code == 1
    assert "add --fit" in error


def test_one_target_is_fitted(qpik_command):
    code, out, _ = qpik_command("ik ur5 --position 3 0 0.5 --fit")
    assert (code, out[:15]) == (0, "solved: 2.1e+00")


@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        (
            CONFIG.replace("orientation_cost = 0", "orientation_cost = 1"),
            "",
            "no orientation for 'left_leg_lower'",
        ),
        (CONFIG + 'name = "wrist"', "", "no column 'wrist.x'"),
        (CONFIG.replace("left_leg_end", "left_leg_nd"), "", "Unknown frame 'left_leg_nd'"),
        (CONFIG + "postion_cost = 1", "", "position_cost"),
        ('[[tasks]]\ntype = "ComTask"', "", "a name or a frame"),
        ("", "", "has no tasks"),
        (CONFIG, "--smoothing 1", "needs --fit and --path"),
        (CONFIG, "--out tasks.toml", "is an input"),
    ],
    ids=range(8),
)
def test_a_fault_is_named(config, options, message, clip, qpik_command, tmp_path):
    write(clip)
    (tmp_path / "tasks.toml").write_text(config)
    code, out, error = qpik_command(f"{COMMAND} {options}")
    assert (code, out) == (2, "")
    assert message in error
