"""The quickest motion of all joints to rest at a goal, from any velocity and acceleration.

Each joint ramps to a cruising velocity, keeps it, and ramps to rest. The joints are synchronised by
lowering their limits until each takes as long as the slowest:

    limits = lowest + λ (own − lowest)

From rest, the lowest limits are those of the straight line, so the motion is as straight as the least time
allows. In motion only the speed is lowered, since a joint must keep its means to brake.
"""

import math

import numpy as np

from qpik.compiled import Array, Indices, Matrices, Matrix, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.trajectory.curve import Curve, append_cubic, begin_cubics, new_curve
from qpik.trajectory.ramp import Ramp, State, advance, plan_ramp, ramp_end, ramp_time
from qpik.trajectory.timing.limits import HINGE_SPEED, SLIDER_SPEED

Limits = tuple[float, float, float]
"""On velocity, acceleration and jerk. All are finite."""

# What has no limit changes within this fraction of a tick.
AT_ONCE = 0.01
# A joint's motion has three phases for each ramp, one to cruise, and one at rest.
_PHASES = 8
# In rad or m. A stop that ends this near the goal ends on it.
_ON_GOAL = 1e-11
# A cruising velocity is found to this fraction of itself, and λ by this many bisections.
_PRECISION, _BISECTIONS = 1e-4, 20
# In rad/s and rad/s², or m/s and m/s². A joint below both is at rest, as one that is held by feedback is.
_STILL_SPEED, _STILL_ACCELERATION = 1e-3, 0.1


class PointToPoint(Struct):
    """The input of `plan_motion`, its workspace, and its result."""

    start: Matrix  # The rows are position, velocity and acceleration.
    limits: Matrix  # `Limits` for each joint.
    phases: Matrices  # (joint, phase): the time at which it begins, and its first `State`.
    phase: Indices  # The one that each joint is in.
    state: Matrix
    curve: Curve


def motion_limits(robot: Robot, speed: Array, acceleration: Array, jerk: Array, dt: float) -> Array:
    """Return `Limits` for each joint, (dof, 3). One that is infinite becomes a change well within `dt`."""
    speed = np.where(np.isinf(speed), np.where(robot.prismatic, SLIDER_SPEED, HINGE_SPEED), speed)
    acceleration = np.minimum(acceleration, speed / (AT_ONCE * dt))
    return np.column_stack([speed, acceleration, np.minimum(jerk, acceleration / (AT_ONCE * dt))])


def new_point_to_point(robot: Robot, limits: Array) -> PointToPoint:
    return PointToPoint(
        start=np.zeros((3, robot.dof)),
        limits=limits,
        phases=np.zeros((robot.dof, _PHASES, 5)),
        phase=np.zeros(robot.dof, np.int64),
        state=np.zeros((4, robot.dof)),
        curve=new_curve(robot, _PHASES * robot.dof),
    )


@inline
def read_limits(limits: Matrix, joint: int) -> Limits:
    return limits[joint, 0], limits[joint, 1], limits[joint, 2]


@inline
def start_of(start: Matrix, joint: int, goal: float) -> State:
    """Return a joint's first state, with its position counted from the goal."""
    return start[0, joint] - goal, start[1, joint], start[2, joint], 0.0


@kernel
def plan_motion(motion: PointToPoint, goal: Vector) -> None:
    """Write `motion.curve`."""
    longest = 0.0
    still = True
    speed = acceleration = jerk = math.inf  # The limits on the fraction of the straight line that is covered.
    for joint in range(len(goal)):
        start = start_of(motion.start, joint, goal[joint])
        own = read_limits(motion.limits, joint)
        longest = max(longest, least_time(start, own))
        speed = min(speed, own[0] / abs(start[0]))
        acceleration = min(acceleration, own[1] / abs(start[0]))
        jerk = min(jerk, own[2] / abs(start[0]))
        still &= abs(start[1]) < _STILL_SPEED and abs(start[2]) < _STILL_ACCELERATION
    for joint in range(len(goal)):
        start = start_of(motion.start, joint, goal[joint])
        own = read_limits(motion.limits, joint)
        distance = abs(start[0])
        lowest = 0.0, own[1], own[2]
        # Limits that small would not stop what little motion the joint has.
        if still and distance > _ON_GOAL + (abs(start[1]) + abs(start[2]) * longest) * longest:
            lowest = speed * distance, acceleration * distance, jerk * distance
        _write_phases(motion.phases[joint], start, _synchronised(start, lowest, own, longest))
    _write_curve(motion, goal)


@inline
def _synchronised(start: State, lowest: Limits, own: Limits, time: float) -> Limits:
    """Return the lowest limits under which a joint still arrives within a time."""
    if lowest[0] > 0 and least_time(start, lowest) <= time * (1 + 2 * _PRECISION):
        return lowest
    slow = 0.0
    fast = 1.0
    for _ in range(_BISECTIONS):
        middle = (slow + fast) / 2
        if least_time(start, _between(lowest, own, middle)) <= time:
            fast = middle
        else:
            slow = middle
    return _between(lowest, own, fast)


@inline
def _between(low: Limits, high: Limits, fraction: float) -> Limits:
    return (
        low[0] + fraction * (high[0] - low[0]),
        low[1] + fraction * (high[1] - low[1]),
        low[2] + fraction * (high[2] - low[2]),
    )


@inline
def least_time(start: State, limits: Limits) -> float:
    """Return the time in s that one joint takes to rest at the position 0."""
    first, cruising, second = _profile(start, limits)
    return ramp_time(first) + cruising + ramp_time(second)


@kernel
def _profile(start: State, limits: Limits) -> tuple[Ramp, float, Ramp]:
    """Return the ramp to the highest cruising velocity that fits, the time at it, and the ramp to rest."""
    speed, limit, jerk = limits
    first = plan_ramp(start, 0.0, limit, jerk)
    short = -ramp_end(first)
    best = first, 0.0, plan_ramp((0.0, 0.0, 0.0, 0.0), 0.0, limit, jerk)
    slow = 0.0
    fast = cruise = speed
    while abs(short) > _ON_GOAL and fast - slow > _PRECISION * slow + 1e-15:
        velocity = math.copysign(cruise, short)
        first = plan_ramp(start, velocity, limit, jerk)
        second = plan_ramp((0.0, velocity, 0.0, 0.0), 0.0, limit, jerk)
        # A ramp between steady velocities is symmetric, so its mean velocity is halfway.
        cruising = -ramp_end(first) / velocity - ramp_time(second) / 2
        if cruising >= 0:
            slow = cruise
            best = first, cruising, second
        else:
            fast = cruise
        cruise = (slow + fast) / 2
    return best


@kernel
def _write_phases(phases: Matrix, start: State, limits: Limits) -> None:
    first, cruising, second = _profile(start, limits)
    durations = first[4], first[5], first[6], cruising, second[4], second[5], second[6], 0.0
    jerks = first[3], 0.0, -first[3], 0.0, second[3], 0.0, -second[3], 0.0
    time = 0.0
    state = start
    for phase in range(_PHASES):
        if phase == 3:  # Rounding must not build up while it cruises.
            state = state[0], first[7], 0.0, 0.0
        elif phase == _PHASES - 1:
            state = 0.0, 0.0, 0.0, 0.0
        phases[phase, 0] = time
        for order in range(3):
            phases[phase, 1 + order] = state[order]
        phases[phase, 4] = jerks[phase]
        state = advance(state, jerks[phase], durations[phase])
        time += durations[phase]


@inline
def _write_curve(motion: PointToPoint, goal: Vector) -> None:
    """Begin a cubic wherever any joint begins a phase."""
    phases = motion.phases
    out = motion.state
    begin_cubics(motion.curve)
    for joint in range(len(goal)):
        motion.phase[joint] = 0
    time = 0.0
    while time < math.inf:
        until = math.inf
        for joint in range(len(goal)):
            phase = motion.phase[joint]
            while phase < _PHASES - 1 and phases[joint, phase + 1, 0] <= time:
                phase += 1
            motion.phase[joint] = phase
            if phase < _PHASES - 1:
                until = min(until, phases[joint, phase + 1, 0])
            first = (
                goal[joint] + phases[joint, phase, 1],
                phases[joint, phase, 2],
                phases[joint, phase, 3],
                0.0,
            )
            state = advance(first, phases[joint, phase, 4], time - phases[joint, phase, 0])
            for order in range(4):
                out[order, joint] = state[order]
        append_cubic(motion.curve, until - time if until < math.inf else 0.0, out[0], out[1], out[2], out[3])
        time = until
