import pytest

import qpik
from qpik.bench.runner import run_experiment


def by_method(name, **options):
    return {row["method"]: row for row in run_experiment(name, **options).report.rows}


@pytest.mark.parametrize(("name", "count"), [("ik_ur5", 6), ("ik_panda", 15), ("ik_valkyrie", 10)])
def test_median_iterations_are_near_the_papers(name, count):
    rows = by_method(name, problems=1000)
    assert rows.pop("qpik")["infeasible"] <= 1
    assert len(rows) == count
    for label, row in rows.items():
        assert row["median_iterations"] == pytest.approx(row["paper_median_iterations"], rel=0.3), label
        assert (row["limit_violations"] > 0) == ("+" not in label and "QP" not in label and name != "ik_ur5")


def test_another_robot_has_no_figures_from_the_paper():
    rows = by_method("ik_panda", problems=20, robot="gen3")
    assert {row["paper_median_iterations"] for row in rows.values()} == {None}
    assert rows["qpik"]["infeasible"] == 0


def test_only_the_obstacle_term_keeps_the_arm_clear():
    alone, posture, both = by_method("das_obstacle_field").values()
    assert alone["targets_met"] == posture["targets_met"] == both["targets_met"] == 194
    assert max(alone["least_clearance"], posture["least_clearance"]) < 0.01 < 0.05 < both["least_clearance"]
    assert max(posture["final_bend"], both["final_bend"]) < alone["final_bend"] / 2


def test_the_hybrid_has_newtons_speed_and_the_transposes_calm():
    rows = run_experiment("das_convergence", problems=200).report.rows
    (transpose, newton, hybrid), (_, singular_newton, singular_hybrid) = rows[:3], rows[3:]
    assert hybrid["median_iterations"] <= newton["median_iterations"] < transpose["median_iterations"] / 2
    assert singular_hybrid["median_largest_move"] < singular_newton["median_largest_move"] / 3


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('method = "lm"\ndamp = 1', r"methods\[0\]: Unknown key 'damp'"),
        ('method = "nr"\nlimits = 3', r"methods\[0\]: Unknown limits 3"),
        ('method = "qp"\nsteps = 3', r"methods\[0\]: Unknown key 'steps'"),
        ('label = "x"', "'method' is missing"),
    ],
)
def test_a_bad_method_is_named(entry, message, tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(f'experiment = "ik_methods"\nrobot = "ur5"\n[[methods]]\n{entry}')
    with pytest.raises(qpik.InputError, match=f"mine.toml.*{message}"):
        run_experiment(path)
