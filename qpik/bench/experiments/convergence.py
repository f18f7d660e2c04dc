"""One search from one start, on a planar arm: the transpose against Newton against their hybrid."""

import math
import time
from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments._ik import method_tables, read_method, read_planar_arm
from qpik.checks import positive
from qpik.compiled import Array
from qpik.ik.solver import IK
from qpik.terms.tasks.position_task import PositionTask

KEYS = ("links", "problems", "tolerance", "move", "nearly_straight", "methods")


def run(setup: Setup) -> Report:
    config, rng = setup.config, setup.rng()
    robot = read_planar_arm(config)
    shape = setup.problems(1000), robot.dof
    tolerance, move = config.get("tolerance", positive, 1e-6), config.get("move", positive, 0.3)
    bends = {"bent": math.pi / 3, "nearly straight": config.get("nearly_straight", positive, 1e-3)}
    solvers = {}
    for table in method_tables(config):
        label, method = read_method(table)
        with table.blame():
            solvers[label] = IK(
                robot, tasks=PositionTask(), method=method, position_tolerance=tolerance, max_searches=1
            )

    rows, counts = [], {}
    for case, bend in bends.items():
        starts = rng.uniform(-bend, bend, shape)
        targets = robot.fk(starts + rng.uniform(-move, move, shape))[:, :3, 3]
        for label, ik in setup.progress(solvers.items(), case):
            ik.solve_batch(targets[:1])  # Compiles.
            began = time.process_time()
            result = ik.solve_batch(targets, starts, workers=1)
            microseconds = 1e6 * (time.process_time() - began) / len(targets)
            counts[case, label] = np.where(result.success, result.iterations, math.inf)
            solved = result.iterations[result.success]
            rows.append(
                {
                    "start": case,
                    "method": label,
                    "solved": len(solved),
                    "median_iterations": float(np.median(solved)) if len(solved) else None,
                    "microseconds": microseconds,
                    "median_largest_move": float(np.median(np.abs(result.q - starts).max(axis=1))),
                }
            )
    return Report(
        rows,
        formats={"microseconds": ".1f", "median_largest_move": ".2f"},
        headings={"microseconds": "µs/problem"},
        notes=[f"{shape[0]:,} problems from each kind of start. A move is a joint's, in rad."],
        plots={"solved": lambda figure: _plot(figure, list(bends), counts)},
    )


def _plot(figure: Any, cases: list[str], counts: dict[tuple[str, str], Array]) -> None:
    panels = dict(zip(cases, figure.subplots(1, len(cases), sharex=True, sharey=True), strict=True))
    for (case, label), iterations in counts.items():
        shares = np.arange(1, len(iterations) + 1) / len(iterations)
        panels[case].step(np.sort(np.maximum(iterations, 1)), shares, where="post", label=label)
    for case, axes in panels.items():
        axes.set(title=f"From a {case} arm", xscale="log", xlabel="iterations")
    panels[cases[0]].set_ylabel("share solved")
    panels[cases[0]].legend(loc="lower right")
