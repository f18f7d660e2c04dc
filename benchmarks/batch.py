"""How `solve_batch` scales with cores and with the number of targets. Run it on an idle machine."""

import argparse
import resource
import sys
import time

import numpy as np

import qpik
from qpik.ik.batch.parallel import usable_cores
from qpik.ik.results import FIELDS

MEGABYTE = 1e6


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def reachable_poses(robot, count):
    """Fill the array in pieces, so that making it sets no peak of its own."""
    rng, targets = np.random.default_rng(0), np.empty((count, 4, 4))
    lower, upper = np.nan_to_num(robot.lower, neginf=-np.pi), np.nan_to_num(robot.upper, posinf=np.pi)
    for piece in np.array_split(targets, count // 1000 + 1):
        piece[:] = robot.fk(rng.uniform(lower, upper, (len(piece), robot.dof)))
    return targets


def seconds(ik, targets, workers):
    start = time.perf_counter()
    ik.solve_batch(targets, workers=workers)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", default="panda")
    parser.add_argument("--targets", type=int, default=1_000_000, help="in the large batch")
    parser.add_argument("--repeats", type=int, default=7, help="the least time of these counts")
    arguments = parser.parse_args()
    ik, cores = qpik.IK(qpik.load(arguments.robot)), usable_cores()
    large = reachable_poses(ik.robot, arguments.targets)
    small = large[: len(large) // 10]
    ik.solve_batch(small[:100])

    before = peak_memory()
    results = ik.solve_batch(large)
    growth = peak_memory() - before
    data = large.nbytes + sum(getattr(results, name).nbytes for name in FIELDS)
    print(f"{results.success.sum():,} of {len(large):,} poses of {ik.robot.name} solved")
    print(f"memory grew by {growth / MEGABYTE:.0f} MB: {growth / data:.2f} times the input and output")

    runs = (small, 1), (small, cores), (large, cores)
    times = np.min([[seconds(ik, *run) for run in runs] for _ in range(arguments.repeats)], axis=0)
    for (targets, workers), taken in zip(runs, times, strict=True):
        print(f"{len(targets):>9,} poses, {workers} worker(s): {taken:6.2f} s, {len(targets) / taken:,.0f}/s")
    print(f"{cores} cores give {times[0] / times[1]:.2f} times the rate of one")
    print(f"ten times the poses take {times[2] / times[1]:.1f} times as long")


if __name__ == "__main__":
    main()
