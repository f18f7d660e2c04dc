"""Backends on the same ticks of the same servo: time and accuracy."""

import functools
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments import _controllers as shared
from qpik.checks import instance, instances
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.servo.controller import Servo
from qpik.status import Status

KEYS = (
    "robot",
    "problems",
    "backends",
    "reference",
    "timeout",
    "share",
    *shared.SERVO_KEYS,
    *shared.PROTOCOL,
)


def run(setup: Setup) -> Report:
    import qpsolvers

    config, robot = setup.config, setup.robot()
    timeout, protocol = shared.read_duration(config, "timeout"), shared.read_protocol(config)
    installed = ("native", *qpsolvers.available_solvers)
    names = config.get("backends", lambda value, name: instances(value, str, name), installed)
    reference = config.get("reference", lambda value, name: instance(value, str, name), "quadprog")
    if reference not in names:
        raise InputError(f"reference is {reference!r}, which must be one of backends: {', '.join(names)}.")
    servos = {name: shared.build_servo(config, robot, protocol | {"backend": name}) for name in names}
    starts, targets = shared.draw_moves(setup, robot, setup.problems(20))

    # Every backend replays the reference's path, move by move, so that all meet the same QPs and load.
    replays: dict[str, list[Array]] = {name: [] for name in servos}
    for start, target in setup.progress(zip(starts, targets, strict=True), total=len(starts)):
        path = servos[reference].run(start, target, timeout).q
        for name, servo in servos.items():
            replays[name].append(_replay(servo, path, target))
    ticks = {name: np.concatenate(each) for name, each in replays.items()}

    data = {
        name: {
            "microseconds": each[:, 0],
            "difference": np.abs(each[:, 1:] - ticks[reference][:, 1:]).max(axis=1),
            "failed": np.isnan(each[:, 1]),
        }
        for name, each in ticks.items()
    }
    return Report(
        [_row(name, series, name == reference) for name, series in data.items()],
        formats={"median_us": ",.1f", "p99_us": ",.1f", "median_difference": ".1e", "max_difference": ".1e"},
        headings={"median_us": "median µs", "p99_us": "99% µs"},
        notes=[
            "The time is that of a whole Servo.step.",
            f"The difference is from {reference}'s command, in rad/s, on the ticks that both solved.",
        ],
        data=data,
        plots={"times": functools.partial(_draw, data)},
    )


def _replay(servo: Servo, path: Array, target: Array) -> Array:
    """Return a row for each tick: the µs that it took, then the command, which is NaN after a failure."""
    servo.reset()
    ticks = np.full((len(path), 1 + servo.robot.dof), np.nan)
    for row, q in zip(ticks, path, strict=True):
        began = time.perf_counter()
        step = servo.step(q, target)
        row[0] = 1e6 * (time.perf_counter() - began)
        if step.status not in (Status.INFEASIBLE, Status.SOLVER_FAILED):
            row[1:] = step.qd
    return ticks


def _row(name: str, series: Mapping[str, Any], is_reference: bool) -> dict[str, Any]:
    differences = series["difference"][~np.isnan(series["difference"])]
    compared = len(differences) > 0 and not is_reference
    return {
        "backend": name,
        "ticks": len(series["failed"]),
        "failed": int(series["failed"].sum()),
        "median_us": np.median(series["microseconds"]),
        "p99_us": np.percentile(series["microseconds"], 99),
        "median_difference": np.median(differences) if compared else None,
        "max_difference": differences.max() if compared else None,
    }


def _draw(data: Mapping[str, Mapping[str, Any]], figure: Any) -> None:
    panel = figure.subplots()
    for name, series in data.items():
        times = np.sort(series["microseconds"])
        panel.semilogx(times, np.linspace(0, 100, len(times)), label=name)
    panel.set(xlabel="time of a step, µs", ylabel="ticks done within it, %")
    panel.legend()
