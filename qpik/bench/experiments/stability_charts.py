"""The gains and time steps at which VF and AF are stable: predicted, and found by simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.checks import positive, whole
from qpik.classic.discrete import DiscreteIK
from qpik.classic.stability import Scheme, as_scheme, is_stable, largest_gain, spectral_radius
from qpik.errors import InputError

KEYS = ("dt", "grid", "points")

_TICKS = 200
_MOST_GRID = 200


def run(setup: Setup) -> Report:
    config = setup.config
    dt, size = config.get("dt", positive), config.get("grid", _grid_size, 12)
    points = []
    for table in config.tables("points"):
        table.choice("method", ("VF", "AF"))
        points.append(table.build(_point, dt=dt))

    # The middles of the cells of each chart, as shares of its sides.
    shares = [((i + 0.5) / size, (j + 0.5) / size) for i in range(size) for j in range(size)]
    cells = [Scheme("VF", 3.1 * dt * y, 2.5 / dt * x, 0.0) for x, y in shares]
    cells += [Scheme("AF", dt, 3.5 / dt**2 * y, 1.25 / dt * x) for x, y in shares]
    grid = [_row(cell) for cell in setup.progress(cells, "simulating")]
    agree = sum(row["stable"] == (row["simulated_radius"] < 1) for row in grid)
    rows = [_row(point) for point in points]
    return Report(
        rows,
        formats={"spectral_radius": ".3f", "simulated_radius": ".3f"},
        notes=[f"Simulation agrees with the prediction at {agree} of the charts' {len(grid)} points."],
        data={"grid": {key: [row[key] for row in grid] for key in grid[0]}},
        plots={"": _charts(dt, grid)},
    )


def simulated_radius(scheme: Scheme) -> float:
    """Return the factor by which an error grows on each tick, from a run on r(q) = q."""
    tracker = DiscreteIK(lambda q: q, scheme.dt, method=scheme.method, jacobian=lambda _: 1, **_gains(scheme))
    motion = tracker.track([1e-100], lambda _: (0.0,), _TICKS * scheme.dt)
    # Leave out what follows a divergence or an underflow. The errors oscillate, so compare their peaks.
    errors = motion.position_error[(motion.qd[:, 0] != 0) & (motion.position_error > 1e-290)]
    if len(errors) < 4:
        return 1.0 if scheme.gain == 0 else np.inf
    quarter = len(errors) // 4
    early, late = errors[quarter : 2 * quarter], errors[3 * quarter : 4 * quarter]
    return float((late.max() / early.max()) ** (1 / (2 * quarter)))


def _point(method: str, dt: float, gain: float, velocity_gain: float | None = None) -> Scheme:
    return as_scheme(method, dt, gain, velocity_gain)


def _grid_size(value: object, name: str) -> int:
    size = whole(value, name, 1)
    if size > _MOST_GRID:
        raise InputError(f"{name} must be at most {_MOST_GRID}; got {size}.")
    return size


def _gains(scheme: Scheme) -> dict[str, Any]:
    return {"gain": scheme.gain, "velocity_gain": scheme.velocity_gain if scheme.method == "AF" else None}


def _row(scheme: Scheme) -> dict[str, Any]:
    method, dt, gains = scheme.method, scheme.dt, _gains(scheme)
    return {
        "method": method,
        "dt": dt,
        **gains,
        "largest_gain": largest_gain(scheme),
        "stable": is_stable(method, dt, **gains),
        "spectral_radius": spectral_radius(method, dt, **gains),
        "simulated_radius": simulated_radius(scheme),
    }


def _charts(dt: float, grid: list[dict[str, Any]]) -> Callable[[Any], None]:
    def draw(figure: Any) -> None:
        left, right = figure.subplots(1, 2)
        steps, dampings = np.linspace(0.01, 3.1, 300) * dt, np.linspace(0, 1 - 1e-9, 300) / dt
        region = {"color": "gold", "alpha": 0.5, "label": "predicted stable"}
        left.fill_betweenx(steps, [largest_gain(Scheme("VF", h, 0, 0)) for h in steps], **region)
        right.fill_between(dampings, [largest_gain(Scheme("AF", dt, 0, d)) for d in dampings], **region)
        left.set(title="VF", xlabel="gain κ, 1/s", ylabel="time step h, s")
        left.set(xlim=(0, 2.5 / dt), ylim=(0, 3.1 * dt))
        right.set(title=f"AF at h = {dt:g} s", xlabel="velocity gain, 1/s", ylabel="gain, 1/s²")
        right.set(xlim=(0, 1.25 / dt), ylim=(0, 3.5 / dt**2))
        for axes, method, x, y in ((left, "VF", "gain", "dt"), (right, "AF", "velocity_gain", "gain")):
            for decays, style, label in (
                (True, "k.", "simulation decays"),
                (False, "C3x", "simulation grows"),
            ):
                rows = [
                    row for row in grid if (row["method"], row["simulated_radius"] < 1) == (method, decays)
                ]
                axes.plot(
                    [row[x] for row in rows], [row[y] for row in rows], style, markersize=4, label=label
                )
        figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)

    return draw
