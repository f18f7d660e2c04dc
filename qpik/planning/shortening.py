"""Pulling a way tight.

Each trial replaces a part of the path by a shorter one, and is kept if its new lines are free. Waypoints
that can be skipped go first and last. In between, chords cut across the path, and single waypoints move
toward the line between their neighbours in some of their joints: a joint that swings out and back for no
reason is then put right, even where the others have no room.
"""

from qpik.compiled import Vector, inline, kernel, uniform
from qpik.planning.route import FOUND, Route, blend, separation
from qpik.qp.problem import copy_vector

# Random trials between the two passes that skip waypoints.
_TRIALS = 36
# A trial is walked only if it saves this many rad.
_LEAST_GAIN = 0.01


@kernel
def shorten(route: Route, free: bool) -> None:
    """Take in how a walk ended, and choose the next. The phase becomes FOUND at the end."""
    if free and route.trial_length and route.leg < route.last_leg:
        route.leg += 1
    else:
        kept = free and route.trial_length > 0
        if kept:
            _splice(route)
        while not _propose(route, kept):
            kept = False
            if route.rounds > _TRIALS + 1 or route.length == 2:
                route.phase = FOUND
                return
    copy_vector(route.trial[route.leg], route.edge.origin)
    copy_vector(route.trial[route.leg + 1], route.edge.end)


@inline
def _splice(route: Route) -> None:
    path = route.path
    shift = route.first + route.trial_length - 1 - route.last
    for step in range(route.length - route.last):
        index = route.last + step if shift < 0 else route.length - 1 - step
        copy_vector(path[index], path[index + shift])
    for index in range(route.trial_length):
        copy_vector(route.trial[index], path[route.first + index])
    route.length += shift


@inline
def _propose(route: Route, kept: bool) -> bool:
    """Write the next trial, and tell whether it is worth a walk."""
    if route.rounds == 0 or route.rounds > _TRIALS:
        return _skip(route, kept)
    route.rounds += 1
    if route.rounds > _TRIALS:
        route.first = 0
        route.last = route.length
        return False
    if route.rounds % 3 == 0:
        _chord(route)
    else:
        _pull(route)
    gain = _length(route, route.first, route.last)
    for leg in range(route.trial_length - 1):
        gain -= separation(route, route.trial[leg], route.trial[leg + 1])
    return gain > _LEAST_GAIN and route.length + 1 < len(route.path)


@inline
def _skip(route: Route, kept: bool) -> bool:
    """From each waypoint in turn, try the line to the farthest that follows."""
    route.last -= 1
    if kept or route.last <= route.first + 1:
        route.first = route.first + 1
        route.last = route.length - 1
    if route.last <= route.first + 1:
        route.rounds += 1
        return False
    _frame(route, route.first, route.last, 2)
    return True


@inline
def _frame(route: Route, first: int, last: int, length: int) -> None:
    route.first = first
    route.last = last
    route.trial_length = length
    route.leg = 0
    route.last_leg = length - 2
    copy_vector(route.path[first], route.trial[0])
    copy_vector(route.path[last], route.trial[length - 1])


@kernel
def _length(route: Route, first: int, last: int) -> float:
    total = 0.0
    for index in range(first, last):
        total += separation(route, route.path[index], route.path[index + 1])
    return total


@inline
def _corner(route: Route) -> int:
    return 1 + int(uniform(route.random) * (route.length - 2))


@inline
def _chord(route: Route) -> None:
    """Join a point before one corner to a point after the same, or the next."""
    corner = _corner(route)
    path = route.path
    last = min(corner + 1 + int(2 * uniform(route.random)), route.length - 1)
    _frame(route, corner - 1, last, 4)
    blend(path[corner - 1], path[corner], uniform(route.random), route.trial[1])
    blend(path[last - 1], path[last], uniform(route.random), route.trial[2])
    route.leg = route.last_leg = 1  # The other two lie on the path.


@inline
def _pull(route: Route) -> None:
    corner = _corner(route)
    path = route.path
    random = route.random
    _frame(route, corner - 1, corner + 1, 3)
    moved: Vector = route.trial[1]
    before = separation(route, path[corner - 1], path[corner])
    blend(
        path[corner - 1], path[corner + 1], before / max(_length(route, corner - 1, corner + 1), 1e-12), moved
    )
    share = uniform(random)
    pull = min(2 * uniform(random), 1.0)
    chosen = int(uniform(random) * len(moved))
    for joint in range(len(moved)):
        fraction = pull if joint == chosen or uniform(random) < share else 0.0
        moved[joint] = path[corner, joint] + fraction * (moved[joint] - path[corner, joint])
