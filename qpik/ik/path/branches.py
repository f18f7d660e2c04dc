"""Looking ahead along a path: choosing the branch of solutions that gets through.

The branch of q0 is followed first. If it is cut, other answers to the first target are followed forward,
and answers to the target at the cut are followed both ways. The second kind finds the posture in which a
redundant arm must set out.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from qpik.collision.continuous.motion import clear_fraction, new_validator
from qpik.compiled import Array, compile_kernel
from qpik.ik.batch.chunks import Queries, place_target
from qpik.ik.distinct import find_distinct
from qpik.ik.results import IKResult
from qpik.ik.workspace import Workspace

# The answers that are tried for one target, and how many rad apart they are.
_BRANCHES = 24
_SEPARATION = 0.3
# The cuts from which a search sets out, each of them farther along than the last.
_CUTS = 4
# The most work on the motion between two rows, in the units of `Batch.work`: about 10 ms.
_BUDGET = 700_000

Step = Callable[[int, Array], IKResult]
"""Solves for a row, from the answer for its neighbour."""


def motion_check(workspace: Workspace) -> Callable[[Array, Array], bool]:
    """Return a test of whether the straight motion between two rows is free of contact."""
    scenes = workspace.formulation.scenes
    if not scenes:
        return lambda start, end: True
    validator = new_validator(workspace.robot, scenes)
    fraction = compile_kernel(clear_fraction)
    validator.batch.still_only = False

    def is_free(start: Array, end: Array) -> bool:
        validator.edge.origin[:] = start
        validator.edge.end[:] = end
        return fraction(validator, _BUDGET) == 1

    return is_free


def longest_branch(workspace: Workspace, queries: Queries, q0: Array, step: Step) -> list[IKResult]:
    """Return the answers for as many of the first rows as one branch meets."""

    def follow(first: IKResult, rows: range) -> list[IKResult]:
        workspace.search.starts.capped = True
        results = [first]
        for row in rows:
            if not (result := step(row, results[-1].q)).success:
                break
            results.append(result)
        return results

    best: list[IKResult] = []
    anchor = 0
    if queries.size:
        for _ in range(1 + _CUTS):
            for answer in _answers(workspace, queries, anchor, q0):
                before = follow(answer, range(anchor - 1, -1, -1))[::-1]
                if len(before) > anchor:
                    best = max(best, before + follow(answer, range(anchor + 1, queries.size))[1:], key=len)
                if len(best) == queries.size:
                    return best
            if len(best) <= anchor:
                break
            anchor = len(best)
    return best


def _answers(workspace: Workspace, queries: Queries, row: int, q0: Array) -> Iterator[IKResult]:
    """Yield answers for one row: that from q0, and then the others and their whole turns, nearest first."""
    search = workspace.search
    robot = workspace.robot

    def solve(start: Array) -> IKResult:
        search.starts.capped = False
        search.max_searches = workspace.settings.max_searches
        place_target(workspace, queries, row)
        return workspace.solve(start)

    if not (first := solve(q0)).success:
        return
    yield first
    solve(q0)  # Following the first has moved the target and capped the moves.
    found = [first.q, *(each.q for each in find_distinct(workspace, q0, _BRANCHES, _SEPARATION))]
    # A joint that ends at a limit may get through if it starts a turn earlier.
    turns = math.tau * np.eye(robot.dof)[search.starts.periodic & np.isfinite(robot.upper - robot.lower)]
    starts = [q + turn for q in found for turn in (0.0, *turns, *-turns)][1:]
    inside = [q for q in starts if ((robot.lower <= q) & (q <= robot.upper)).all()]
    for start in sorted(inside, key=lambda q: float(np.linalg.norm(q - q0))):
        if (result := solve(start)).success:
            yield result
