import csv
import json
import sys

import pytest

from qpik.bench import experiments
from qpik.cli.main import main
from tests.support import chain

KIND = """
import numpy as np
from qpik.bench.experiment import Report

KEYS = ("robot", "problems")

def run(setup):
    robot, draws = setup.robot(), setup.rng().random(setup.problems(4))
    count = sum(1 for _ in setup.progress(draws))
    row = {"method": "=$x^$", "dof": robot.dof, "count": np.int64(count), "mean": draws.mean(), "gap": np.nan}
    return Report(
        [row],
        data={"../draws": {"draw": draws, "q": np.zeros((count, 2))}},
        plots={"draws": lambda figure: figure.subplots().set_title(row["method"])},
    )
"""


@pytest.fixture(autouse=True)
def toy(tmp_path, monkeypatch):
    """A kind of experiment that is one new module, and a config for it."""
    (tmp_path / "toy.py").write_text(KIND)
    (tmp_path / "mine.toml").write_text('experiment = "toy"\nrobot = "ur5"\nseed = 3\n')
    monkeypatch.setattr(experiments, "__path__", [*experiments.__path__, str(tmp_path)])
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop(f"{experiments.__name__}.toy", None)


def result(capsys, *options):
    assert main(["bench", "mine.toml", "--json", "-", *options]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_record_is_enough_to_repeat_a_run(capsys):
    first = result(capsys)
    assert (first["version"], first["seed"], first["config"]["robot"]) == (1, 3, "ur5")
    assert {"qpik", "python", "numba", "numpy"} <= set(first["versions"])
    assert first["machine"]["cores"] >= 1
    assert first["rows"][0]["gap"] is None
    assert first["rows"] == result(capsys)["rows"] != result(capsys, "--seed", "4")["rows"]


def test_options_replace_the_config_s_values(capsys, tmp_path):
    (tmp_path / "arm.urdf").write_text(chain({}, {}, {}))
    row = result(capsys, "--problems", "9", "--robot", "arm.urdf", "--tip", "l2")["rows"][0]
    assert (row["count"], row["dof"]) == (9, 2)


def test_out_gets_the_data_and_the_plots(capsys, tmp_path):
    assert main(["bench", "mine.toml", "--out", "a/b", "--json", "a/b/copy.json"]) == 0
    assert "mean" in capsys.readouterr().out
    files = {path.name: path for path in (tmp_path / "a/b").iterdir()}
    assert set(files) == {"copy.json", "mine.json", "mine.csv", "mine_draws.csv", "mine_draws.png"}
    assert files["mine_draws.csv"].read_text().splitlines()[0] == "draw,q_1,q_2"
    assert next(csv.DictReader(files["mine.csv"].read_text().splitlines()))["method"] == "'=$x^$"
    assert files["mine_draws.png"].read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("default::qpik.QpikWarning")
def test_without_matplotlib_the_data_is_still_written(capsys, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["bench", "mine.toml", "--out", "out"]) == 0
    assert "[plot]" in capsys.readouterr().err
    assert (tmp_path / "out/mine.json").exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("problem = 3", [], "mine.toml: Unknown key 'problem'. Did you mean 'problems'"),
        ("problems = 1.5", [], "mine.toml: problems must be a whole number, 1 or more"),
        ("problems = 1000000000000", [], "mine.toml: problems must be at most"),
        ("title = 3", [], "mine.toml: title must be"),
        ("", ["--problems", "0"], "--problems must be"),
        ("", ["--robot", "pando"], "Did you mean 'panda'"),
        ("", ["--json", "absent/out.json"], "absent is not a folder"),
        ("", ["--json", "mine.toml"], "would overwrite the config"),
        ("", ["--out", "toy.py/out"], "toy.py is not a folder"),
    ],
)
def test_bad_input_is_named(text, options, message, capsys, tmp_path):
    (tmp_path / "mine.toml").write_text(f'experiment = "toy"\nrobot = "ur5"\n{text}')
    assert main(["bench", "mine.toml", *options]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "message"), [("panda_reach", "qpik servo"), ("none", "Unknown experiment"), ("a.toml", "read")]
)
def test_what_is_not_an_experiment_is_explained(name, message, capsys):
    assert main(["bench", name]) == 2
    assert message in capsys.readouterr().err
