"""Record the interface and the pickles of the qpik that is imported.

The files beside this one came from the first release (0.1.0, commit f8a4577) and the second (9eeafa5). Do not
make them again: for a later release, add files. Run it from the project's root, with a checkout of the
release first on the path:

    PYTHONPATH=RELEASE python -P tests/compatibility/record.py NAME
"""

import inspect
import io
import json
import lzma
import pickle
import runpy
import sys
import warnings
from pathlib import Path, PurePosixPath
from types import SimpleNamespace

import numpy as np

import qpik

HERE = Path(__file__).parent


class Portable(pickle.Pickler):
    """Leaves out where the recording machine kept its files."""

    def reducer_override(self, item):
        if not isinstance(item, Path):
            return NotImplemented
        return Path, (str(PurePosixPath(*item.parts[-3:])) if item.name == "robots" else ".",)


def dumps(item):
    Portable(file := io.BytesIO(), 5).dump(item)
    return file.getvalue()


def fields(result):
    names = inspect.signature(type(result)).parameters
    return {name: getattr(result, name) for name in names if name != "cuts"}


def record_servo(servo, q, target, ready, call="step"):
    steps, command = [], getattr(servo, call)
    while not ready(servo, steps):
        steps.append(command(q, target))
        q = steps[-1].q
        assert len(steps) < 20_000
    pickled, history = dumps(servo), [np.zeros(len(q))] * 2 + [step.qd for step in steps]
    later = [command(q, target)]
    while not later[-1].arrived:
        later.append(command(later[-1].q, target))
        assert len(later) < 20_000
    facts = {"q": q, "target": target, "history": history[-2:], "ticks": len(later), "call": call}
    return pickled, facts | {"status": str(later[0].status), "qd": later[0].qd}


def main():
    release = sys.argv[1]
    own = Path(qpik.__file__).parents[1] / "tests" / "compatibility"
    interface, stored = (
        SimpleNamespace(**runpy.run_path(each)) for each in (own / "interface.py", HERE / "stored.py")
    )
    warnings.simplefilter("ignore", qpik.QpikWarning)
    robots, obstacles, results = stored.robots(), stored.obstacles(), stored.results()
    terms = {name: make() for name, make in stored.terms().items()}
    solvers, servos = stored.solvers(), stored.servos()
    for solver in solvers.values():
        solver.solve(solver.robot.fk(solver.robot.home))
    shapes = {name: qpik.link_shapes(robots[name]) for name in ("panda", "mjcf")}
    trajectory = qpik.Trajectory([qpik.pose(), qpik.pose([1, 0, 0], rpy=[0, 0, 1])])
    pickles = {
        "robot": {name: (dumps(each), stored.of_robot(each)) for name, each in robots.items()},
        "obstacle": {name: (dumps(each), stored.of_obstacle(each)) for name, each in obstacles.items()},
        "shapes": {name: (dumps((robots[name], each)), list(each)) for name, each in shapes.items()},
        "term": {name: (dumps(each), None) for name, each in terms.items()},
        "result": {
            name: (dumps(each), {key: np.array(value).tolist() for key, value in fields(each).items()})
            for name, each in results.items()
        },
        "trajectory": {"line": (dumps(trajectory), trajectory.at(1.0))},
        "stream": {"pushed": (dumps(stream := stored.stream()), stream.at(0.31))},
        "planner": {"cup": (dumps(stored.planner()), None)},
        "ik": {name: (dumps(each), None) for name, each in solvers.items()},
        "servo": {name: record_servo(*each) for name, each in servos.items()},
    }
    (HERE / f"pickles-{release}.xz").write_bytes(lzma.compress(pickle.dumps(pickles, 5)))

    examples = [robots["panda"], shapes["panda"], trajectory, solvers["plain"], servos["at rest"][0]]
    examples += [
        *obstacles.values(),
        *terms.values(),
        *results.values(),
        qpik.Slack(),
        stream,
        stored.planner(),
    ]
    configs = sorted(path.stem for path in (Path(qpik.__file__).parents[1] / "configs").glob("*.toml"))
    snapshot = {
        "signatures": interface.signatures(),
        "bases": interface.bases(),
        "attributes": {interface.public_name(each): interface.attributes(each) for each in examples},
        "statuses": {each.name: each.value for each in qpik.Status},
        "flags": interface.flags(),
        "configs": {"names": configs},
        "config_keys": interface.config_keys(configs),
    }
    groups = (
        f'"{group}": {{\n' + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in each.items()) + "\n}"
        for group, each in snapshot.items()
    )
    (HERE / f"interface-{release}.json").write_text("{\n" + ",\n".join(groups) + "\n}\n")


if __name__ == "__main__":
    main()
