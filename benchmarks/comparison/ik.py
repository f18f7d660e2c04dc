"""Inverse kinematics on random reachable poses."""

import numpy as np

from comparison import robots, tables
from comparison.contenders import TOLERANCE
from comparison.judge import Judge
from comparison.options import Contender, Options
from comparison.remote import Remote, in_turns, started

_WARM_UP = 3  # Poses that open each turn and do not count, since the others have emptied the caches.

QPIK = Contender("qpik", "qpik", "ik")
LM = Contender("Robotics Toolbox `ik_LM`", "rtb", "ik_lm")
OPTIK = Contender("OptIK, one thread", "optik", "ik")
TRAC_IK = Contender("TRAC-IK, two threads", "trac_ik", "ik")
CONTENDERS = [
    QPIK,
    Contender("qpik, from the peers' start", "qpik", "ik", {"use_start": True}),
    LM,
    Contender("Robotics Toolbox `ikine_QP`", "rtb", "ik_qp", share=0.02),
    OPTIK,
    TRAC_IK,
    Contender("ssik, closed form", "ssik", "ik"),
    Contender("EAIK, closed form, every branch", "eaik", "ik"),
    Contender("frankik, closed form, searching joint 7", "frankik", "ik"),
    Contender("frankik, closed form, joint 7 fixed", "frankik", "ik", {"angles": 1}),
]
_ONLY_FOR = {"ssik": ("ur5", "panda"), "eaik": ("ur5",), "frankik": ("panda",)}


def run(options: Options) -> None:
    with started(CONTENDERS, options) as remotes:
        for name in ("ur5", "panda", "valkyrie"):
            judge = robots.bundled(name, options.scratch)
            able = [each for each in remotes if name in _ONLY_FOR.get(each.contender.library, [name])]
            results = measure(able, judge, options.problems or 10_000, options)
            reference = results[QPIK.label][1]
            rows = [
                [label, tables.out_of(solved), *tables.time_cells(times, reference)]
                for label, (solved, times) in results.items()
            ]
            tables.show(f"IK: {name}", ["solver", "solved", *tables.TIME_HEADINGS], rows)


def measure(remotes: list[Remote], judge: Judge, count: int, options: Options) -> dict[str, tuple]:
    """Return, by label, which poses were solved and the time of each in µs."""
    _, goals = judge.draw(np.random.default_rng(options.seed), count + _WARM_UP)
    targets = judge.poses(goals)
    # The peers do better from the middle of the ranges than from a random start.
    starts = np.tile((judge.model.lower + judge.model.upper) / 2, (len(goals), 1))
    for remote in remotes:
        remote.build(judge.model)
    parts = {remote.contender.label: [] for remote in remotes}
    for remote, rows in in_turns(remotes, count, options, least=100):
        asked = np.r_[count : count + _WARM_UP, rows]
        answers, times = (each[_WARM_UP:] for each in remote("solve", targets[asked, 0], starts[asked]))
        solved = judge.meets(answers, targets[rows], TOLERANCE, TOLERANCE) & judge.within_limits(answers)
        parts[remote.contender.label].append((solved, times))
    return {label: tuple(map(np.concatenate, zip(*each, strict=True))) for label, each in parts.items()}
