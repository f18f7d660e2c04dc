"""Controllers that follow one path with the tool: their errors, and their use of redundancy."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments import _controllers as shared
from qpik.bench.experiments._paths import read_path
from qpik.checks import PerJoint, as_array, instances, per_joint, positive
from qpik.classic.law import Law, Path
from qpik.classic.obstacle_distance import StickFigure
from qpik.compiled import Array
from qpik.formats.chains.builders import from_ets
from qpik.model.robot import Robot
from qpik.servo.controller import Servo
from qpik.simulation.loop import simulate
from qpik.simulation.results import Motion, Step

KEYS = (
    "robot",
    "arm",
    "start",
    "path",
    "methods",
    "dt",
    "duration",
    "manipulability_axes",
    "bend",
    "obstacle",
)

_PANELS = {
    "position_error": "position error, m",
    "rotation_error": "rotation error, rad",
    "manipulability": "manipulability",
    "bend": "w = ½ Σ sin² q",
    "clearance": "clearance, m",
}
_SNAPSHOTS = 7
_NOISE = 1e-12  # The foot of the error plots.


def run(setup: Setup) -> Report:
    config = setup.config
    robot = config.table("arm").build(_arm) if "arm" in config and "robot" not in config else setup.robot()
    start = config.get("start", lambda value, name: as_array(value, (robot.dof,), name), robot.home)
    duration, axes = shared.read_duration(config, "duration"), shared.read_axes(config)
    path = read_path(config.table("path", required=True), robot.fk(start), duration)
    bend = config.get("bend", functools.partial(_joint_mask, robot), None)
    obstacle = config.table("obstacle").build(_ball) if "obstacle" in config else None
    figure, methods = StickFigure(robot, None), shared.read_methods(config, robot)

    data = {}
    for label, method in setup.progress(methods.items()):
        motion = _track(method, start, path, duration)
        series = {key: getattr(motion, key) for key in ("t", "q", "qd", "position_error", "rotation_error")}
        if bend is None:
            series["manipulability"] = shared.manipulability(robot, motion, axes)
        else:
            series["bend"] = np.sin(motion.q) ** 2 @ bend / 2
        if obstacle is not None:
            center, radius = obstacle
            series["clearance"] = np.array([figure.distance(q, center[None])[0] for q in motion.q]) - radius
        data[label] = series
    return Report(
        [_row(robot, label, series) for label, series in data.items()],
        formats=dict.fromkeys(("max_position_error", "final_position_error", "max_rotation_error"), ".2e"),
        headings={
            "max_position_error": "max error, m",
            "final_position_error": "final error, m",
            "max_rotation_error": "max error, rad",
            "mean_manipulability": "mean m",
            "mean_bend": "mean w",
            "beyond_limits": "beyond limits, rad",
        }
        | {f"{end}_{joint}": None for joint in robot.joint_names for end in ("min", "max")},
        data=data,
        plots={
            "errors": functools.partial(_draw_series, data),
            "joints": functools.partial(_draw_joints, data, robot),
            "arm": functools.partial(_draw_arm, data, figure, obstacle),
        },
    )


def _track(method: Law | Servo, start: Array, path: Path, duration: float) -> Motion:
    if isinstance(method, Law):
        return method.track(start, path, duration)

    def control(time: float, q: Array) -> Step:
        pose, twist = path(time)[:2]
        return method.step(q, pose, twist=twist)

    return simulate(control, start, method.dt, duration, at_least=duration)


def _arm(sequence: str, lower: PerJoint | None = None, upper: PerJoint | None = None) -> Robot:
    return from_ets(sequence).with_limits(lower=lower, upper=upper)


def _ball(center: object, radius: object) -> tuple[Array, float]:
    return as_array(center, (3,), "center"), positive(radius, "radius", zero=True)


def _joint_mask(robot: Robot, value: object, name: str) -> Array:
    return per_joint(dict.fromkeys(instances(value, str, name), 1.0), robot.joint_names, name, 0.0)


def _row(robot: Robot, label: str, series: Mapping[str, Array]) -> dict[str, Any]:
    q = series["q"]
    row = {
        "method": label,
        "max_position_error": series["position_error"].max(),
        "final_position_error": series["position_error"][-1],
        "max_rotation_error": series["rotation_error"].max() if series["rotation_error"].any() else None,
        **{f"mean_{key}": series[key].mean() for key in ("manipulability", "bend") if key in series},
        **{f"least_{key}": series[key].min() for key in ("clearance",) if key in series},
    }
    if np.isfinite([robot.lower, robot.upper]).any():
        row["beyond_limits"] = max(np.maximum(robot.lower - q, q - robot.upper).max(), 0.0)
    for joint, positions in zip(robot.joint_names, q.T, strict=True):
        row |= {f"min_{joint}": positions.min(), f"max_{joint}": positions.max()}
    return row


def _draw_series(data: Mapping[str, Mapping[str, Array]], figure: Any) -> None:
    keys = [key for key in _PANELS if any(np.any(series.get(key, 0)) for series in data.values())]
    panels = figure.subplots(1, max(len(keys), 1), squeeze=False)[0]
    figure.set_size_inches(9, 3.2)
    for panel, key in zip(panels, keys, strict=False):
        for label, series in data.items():
            is_error = key.endswith("error")
            shown = np.where(series[key] > _NOISE, series[key], np.nan) if is_error else series[key]
            panel.plot(series["t"], shown, label=label)
        panel.set(xlabel="time, s", ylabel=_PANELS[key])
        if is_error and max(series[key].max() for series in data.values()) > _NOISE:
            panel.set_yscale("log")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)


def _draw_joints(data: Mapping[str, Mapping[str, Array]], robot: Robot, figure: Any) -> None:
    figure.set_size_inches(9, 3 * math.ceil(robot.dof / 4))
    for joint, name in enumerate(robot.joint_names):
        panel = figure.add_subplot(math.ceil(robot.dof / 4), min(robot.dof, 4), joint + 1)
        for label, series in data.items():
            panel.plot(series["t"], series["q"][:, joint], label=label)
        for limit in filter(math.isfinite, (robot.lower[joint], robot.upper[joint])):
            panel.axhline(limit, color="black", linestyle="--", linewidth=0.8)
        panel.set(xlabel="time, s", ylabel=f"{name}, {'m' if robot.prismatic[joint] else 'rad'}")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=6)


def _draw_arm(
    data: Mapping[str, Mapping[str, Array]],
    arm: StickFigure,
    obstacle: tuple[Array, float] | None,
    figure: Any,
) -> None:
    """Draw each motion from above, with the later snapshots darker."""
    rows = math.ceil(len(data) / 3)
    figure.set_size_inches(8, 3 * rows)
    panels = figure.subplots(rows, min(len(data), 3), sharex=True, sharey=True, squeeze=False).ravel()
    for panel, (label, series) in zip(panels, data.items(), strict=False):
        for share in np.linspace(0, 1, _SNAPSHOTS):
            corners = arm.corners(series["q"][round(share * (len(series["q"]) - 1))])
            panel.plot(*corners.T[:2], "o-", color="C0", alpha=0.25 + 0.75 * share, markersize=3)
        if obstacle is not None:
            rim = complex(*obstacle[0][:2]) + obstacle[1] * np.exp(1j * np.linspace(0, math.tau))
            panel.fill(rim.real, rim.imag, color="C3", alpha=0.5)
        panel.set(title=label, xlabel="x, m", ylabel="y, m", aspect="equal")
    for panel in panels[len(data) :]:
        panel.remove()
