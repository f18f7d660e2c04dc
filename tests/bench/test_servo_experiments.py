import pytest

import qpik
from qpik.bench.output import write_data, write_plots
from qpik.bench.runner import run_experiment
from qpik.scenario.catalog import find_config


def rows_of(source, **options):
    rows = run_experiment(source, **options).report.rows
    return {next(iter(row.values())): row for row in rows}


def test_only_the_qp_keeps_the_limits():
    rows = rows_of("servo_moves", problems=12)
    for label in ("QP (paper)", "qpik default"):
        assert rows[label]["broke_position_limit"] == rows[label]["broke_velocity_limit"] == 0
        assert rows[label]["arrived_within_limits"] == rows[label]["arrived"] > 0
    plain = rows["Resolved rate"]
    assert plain["broke_position_limit"] > 0 < plain["broke_velocity_limit"]
    assert plain["arrived_within_limits"] < plain["arrived"]


def test_parks_law_ends_with_more_manipulability():
    rows = rows_of("servo_moves", problems=12, seed=1)
    # Where a move is flung through a singularity and never arrives, rounding decides how it ends.
    assert rows["Park"]["arrived"] == rows["Resolved rate"]["arrived"] == 12
    assert rows["Park"]["final_manipulability"] > 1.1 * rows["Resolved rate"]["final_manipulability"]


def test_moves_are_seeded_and_run_on_another_robot():
    first, again, other = (rows_of("servo_moves", problems=1, robot="ur5", seed=seed) for seed in (1, 1, 2))
    assert first == again != other
    assert first != rows_of("servo_moves", problems=1, seed=1)


def test_figure_3():
    plain, park = rows_of("servo_figure3").values()
    assert plain["arrived"]
    assert park["arrived"]
    assert plain["final_manipulability"] < plain["first_manipulability"] < park["final_manipulability"]


def test_quadratic_rate_is_calm_at_the_singularity():
    rows = rows_of("servo_singularity")
    assert rows["Quadratic rate"]["arrived"]
    assert rows["Quadratic rate"]["peak_joint_speed"] < rows["Resolved rate"]["peak_joint_speed"] / 100


def test_backends_agree():
    rows = rows_of("servo_backends", problems=1)
    assert rows.pop("quadprog")["max_difference"] is None
    for name in ("native", "osqp"):
        assert rows[name]["failed"] == 0
        assert 0 < rows[name]["max_difference"] < 1e-6


@pytest.mark.parametrize("name", ["servo_moves", "servo_figure3", "servo_backends"])
def test_data_and_plots_are_written(name, tmp_path):
    outcome = run_experiment(name, problems=None if name == "servo_figure3" else 1)
    assert len(write_data(outcome, tmp_path)) == 2 + len(outcome.report.rows)
    assert write_plots(outcome, tmp_path)[0].read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("servo_moves", "share = 0.8", "share = 2", "share must be above 0 and at most 1"),
        ("servo_moves", "dt = 0.02", "dt = 1e-9", "timeout / dt"),
        ("servo_moves", '"Park", gain', '"Parc", gain', r"methods\[1\].law.*'Park'"),
        ("servo_moves", "limit_gain = 2", "limit_gain = -2", r"methods\[2\].law: limit_gain"),
        ("servo_moves", "limit_gain", "limits_gain", r"methods\[2\].law.*'limit_gain'"),
        ("servo_moves", 'label = "Baur"', 'label = "Park"', "Two methods"),
        ("servo_moves", "[methods.servo]", "[methods.servo]\ndt = 1", r"methods\[3\].servo.*'dt'"),
        ("servo_singularity", "start = [0, ", "start = [", "start must have shape"),
        ("servo_backends", 'reference = "quadprog"', 'reference = "none"', "one of backends"),
    ],
)
def test_a_bad_config_names_the_file_and_the_key(name, old, new, message, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(find_config(name, experiments=True).read_text().replace(old, new))
    with pytest.raises(qpik.InputError, match=f"mine.toml.*{message}"):
        run_experiment(path)
