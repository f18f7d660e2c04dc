"""Planning a way round obstacles in joint space, a few checks at a time.

The straight paths are tried first. Then two trees grow toward each other, one from the start and one
from the goals: RRT-Connect (Kuffner and LaValle, 2000). Last, the path is pulled tight. All of it is
made of *walks* along straight lines, and a walk can pause after any check.
"""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpik.collision.obstacles import PointCloud
from qpik.collision.scene import Scene
from qpik.compiled import Array, Indices, Matrix, Struct, Vector, call_all, compile_kernel, inline, kernel
from qpik.model.kinematics import place_bodies
from qpik.qp.formulation import Formulation, Pipeline
from qpik.qp.problem import clear, clip, copy_vector, violation_at_rest

# What the walk under way is for, and then how planning ended.
_START, _STRAIGHT, _EXTEND, _CONNECT, _FIRST_LEG, _SECOND_LEG, _FOUND, _FAILED = range(8)

_MAX_NODES = 3000
_MAX_WAYPOINTS = 64
_MAX_CHECKS = 60_000
# Checks in each 2 ms of the control period, with a few obstacles, and in any one tick.
_CHECKS_A_TICK = 40
_MAX_CHECKS_A_TICK = 1000
# No shape moves farther between checks, or in one extension, than these fractions of the longest lever.
_RESOLUTION = 0.06
_LONGEST_EXTENSION = 1.5
# A path may break a constraint by this much more than its start does. The servo's QP then skirts it.
_TOLERANCE = 1e-3
# Samples spread from around the straight path to a half turn beyond it, over this many extensions.
_WIDENING = 60
# Each round pulls every waypoint toward the middle of its neighbours, by one of these fractions.
_PULLS = (1.0, 0.5, 1.0, 0.5, 0.25, 1.0)
_MODULUS = 2**31 - 1


class Route(Struct):
    """One search, with all that it takes to go on with it. Node 0 is the start, and the goals follow."""

    lever: Vector  # Of each joint, as a fraction of the longest.
    lower: Vector
    upper: Vector
    nodes: Matrix
    parent: Indices  # -1 at a root.
    side: Indices  # 0 in the start's tree, and 1 in the goals'.
    goals: int
    count: int
    seed: int
    phase: int = _START
    tolerance: float = 0.0
    checks: int = 0
    rounds: int = 0  # Within the phase.

    origin: Vector  # The walk.
    end: Vector
    node: int = 0  # Where it began.
    step: int = 0
    steps: int = 0

    path: Matrix
    length: int = 0
    corner: int = 0  # The waypoint that is being pulled.

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, ({name: getattr(self, name) for name in self._type.fields},)


def _restore(fields: dict[str, Any]) -> Route:
    return Route(**copy.deepcopy(fields))


class Detour:
    """Plans paths along which all the constraints of an IK formulation hold."""

    def __init__(self, formulation: Formulation, scenes: Sequence[Scene], dt: float) -> None:
        self._formulation, self._scenes, self._robot = formulation, scenes, formulation.setup.robot
        self._checks = min(_CHECKS_A_TICK * dt / 0.002, _MAX_CHECKS_A_TICK)
        self._advance = compile_kernel(_advance)

    def begin(self, start: Array, goals: Sequence[Array], seed: int) -> Route:
        """Return a search for a path from `start` to any of `goals`, which are listed best first."""
        robot, dof = self._robot, len(start)
        lever = np.max([each.robot_scenes[robot].layout.lever for each in self._scenes], axis=0)
        longest = lever[~robot.prismatic].max(initial=0.0) or 1.0
        nodes, side = np.zeros((_MAX_NODES, dof)), np.ones(_MAX_NODES, np.int64)
        nodes[: 1 + len(goals)], side[0] = [start, *goals], 0
        return Route(
            lever=np.maximum(lever / longest, 0.05),
            lower=np.minimum(robot.lower + 0.02 * ~robot.prismatic, start),
            upper=np.maximum(robot.upper - 0.02 * ~robot.prismatic, start),
            nodes=nodes,
            parent=np.full(_MAX_NODES, -1),
            side=side,
            goals=len(goals),
            count=1 + len(goals),
            seed=seed % (_MODULUS - 1) + 1,
            origin=np.zeros(dof),
            end=np.zeros(dof),
            path=np.zeros((_MAX_WAYPOINTS, dof)),
        )

    def advance(self, route: Route) -> list[Array] | None:
        """Do one tick's work. Return the waypoints after the start, none if there is no way, or None."""
        cost = 20.0 if self._formulation.calls_python else 1.0
        for each in self._scenes:
            cost += sum(
                2.0 if isinstance(obstacle, PointCloud) else 0.03
                for obstacle in each.contents.obstacles[:500]
            )
        self._advance(route, self._formulation.pipeline, math.ceil(self._checks / cost))
        if route.phase < _FOUND:
            return None
        return list(route.path[1 : route.length].copy()) if route.phase == _FOUND else []


def _advance(route: Route, pipeline: Pipeline, checks: int) -> None:
    problem, last = pipeline.problem, route.checks + checks
    context, pipeline.context.wrapping = pipeline.context, False
    while route.checks < last and route.phase < _FOUND:
        route.checks += 1
        violation = math.inf
        if route.step < route.steps or route.phase == _START:
            _point_on_walk(route, route.step + 1, context.kinematics.q)
            place_bodies(context.kinematics)
            clear(problem)
            call_all(pipeline.constraints, context, problem, pipeline.report)
            violation = violation_at_rest(problem)
        if route.phase == _START:
            route.tolerance = violation + _TOLERANCE
            for joint in range(len(route.lower)):
                if problem.lower[joint] == problem.upper[joint]:  # It is locked.
                    route.lower[joint] = route.upper[joint] = route.nodes[0, joint]
        elif violation <= route.tolerance:
            route.step += 1
            continue
        _after_walk(route, route.step == route.steps)


@inline
def _point_on_walk(route: Route, step: int, point: Vector) -> None:
    if route.phase == _START:
        copy_vector(route.nodes[0], point)
        return
    for joint in range(len(point)):
        point[joint] = route.origin[joint] + (route.end[joint] - route.origin[joint]) * (step / route.steps)


@kernel
def _walk(route: Route, phase: int, origin: Vector, longest: float) -> None:
    """Set out from `origin` to `route.end`, or for `longest` toward it."""
    travel = 1e-12
    for joint in range(len(origin)):
        travel += route.lever[joint] * abs(route.end[joint] - origin[joint])
    for joint in range(len(origin) if travel > longest else 0):
        route.end[joint] = origin[joint] + (route.end[joint] - origin[joint]) * longest / travel
    copy_vector(origin, route.origin)
    route.phase, route.step, route.steps = phase, 0, math.ceil(min(travel, longest, 1e6) / _RESOLUTION)


@kernel
def _after_walk(route: Route, arrived: bool) -> None:
    """Take in how a walk ended, and choose the next."""
    phase = route.phase
    if phase >= _FIRST_LEG:
        _tighten(route, arrived)
    elif arrived and phase in (_STRAIGHT, _CONNECT):
        _trace(route, route.node, route.rounds if phase == _STRAIGHT else route.count - 1)
    elif phase <= _STRAIGHT and route.rounds < route.goals:
        route.rounds += 1
        copy_vector(route.nodes[route.rounds], route.end)
        _walk(route, _STRAIGHT, route.nodes[0], math.inf)
    elif route.count == len(route.nodes) or route.checks > _MAX_CHECKS:
        route.phase = _FAILED
    else:
        # A node right against an obstacle is a poor place to grow from, so a blocked walk backs off.
        reached, new = route.step if arrived else route.step * 3 // 4, route.count
        if reached > 0 and phase != _STRAIGHT:
            _point_on_walk(route, reached, route.nodes[new])
            route.parent[new], route.side[new], route.count = route.node, route.side[route.node], new + 1
        if reached > 0 and phase == _EXTEND:
            copy_vector(route.nodes[new], route.end)
            _grow(route, _CONNECT, 1 - route.side[new], math.inf)
        else:
            route.rounds += 1
            _sample(route)
            _grow(route, _EXTEND, route.rounds % 2, _LONGEST_EXTENSION)


@inline
def _uniform(route: Route) -> float:
    """Draw from (0, 1) by Park and Miller's generator."""
    route.seed = route.seed * 48271 % _MODULUS
    return route.seed / _MODULUS


@inline
def _sample(route: Route) -> None:
    goal, fraction = 1 + int(_uniform(route) * route.goals), _uniform(route)
    width = math.pi * min(0.2 + (route.rounds - route.goals) / _WIDENING, 1.0)
    for joint in range(len(route.end)):
        lower, upper = route.lower[joint], route.upper[joint]
        middle = clip(
            route.nodes[0, joint] + fraction * (route.nodes[goal, joint] - route.nodes[0, joint]),
            lower,
            upper,
        )
        reach = width / max(route.lever[joint], 1.0)
        lower, upper = max(lower, middle - reach), min(upper, middle + reach)
        route.end[joint] = lower + _uniform(route) * (upper - lower)


@kernel
def _grow(route: Route, phase: int, side: int, longest: float) -> None:
    """Walk toward `route.end` from the nearest node of one tree."""
    minimum = math.inf
    for node in range(route.count):
        if route.side[node] == side:
            square = 0.0
            for joint in range(len(route.end)):
                square += (route.lever[joint] * (route.nodes[node, joint] - route.end[joint])) ** 2
            if square < minimum:
                minimum, route.node = square, node
    route.checks += route.count // 300  # That search was work too.
    _walk(route, phase, route.nodes[route.node], longest)


@kernel
def _trace(route: Route, one: int, two: int) -> None:
    """Write the path through two nodes that a free line joins, one from each tree."""
    near, far = (one, two) if route.side[one] == 0 else (two, one)
    before = length = 0
    for node in (near, far):
        before = length
        while node >= 0:
            node, length = route.parent[node], length + 1
    if length > len(route.path):
        route.phase = _FAILED
        return
    for index in range(before):
        copy_vector(route.nodes[near], route.path[before - 1 - index])
        near = route.parent[near]
    for index in range(before, length):
        copy_vector(route.nodes[far], route.path[index])
        far = route.parent[far]
    route.length, route.rounds, route.corner = length, 0, 0
    _tighten(route, False)


@kernel
def _tighten(route: Route, arrived: bool) -> None:
    """Move a waypoint if both its new legs were free, and start on the next."""
    path, corner = route.path, route.corner
    if arrived and route.phase == _FIRST_LEG:
        copy_vector(route.end, route.origin)
        copy_vector(path[corner + 1], route.end)
        _walk(route, _SECOND_LEG, route.origin, math.inf)
        return
    if arrived and _PULLS[route.rounds] == 1:  # It now lies on a straight line, so it can go.
        route.length -= 1
        for index in range(corner, route.length):
            copy_vector(path[index + 1], path[index])
        corner -= 1
    elif arrived:
        copy_vector(route.origin, path[corner])
    corner += 1
    if corner >= route.length - 1:
        corner, route.rounds = 1, route.rounds + 1
    if route.length == 2 or route.rounds == len(_PULLS):
        route.phase = _FOUND
        return
    for joint in range(len(route.end)):
        middle = (path[corner - 1, joint] + path[corner + 1, joint]) / 2
        route.end[joint] = path[corner, joint] + _PULLS[route.rounds] * (middle - path[corner, joint])
    route.corner = corner
    _walk(route, _FIRST_LEG, path[corner - 1], math.inf)
