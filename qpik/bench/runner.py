"""Running the experiment that a config describes, and recording how it was run."""

import contextlib
import datetime
import importlib
import importlib.metadata
import os
import pkgutil
import platform
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qpik.bench import experiments
from qpik.bench.experiment import Report, Setup
from qpik.checks import instance, whole
from qpik.errors import InputError
from qpik.formats.config import read_config
from qpik.formats.load import BUNDLED
from qpik.scenario.catalog import find_config

_LIBRARIES = ("numpy", "numba", "llvmlite", "scipy", "qpsolvers", "quadprog", "osqp", "daqp")


@dataclass(frozen=True)
class Outcome:
    """A report, the name of its config, and all that is needed to repeat it."""

    name: str
    report: Report
    record: dict[str, Any]


def run_experiment(
    source: str | os.PathLike[str],
    *,
    problems: int | None = None,
    seed: int | None = None,
    robot: str | None = None,
    base: str | None = None,
    tip: str | None = None,
    quiet: bool = True,
) -> Outcome:
    """Run a config, given by path or by standard name. The options replace its own values."""
    path = find_config(source, experiments=True)
    config = read_config(path)
    kinds = [each.name for each in pkgutil.iter_modules(experiments.__path__) if each.name[0] != "_"]
    if "experiment" not in config and "target" in config:
        raise InputError(f"{path} is a scenario, as it has no `experiment` key. Run it with `qpik servo`.")
    kind = config.choice("experiment", kinds)
    module = importlib.import_module(f"{experiments.__name__}.{kind}")
    config.allow(["experiment", "title", "seed", *module.KEYS])

    options = {
        "problems": None if problems is None else whole(problems, "--problems", 1),
        "seed": None if seed is None else whole(seed, "--seed"),
        "robot": _robot_entry(config.values.get("robot"), robot, base, tip),
    }
    for key, value in options.items():
        if value is not None:
            if key not in ("seed", *module.KEYS):
                raise InputError(f"{path}: a {kind!r} experiment has no {key} to choose. Leave out --{key}.")
            config.values[key] = value
    title = config.get("title", lambda value, name: instance(value, str, name), path.stem)
    setup = Setup(config, config.get("seed", whole, 0), quiet)

    record = {
        "experiment": kind,
        "title": title,
        "seed": setup.seed,
        "config": dict(config.values),
        "started": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "machine": machine(),
    }
    start = time.perf_counter()
    with config.blame():
        report = module.run(setup)
    return Outcome(path.stem, report, {**record, "seconds": time.perf_counter() - start})


def _robot_entry(configured: Any, robot: str | None, base: str | None, tip: str | None) -> Any:
    """Return the `robot` that the options stand for. Another robot does not keep the config's frames."""
    frames = {key: value for key, value in {"base": base, "tip": tip}.items() if value is not None}
    if robot is not None:
        # Paths in a config start from its folder, and those on the command line from the working one.
        is_file = robot not in BUNDLED and (Path(robot).suffix or os.path.exists(robot))
        return {"source": os.path.abspath(os.path.expanduser(robot)) if is_file else robot, **frames}
    if frames:
        return {**(configured if isinstance(configured, Mapping) else {"source": configured}), **frames}
    return None


def versions() -> dict[str, str]:
    """Return the versions of Python, qpik and the installed libraries that results depend on."""
    found = {"qpik": sys.modules["qpik"].__version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[library] = importlib.metadata.version(library)
    return found


def machine() -> dict[str, Any]:
    """Describe the hardware and the system, with nothing that names the user or the host."""
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
        processor = next(names, processor)
    return {
        "system": platform.platform(),
        "architecture": platform.machine(),
        "processor": processor,
        "cores": os.cpu_count(),
    }
