"""`Detour`: a `Router` that does one servo tick's share of the work at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpik.collision.scene import Scene
from qpik.compiled import Array
from qpik.planning.route import Route as Route
from qpik.planning.route import new_route
from qpik.planning.router import PORTION, Router
from qpik.qp.formulation import Formulation

# A tick gets one portion of work for each of these many s in its period, and at least one.
_PERIOD = 0.004
_MAX_PORTIONS = 25
# The arm waits while the search lasts, so it gives up sooner than the planner does.
_MAX_EDGES = 30_000


class Detour:
    """Plans paths along which all the constraints of an IK formulation hold."""

    def __init__(self, formulation: Formulation, scenes: Sequence[Scene], dt: float) -> None:
        self._router = Router(formulation, scenes)
        self._budget = round(PORTION * min(max(dt / _PERIOD, 1), _MAX_PORTIONS))

    def begin(self, start: Array, goals: Sequence[Array], seed: int) -> Route:
        """Return a search for a path from `start` to any of `goals`, which are listed best first."""
        return self._router.begin(start, goals, seed, max_edges=_MAX_EDGES)

    def advance(self, route: Route) -> list[Array] | None:
        """Do one tick's work. Return the waypoints after the start, none if there is no way, or None."""
        way = self._router.advance(route, self._budget)
        return None if way is None else list(way[1:])


def _restore(fields: dict[str, Any]) -> Route:
    """Open a route that qpik 0.1 pickled. Its search starts again."""
    roots, lower, upper = fields["nodes"][: 1 + fields["goals"]], fields["lower"], fields["upper"]
    lower, upper = np.maximum(lower, roots.min(axis=0) - np.pi), np.minimum(upper, roots.max(axis=0) + np.pi)
    return new_route(roots.copy(), lower, upper, np.ones(len(lower)), fields["seed"], _MAX_EDGES)
