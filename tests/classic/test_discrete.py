import numpy as np
import pytest

import qpik
from qpik.bench.experiments.discrete_tracking import MODELS
from qpik.bench.runner import run_experiment
from qpik.classic.discrete import DiscreteIK
from qpik.classic.stability import is_stable, mapping_matrix, spectral_radius

H = 0.05
GAINS = {"VF": {"gain": 5}, "VD": {}, "AF": {"gain": 50, "velocity_gain": 8}, "AD": {}}
RESTS = {"A": [1], "B": [0, 0], "C": [0.4, 1.4], "D": [1, 1], "E": [0, 0, 0], "F": [-0.2, 0.8, 2.3]}


@pytest.mark.parametrize(
    ("method", "gains", "radius", "stable"),
    [
        ("VF", {"gain": 5}, 0.784, True),
        ("VF", {"gain": 19}, 0.934, True),
        ("VF", {"gain": 20}, 1, False),
        ("VF", {"gain": 0}, 1, False),
        ("AF", {"gain": 50, "velocity_gain": 8}, 0.813, True),
        ("AF", {"gain": 250, "velocity_gain": 8}, 0.766, True),
        ("VD", {}, 0, True),
        ("AD", {}, 1, False),
    ],
)
def test_the_reference_radii(method, gains, radius, stable):
    assert spectral_radius(method, H, **gains) == pytest.approx(radius, abs=5e-4)
    assert is_stable(method, H, **gains) is stable


def test_the_closed_form_border_is_that_of_the_eigenvalues(rng):
    verdicts = []
    for dt in 10 ** rng.uniform(-3, 0, 1000):
        second = {"gain": rng.uniform(0, 4) / dt**2, "velocity_gain": rng.uniform(0, 1.3) / dt}
        for method, gains in (("VF", {"gain": rng.uniform(0, 2) / dt}), ("AF", second)):
            verdicts.append(is_stable(method, dt, **gains))
            assert verdicts[-1] == (spectral_radius(method, dt, **gains) < 1)
    assert 0.3 < np.mean(verdicts) < 0.7


def test_the_redundant_matrices_are_the_printed_ones():
    def matrix(method):
        return mapping_matrix(method, H, **GAINS[method], jacobian=[[0, 1]])

    first_order = [[1, 0, -H / 2, 0], [0, 1 - 7.5 * H, 0, -H / 2], [0, 0, 0, 0], [0, -5, 0, 0]]
    np.testing.assert_allclose(matrix("VF"), first_order)
    np.testing.assert_allclose(matrix("VD"), [[1, 0], [0, 0]])
    np.testing.assert_allclose(matrix("AD"), [[1, 0, H, 0], [0, 0, 0, 0], [0, 0, 1, 0], [0, -2 / H, 0, -1]])
    np.testing.assert_allclose(matrix("AF")[::2, ::2], [[1, H, -(H**2) / 4], [0, 1, -H / 2], [0, 0, 0]])


@pytest.mark.parametrize("method", GAINS)
def test_a_linear_model_moves_as_its_mapping_matrix_says(method, rng):
    jacobian, start = rng.normal(size=(2, 4)), rng.normal(size=4)
    motion = DiscreteIK(lambda q: jacobian @ q, H, method=method, **GAINS[method]).track(
        start, lambda _: ([0, 0],), 1
    )
    matrix = mapping_matrix(method, H, **GAINS[method], jacobian=jacobian)
    predicted = [np.linalg.matrix_power(matrix, tick)[:4, :4] @ start for tick in range(21)]
    np.testing.assert_allclose(motion.q, predicted, atol=1e-4)


@pytest.mark.parametrize("model", [*MODELS, "panda"])
@pytest.mark.parametrize(
    ("method", "gains", "stable"),
    [
        ("VF", {"gain": 19}, True),
        ("VF", {"gain": 21}, False),
        ("AF", {"gain": 580, "velocity_gain": 8}, True),
        ("AF", {"gain": 700, "velocity_gain": 8}, False),
        ("AF", {"gain": 250, "velocity_gain": 19}, True),
        ("AF", {"gain": 250, "velocity_gain": 21}, False),
    ],
)
def test_simulation_agrees_on_both_sides_of_the_border(model, method, gains, stable, panda):
    subject, rest = (panda, panda.home) if model == "panda" else (MODELS[model][1], np.array(RESTS[model]))
    target = panda.fk(rest) if model == "panda" else subject(rest)
    motion = DiscreteIK(subject, H, method=method, **gains).track(rest + 1e-6, lambda _: (target,), 100 * H)
    growth = motion.position_error[-10:].max() / motion.position_error[:10].max()
    assert is_stable(method, H, **gains) is stable
    assert growth < 0.2 if stable else growth > 5


@pytest.mark.parametrize("method", GAINS)
def test_the_error_on_a_moving_path_shrinks_with_the_step(method, ur5):
    """A wrong feed-forward or J̇ term would leave an error that no step removes."""
    swing = np.array([0.3, 0.2, -0.3, 0.2, 0.3, 0.1])

    def path(t):
        q, qd, qdd = ur5.home + swing * t**3, swing * 3 * t**2, swing * 6 * t
        return ur5.fk(q), ur5.jacobian(q) @ qd, ur5.jacobian(q) @ qdd + ur5.jacobian_dot(q, qd) @ qd

    coarse, fine = (
        DiscreteIK(ur5, dt, method=method, **GAINS[method]).track(ur5.home, path, 1).position_error.max()
        for dt in (0.02, 0.01)
    )
    assert fine < min(1e-3, 0.3 * coarse)


def test_differences_stand_in_for_a_function_s_derivatives(ur5):
    def path(t):
        return (ur5.fk(ur5.home)[:3, 3] + 0.1 * np.sin(3 * t),)

    options = {"method": "AF", **GAINS["AF"]}
    exact = DiscreteIK(ur5, H, axes="translation", **options).track(
        ur5.home, lambda t: (qpik.pose(path(t)[0]),), 1
    )
    for jacobian in (None, lambda q: ur5.jacobian(q)[:3]):
        own = DiscreteIK(lambda q: ur5.fk(q)[:3, 3], H, jacobian=jacobian, **options).track(ur5.home, path, 1)
        np.testing.assert_allclose(own.q, exact.q, atol=1e-6)


@pytest.mark.parametrize("function", [lambda q: q, lambda q: q if q[0] > 0 else np.nan])
def test_a_run_that_diverges_ends_finite_and_says_so(function):
    motion = DiscreteIK(function, H, method="VF", gain=200).track(1, lambda _: (0,), 5)
    assert motion.status == "solver_failed"
    assert np.isfinite(motion.q).all()


@pytest.mark.parametrize(
    ("options", "path", "message"),
    [
        ({"method": "vf"}, None, "Did you mean 'VF'"),
        ({"method": "AF", "gain": 1}, None, "needs a velocity_gain"),
        ({"method": "VD", "gain": 1}, None, "has no gain"),
        ({"method": "VD", "frame": "tip"}, None, "are for a robot"),
        ({"method": "VD"}, lambda _: [1, 2], "must return a tuple"),
        ({"method": "VD"}, lambda _: (1, 2), r"position must have shape \(2,\)"),
        ({"method": "VD", "jacobian": lambda _: [1, 0]}, lambda _: ([1, 2],), r"shape \(2, 2\)"),
    ],
)
def test_bad_input_is_named(options, path, message):
    with pytest.raises(qpik.InputError, match=message):
        DiscreteIK(lambda q: q, H, **options).track([0, 0], path, 1)


@pytest.mark.parametrize("name", [*(f"model_{each}" for each in "abcdef"), "robot"])
def test_the_standard_configs_show_the_paper_s_findings(name):
    rows = run_experiment(f"discrete_{name}").report.rows
    for row in rows:
        if row["stable"] and (name, row["method"]) != ("model_f", "AF"):  # For that one, see the next test.
            assert row["late_error"] < row["first_error"] / 5
        if name in ("model_b", "model_e") and row["method"] in ("VD", "AD"):
            assert row["late_error"] < 1e-6
    assert sum(row["stable"] for row in rows) == 5


def test_af_does_not_damp_the_null_space_of_a_redundant_arm():
    run = run_experiment("discrete_model_f").report.data["4. AF (250, 8)"]
    drift = [
        abs(np.linalg.svd([-np.sin(q), np.cos(q)])[2][2] @ change) / H
        for q, change in zip(run["q"], np.diff(run["q"], axis=0), strict=False)
    ]
    assert run["error"][40:90].max() < 1e-3
    assert drift[10] < 0.1 < 1 < drift[85]


def test_the_charts_simulation_measures_the_radius(tmp_path):
    points = '[{method = "VF", gain = 19}, {method = "AF", gain = 250, velocity_gain = 8}]'
    text = f'experiment = "stability_charts"\ndt = 0.05\ngrid = 3\npoints = {points}'
    (tmp_path / "chart.toml").write_text(text)
    report = run_experiment(tmp_path / "chart.toml").report
    assert [row["simulated_radius"] for row in report.rows] == pytest.approx([0.934, 0.766], abs=0.01)
    assert "18 of the charts' 18" in report.notes[0]
