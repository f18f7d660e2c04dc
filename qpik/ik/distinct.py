"""Collecting the different answers to one query."""

import math

import numpy as np
from numpy.typing import ArrayLike

from qpik.ik.results import IKResult
from qpik.ik.workspace import Workspace
from qpik.status import Status


def find_distinct(
    workspace: Workspace, q0: ArrayLike | None, count: int, separation: float
) -> list[IKResult]:
    """Go on searching until the target in place has `count` answers, or the searches or the time run out."""
    search, starts = workspace.search, workspace.search.starts
    found: list[IKResult] = []
    known = np.zeros((0, workspace.robot.dof))
    result = workspace.solve(q0)
    while True:
        gaps = known - result.q
        gaps -= starts.periodic * math.tau * np.rint(gaps / math.tau)
        if result.success and (np.abs(gaps).max(axis=1) >= separation).all():
            found.append(result)
            known = np.vstack([known, result.q])
        search.max_searches -= result.searches
        if len(found) == count or search.max_searches <= 0 or result.status != Status.SOLVED:
            break
        search.resumes = True
        result = workspace.solve(starts.reference if q0 is None else q0)
        if workspace.is_late():
            search.max_searches = 0
    search.resumes, search.max_searches = False, workspace.settings.max_searches
    return sorted(found, key=lambda each: float(np.linalg.norm(each.q - starts.reference)))
