"""What `Planner` returns."""

from dataclasses import dataclass

import numpy as np

from qpik.compiled import Array
from qpik.status import Status


@dataclass(slots=True, eq=False)
class Plan:
    """A way through joint space, or why there is none.

    Attributes:
        q: (N, dof): waypoints from the start to the goal, joined by straight lines. Without success it
            holds the start alone.
        success: Whether there is a way.
        status: `solved`; `invalid_start` or `invalid_goal`; `not_found` or `timeout` when the budget ran
            out; or `out_of_reach`, for a target.
        reason: Without success, a sentence that says what is wrong, and which joint or pair is at fault.
        edges: The straight lines that were tried.
    """

    q: Array
    success: bool
    status: Status
    reason: str = ""
    edges: int = 0

    def __bool__(self) -> bool:
        return self.success

    @property
    def length(self) -> float:
        """The sum of the lines' lengths in joint space, in rad or m."""
        return float(np.linalg.norm(np.diff(self.q, axis=0), axis=1).sum())
