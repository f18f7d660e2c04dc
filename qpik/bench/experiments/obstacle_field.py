"""A planar arm whose tip follows a path through point obstacles: Figure 2.2 of Das et al."""

from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments._ik import method_tables, read_method, read_planar_arm
from qpik.checks import as_array, as_floats, positive, require_finite
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import Table
from qpik.ik.solver import IK
from qpik.terms.tasks.position_task import PositionTask

KEYS = ("links", "start", "obstacles", "path", "spacing", "tolerance", "methods")

_MOST_TARGETS = 100_000
_POSES_DRAWN = 5


def run(setup: Setup) -> Report:
    config = setup.config
    robot, obstacles = read_planar_arm(config), config.get("obstacles", _points)
    start = config.get("start", lambda value, name: as_array(value, (robot.dof,), name))
    corners = np.vstack([robot.fk(start)[:3, 3], config.get("path", _points)])
    targets = _resample(corners, config.get("spacing", positive, 0.01))
    tolerance = config.get("tolerance", positive, 1e-3)
    solvers = {}
    for table in method_tables(config):
        label, method = read_method(_with_obstacles(table, obstacles))
        with table.blame():
            solvers[label] = IK(robot, tasks=PositionTask(), method=method, position_tolerance=tolerance)

    rows: list[dict[str, Any]] = []
    arms, data = {}, {}
    for label, ik in setup.progress(solvers.items(), "methods"):
        path = ik.solve_path(targets, start, max_move=np.inf)
        arms[label] = np.stack([robot.fk(path.q, frame)[:, :3, 3] for frame in robot.frame_names[1:]], axis=1)
        data[f"method{len(rows) + 1}"] = {"target": targets[:, :2], "q": path.q}
        rows.append(
            {
                "method": label,
                "targets_met": int(path.success.sum()),
                "mean_iterations": float(path.iterations.mean()),
                "least_clearance": _clearance(arms[label], obstacles),
                "final_bend": float(np.linalg.norm(path.q[-1])),
            }
        )
    return Report(
        rows,
        formats={"mean_iterations": ".1f", "least_clearance": ".3f", "final_bend": ".2f"},
        notes=[f"{len(targets)} targets. Clearance is in m, from any link. The bend is ‖q‖ in rad."],
        data=data,
        plots={"arms": lambda figure: _plot(figure, arms, obstacles, targets)},
    )


def _points(value: object, name: str) -> Array:
    points = require_finite(as_floats(value, name), name)
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"{name} must be a list of [x, y] points; got shape {points.shape}.")
    return np.column_stack([points, np.zeros(len(points))])


def _with_obstacles(table: Table, obstacles: Array) -> Table:
    """A method that sets `obstacle_gain` is shown the field."""
    shown = {"obstacles": obstacles} if "obstacle_gain" in table else {}
    return Table(shown | table.values, table.path, table.name)


def _resample(corners: Array, spacing: float) -> Array:
    along = np.cumsum([0, *np.linalg.norm(np.diff(corners, axis=0), axis=1)])
    if along[-1] / spacing > _MOST_TARGETS:
        raise InputError(f"spacing must be at least {along[-1] / _MOST_TARGETS:.2g} m for this path.")
    places = np.linspace(0, along[-1], int(along[-1] / spacing) + 2)
    return np.column_stack([np.interp(places, along, column) for column in corners.T])


def _clearance(arms: Array, obstacles: Array) -> float:
    links = np.diff(arms, axis=1)[:, :, None]
    offsets = obstacles - arms[:, :-1, None]
    shares = np.clip((offsets * links).sum(axis=-1) / (links**2).sum(axis=-1), 0, 1)
    return float(np.linalg.norm(offsets - shares[..., None] * links, axis=-1).min())


def _plot(figure: Any, arms: dict[str, Array], obstacles: Array, targets: Array) -> None:
    panels = figure.subplots(1, len(arms), sharex=True, sharey=True, squeeze=False)[0]
    figure.set_size_inches(3 * len(arms), 2.6)
    for axes, (label, joints) in zip(panels, arms.items(), strict=True):
        axes.plot(*targets.T[:2], ":", color="C2")
        for share in np.linspace(0, 1, _POSES_DRAWN):
            arm = joints[round(share * (len(joints) - 1))]
            axes.plot(*arm.T[:2], ".-", color="C0", alpha=0.2 + 0.8 * share**2)
        axes.plot(*obstacles.T[:2], "o", color="C3")
        axes.set(title=label, aspect="equal", xlabel="x, m")
    panels[0].set_ylabel("y, m")
