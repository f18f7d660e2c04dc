"""Controllers on one move, tick by tick: manipulability, joint speed and error."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments import _controllers as shared
from qpik.checks import as_array, flag
from qpik.spatial.poses import pose

KEYS = ("robot", "methods", "start", "target", "timeout", "manipulability_axes", *shared.PROTOCOL)


def run(setup: Setup) -> Report:
    config, robot = setup.config, setup.robot()
    timeout, axes = shared.read_duration(config, "timeout"), shared.read_axes(config)
    start = config.get("start", lambda value, name: as_array(value, (robot.dof,), name), robot.home)
    table = config.table("target", required=True)
    target = table.without("relative").build(pose)
    if table.get("relative", flag, False):  # A shift and a turn of the tool, along the base's axes.
        here = robot.fk(start)
        target = pose(here[:3, 3] + target[:3, 3], rotation=target[:3, :3] @ here[:3, :3])

    rows, data = [], {}
    for label, method in setup.progress(shared.read_methods(config, robot).items()):
        motion = method.run(start, target, timeout)
        measure, speed = shared.manipulability(robot, motion, axes), np.abs(motion.qd).max(axis=1)
        rows.append(
            {
                "method": label,
                "arrived": motion.arrived,
                "time": motion.t[-1],
                "position_error": motion.position_error[-1],
                "peak_joint_speed": speed.max(),
                "joint_travel": np.abs(np.diff(motion.q, axis=0)).sum(),
                "first_manipulability": measure[0],
                "least_manipulability": measure.min(),
                "final_manipulability": measure[-1],
            }
        )
        series = {"manipulability": measure, "joint_speed": speed, "position_error": motion.position_error}
        data[label] = {"t": motion.t, **series, "q": motion.q, "qd": motion.qd}
    return Report(
        rows,
        formats={"position_error": ".1e"},
        headings={f"{each}_manipulability": f"{each} m" for each in ("first", "least", "final")},
        notes=["Units: s, m, rad/s and rad. The travel is summed over the joints."],
        data=data,
        plots={"motion": functools.partial(_draw, data)},
    )


def _draw(data: Mapping[str, Mapping[str, Any]], figure: Any) -> None:
    figure.set_size_inches(9, 3)
    labels = {
        "manipulability": "manipulability",
        "joint_speed": "fastest joint, rad/s",
        "position_error": "position error, m",
    }
    for panel, (key, heading) in zip(figure.subplots(1, 3), labels.items(), strict=True):
        for label, series in data.items():
            panel.plot(series["t"], series[key], label=label)
        panel.set(xlabel="time, s", ylabel=heading)
        if key != "manipulability" and any(series[key].any() for series in data.values()):
            panel.set_yscale("log", nonpositive="mask")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside upper center", ncols=4)
