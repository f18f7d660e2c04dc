import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from qpik.bench.experiments._paths import read_path
from qpik.bench.output import write_data, write_plots
from qpik.bench.runner import run_experiment
from qpik.formats.config import Table
from qpik.scenario.catalog import find_config
from tests.support import pose_error


@pytest.fixture(scope="module")
def planar():
    return {row["method"]: row for row in run_experiment("chou_planar").report.rows}


@pytest.mark.parametrize(
    ("label", "largest_error"),
    [
        ("Open-loop inverse", 1.85e-3),
        ("Closed-loop inverse", 8.48e-6),
        ("Pseudo-inverse", 4.30e-6),
        ("Transpose", 8.57e-3),
        ("Manipulability", 4.70e-6),
        ("Joint centring", 1.75e-4),
    ],
)
def test_chous_errors_to_three_digits(label, largest_error, planar):
    assert float(f"{planar[label]['max_position_error']:.2e}") == largest_error


def test_chous_use_of_redundancy(planar):
    assert round(planar["Pseudo-inverse"]["mean_bend"], 3) == 0.938
    assert round(planar["Manipulability"]["mean_bend"], 3) == 0.962
    centred = planar["Joint centring"]
    ranges = [round(centred[key], 2) for key in ("min_q2", "max_q2", "min_q3", "max_q3")]
    assert ranges == [-1.57, 0.30, -3.08, -1.57]
    assert centred["beyond_limits"] == 0 < planar["Pseudo-inverse"]["beyond_limits"]


def test_the_objective_keeps_the_arm_off_the_obstacle(tmp_path):
    outcome = run_experiment("chou_obstacle")
    plain, avoiding = outcome.report.rows
    assert plain["least_clearance"] < 0 < avoiding["least_clearance"]
    assert avoiding["max_position_error"] < 1e-6
    assert len(write_data(outcome, tmp_path) + write_plots(outcome, tmp_path)) == 7


def test_the_scara_turns_once_along_the_line():
    report = run_experiment("chou_scara").report
    inverse, transpose = report.rows[:2]
    assert 1000 * inverse["max_position_error"] < transpose["max_position_error"] < 0.05
    for label in ("Inverse", "Second order", "qpik Servo"):
        shoulder, elbow, slide, wrist = report.data[label]["q"][[0, -1]].T
        point = (np.exp(1j * shoulder) + np.exp(1j * (shoulder + elbow))) / 2
        ends = [point.real, point.imag, 1 - slide, shoulder + elbow + wrist]
        assert_allclose(ends, [[0.7, 0], [0, 0.8], [0, 0.5], [0, 2 * np.pi]], atol=1e-4)


@pytest.mark.parametrize(
    "values",
    [
        {"type": "line", "end": [1, 2, 3], "turn": [0.5, -1, 2]},
        {"type": "circle", "center": [1, 2, 3], "spin": [1, 0.5, -1], "sway": [0.3, 1, 0], "sway_rate": 2},
    ],
)
def test_a_path_gives_its_own_derivatives(values, tmp_path):
    start = qpik.pose([0.1, 0.2, 0.3], rpy=[1, 2, 3])
    path = read_path(Table(values, tmp_path), start, 2.0)
    before, now, after = map(path, (0.7 - 1e-6, 0.7, 0.7 + 1e-6))
    assert_allclose(path(0)[0], start)
    assert_allclose(now[1], pose_error(after[0], before[0]) / 2e-6, atol=1e-7)
    assert_allclose(now[2], (after[1] - before[1]) / 2e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"line"', '"spiral"', "path.*'circle'"),
        ("radius = 0.1", "radius = -1", "obstacle: radius"),
        ("Rz(q1)", "Rw(q1)", "arm: Cannot read"),
        ("[[0.3, 0, 0]]", "[[0.3, 0]]", r"objectives\[0\]: AvoidPoints points"),
        ("duration = 2", 'duration = 2\nbend = ["q9"]', "joint in bend"),
    ],
)
def test_mistakes_are_named(old, new, message, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(find_config("chou_obstacle", experiments=True).read_text().replace(old, new))
    with pytest.raises(qpik.InputError, match=f"mine.toml.*{message}"):
        run_experiment(path)
