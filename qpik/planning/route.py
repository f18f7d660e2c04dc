"""`Route`: all that one search for a way has found so far, and where it stands."""

from typing import Any

import numpy as np

from qpik.collision.continuous.batch import EdgeCheck, new_edge_check
from qpik.compiled import LANES, Array, Indices, Matrices, Matrix, Random, Struct, Vector, inline, new_lanes

# What the walk under way is for, and then how the search ended.
NEW, STRAIGHT, EXTEND, CONNECT, SHORTEN, FOUND, FAILED = range(7)

# In each tree. A search that fills one starts afresh, which also keeps each look for the nearest node short.
MAX_NODES = 8192
MAX_WAYPOINTS = 128


class Route(Struct):
    """One search. Tree 0 grows from the start and tree 1 from the goals; node n is in tree n % 2."""

    roots: Matrix  # The start, and then the goals, best first.
    lower: Vector  # The box that it searches.
    upper: Vector
    weight: Vector  # What a unit of each joint counts as, in rad.
    max_edges: int
    random: Random

    phase: int = NEW
    edge: EdgeCheck
    edges: int = 0  # The lines that it has set out on.
    rounds: int = 0  # Within the stage: straight lines, samples, or shortcuts.
    padding: float = 0.0  # The clearance that it now asks for beyond the margins, in m.

    nodes: Matrices  # (2 · block + tree, joint, lane)
    parent: Indices  # -1 at a root.
    sizes: Indices
    node: int = 0  # Where the walk began.
    newest: int = 0  # The node that the other tree is making for.
    arrives: bool = False  # The walk goes all the way there.

    path: Matrix
    length: int = 0
    trial: Matrix  # A shorter way from the waypoint `first` to the waypoint `last`.
    trial_length: int = 0
    first: int = 0
    last: int = 0
    leg: int = 0  # The one of its lines that is being walked, and the last that must be.
    last_leg: int = 0

    def __reduce__(self) -> tuple[Any, ...]:
        used, edge = 2 * int(self.sizes.max()), self.edge
        state = {name: getattr(self, name) for name in self._type.fields} | {
            "random": self.random.state,
            "edge": (edge.origin, edge.end, edge.pending[: edge.count], edge.reach),
            "nodes": self.nodes[: 2 * (used // (2 * LANES) + 1)],
            "parent": self.parent[:used],
            "path": self.path[: self.length],
        }
        return restore_route, (state,)


def new_route(roots: Array, lower: Array, upper: Array, weight: Array, seed: int, max_edges: int) -> Route:
    dof = len(weight)
    return Route(
        roots=roots,
        lower=lower,
        upper=upper,
        weight=weight,
        max_edges=max_edges,
        random=Random(state=seed),
        edge=new_edge_check(dof),
        nodes=new_lanes(
            2 * MAX_NODES // LANES, dof, zeroed=False
        ),  # Clearing it would cost as much as a search.
        parent=np.empty(2 * MAX_NODES, np.int64),
        sizes=np.zeros(2, np.int64),
        path=np.zeros((MAX_WAYPOINTS, dof)),
        trial=np.zeros((4, dof)),
    )


def restore_route(state: dict[str, Any]) -> Route:
    """Make a route again from what its pickle holds."""
    given = (np.array(state[name]) for name in ("roots", "lower", "upper", "weight"))
    roots, lower, upper, weight = given
    route = new_route(roots, lower, upper, weight, state["random"], state["max_edges"])
    for name, value in state.items():
        if isinstance(value, np.ndarray):
            getattr(route, name)[: len(value)] = value
        elif name not in ("random", "edge", "walk"):
            setattr(route, name, value)
    edge = route.edge
    edge.origin[:], edge.end[:], pending, edge.reach = state.get("edge") or state["walk"]
    edge.pending[: len(pending)], edge.count = pending, len(pending)
    return route


@inline
def separation(route: Route, one: Vector, two: Vector) -> float:
    """Return the distance between two configurations, in rad."""
    square = 0.0
    for joint in range(len(one)):
        square += (route.weight[joint] * (one[joint] - two[joint])) ** 2
    return float(square**0.5)


@inline
def blend(one: Vector, two: Vector, fraction: float, result: Vector) -> None:
    """Write the point that lies a fraction of the way from one configuration to another."""
    for joint in range(len(result)):
        result[joint] = one[joint] + fraction * (two[joint] - one[joint])
