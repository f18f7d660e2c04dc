"""Peak memory and CPU time of `qpik ik --targets` on tables of Panda poses. It needs Linux."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import qpik
from qpik.formats.tables.poses import POSITION, QUATERNION, pose_rows
from qpik.formats.tables.writer import write_csv

BLOCK = 10_000

# The command, then its own account of itself. The peak from getrusage would include this process's.
CHILD = """
import re, time
from qpik.cli.main import main
main()
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"peak {peak / 1024:.0f} MiB, {time.process_time():.1f} s of CPU time")
"""


def write_table(path: Path, blocks: int) -> None:
    robot, rng = qpik.load("panda"), np.random.default_rng(0)
    poses = (robot.fk(rng.uniform(robot.lower, robot.upper, (BLOCK, robot.dof))) for _ in range(blocks))
    with path.open("w") as file:
        write_csv(file, POSITION + QUATERNION, (list(pose_rows(each, QUATERNION).T) for each in poses))


def measure(table: Path) -> str:
    command = [sys.executable, "-c", CHILD, "ik", "panda", "--targets", str(table), "--out", f"{table}.out"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    return f"{run.stdout.strip()}, {run.stderr[run.stderr.rindex('solved') :].strip()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    sizes = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "poses.csv")
        write_table(table, 1)
        measure(table)  # Compiling takes more memory than any table.
        for rows in sizes:
            write_table(table, max(rows // BLOCK, 1))
            print(f"{table.stat().st_size / 2**20:.0f} MiB table: {measure(table)}", flush=True)


if __name__ == "__main__":
    main()
