"""Every shipped experiment: its listing, and what becomes of a mistake in any of its keys."""

import os
import tomllib

import pytest

from qpik.cli.main import main
from qpik.scenario.catalog import find_config, standard_configs


def test_the_list_has_every_experiment_with_a_title(capsys):
    assert main(["bench"]) == 0
    listed = dict(line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines())
    assert {"ik_ur5", "ik_panda", "ik_valkyrie", "discrete_stability"} <= set(listed)
    assert "panda_reach" not in listed


def test_a_shown_config_can_be_saved_and_then_wins_over_the_standard_one(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["bench", "discrete_model_b", "--show"]) == 0
    (tmp_path / "discrete_model_b.toml").write_text(capsys.readouterr().out.replace("two sliders", "mine"))
    assert main(["bench", "discrete_model_b.toml"]) == 0
    assert "model B: mine" in capsys.readouterr().out


@pytest.mark.parametrize("name", standard_configs(experiments=True))
def test_a_value_of_the_wrong_type_is_blamed_on_its_key(name, capsys, tmp_path):
    lines = find_config(name, experiments=True).read_text("utf-8").splitlines()
    tried = set()
    for index, line in enumerate(lines):
        key = line.partition(" = ")[0]
        text = "\n".join([*lines[:index], f"{key} = 1979-05-27", *lines[index + 1 :]])
        if key.isidentifier() and key not in tried and is_toml(text):
            tried.add(key)
            (tmp_path / "bad.toml").write_text(text, "utf-8")
            assert main(["bench", str(tmp_path / "bad.toml")]) == 2, key
            file, _, rest = capsys.readouterr().err.partition("bad.toml")
            assert file.endswith(f"{tmp_path}{os.sep}")
            assert key in rest or key.replace("_", " ") in rest
    assert len(tried) > 3


def is_toml(text):
    try:
        return bool(tomllib.loads(text))
    except tomllib.TOMLDecodeError:
        return False
