"""`Route`: all that one search for a path has found so far, and where it stands."""

import numpy as np

from qpik.collision.continuous.batch import EdgeCheck, new_edge_check
from qpik.compiled import LANES, Array, Indices, Matrices, Matrix, Random, Struct, Vector, inline, new_lanes

# What the walk under way is for, and then how the search ended.
NEW, STRAIGHT, EXTEND, CONNECT, SHORTEN, FOUND, FAILED = range(7)

# In each tree. A search that fills one starts afresh, which also keeps each look for the nearest node short.
MAX_NODES = 8192
# Of a path that the search finds.
MAX_WAYPOINTS = 128
MAX_GOALS = 12
_USUAL_NODES = 256


class Route(Struct):
    """One search. Tree 0 grows from the start and tree 1 from the goals; node n is in tree n % 2."""

    roots: Matrix  # The start, and then the goals, best first.
    root_count: int = 0
    lower: Vector  # The box that it searches.
    upper: Vector
    weight: Vector  # What a unit of each joint counts as, in rad.
    lever: Vector  # About how far each joint moves the links, for a rad, beside the joint that does so most.
    max_edges: int = 0
    random: Random

    phase: int = NEW
    edge: EdgeCheck
    batches: int = 0  # Checked so far. A search that is begun again is as far on after as many.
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


def new_route(weight: Array, lever: Array) -> Route:
    dof = len(weight)
    # Clearing all of these would cost as much as a search. The first pages are mapped now, and not in one.
    nodes = new_lanes(2 * MAX_NODES // LANES, dof, zeroed=False)
    parent = np.empty(2 * MAX_NODES, np.int64)
    nodes[: _USUAL_NODES // LANES] = parent[:_USUAL_NODES] = 0
    return Route(
        roots=np.zeros((1 + MAX_GOALS, dof)),
        lower=np.zeros(dof),
        upper=np.zeros(dof),
        weight=weight,
        lever=lever,
        random=Random(state=0),
        edge=new_edge_check(dof),
        nodes=nodes,
        parent=parent,
        sizes=np.zeros(2, np.int64),
        path=np.zeros((MAX_WAYPOINTS, dof)),
        trial=np.zeros((4, dof)),
    )


@inline
def add_root(route: Route, q: Vector) -> None:
    """Add the start, or after it a goal. Set `root_count` to 0 first."""
    for joint in range(len(q)):
        route.roots[route.root_count, joint] = q[joint]
    route.root_count += 1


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
