"""The time of a whole control tick: take the state, solve, and give the next positions."""

import numpy as np

from comparison import robots, tables
from comparison.judge import Judge
from comparison.options import Contender, Options
from comparison.remote import Remote, in_turns, started

DT, TICKS = 0.002, 500
_PLAIN, _DEXTROUS = {"dt": DT, "manipulability": False}, {"dt": DT, "manipulability": True}
PLAIN = [
    Contender("qpik, `costs=[]`", "qpik", "controller", _PLAIN),
    Contender("placo", "placo", "controller", _PLAIN),
    Contender("mink", "mink", "controller", {"dt": DT}, share=0.4),
    Contender("pink", "pink", "controller", _PLAIN, share=0.4),
]
DEXTROUS = [
    Contender("qpik", "qpik", "controller", _DEXTROUS),
    Contender("placo", "placo", "controller", _DEXTROUS),
    Contender("pink", "pink", "controller", _DEXTROUS, share=0.1),
    Contender("The paper's, in the Robotics Toolbox", "rtb", "controller", {"dt": DT, "gain": 20}, share=0.1),
]


def run(options: Options) -> None:
    panda, humanoid = robots.bundled("panda", options.scratch), robots.humanoid(options.scratch)
    for title, judge, contenders in (
        ("Panda, without manipulability", panda, PLAIN),
        ("Panda, with manipulability", panda, DEXTROUS),
        ("humanoid, 29 joints and four poses", humanoid, [DEXTROUS[0], *PLAIN]),
    ):
        with started(contenders, options) as remotes:
            results = measure(remotes, judge, options.problems or 100, options)
        reference = results[contenders[0].label][1]
        rows = [
            [label, tables.out_of(arrived), *tables.time_cells(times, reference)]
            for label, (arrived, times) in results.items()
        ]
        tables.show(f"Control step: {title}", ["controller", "arrived", *tables.TIME_HEADINGS], rows)


def measure(remotes: list[Remote], judge: Judge, count: int, options: Options) -> dict[str, tuple]:
    """Return, by label, which short moves ended on target within limits, and each tick's time in µs."""
    starts, others = judge.draw(np.random.default_rng(options.seed), count, share=0.6)
    # So that 1 s is enough, a goal is a fifth of the way to another configuration, or less on a long arm.
    way = 0.2 * np.sqrt(7 * len(judge.model.frames) / len(judge.model.joints))
    targets = judge.poses(starts + way * (others - starts))
    for remote in remotes:
        remote.build(judge.model)
        remote("move", starts[0], targets[0], 10)  # To warm up.
    parts = {remote.contender.label: [] for remote in remotes}
    for remote, rows in in_turns(remotes, count, options):
        for row in rows:
            path, times = remote("move", starts[row], targets[row], TICKS)
            arrived = judge.meets(path[-1:], targets[row], 1e-3, 1e-2)[0]
            kept = judge.keeps_limits(np.vstack([starts[row], path]), DT)
            parts[remote.contender.label].append((arrived and kept, times))
    return {label: tuple(map(np.array, zip(*each, strict=True))) for label, each in parts.items()}
