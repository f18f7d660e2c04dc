"""Controllers on the same random moves: arrivals, manipulability and broken limits."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments import _controllers as shared
from qpik.model.robot import Robot
from qpik.simulation.results import Motion

KEYS = ("robot", "problems", "methods", "timeout", "share", "manipulability_axes", *shared.PROTOCOL)


class _Move(NamedTuple):
    arrived: bool
    time: float
    position_error: float
    rotation_error: float
    mean_manipulability: float
    final_manipulability: float
    broke_position_limit: bool
    broke_velocity_limit: bool


def run(setup: Setup) -> Report:
    config, robot = setup.config, setup.robot()
    timeout, axes = shared.read_duration(config, "timeout"), shared.read_axes(config)
    methods = shared.read_methods(config, robot)
    starts, targets = shared.draw_moves(setup, robot, setup.problems(1000))

    data = {}
    for label, method in methods.items():
        pairs = setup.progress(zip(starts, targets, strict=True), label, len(starts))
        moves = [_judge(robot, method.run(start, target, timeout), axes) for start, target in pairs]
        data[label] = dict(zip(_Move._fields, map(np.array, zip(*moves, strict=True)), strict=True))
    return Report(
        [_row(label, moves) for label, moves in data.items()],
        formats={
            "median_time": ".2f",
            "mean_manipulability": "#.3g",
            "final_manipulability": "#.3g",
            "arrival_manipulability": "#.3g",
        },
        headings={
            "moves": None,
            "arrived_within_limits": "within limits",
            "median_time": "median s",
            "mean_manipulability": "mean m",
            "final_manipulability": "final m",
            "arrival_manipulability": "m on arrival",
            "broke_position_limit": "broke position",
            "broke_velocity_limit": "broke velocity",
        },
        notes=[
            f"{len(starts):,} moves of {robot.name}. Within limits: arrived, and broke no limit on the way.",
            "The time and 'm on arrival' are over the arrivals; the other manipulabilities, over all moves.",
        ],
        data=data,
        plots={"arrivals": functools.partial(_draw, data, timeout)},
    )


def _judge(robot: Robot, motion: Motion, axes: list[int]) -> _Move:
    measure = shared.manipulability(robot, motion, axes)
    ending = motion.t[-1], motion.position_error[-1], motion.rotation_error[-1]
    return _Move(motion.arrived, *ending, measure.mean(), measure[-1], *shared.broken_limits(robot, motion))


def _clean(moves: Mapping[str, Any]) -> Any:
    return moves["arrived"] & ~moves["broke_position_limit"] & ~moves["broke_velocity_limit"]


def _row(label: str, moves: Mapping[str, Any]) -> dict[str, Any]:
    times = moves["time"][moves["arrived"]]
    reached = moves["final_manipulability"][moves["arrived"]]
    return {
        "method": label,
        "moves": len(moves["time"]),
        "arrived": len(times),
        "arrived_within_limits": int(_clean(moves).sum()),
        "median_time": float(np.median(times)) if len(times) else None,
        **{key: float(moves[key].mean()) for key in ("mean_manipulability", "final_manipulability")},
        "arrival_manipulability": float(np.mean(reached)) if len(reached) else None,
        **{key: int(moves[key].sum()) for key in ("broke_position_limit", "broke_velocity_limit")},
    }


def _draw(data: Mapping[str, Mapping[str, Any]], timeout: float, figure: Any) -> None:
    arrivals, measures = figure.subplots(1, 2)
    for label, moves in data.items():
        times, count = np.sort(moves["time"][_clean(moves)]), len(moves["time"])
        done = np.r_[np.arange(len(times) + 1), len(times)]
        arrivals.step(np.r_[0, times, timeout], 100 * done / count, where="post", label=label)
        measures.plot(np.linspace(0, 100, count), np.sort(moves["final_manipulability"]))
    arrivals.set(xlabel="time, s", ylabel="arrived within limits, %", ylim=(0, 100))
    measures.set(xlabel="percentile of the moves", ylabel="final manipulability")
    arrivals.legend()
