"""The first `qpik demo` after an install, and the wait for a first answer from then on."""

import os
import subprocess
import sys
import time

from comparison import tables
from comparison.options import Options

_SETUP = "import qpik; robot = qpik.load('panda'); target = robot.fk(robot.home + 0.1); "
_DEMO = ["-m", "qpik", "demo"]
_RUNS = (
    ("The first `qpik demo`, which compiles", _DEMO, 1),
    ("A later `qpik demo`", _DEMO, 3),
    ("A later process, to its first IK answer", ["-c", _SETUP + "qpik.IK(robot).solve(target)"], 3),
    ("A later process, to its first step", ["-c", _SETUP + "qpik.Servo(robot).step(robot.home, target)"], 3),
)


def run(options: Options) -> None:
    # An empty cache stands for a new install, and leaves the real one alone.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(options.scratch / "cache")}
    rows = []
    for label, arguments, repeats in _RUNS:
        seconds = sorted(_seconds(arguments, environment, options.clock) for _ in range(repeats))
        rows.append([label, tables.figure(seconds[repeats // 2])])
    tables.show("Starting up", ["whole process", "s"], rows)


def _seconds(arguments: list[str], environment: dict[str, str], kind: str) -> float:
    clock = time.perf_counter if kind == "wall" else lambda: sum(os.times()[2:4])  # The children's.
    start = clock()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"qpik failed:\n{done.stdout}{done.stderr}")
    return clock() - start
