"""Checking a straight joint path along its whole length, eight stretches at a time.

A `Batch` is eight stretches of one line. Each check that is run on it sorts them into three kinds: proved
free, *blocked* at the middle, and *unsure*. An `EdgeCheck` cuts the unsure ones finer until none is left. Its
first batch is spread over the whole line, so that a blocked line fails early.
"""

import numpy as np

from qpik.compiled import (
    LANES,
    Hooks,
    Matrices,
    Matrix,
    Struct,
    Vector,
    call,
    inline,
    kernel,
    load_lanes,
    new_lanes,
    store_lanes,
)

# The rows of `Batch.stretches`.
MIDDLE, HALF, PADDING = range(3)
# The state of an edge check.
UNDECIDED, FREE, BLOCKED = range(3)

# A line is given up as blocked if it takes stretches this short, as a fraction of it: it all but touches.
_SHORTEST = 2.0**-24
# Enough to subdivide down to the shortest stretch.
_MAX_PENDING = 128


class Batch(Struct):
    """In each lane, the configurations q + t · direction + e, for |t| ≤ half and |e| ≤ deviation."""

    q: Matrices  # (1, joint, lane)
    stretches: Matrices  # (1, row, lane). Padding is the clearance wanted beyond the margins, in m.
    direction: Vector
    deviation: Vector
    time: float = 0.0  # Obstacles are taken to have kept their velocities for this long, in s.
    leeway: float = 0.0  # In m: how much of each margin does not count.
    contact_only: bool = False  # Margins do not count.
    still_only: bool = False  # Nor do obstacles that move.
    stop_at_first: bool = (
        False  # One blocked lane ends the batch. Otherwise the lanes before it are still checked.
    )
    measuring: bool = False  # Only record how far each pair is inside its margin, in any lane.
    reset_depths: bool = False  # First forget the depths recorded before.
    allow_depths: bool = False  # Pairs may be as far inside their margins as was recorded.

    live: int = 0  # The lanes that are still being checked.
    unsure: int = 0
    blocked: int = 0
    depth: float = 0.0  # The greatest depth that was recorded.
    changes: int = 0  # The sum of the scenes' counts of changes.
    work: int = 0  # It only grows, by one for about 15 ns of a desktop core.


class EdgeCheck(Struct):
    """What is left to check of one line."""

    origin: Vector
    end: Vector
    pending: Matrix  # The two ends of each stretch, as fractions of the line. The last is nearest the origin.
    count: int = 0
    reach: float = 1.0  # Nothing from this fraction on will be called free.


def new_batch(dof: int) -> Batch:
    return Batch(
        q=new_lanes(1, dof), stretches=new_lanes(1, 3), direction=np.zeros(dof), deviation=np.zeros(dof)
    )


def new_edge_check(dof: int) -> EdgeCheck:
    return EdgeCheck(origin=np.zeros(dof), end=np.zeros(dof), pending=np.zeros((_MAX_PENDING, 2)))


@inline
def block(batch: Batch, lanes: int) -> None:
    """Mark a set of lanes, which may be empty, as blocked."""
    if lanes:
        batch.blocked |= lanes
        batch.live &= 0 if batch.stop_at_first else (lanes & -lanes) - 1


@kernel
def run_checks(batch: Batch, checks: Hooks, lanes: int) -> None:
    batch.live = lanes
    batch.unsure = 0
    batch.blocked = 0
    batch.changes = 0
    for index in range(len(checks.addresses)):
        call(checks, index, batch)


@kernel
def measure_depths(batch: Batch, checks: Hooks, lanes: int, reset_depths: bool) -> float:
    """Have the checks record how far inside its margin each pair is at `batch.q`, and return the most."""
    half = load_lanes(batch.stretches, 0, HALF)
    allow_depths = batch.allow_depths
    for lane in range(LANES):
        batch.stretches[0, HALF, lane] = batch.stretches[0, PADDING, lane] = 0.0
    batch.measuring = True
    batch.reset_depths = reset_depths
    batch.allow_depths = False
    batch.depth = 0.0
    run_checks(batch, checks, lanes)
    batch.measuring = False
    batch.reset_depths = False
    batch.allow_depths = allow_depths
    store_lanes(batch.stretches, 0, HALF, half)
    return batch.depth


@inline
def start_edge(edge: EdgeCheck) -> None:
    """Start on the line from `edge.origin` to `edge.end`."""
    edge.pending[0, 0] = 0.0
    edge.pending[0, 1] = 1.0
    edge.count = 1
    edge.reach = 1.0


@inline
def proved_fraction(edge: EdgeCheck) -> float:
    """Return the fraction of the line, from its origin, that is known to be free."""
    return float(edge.pending[edge.count - 1, 0]) if edge.count else edge.reach


@kernel
def fill(batch: Batch, edge: EdgeCheck) -> None:
    """Cut the first few pending stretches into the lanes, in order."""
    taken = 4 if edge.count >= 4 else min(edge.count, 2)
    parts = LANES // taken
    stretches = batch.stretches[0]
    edge.count -= taken
    for index in range(taken):
        low = edge.pending[edge.count + taken - 1 - index, 0]
        high = edge.pending[edge.count + taken - 1 - index, 1]
        half = (high - low) / (2 * parts)
        for part in range(parts):
            lane = index * parts + part
            stretches[MIDDLE, lane] = low + (2 * part + 1) * half
            stretches[HALF, lane] = half
    for joint in range(len(edge.origin)):
        origin = edge.origin[joint]
        batch.direction[joint] = change = edge.end[joint] - origin
        for lane in range(LANES):
            batch.q[0, joint, lane] = origin + stretches[MIDDLE, lane] * change


@kernel
def record_verdicts(batch: Batch, edge: EdgeCheck) -> int:
    """Keep the stretches that the checks left open, and return the state of the edge check."""
    stretches = batch.stretches[0]
    for lane in range(LANES - 1, -1, -1):
        middle = stretches[MIDDLE, lane]
        half = stretches[HALF, lane]
        low = middle - half
        high = middle + half
        blocked = batch.blocked >> lane & 1
        if blocked:
            edge.count = 0
            edge.reach = middle
            high = middle
        if blocked or (batch.unsure | ~batch.live) >> lane & 1:
            if half < _SHORTEST or edge.count == len(edge.pending):
                edge.count = 0
                edge.reach = low
            else:
                edge.pending[edge.count, 0] = low
                edge.pending[edge.count, 1] = high
                edge.count += 1
    if edge.reach < 1 and (batch.stop_at_first or edge.count == 0):
        return BLOCKED
    return UNDECIDED if edge.count else FREE
