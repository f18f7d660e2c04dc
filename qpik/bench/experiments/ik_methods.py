"""IK methods on random reachable poses, with the columns of Haviland and Corke's Tables 1-3."""

import math
import time
from typing import Any

import numpy as np

from qpik.bench.experiment import Report, Setup
from qpik.bench.experiments._ik import method_tables, read_method
from qpik.checks import flag, instance, positive, whole
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import Table
from qpik.ik.solver import IK
from qpik.model.robot import Robot
from qpik.spatial.poses import pose

KEYS = ("robot", "problems", "paper", "tolerance", "searches", "methods")

_PAPER_PROBLEMS = 10_000
_MOST_SEARCHES = 100_000
_COLUMNS = {
    "mean_iterations": ("mean iter.", ".2f"),
    "median_iterations": ("median iter.", "g"),
    "paper_median_iterations": ("paper's", "g"),
    "infeasible": ("infeasible", "d"),
    "mean_searches": ("mean searches", ".2f"),
    "max_searches": ("max", "d"),
    "limit_violations": ("past limits", "d"),
    "time_per_iteration": ("time/iter.", ".2f"),
    "median_time": ("median time", ".1f"),
    "microseconds_per_iteration": (None, ".2f"),
    "microseconds_per_problem": ("µs/problem", ".1f"),
}


def run(setup: Setup) -> Report:
    config, robot = setup.config, setup.robot()
    # The paper's figures and its tool belong to its robot, which --robot may have replaced.
    paper = config.table("paper")
    paper.allow(["robot", "tool"])
    same = paper.get("robot", lambda value, name: instance(value, str, name), robot.name) == robot.name
    if same and "tool" in paper:
        robot = robot.with_tool(paper.table("tool").build(pose), name="paper_tool")
    tolerance, searches = config.get("tolerance", positive, 1e-3), config.get("searches", _search_count, 100)
    goals, starts = _draw(robot, setup.problems(_PAPER_PROBLEMS), searches, setup.seed)
    entries = [_read_entry(table, robot, tolerance, starts) for table in method_tables(config)]

    targets = robot.fk(goals)
    rows, counts = [], {}
    for label, ik, median in setup.progress(entries, "methods"):
        row, counts[label] = _measure(ik, targets, median if same else None)
        rows.append({"method": label, **row})
    fastest = min(row["microseconds_per_iteration"] for row in rows)
    for row in rows:
        row["time_per_iteration"] = row["microseconds_per_iteration"] / fastest
        row["median_time"] = row["median_iterations"] and row["time_per_iteration"] * row["median_iterations"]
    return Report(
        [{key: row[key] for key in ("method", *_COLUMNS)} for row in rows],
        formats={key: spec for key, (_, spec) in _COLUMNS.items()},
        headings={key: heading for key, (heading, _) in _COLUMNS.items()},
        notes=[
            f"{len(targets):,} poses of {robot.name}. Iterations and searches are those of solved problems.",
            "As in the paper, the check that ends a search counts as an iteration, and times are relative.",
        ],
        plots={"iterations": lambda figure: _plot(figure, rows, counts)},
    )


def _search_count(value: object, name: str) -> int:
    if whole(value, name, 1) > _MOST_SEARCHES:
        raise InputError(f"{name} must be at most {_MOST_SEARCHES:,}; got {value}.")
    return whole(value, name)


def _draw(robot: Robot, problems: int, searches: int, seed: int) -> tuple[Array, Array]:
    """Return the goals, and the one list of starts that serves them all.

    The generator and the order of draws are the authors', so their seed gives their very problems.
    """
    rng = np.random.RandomState(seed % 2**32)
    lower = np.where(np.isfinite(robot.lower), robot.lower, np.minimum(robot.upper - math.tau, -math.pi))
    upper = np.where(np.isfinite(robot.upper), robot.upper, lower + math.tau)
    counts = _PAPER_PROBLEMS, searches, max(problems - _PAPER_PROBLEMS, 0)
    goals, starts, more = (rng.uniform(lower, upper, (count, robot.dof)) for count in counts)
    return np.concatenate([goals, more])[:problems], starts


def _read_entry(table: Table, robot: Robot, tolerance: float, starts: Array) -> tuple[str, IK, float | None]:
    label, method = read_method(table.without("paper_median", "own_starts"))
    own_starts = table.get("own_starts", flag, False)
    with table.blame():
        ik = IK(
            robot,
            method=method,
            position_tolerance=tolerance,
            rotation_tolerance=tolerance,
            max_searches=len(starts),
            starts=None if own_starts else starts,
        )
    return label, ik, table.get("paper_median", positive, None)


def _measure(ik: IK, targets: Array, paper: float | None) -> tuple[dict[str, Any], Array]:
    ik.solve_batch(targets[:1])  # Compiles.
    start = time.process_time()
    result = ik.solve_batch(targets, workers=1)
    microseconds = 1e6 * (time.process_time() - start)
    iterations = result.iterations + result.searches
    counts, searches, q = (
        iterations[result.success],
        result.searches[result.success],
        result.q[result.success],
    )
    solved = len(counts) > 0
    row = {
        "mean_iterations": float(counts.mean()) if solved else None,
        "median_iterations": float(np.median(counts)) if solved else None,
        "paper_median_iterations": paper,
        "infeasible": len(targets) - len(counts),
        "mean_searches": float(searches.mean()) if solved else None,
        "max_searches": int(searches.max()) if solved else None,
        "limit_violations": int(((q < ik.robot.lower) | (q > ik.robot.upper)).any(axis=1).sum()),
        "microseconds_per_iteration": max(microseconds, 1.0) / float(iterations.sum()),
        "microseconds_per_problem": microseconds / len(targets),
    }
    return row, counts.astype(float)


def _plot(figure: Any, rows: list[dict[str, Any]], counts: dict[str, Array]) -> None:
    figure.set_size_inches(8, 1.3 + 0.27 * len(rows))
    axes = figure.subplots()
    for place, row in enumerate(rows):
        if row["median_iterations"] is not None:
            spread = np.percentile(counts[row["method"]], [25, 75])
            axes.plot(spread, [place, place], color="C0", alpha=0.35, linewidth=6, label="middle half")
            axes.plot(row["median_iterations"], place, "o", color="C0", label="median")
        if row["paper_median_iterations"] is not None:
            axes.plot(row["paper_median_iterations"], place, "x", color="C3", label="paper's median")
    axes.set_yticks(range(len(rows)), [row["method"] for row in rows])
    axes.set(xscale="log", xlabel="iterations to a solution", ylim=(len(rows) - 0.5, -0.5))
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    axes.legend(handles.values(), handles.keys(), loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
