"""`Limits`: all that a motion must keep to, and what each limit asks of the speed at one point of a path.

With x = ṡ², and primes for derivatives by s,

    q̇ = q′ √x        q̈ = q′ s̈ + q″ x        τ = M q′ s̈ + (M q″ + C q′) x + g

So each limit on a speed bounds *pace* · √x, and each on an acceleration or a torque bounds a *load*
a s̈ + b x + c. Both are given as shares of their limits, which they must keep within ±1.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array, Hook, Hooks, Indices, Matrix, Struct, Vector, link
from qpik.model.access import base_columns, description_of, dynamics_of, tree_of
from qpik.model.dynamics import Dynamics, newton_euler
from qpik.model.kinematics import Kinematics, body_twist, frame_pose, new_kinematics, place_bodies
from qpik.model.robot import Robot
from qpik.spatial.vectors import add, norm, scale

# The rows of `Point.loads`: a, b and c.
BY_ACCELERATION, BY_SQUARED_SPEED, AT_REST = range(3)

# In rad/s and m/s: the speed of a hinge and of a slider that nothing limits.
HINGE_SPEED = math.pi
SLIDER_SPEED = 1.0
# In s: a joint with no limit on its acceleration takes this long to reach its full speed.
_RAMP = 0.01


class Point(Struct):
    """One point of a path. A hook of `Limits` reads `path`, and fills in its own paces or loads."""

    path: Matrix  # q, q′, q″ and q‴.
    paces: Vector  # Those that are not the joints' own.
    loads: Matrix  # (3, load): each joint's acceleration, and then each one's torque if that is limited.


class Limits(Struct):
    """In rad or m, and s. Each array is (dof,). Accelerations are finite, and the others need not be."""

    lower: Vector
    upper: Vector
    speed: Vector
    acceleration: Vector
    jerk: Vector
    envelope_deceleration: Vector
    envelope_offset: Vector
    hooks: Hooks
    point: Point


def new_limits(
    robot: Robot,
    acceleration: Array,
    jerk: Array,
    torque: Array,
    tool_speeds: Sequence[tuple[int, float, float]],
) -> Limits:
    """Gather the limits. Each of `tool_speeds` is a frame, and its greatest linear and angular speeds."""
    usual = np.where(robot.prismatic, SLIDER_SPEED, HINGE_SPEED)
    unlimited = np.isinf([robot.velocity_limit, acceleration, jerk, torque]).all(axis=0)
    ramp = np.where(np.isinf(robot.velocity_limit), usual, robot.velocity_limit) / _RAMP
    hooks = [
        Hook(
            _pace_of_tool,
            _Tool(
                kinematics=_kinematics(robot), frame=frame, linear=linear, angular=angular, place=2 * index
            ),
        )
        for index, (frame, linear, angular) in enumerate(tool_speeds)
    ]
    base = description_of(robot).mobile_base
    if base is not None and base.kind != "floating":
        columns = base_columns(robot)
        wheels = _Wheels(columns=columns, speed=robot.velocity_limit[columns[:2]].min(), place=2 * len(hooks))
        hooks.append(Hook(_pace_of_wheels, wheels))
    paces = np.zeros(2 * len(hooks))
    loads = robot.dof
    if np.isfinite(torque).any():
        motors = _Motors(
            kinematics=_kinematics(robot),
            dynamics=dynamics_of(robot),
            limit=torque,
            still=np.zeros(robot.dof),
        )
        hooks.append(Hook(_load_of_motors, motors))
        loads += robot.dof
    return Limits(
        lower=np.array(robot.lower),
        upper=np.array(robot.upper),
        speed=np.where(unlimited, usual, robot.velocity_limit),
        acceleration=np.where(np.isinf(acceleration), ramp, acceleration),
        jerk=np.array(jerk),
        envelope_deceleration=np.array(robot.envelope_deceleration),
        envelope_offset=np.array(robot.envelope_offset),
        hooks=link(hooks, Point),
        point=Point(path=np.zeros((4, robot.dof)), paces=paces, loads=np.zeros((3, loads))),
    )


def _kinematics(robot: Robot) -> Kinematics:
    return new_kinematics(tree_of(robot), robot.dof)


class _Tool(Struct):
    kinematics: Kinematics
    frame: int
    linear: float
    angular: float
    place: int  # Of the first of its two paces.


def _pace_of_tool(tool: _Tool, point: Point) -> None:
    kinematics = tool.kinematics
    tree = tool.kinematics.tree
    for joint in range(len(kinematics.q)):
        kinematics.q[joint] = point.path[0, joint]
    place_bodies(kinematics)
    origin = frame_pose(kinematics, tool.frame)[1]
    linear = angular = (0.0, 0.0, 0.0)
    body = tree.frame_body[tool.frame]
    while body != 0:
        twist = body_twist(kinematics, body, origin)
        linear = add(linear, scale(point.path[1, tree.variable[body]], twist[0]))
        angular = add(angular, scale(point.path[1, tree.variable[body]], twist[1]))
        body = tree.parent[body]
    point.paces[tool.place] = norm(linear) / tool.linear
    point.paces[tool.place + 1] = norm(angular) / tool.angular


class _Wheels(Struct):
    columns: Indices  # Of x, y and yaw.
    speed: float  # Along each of the chassis's own axes.
    place: int


def _pace_of_wheels(wheels: _Wheels, point: Point) -> None:
    x, y = point.path[1, wheels.columns[0]], point.path[1, wheels.columns[1]]
    yaw = point.path[0, wheels.columns[2]]
    point.paces[wheels.place] = (math.cos(yaw) * x + math.sin(yaw) * y) / wheels.speed
    point.paces[wheels.place + 1] = (math.cos(yaw) * y - math.sin(yaw) * x) / wheels.speed


class _Motors(Struct):
    kinematics: Kinematics
    dynamics: Dynamics
    limit: Vector
    still: Vector  # Zeros.


def _load_of_motors(motors: _Motors, point: Point) -> None:
    kinematics = motors.kinematics
    dynamics = motors.dynamics
    still = motors.still
    dof = len(still)
    for joint in range(dof):
        kinematics.q[joint] = point.path[0, joint]
    place_bodies(kinematics)
    newton_euler(dynamics, kinematics, still, point.path[1], False, point.loads[BY_ACCELERATION, dof:])
    newton_euler(
        dynamics, kinematics, point.path[1], point.path[2], False, point.loads[BY_SQUARED_SPEED, dof:]
    )
    newton_euler(dynamics, kinematics, still, still, True, point.loads[AT_REST, dof:])
    for row in range(3):
        for joint in range(dof):
            point.loads[row, dof + joint] /= motors.limit[joint]
