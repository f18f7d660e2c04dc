"""Finding a first way: the straight lines, and then two trees that grow toward each other.

This is RRT-Connect (Kuffner and LaValle, 2000). The smaller tree grows, since it is the one that is hemmed
in. Most samples lie round its own nodes, and steps are of many lengths, which gets a hand out
of a shelf. Those samples lean toward the other tree's root, and onward in the direction that the branch has.
"""

import math

from qpik.collision.continuous.batch import Batch
from qpik.compiled import LANES, Vector, at_most, in_lane, inline, kernel, load_lanes, uniform
from qpik.planning.route import (
    CONNECT,
    EXTEND,
    FAILED,
    MAX_NODES,
    NEW,
    SHORTEN,
    STRAIGHT,
    Route,
    blend,
    separation,
)
from qpik.qp.problem import clip, copy_vector

# The clearance beyond the margins that a way keeps where there is room, in m: enough to round its corners.
PADDING = 0.015
# That is halved after this many samples, a third after twice as many, and so on, for ways that are narrow.
_PATIENCE = 60
# The longest edge, in rad.
_STRIDE = 1.4
# An extension goes any part of that down to this fraction, evenly in scale.
_SHORTEST = 0.4
# That fraction is halved after this many samples, and falls on to the second number, for ways that are tight.
_TIGHT_AFTER = 1000
_TIGHTEST = 0.004
# The share of samples that lie round a node.
_LOCAL = 0.8
# How far from it they lie at each joint, in rad: anything from the first to the second, evenly in scale.
_SPREADS = (0.5, 2.0)
# How far they lean toward the other root, and onward, as fractions of that.
_TOWARD = 0.6
_ONWARD = 0.4
# What an empty lane holds, so that it is never the nearest.
_NOWHERE = 1e30


@kernel
def grow(route: Route, batch: Batch, free: bool) -> None:
    """Take in how a walk ended, and choose the next. The phase becomes SHORTEN once there is a way."""
    edge = route.edge
    phase = route.phase
    goals = route.root_count - 1
    if phase == NEW:
        route.padding = PADDING
        _plant(route)
    if free and phase == STRAIGHT:
        _trace(route, 0, 2 * route.rounds - 1)
    elif free and phase == CONNECT and route.arrives:
        _trace(route, route.node, route.newest)
    elif phase <= STRAIGHT and route.rounds < goals:
        route.phase = STRAIGHT
        route.rounds = route.rounds + 1
        copy_vector(route.roots[0], edge.origin)
        copy_vector(route.roots[route.rounds], edge.end)
        return
    if route.phase == SHORTEN:
        return
    if route.edges >= route.max_edges:
        route.phase = FAILED
        return
    if max(route.sizes[0], route.sizes[1]) == MAX_NODES or (free and phase == CONNECT and route.arrives):
        _plant(route)  # A tree is full, or the way that they gave had too many waypoints.
        free = False
    if free:
        node = _add(route, route.node % 2, edge.end, route.node)
        if phase == EXTEND:
            route.newest = node
            node = _nearest(route, batch, 1 - node % 2, edge.end)
        _read(route, route.newest, edge.end)
        _stride(route, CONNECT, node, 1.0)
        return
    route.rounds += 1
    route.padding = PADDING / (1 + route.rounds / _PATIENCE)
    tree = int(route.sizes[1] - goals < route.sizes[0])
    _sample(route, tree, edge.end)
    shortest = max(_SHORTEST / (1 + (route.rounds / _TIGHT_AFTER) ** 2), _TIGHTEST)
    _stride(route, EXTEND, _nearest(route, batch, tree, edge.end), shortest ** uniform(route.random))


@inline
def _plant(route: Route) -> None:
    route.sizes[0] = route.sizes[1] = 0
    for root in range(route.root_count):
        _add(route, min(root, 1), route.roots[root], -1)


@kernel
def _add(route: Route, tree: int, q: Vector, parent: int) -> int:
    index = route.sizes[tree]
    block = route.nodes[2 * (index // LANES) + tree]
    lane = index % LANES
    node = 2 * index + tree
    for joint in range(len(q)):
        block[joint, lane] = q[joint]
        for later in range(lane + 1, LANES):
            block[joint, later] = _NOWHERE
    route.sizes[tree] = index + 1
    route.parent[node] = parent
    return int(node)


@kernel
def _read(route: Route, node: int, q: Vector) -> None:
    for joint in range(len(q)):
        q[joint] = route.nodes[2 * (node // (2 * LANES)) + node % 2, joint, node // 2 % LANES]


@kernel
def _nearest(route: Route, batch: Batch, tree: int, q: Vector) -> int:
    least = math.inf
    best = 0
    blocks = (route.sizes[tree] + LANES - 1) // LANES
    for block in range(blocks):
        offset = route.weight[0] * (load_lanes(route.nodes, 2 * block + tree, 0) - q[0])
        square = offset * offset
        for joint in range(1, len(q)):
            offset = route.weight[joint] * (load_lanes(route.nodes, 2 * block + tree, joint) - q[joint])
            square = square + offset * offset
        if at_most(square, least):
            for lane in range(LANES):
                if in_lane(square, lane) < least:
                    least = in_lane(square, lane)
                    best = block * LANES + lane
    batch.work += blocks * len(q) // 8
    return 2 * best + tree


@inline
def _sample(route: Route, tree: int, q: Vector) -> None:
    random = route.random
    spread = math.inf
    node = 2 * int(uniform(random) * route.sizes[tree]) + tree
    _read(route, node, q)
    if uniform(random) < _LOCAL:
        spread = _SPREADS[0] * (_SPREADS[1] / _SPREADS[0]) ** uniform(random)
        other = route.roots[1 - tree]
        before = route.trial[0]
        _read(route, route.parent[node] if route.parent[node] >= 0 else node, before)
        toward = _TOWARD * spread / max(separation(route, q, other), 1e-9)
        onward = _ONWARD * spread / max(separation(route, q, before), 1e-9)
        for joint in range(len(q)):
            q[joint] += toward * (other[joint] - q[joint]) + onward * (q[joint] - before[joint])
    for joint in range(len(q)):
        lower = clip(q[joint] - spread / route.weight[joint], route.lower[joint], route.upper[joint])
        upper = clip(q[joint] + spread / route.weight[joint], route.lower[joint], route.upper[joint])
        q[joint] = lower + uniform(random) * (upper - lower)


@kernel
def _stride(route: Route, phase: int, node: int, fraction: float) -> None:
    """Aim the walk from a node to where it now ends, or for a fraction of a stride toward there."""
    edge = route.edge
    _read(route, node, edge.origin)
    distance = separation(route, edge.origin, edge.end)
    # A long drive must not use up the waypoints.
    stride = fraction * max(_STRIDE, 8 * separation(route, route.roots[0], route.roots[1]) / len(route.path))
    route.phase = phase
    route.node = node
    route.arrives = distance <= stride
    if not route.arrives:
        blend(edge.origin, edge.end, stride / distance, edge.end)


@kernel
def _trace(route: Route, one: int, two: int) -> None:
    """Write the path through two nodes that a free line joins, one from each tree, if it has room."""
    near, far = (one, two) if one % 2 == 0 else (two, one)
    before = length = 0
    for node in (near, far):
        before = length
        while node >= 0:
            node = route.parent[node]
            length = length + 1
    if length >= len(route.path):
        return
    for index in range(before):
        _read(route, near, route.path[before - 1 - index])
        near = route.parent[near]
    for index in range(before, length):
        _read(route, far, route.path[index])
        far = route.parent[far]
    route.last = length
    route.first = 0
    route.rounds = 0
    route.length = length
    route.phase = SHORTEN
    route.trial_length = 0
