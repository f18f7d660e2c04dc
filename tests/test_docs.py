"""The code in the README, the docs and the examples runs, and prints what the pages say."""

import importlib
import re
import runpy
from pathlib import Path

import pytest

import qpik

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
# A Python block, and the `output` block that follows it, if one does.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```output\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("sys.argv", ["example"])


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name_of)
def test_a_pages_code_runs(page, capsys):
    names = {"__name__": "page"}
    for code, output in BLOCK.findall(page.read_text()):
        exec(compile(code, page.name, "exec"), names)
        printed = capsys.readouterr().out
        assert not output or printed == output


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!http)([^)\s]+)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


def test_the_arm_with_real_dynamics_settles_on_its_target():
    names = runpy.run_path(str(ROOT / "examples" / "02_simulated_arm.py"))
    assert names["step"].arrived
    assert abs(names["data"].qvel).max() < 1e-2


def test_the_teleoperated_right_hand_tracks_while_the_left_is_out_of_reach():
    worst = runpy.run_path(str(ROOT / "examples" / "09_teleoperate_two_arms.py"))["worst"]
    assert worst["right"] < 0.003 < 0.3 < worst["left"]


def test_a_policy_is_followed_with_physics_on():
    names = runpy.run_path(str(ROOT / "examples" / "11_policy_in_mujoco.py"))
    assert names["error"] < 0.005
    assert names["step"].arrived


def test_the_recipe_for_30_hz_is_close_and_smooth():
    names = runpy.run_path(str(ROOT / "examples" / "12_teleoperate_a_small_arm.py"))
    assert names["error"] < 0.006
    assert names["shake"] < 2.5


def test_the_retargeted_feet_stay_planted():
    names = runpy.run_path(str(ROOT / "examples" / "13_bvh_onto_a_humanoid.py"), run_name="__main__")
    assert names["path"].success.all()
    assert 0.5 < names["planted"].mean() < 0.9
    assert max(names["sinking"], names["sliding"]) < 0.002


def test_the_reference_matches_the_docstrings():
    script = runpy.run_path(str(ROOT / "docs" / "write_reference.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["reference"](), "run docs/write_reference.py"


def test_the_compiled_constraint_of_the_architecture_page_works(panda, tmp_path, monkeypatch):
    page = (ROOT / "docs" / "architecture.md").read_text()
    (tmp_path / "keep_near.py").write_text(re.search(r"```py\n(.*?)```", page, re.DOTALL)[1])
    monkeypatch.syspath_prepend(tmp_path)
    target = panda.fk(panda.home)
    radius = target[0, 3] + 0.05
    target[0, 3] += 0.2
    limits = [
        importlib.import_module("keep_near").KeepNear(radius),
        qpik.AccelerationLimit(8),
        qpik.JerkLimit(50),
    ]
    motion = qpik.Servo(panda, 0.01, constraints=limits).run(panda.home, target)
    x, y = panda.fk(motion.q)[:, :2, 3].T
    assert motion.status == "stalled"
    assert radius - 0.01 < ((x**2 + y**2) ** 0.5).max() < radius + 1e-3


def test_teleoperation_follows_the_hand_and_not_the_leap():
    errors = runpy.run_path(str(ROOT / "examples" / "10_teleoperation.py"))["errors"]
    assert max(error for t, error in errors.items() if t < 3) < 5
    assert max(errors.values()) < 60
    assert max(error for t, error in errors.items() if t > 6.5) < 2
