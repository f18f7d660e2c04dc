"""Pulling a way tight.

Each trial replaces a part of the path by a shorter one, and is kept if its new lines are free. Waypoints
that can be skipped go first and last. In between, chords cut across corners, and single waypoints move
toward the line between their neighbours. Joints with short levers move the most, since they save length and
hardly move the links: a wrist that swings out and back is put right even where the arm has no room.
"""

from qpik.compiled import Vector, inline, kernel, uniform
from qpik.planning.route import FOUND, Route, blend, separation
from qpik.qp.problem import copy_vector

# Random trials between the two passes that skip waypoints.
_TRIALS = 36
# A trial is walked only if it saves this many rad, and this share of the mean length of a line.
_LEAST_GAIN = 0.01
_LEAST_SHARE = 0.05
# The share of trials that are chords, which take one walk and not two.
_CHORDS = 0.6
# How firmly the joint with the longest lever resists a pull: from the first to the second, evenly in scale.
_STIFFNESSES = (3.0, 300.0)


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
        route.last = route.length - 1  # The line from end to end has been tried.
        return False
    if uniform(route.random) < _CHORDS:
        _chord(route)
    else:
        _pull(route)
    gain = _length(route, route.first, route.last)
    for leg in range(route.trial_length - 1):
        gain -= separation(route, route.trial[leg], route.trial[leg + 1])
    if gain <= _LEAST_GAIN:
        return False
    mean = _length(route, 0, route.length - 1) / (route.length - 1)
    return gain > _LEAST_GAIN + _LEAST_SHARE * mean and route.length + 1 < len(route.path)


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
    """Join a point before a corner to a point after it. Those near the corner are likelier to be free."""
    corner = _corner(route)
    path = route.path
    _frame(route, corner - 1, corner + 1, 4)
    blend(path[corner - 1], path[corner], uniform(route.random) ** 0.7, route.trial[1])
    blend(path[corner + 1], path[corner], uniform(route.random) ** 0.7, route.trial[2])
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
    stiffness = _STIFFNESSES[0] * (_STIFFNESSES[1] / _STIFFNESSES[0]) ** uniform(random)
    for joint in range(len(moved)):
        fraction = 1 / (1 + stiffness * (uniform(random) * route.lever[joint]) ** 2)
        moved[joint] = path[corner, joint] + fraction * (moved[joint] - path[corner, joint])
