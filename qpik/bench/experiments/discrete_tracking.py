"""VF, VD, AF and AD along a harmonic path, on Patkó and Zelei's models or on a robot's tip."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.checks import as_array, positive
from qpik.classic.discrete import DiscreteIK, Path
from qpik.classic.stability import is_stable, spectral_radius
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import Table
from qpik.simulation.results import Motion
from qpik.spatial.poses import pose
from qpik.status import Status

KEYS = ("model", "robot", "dt", "duration", "start", "path", "methods")

_MOST_TICKS = 1_000_000


def _bars(q: Array) -> list[float]:
    """The tip of bars 1 m long, at absolute angles."""
    return [np.cos(q).sum(), np.sin(q).sum()]


# The number of joints and r(q), from the paper's (49) to (55).
MODELS: dict[str, tuple[int, Callable[[Array], list[float]]]] = {
    "A": (1, lambda q: [0.2 + q[0] ** 2]),
    "B": (2, lambda q: [1 + q[0], 1 + q[1]]),
    "C": (2, _bars),
    "D": (2, lambda q: [0.2 + q[0] ** 2 + q[1]]),
    "E": (3, lambda q: [2 + q[0] + q[2], 1 + q[1]]),
    "F": (3, _bars),
}


class _Subject(NamedTuple):
    options: dict[str, Any]  # Those of DiscreteIK that say what it steers.
    position: Callable[[Array], Any]
    start: Array


def run(setup: Setup) -> Report:
    config = setup.config
    subject = _read_subject(setup)
    dt, duration = config.get("dt", positive), config.get("duration", positive)
    if duration / dt > _MOST_TICKS:
        raise InputError(f"duration / dt must be at most {_MOST_TICKS:,} ticks; got {duration / dt:.3g}.")
    harmonic = _read_path(config.table("path", required=True), np.array(subject.position(subject.start)))
    path = harmonic if "model" in config else _as_poses(harmonic)
    tables = config.tables("methods")
    if not tables:
        raise InputError('There are no methods. Add one, as in methods = [{ method = "VD" }].')
    trackers = []
    for table in tables:
        table.allow(["method", "gain", "velocity_gain", "start"])
        start = table.get("start", _vector(len(subject.start)), subject.start)
        trackers.append((table.without("start").build(DiscreteIK, dt=dt, **subject.options), start))

    motions = [tracker.track(start, path, duration) for tracker, start in setup.progress(trackers)]
    rows = [_row(table, dt, motion) for table, motion in zip(tables, motions, strict=True)]
    labels = [_label(number, row) for number, row in enumerate(rows, 1)]
    traces = [np.array([subject.position(q) for q in motion.q]) for motion in motions]
    wanted = np.array([harmonic(time)[0] for time in motions[0].t])
    return Report(
        rows,
        formats={"spectral_radius": ".3f", "first_error": ".1e", "late_error": ".1e"},
        notes=["Errors are in m. The late error is the largest over the last quarter of the run."],
        data={
            label: {
                "t": motion.t,
                "q": motion.q,
                "r": trace,
                "wanted": wanted,
                "error": motion.position_error,
            }
            for label, motion, trace in zip(labels, motions, traces, strict=True)
        },
        plots={"": lambda figure: _draw(figure, labels, motions, traces, wanted)},
    )


def _read_subject(setup: Setup) -> _Subject:
    config = setup.config
    if "model" in config and "robot" in config:
        raise InputError("Give a model or a robot, not both. For a robot, start from discrete_robot.")
    if "robot" in config:
        robot = setup.robot()
        start = config.get("start", _vector(robot.dof), robot.home)
        return _Subject({"model": robot, "axes": "translation"}, lambda q: robot.fk(q)[:3, 3], start)
    dof, function = MODELS[config.choice("model", MODELS)]
    return _Subject({"model": function}, function, config.get("start", _vector(dof)))


def _read_path(table: Table, here: Array) -> Path:
    """Read r_d = center + sine · sin ωt + cosine · cos ωt."""
    table.allow(["center", "sine", "cosine", "frequency"])
    vector, zero = _vector(len(here)), np.zeros(len(here))
    center, frequency = table.get("center", vector, here), table.get("frequency", positive)
    sine, cosine = table.get("sine", vector, zero), table.get("cosine", vector, zero)

    def path(time: float) -> tuple[Array, ...]:
        s, c = math.sin(frequency * time), math.cos(frequency * time)
        swing = sine * s + cosine * c
        return center + swing, frequency * (sine * c - cosine * s), -(frequency**2) * swing

    return path


def _as_poses(path: Path) -> Path:
    def poses(time: float) -> tuple[Array, ...]:
        position, *rates = path(time)
        return pose(position), *(np.append(rate, np.zeros(3)) for rate in rates)

    return poses


def _vector(size: int) -> Callable[[object, str], Array]:
    return lambda value, name: as_array(value, (size,), name)


def _row(table: Table, dt: float, motion: Motion) -> dict[str, Any]:
    method, errors = table.values["method"], motion.position_error
    gains = {key: table.values.get(key) for key in ("gain", "velocity_gain")}
    return {
        "method": method,
        **gains,
        "spectral_radius": spectral_radius(method, dt, **gains),
        "stable": is_stable(method, dt, **gains),
        "first_error": errors[0],
        "late_error": errors[len(errors) * 3 // 4 :].max(),
        "diverged": motion.status == Status.SOLVER_FAILED,
    }


def _label(number: int, row: dict[str, Any]) -> str:
    gains = ", ".join(f"{row[key]:g}" for key in ("gain", "velocity_gain") if row[key] is not None)
    return f"{number}. {row['method']}" + (f" ({gains})" if gains else "")


def _draw(figure: Any, labels: list[str], motions: list[Motion], traces: list[Array], wanted: Array) -> None:
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    time, is_line = motions[0].t, wanted.shape[1] == 1
    # In space, show the two axes along which the path moves most.
    shown = np.sort(np.argsort(-np.ptp(wanted, axis=0), kind="stable")[:2])
    for label, motion, trace in zip(labels, motions, traces, strict=True):
        left.semilogy(time, motion.position_error.clip(1e-12, 1e3), label=label)
        right.plot(*([time, trace[:, 0]] if is_line else trace.T[shown]), linewidth=0.9)
    outline = np.array([time, wanted[:, 0]]) if is_line else wanted.T[shown]
    right.plot(*outline, "k:")
    reach = 0.85 * np.ptp(wanted, axis=0).max() or 1.0
    x, y = (outline.max(axis=1) + outline.min(axis=1)) / 2
    right.set(ylim=(y - 1.4 * reach, y + 1.4 * reach), title="Path (dotted) and motion")
    if is_line:
        right.set(xlabel="time, s", ylabel="r, m")
    else:
        right.set(xlim=(x - 1.4 * reach, x + 1.4 * reach), aspect="equal")
        right.set(xlabel=f"{'xyz'[shown[0]]}, m", ylabel=f"{'xyz'[shown[1]]}, m")
    left.set(xlabel="time, s", ylabel="error, m", title="Tracking error")
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
