"""The first start and a batch on one core, beside another commit of qpik. Run it on an idle machine."""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
BATCH = """
import sys, time, numpy, qpik
robot = qpik.load(sys.argv[1])
ik = qpik.IK(robot)
targets = robot.fk(numpy.random.default_rng(0).uniform(robot.lower, robot.upper, (50_000, robot.dof)))
ik.solve_batch(targets[:100], workers=1)
start = time.perf_counter()
results = ik.solve_batch(targets, workers=1)
print((time.perf_counter() - start) / len(targets) * 1e6, (~results.success).sum())
"""


def python(folder, *arguments):
    """Run code with the qpik that is in `folder`, and return what it printed."""
    environment = os.environ | {"PYTHONPATH": str(folder), "NUMBA_CACHE_DIR": str(folder / "cache")}
    command = [sys.executable, "-c", *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def first_start(folder):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    shutil.rmtree(folder / "cache", ignore_errors=True)
    start = time.perf_counter()
    python(folder, example)
    return time.perf_counter() - start


def show(label, now, then):
    print(f"| {label} | {now:.3g} | {then:.3g} | {then / now:.2f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--repeats", type=int, default=3, help="the two take turns; the least time counts")
    arguments = parser.parse_args()
    turns = range(arguments.repeats)
    with tempfile.TemporaryDirectory() as scratch:
        folders = now, then = Path(scratch, "now"), Path(scratch, "then")
        shutil.copytree(ROOT / "qpik", now / "qpik", ignore=shutil.ignore_patterns("__pycache__"))
        subprocess.run(
            ["git", "archive", "-o", f"{then}.zip", arguments.commit, "qpik"], cwd=ROOT, check=True
        )
        shutil.unpack_archive(f"{then}.zip", then)
        print(f"| | this checkout | {arguments.commit} | ratio |\n|---|--:|--:|--:|")
        rounds = [[first_start(folder) for folder in folders] for _ in turns]
        show("The README's first example with no cache, s", *map(min, zip(*rounds, strict=True)))
        for robot in ("ur5", "panda"):
            rounds = [[python(folder, BATCH, robot).split() for folder in folders] for _ in turns]
            times = [min(float(each[0]) for each in side) for side in zip(*rounds, strict=True)]
            unsolved = " and ".join(each[1] for each in rounds[0])
            show(f"A batch of {robot} poses on one core, µs each ({unsolved} unsolved)", *times)


if __name__ == "__main__":
    main()
