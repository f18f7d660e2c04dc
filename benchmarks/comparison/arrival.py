"""How often each controller gets from a random start to a random reachable pose."""

import numpy as np

from comparison import robots, tables
from comparison.judge import Judge
from comparison.options import Contender, Options
from comparison.remote import Remote, started

DT, METRES, RADIANS = 0.02, 1e-3, 1e-2
# 15 s in all. The judge looks after each stretch, to spare the ticks after an arrival.
_STRETCHES = (50, 50, 50, 100, 100, 200, 200)
_AT_REST = 1e-9
_EAGER = {"gain": 5.0, "joint_weight": 0.1}

CONTENDERS = [
    Contender("qpik, `recover=True`", "qpik", "controller", {"dt": DT, "recover": True}),
    Contender("qpik", "qpik", "controller", {"dt": DT}),
    Contender("placo", "placo", "controller", {"dt": DT}),
    Contender("placo, with manipulability", "placo", "controller", {"dt": DT, "manipulability": True}),
    Contender("mink", "mink", "controller", {"dt": DT}, share=0.5),
    Contender("pink", "pink", "controller", {"dt": DT}, share=0.5),
    Contender("The paper's, in the Robotics Toolbox", "rtb", "controller", {"dt": DT}, share=0.1),
    Contender("The paper's, tuned to arrive", "rtb", "controller", {"dt": DT, **_EAGER}, share=0.1),
]
_HEADINGS = [
    "controller",
    "moves",
    "arrived %",
    "broke a limit",
    "median s",
    "final m, all",
    "final m, arrived",
]


def run(options: Options) -> None:
    with started(CONTENDERS, options) as remotes:
        for name in ("panda", "ur5"):
            judge = robots.bundled(name, options.scratch)
            tables.show(f"Arrival: {name}", _HEADINGS, [measure(each, judge, options) for each in remotes])


def measure(remote: Remote, judge: Judge, options: Options) -> list[str]:
    count = options.count(remote.contender, options.problems or 1000)
    starts, goals = judge.draw(np.random.default_rng(options.seed), count, share=0.8)
    remote.build(judge.model)
    moves = [_move(remote, judge, *move) for move in zip(starts, judge.poses(goals), strict=True)]
    arrived, broke, seconds, final = map(np.array, zip(*moves, strict=True))
    return [
        remote.contender.label,
        f"{count:,}",
        f"{100 * arrived.mean():.1f}",
        f"{broke.sum():,}",
        f"{np.median(seconds[arrived]):.2f}" if arrived.any() else "–",
        f"{final.mean():.4f}",
        f"{final[arrived].mean():.4f}" if arrived.any() else "–",
    ]


def _move(remote: Remote, judge: Judge, start: np.ndarray, target: np.ndarray) -> tuple:
    """Return whether it arrived and whether it broke a limit, its time, and the last manipulability."""
    remote("begin", start, target)
    path = start[None]
    for ticks in _STRETCHES:
        stretch, _ = remote("advance", ticks)
        there = judge.meets(stretch, target, METRES, RADIANS)
        path = np.vstack([path, stretch[: there.argmax() + 1] if there.any() else stretch])
        if there.any() or not np.ptp(stretch[-50:], axis=0).max() > _AT_REST:
            break
    final = judge.manipulability(path[-1]) if np.isfinite(path[-1]).all() else 0.0
    return there.any(), not judge.keeps_limits(path, DT), DT * (len(path) - 1), final
