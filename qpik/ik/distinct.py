"""Collecting the different answers to one query."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.compiled import Matrix, call, compile_kernel
from qpik.ik.results import IKResult
from qpik.ik.search.loop import Search, run_search
from qpik.ik.workspace import Workspace
from qpik.qp.problem import copy_vector
from qpik.status import SOLVED


def find_distinct(
    workspace: Workspace, q0: ArrayLike | None, count: int, separation: float
) -> list[IKResult]:
    """Go on searching until the target in place has `count` answers, or the searches or the time run out."""
    search = workspace.search
    starts = workspace.search.starts
    found = [workspace.solve(q0)]
    if not found[0].success:
        return []
    search.resumes = True
    search.max_searches = search.max_searches - found[0].searches
    while len(found) < count:
        known = np.array([each.q for each in found])
        if not compile_kernel(_find_another)(search, known, separation):
            break
        found.append(workspace.last_result())
    search.resumes = False
    search.max_searches = workspace.settings.max_searches
    return sorted(found, key=lambda each: float(np.linalg.norm(each.q - starts.reference)))


def _find_another(search: Search, known: Matrix, separation: float) -> bool:
    """Resume until an answer is apart from all that are known."""
    unwatched = search.clock_period  # Iterations since the clock was read.
    while search.max_searches > 0:
        if unwatched >= search.clock_period:
            call(search.clock, 0, search)
            unwatched = 0
        if search.expired:
            break
        copy_vector(search.starts.reference, search.pipeline.context.kinematics.q)
        run_search(search, True)
        search.max_searches = search.max_searches - search.searches
        unwatched = unwatched + search.iterations + 1
        if search.status != SOLVED:
            break
        nearest = math.inf
        for index in range(len(known)):
            widest = 0.0
            for joint, position in enumerate(search.best):
                gap = known[index, joint] - position
                widest = max(
                    widest, abs(gap - search.starts.periodic[joint] * math.tau * np.rint(gap / math.tau))
                )
            nearest = min(nearest, widest)
        if nearest >= separation:
            return True
    return False
