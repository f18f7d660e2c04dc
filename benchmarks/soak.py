"""Drive random robots through every call, and count what breaks a limit, a constraint or a promise.

    python benchmarks/soak.py [--ticks 10000000] [--goals 10000] [--first-seed 100000]
    python benchmarks/soak.py --limits --ticks 100000000
    python benchmarks/soak.py --fr3 1000

The first draws robots, constraints, tasks and options in combination, and judges both of Servo's promises.
The second judges only the robots' own limits, over a wider range of them, and the third does so for the FR3
at 1 kHz. The runs and their judges are those of the tests, in tests/servo/promises.py and soak.py.
"""

import argparse
import itertools
import sys
import time
from collections import Counter
from pathlib import Path

import qpik

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.servo import mixtures, promises, soak


def soak_promises(options):
    chances = mixtures.COMPILED_CHANCES if options.compiled_only else mixtures.CHANCES
    deadline = time.monotonic() + 60 * options.minutes
    ticks, faults, longest, endings, worst = 0, 0, 0.0, Counter(), Counter()
    for seed in itertools.count(options.first_seed):
        outcome = promises.run(seed, goals=options.goals_a_run, chances=chances)
        ticks, faults, longest = (
            ticks + outcome.ticks,
            faults + bool(outcome.faults),
            max(longest, outcome.longest),
        )
        endings += outcome.endings
        worst |= Counter(outcome.worst)
        if outcome.faults:
            print(f"seed {seed} ({', '.join(outcome.features)}): {'; '.join(outcome.faults)}", flush=True)
        enough = ticks >= options.ticks and endings.total() >= options.goals
        if enough or time.monotonic() > deadline:
            break
    runs = seed - options.first_seed + 1
    print(
        f"{faults} of {runs:,} runs broke a promise, in {ticks:,} ticks and {endings.total():,} fixed goals."
    )
    print(f"The longest call took {longest:.1f} s.")
    print(
        "The worst excess, in mm or mrad:",
        {name: round(1e3 * float(each), 3) for name, each in worst.items()},
    )
    for name in sorted({name for name, _ in endings}):
        print(f"{name}:", {status: count for (call, status), count in endings.most_common() if call == name})
    return faults


def soak_limits(options):
    servo, total, faults = qpik.Servo(qpik.load("fr3"), 0.001, recover=True), 0, 0
    for runs, seed in enumerate(itertools.count(options.first_seed), 1):
        ticks, broken = soak.fr3_run(servo, seed, 5000) if options.fr3 else soak.random_run(seed, 20_000)
        total, faults = total + ticks, faults + bool(broken)
        if broken:
            print(f"seed {seed}, after {total:,} ticks: {broken}", flush=True)
        if runs == options.fr3 or (total >= options.ticks and not options.fr3):
            break
    print(f"{faults} of {runs:,} runs broke a limit, in {total:,} ticks.")
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--ticks", type=int, default=10**7)
    parser.add_argument("--goals", type=int, default=10**4, help="fixed goals, each followed until it ends")
    parser.add_argument("--goals-a-run", type=int, default=4)
    parser.add_argument("--minutes", type=float, default=float("inf"), help="end after this long in any case")
    parser.add_argument(
        "--compiled-only", action="store_true", help="draw no Python constraints, which are slow"
    )
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--limits", action="store_true", help="judge only the robots' own limits")
    parser.add_argument("--fr3", type=int, metavar="RUNS", help="drive the FR3 at 1 kHz instead")
    options = parser.parse_args()
    return int((soak_limits if options.limits or options.fr3 else soak_promises)(options) > 0)


if __name__ == "__main__":
    sys.exit(main())
