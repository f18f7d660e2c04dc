"""How the times grow with the number of joints."""

from comparison import ik, robots, step, tables
from comparison.options import Options
from comparison.remote import started

JOINTS = (7, 14, 25, 50, 100, 200)


def run(options: Options) -> None:
    arms = [robots.snake(joints, options.scratch) for joints in JOINTS]
    plain = [each._replace(share=1.0) for each in step.PLAIN]
    dextrous = step.DEXTROUS[:2]
    for title, contenders, measure, count in (
        ("IK", [ik.QPIK, ik.LM, ik.OPTIK], ik.measure, 100),
        ("Control step without manipulability", plain, step.measure, 2),
        ("Control step with manipulability", dextrous, step.measure, 2),
    ):
        with started(contenders, options) as remotes:
            results = [measure(remotes, arm, options.problems or count, options) for arm in arms]
        rows = [
            [label, *(_cell(*each[label], each[contenders[0].label][1]) for each in results)]
            for label in results[0]
        ]
        tables.show(f"{title}: mean µs (÷ qpik's) by number of joints", ["", *map(str, JOINTS)], rows)


def _cell(passed, times, reference) -> str:
    ratio = "" if times is reference else f" ({times.mean() / reference.mean():,.1f})"
    failures = "" if passed.all() else f", {(~passed).sum()} of {len(passed)} failed"
    return tables.figure(times.mean()) + ratio + failures
