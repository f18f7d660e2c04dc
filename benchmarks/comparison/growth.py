"""How the times grow with the number of joints."""

from comparison import ik, robots, step, tables
from comparison.options import Options
from comparison.remote import started

JOINTS = (7, 14, 25, 50, 100, 200)


def run(options: Options) -> None:
    plain = [each._replace(share=1.0) for each in step.PLAIN]
    dextrous = step.DEXTROUS[:2]
    # On a long arm ik_LM seldom lands within the limits, and a thousand searches would take minutes.
    solvers = [ik.QPIK, ik.LM._replace(settings={"searches": 30}, share=0.05), ik.OPTIK._replace(share=0.1)]
    for title, contenders, measure, count, sizes in (
        ("IK", solvers, ik.measure, 200, JOINTS),
        ("Control step without manipulability", plain, step.measure, 2, JOINTS),
        # Past 50 joints, placo takes minutes.
        ("Control step with manipulability", dextrous, step.measure, 2, JOINTS[:4]),
    ):
        arms = [robots.snake(joints, options.scratch) for joints in sizes]
        with started(contenders, options) as remotes:
            results = [measure(remotes, arm, options.problems or count, options) for arm in arms]
        rows = [
            [label, *(_cell(*each[label], each[contenders[0].label][1]) for each in results)]
            for label in results[0]
        ]
        tables.show(f"{title}: mean µs (÷ qpik's) by number of joints", ["", *map(str, sizes)], rows)


def _cell(passed, times, reference) -> str:
    ratio = "" if times is reference else f" ({times.mean() / reference[: len(times)].mean():,.1f})"
    failures = "" if passed.all() else f", {(~passed).sum()} of {len(passed)} failed"
    return tables.figure(times.mean()) + ratio + failures
