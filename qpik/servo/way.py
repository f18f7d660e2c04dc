"""Following waypoints that are joined by straight lines, without stopping at the corners.

The joints head straight for one waypoint, d away, at

    speed = min(what their limits allow along that line, approach_speed(d))

As they would have to brake for it, they turn to the next one, if the line there is proved free both from
where they are and from where they could stop. Otherwise they go on braking, and ask again. So a corner is
cut as widely as there is room for, and is taken from rest where there is none.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.collision.continuous.motion import MotionValidator, changes, clear_fraction, new_validator
from qpik.collision.scene.scene import Scene
from qpik.compiled import Array, Hook, Hooks, Matrix, Memory, Struct, Vector, call, inline, kernel, link
from qpik.model.robot import Robot
from qpik.planning.route import MAX_WAYPOINTS, blend
from qpik.qp.braking import approach_speed
from qpik.qp.problem import copy_vector
from qpik.servo.loop import Loop, is_move, tool_speed_cap

# The fraction of the joints' acceleration that braking counts on. The rest keeps them on the line.
_BRAKING = 0.85
# In rad or m: a corner is passed within this, unchecked. Among obstacles there may be far less room.
_CORNER, _TIGHT_CORNER, _EXACT_CORNER = 0.005, 5e-4, 1e-5
# In rad or m: how far what is left of the last line's velocity may carry the joints off the next.
_DRIFT = 0.002
# In rad or m: a robot this far from the sum of the commands has not followed them, so the sum starts again.
LOST = 0.5
# It is stuck if it has not got this many rad nearer its waypoint, or a tenth of the way, in this many s.
_HEADWAY, _PATIENCE = 2e-3, 0.5
# In the units of `Batch.work`, about 15 ns: what one look along a line may cost.
_BUDGET = 2_500
# A look that proves less than this many rad has met an obstacle.
_BLOCKED = 1e-4


class Way(Memory):
    points: Matrix
    count: int = 0  # With none, there is no way to follow.
    index: int = 0  # The waypoint that it heads for.
    position: Vector  # The sum of the commands, which has none of the feedback's noise.
    least_distance: float = math.inf
    idle_time: float = 0.0
    exact: bool = False  # No corner may be cut, as where a differential drive turns on the spot.
    blocked: bool = False  # It is stuck, or something has come in the way.

    changes: int = -1  # Of the scenes, when the last check of the whole way began.
    checking: int = -1  # The waypoint that ends the line being checked, or -1.
    checked: Vector  # How far that has got.


class WayFollower(Struct):
    way: Way
    limits: Matrix  # The joints' own, on velocity, acceleration and jerk.
    tolerance: Vector
    corner: float
    stop: Vector  # Where the joints could come to rest.
    free: float = 0.0  # What `look` found: the fraction of the line from `origin` to `end` that is free.
    origin: Vector
    end: Vector
    changes: int = 0
    look: Hooks  # These two are empty where there is nothing to avoid.
    count_changes: Hooks


def new_way_follower(robot: Robot, scenes: Sequence[Scene], limits: Array, tolerance: Array) -> WayFollower:
    lookouts = [new_validator(robot, scenes)] if scenes else []
    for validator in lookouts:
        validator.batch.contact_only = False
    return WayFollower(
        way=Way(
            points=np.zeros((MAX_WAYPOINTS, robot.dof)),
            position=np.zeros(robot.dof),
            checked=np.zeros(robot.dof),
        ),
        limits=limits,
        tolerance=tolerance,
        corner=_TIGHT_CORNER if scenes else _CORNER,
        stop=np.zeros(robot.dof),
        origin=np.zeros(robot.dof),
        end=np.zeros(robot.dof),
        look=link([Hook(_look, each) for each in lookouts]),
        count_changes=link([Hook(_count_changes, each) for each in lookouts]),
    )


def set_way(way: Way, points: Array, loop: Loop, *, exact: bool) -> None:
    """Have this tick follow (N, dof) waypoints, with N at most `MAX_WAYPOINTS`."""
    way.points[: len(points)], way.count, way.index = points, len(points), 0
    way.position[:] = loop.q - loop.last.velocity * loop.pipeline.context.period
    way.least_distance, way.blocked, way.checking, way.exact = math.inf, False, -1, exact


def follow_way(follower: WayFollower, loop: Loop) -> None:
    """Write the velocity to aim for. At the way's end, leave none and set `way.count` to 0."""
    way, period, lost = follower.way, loop.pipeline.context.period, False
    for joint, velocity in enumerate(loop.last.velocity):
        way.position[joint] += velocity * period
        lost |= abs(way.position[joint] - loop.q[joint]) > LOST
    if lost:
        copy_vector(loop.q, way.position)
    stopping = find_stop(follower, loop, way.position)
    if len(follower.look.addresses):
        _check_ahead(follower, loop)
    corner = follower.corner
    if way.exact:
        corner = _EXACT_CORNER if stopping < _EXACT_CORNER / 100 else 0.0
    # One turn a tick, but for waypoints that are passed already.
    while way.index < way.count - 1 and _distance(way.position, way.points[way.index]) <= corner:
        way.index, way.least_distance = way.index + 1, math.inf
    if (
        way.index < way.count - 1
        and _distance(way.position, way.points[way.index]) <= stopping
        and _sees_next(follower)
    ):
        way.index, way.least_distance = way.index + 1, math.inf

    ended = way.index == way.count - 1
    for joint, velocity in enumerate(loop.last.velocity):
        gap = way.points[way.index, joint] - way.position[joint]
        ended &= max(abs(gap), abs(velocity) * period) <= follower.tolerance[joint] / 100
    if ended:
        way.count = 0
        return
    _aim(follower, loop)
    distance = _distance(way.position, way.points[way.index])
    way.idle_time += period
    if abs(distance - way.least_distance) > min(_HEADWAY, distance / 10):
        way.least_distance, way.idle_time = distance, 0.0
    way.blocked |= way.idle_time > _PATIENCE


@kernel
def find_stop(follower: WayFollower, loop: Loop, position: Vector) -> float:
    """Fill `follower.stop`, roughly. Return the distance within which `_aim` starts to brake."""
    time = speed = 0.0
    for joint, velocity in enumerate(loop.last.velocity):
        acceleration, jerk = follower.limits[joint, 1], follower.limits[joint, 2]
        ramp = min(acceleration / jerk, math.sqrt(abs(velocity) / jerk))
        time, speed = max(time, abs(velocity) / (2 * acceleration) + ramp), speed + velocity**2
    for joint, velocity in enumerate(loop.last.velocity):
        follower.stop[joint] = position[joint] + velocity * time
    return math.sqrt(speed) * (time / _BRAKING + 4 * loop.pipeline.context.period)


@inline
def _aim(follower: WayFollower, loop: Loop) -> None:
    way, context, gap = follower.way, loop.pipeline.context, loop.command.velocity
    speed = braking = jerk = math.inf  # Of the fraction of the line that is covered.
    for joint in range(len(gap)):
        gap[joint] = way.points[way.index, joint] - way.position[joint]
        speed = min(speed, follower.limits[joint, 0] / abs(gap[joint]))
        braking = min(braking, follower.limits[joint, 1] / abs(gap[joint]))
        jerk = min(jerk, follower.limits[joint, 2] / abs(gap[joint]))
    if speed < math.inf:
        # A short stop is over before the full deceleration could build up.
        braking = min(braking, jerk ** (2 / 3) / 2)
        delay = (3 if loop.last.uneven else 1.5) * context.dt + braking / jerk
        speed = min(speed, approach_speed(1.0, _BRAKING * braking, delay))
        speed = min(speed, _speed_while_turning(loop, braking))
        if not is_move(loop.mode):
            speed = min(speed, tool_speed_cap(loop, gap))
        for joint in range(len(gap)):
            gap[joint] *= speed
    loop.command.timed = loop.command.adjusted = True


@inline
def _speed_while_turning(loop: Loop, acceleration: float) -> float:
    """Return the most to ask for along the line, which the command holds, while there is velocity across it.

    Easing removes that velocity only as fast as it gains speed along the line.
    """
    line, along, square, speed = loop.command.velocity, 0.0, 0.0, 0.0
    for joint, velocity in enumerate(loop.last.velocity):
        along, square, speed = along + velocity * line[joint], square + line[joint] ** 2, speed + velocity**2
    across = math.sqrt(max(speed - along**2 / square, 0.0) / square)
    return max(along / square, 0.0) + max(across, 2 * _DRIFT / math.sqrt(square) * acceleration / across)


@inline
def _distance(one: Vector, two: Vector) -> float:
    square = 0.0
    for joint in range(len(one)):
        square += (one[joint] - two[joint]) ** 2
    return math.sqrt(square)


@kernel
def _free_fraction(follower: WayFollower, origin: Vector, end: Vector) -> float:
    copy_vector(origin, follower.origin)
    copy_vector(end, follower.end)
    call(follower.look, 0, follower)
    return follower.free


@inline
def _sees_next(follower: WayFollower) -> bool:
    way = follower.way
    return (
        len(follower.look.addresses) > 0
        and not way.exact
        and _free_fraction(follower, way.position, way.points[way.index + 1]) == 1
        and _free_fraction(follower, follower.stop, way.points[way.index + 1]) == 1
    )


@inline
def _check_ahead(follower: WayFollower, loop: Loop) -> None:
    """Once a scene has changed, check the rest of the way again, a little on each tick."""
    way = follower.way
    call(follower.count_changes, 0, follower, loop)
    if way.checking < 0 and way.changes != follower.changes:
        way.changes, way.checking = follower.changes, way.index
        copy_vector(way.position, way.checked)
    if way.checking >= 0:
        end = way.points[way.checking]
        fraction = _free_fraction(follower, way.checked, end)
        way.blocked |= fraction < 1 and fraction * _distance(way.checked, end) < _BLOCKED
        blend(way.checked, end, fraction, way.checked)
        if fraction == 1:
            way.checking = way.checking + 1 if way.checking < way.count - 1 else -1


def _look(validator: MotionValidator, follower: WayFollower) -> None:
    copy_vector(follower.origin, validator.edge.origin)
    copy_vector(follower.end, validator.edge.end)
    follower.free = clear_fraction(validator, _BUDGET)


def _count_changes(validator: MotionValidator, follower: WayFollower, loop: Loop) -> None:
    validator.batch.time, follower.changes = loop.pipeline.context.time, changes(validator)
