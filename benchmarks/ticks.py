"""Time a million Servo ticks at 1 kHz, recoveries included, and watch the memory. It needs Linux."""

import argparse
import collections
import resource
import time
from pathlib import Path

import numpy as np

import qpik

TICKS_A_TARGET = 6000


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def measure(robot, servo, ticks, clock):
    middle, travel = (robot.lower + robot.upper) / 2, robot.upper - robot.lower
    goals = middle + travel * np.random.default_rng(0).uniform(
        -0.4, 0.4, (ticks // TICKS_A_TARGET + 1, robot.dof)
    )
    targets, q = list(robot.fk(goals)), robot.home
    times, statuses, memory = np.ones(ticks), collections.Counter(), []
    for tick in range(ticks):
        target = targets[tick // TICKS_A_TARGET]
        start = clock()
        step = servo.step(q, target)
        times[tick] = clock() - start
        q = step.q
        statuses[step.status] += 1
        if tick in (ticks // 10, ticks - 1):
            memory.append(resident_megabytes())
    return 1e6 * np.percentile(times, [50, 99.9, 100]), statuses["recovering"] / ticks, memory


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=1_000_000)
    parser.add_argument(
        "--cpu-time", action="store_true", help="leave out the time for which other programs had the core"
    )
    options, robot = parser.parse_args(), qpik.load("panda")
    clock = time.thread_time if options.cpu_time else time.perf_counter
    print(
        "| Panda, `recover=True` | Median µs | p99.9 µs | Worst µs | Recovering | MB at 10% | MB at the end |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    smooth = [qpik.AccelerationLimit(10), qpik.JerkLimit(1000)]
    for label, constraints in (("Defaults", []), ("Acceleration and jerk limits", smooth)):
        servo = qpik.Servo(robot, 0.001, recover=True, constraints=constraints)
        (median, rare, worst), share, (early, late) = measure(robot, servo, options.ticks, clock)
        print(
            f"| {label} | {median:.1f} | {rare:.0f} | {worst:.0f} | {share:.0%} | {early:.1f} | {late:.1f} |"
        )


if __name__ == "__main__":
    main()
