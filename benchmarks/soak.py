"""Drive random robots through every mode, and count the commands that break a limit.

    python benchmarks/soak.py [--ticks 100000000] [--first-seed 1000]
    python benchmarks/soak.py --fr3 1000

The runs and their judge are those of the tests, in tests/servo/soak.py.
"""

import argparse
import itertools
import sys
from pathlib import Path

import qpik

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.servo import soak


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ticks", type=int, default=10**8)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--fr3", type=int, metavar="RUNS", help="drive the FR3 at 1 kHz instead")
    options = parser.parse_args()

    servo, total, faults = qpik.Servo(qpik.load("fr3"), 0.001, recover=True), 0, 0
    for runs, seed in enumerate(itertools.count(options.first_seed), 1):
        ticks, broken = soak.fr3_run(servo, seed, 5000) if options.fr3 else soak.random_run(seed, 20_000)
        total, faults = total + ticks, faults + bool(broken)
        if broken:
            print(f"seed {seed}, after {total:,} ticks: {broken}", flush=True)
        if runs == options.fr3 or (total >= options.ticks and not options.fr3):
            break
    print(f"{faults} of {runs:,} runs broke a limit, in {total:,} ticks.")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
