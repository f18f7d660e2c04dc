"""From a tick's plan to a command within the limits on acceleration and jerk.

Bounds alone would let the QP chase the plan flat out, and overshoot it. So the plan is first slowed to
what can still stop at the target, and the command then eases toward it, all joints together.
"""

import math

import numpy as np

from qpik.compiled import Hook, Struct, Vector, inline, kernel
from qpik.model.robot import Robot
from qpik.qp.braking import approach_speed, planned_braking, push_for, stopping_range
from qpik.qp.formulation import measure, solve_with
from qpik.qp.problem import Problem, clip, copy_vector, row_value
from qpik.servo.loop import JOG, TRACK, Loop, drop_dampers
from qpik.status import SOLVED

# The time in s over which the path's curvature is sampled.
_PROBE = 1e-4
# Motion in the null space counts as if it moved the tool by this many arm lengths a radian.
_SELF_MOTION = 0.05
_BISECTIONS = 20


class _Smoothing(Struct):
    lower: Vector
    upper: Vector
    speed: Vector
    carried: Vector  # The part of the plan that follows the feed-forward twist.
    rates: Vector
    pushes: Vector


def bind_smoothing(robot: Robot, rows: int) -> Hook:
    """Return the hook that smooths `Loop.reference`, and writes the bounds and `Loop.brake` to match."""
    smoothing = _Smoothing(
        lower=robot.lower,
        upper=robot.upper,
        speed=robot.velocity_limit,
        carried=np.zeros(robot.dof),
        rates=np.zeros(rows),
        pushes=np.zeros(robot.dof),
    )
    return Hook(_smooth, smoothing)


def _smooth(smoothing: _Smoothing, loop: Loop) -> None:
    pipeline, problem = loop.pipeline, loop.pipeline.problem
    if loop.pursuing:
        _slow_to_arrive(smoothing, loop)
    drop_dampers(loop)  # The plan has heeded them, and the exact bounds keep their margin.
    for goal in (loop.reference, loop.brake):
        _ease(smoothing, loop, goal)
    for joint in range(len(loop.brake)):
        least, most = (
            pipeline.lower_after[pipeline.last_limit, joint],
            pipeline.upper_after[pipeline.last_limit, joint],
        )
        lower, upper = _window(smoothing, loop, joint)
        lower, upper = clip(lower, least, most), clip(upper, least, most)
        loop.window[0, joint], loop.window[1, joint] = lower, upper
        loop.brake[joint] = clip(loop.brake[joint], lower, upper)
        problem.lower[joint], problem.upper[joint] = (
            max(problem.lower[joint], lower),
            min(problem.upper[joint], upper),
        )
    # A damper's row that the joints cannot meet at once asks for no more than braking gives.
    for row in range(pipeline.rows_after[pipeline.last_requirement], pipeline.rows_after[-1]):
        if problem.softness[row] == 0:
            braked = row_value(problem, row, loop.brake)
            problem.row_lower[row] = min(problem.row_lower[row], braked)
            problem.row_upper[row] = max(problem.row_upper[row], braked)


@kernel
def _slow_to_arrive(smoothing: _Smoothing, loop: Loop) -> None:
    problem, reference, carried = loop.pipeline.problem, loop.reference, smoothing.carried
    split = False
    if loop.mode == TRACK and not loop.memory.steering:
        for row in range(problem.task_rows):
            problem.row_lower[row] = problem.row_upper[row] = loop.pipeline.demand.feedforward[row]
        problem.rows = loop.pipeline.rows_after[len(loop.pipeline.rows_after) - 1]
        split = solve_with(loop.planner, problem) == SOLVED
    for joint in range(len(reference)):
        carried[joint] = problem.solution[joint] * min(problem.throttle, 1.0) if split else 0.0
        reference[joint] -= carried[joint]

    time_to_go, share = loop.time_to_go if loop.memory.steering else _time_to_go(smoothing, loop), 1.0
    for joint in range(len(reference)):
        speed = abs(reference[joint])
        if speed > 0 and time_to_go < 1e6:
            deceleration, delay = planned_braking(problem, joint)
            share = min(share, approach_speed(speed * time_to_go, deceleration, delay) / speed)
    for joint in range(len(reference)):
        reference[joint] = carried[joint] + share * reference[joint]
        reference[joint] = clip(reference[joint], problem.lower[joint], problem.upper[joint])


@kernel
def _time_to_go(smoothing: _Smoothing, loop: Loop) -> float:
    """Return how long the planned velocity could be held before it stopped doing any good.

    That is one Newton step along it. The curvature term finds the edge of the workspace, too.
    """
    pipeline, problem, demand, velocity = (
        loop.pipeline,
        loop.pipeline.problem,
        loop.pipeline.demand,
        loop.reference,
    )
    q, jogging = problem.kinematics.q, loop.mode == JOG
    for joint in range(len(q)):
        q[joint] = loop.q[joint] + _PROBE * velocity[joint]
    measure(pipeline)
    for row in range(problem.task_rows):
        smoothing.rates[row] = row_value(problem, row, velocity)
    copy_vector(loop.q, q)
    measure(pipeline)

    slope = squared_rate = bend = squared_velocity = 0.0
    for row in range(problem.task_rows):
        rate = row_value(problem, row, velocity)
        pull = demand.weight[row] * (demand.feedforward[row] if jogging else demand.error[row])
        slope, squared_rate = slope + pull * rate, squared_rate + demand.weight[row] * rate**2
        bend -= pull * (smoothing.rates[row] - rate) / _PROBE
    for joint in range(len(q)):
        squared_velocity += velocity[joint] ** 2
    least_slope = squared_rate + squared_velocity * (_SELF_MOTION * demand.length) ** 2
    if jogging:
        return max(slope, least_slope) / max(bend, 1e-300)
    return max(slope, least_slope / demand.gain[0]) / max(squared_rate + max(bend, 0.0), 1e-300)


@inline
def _in_ticks(problem: Problem, joint: int) -> tuple[float, float]:
    """Return a joint's largest push and largest change of push."""
    most = min(problem.acceleration_limit[joint] * problem.dt**2, 1e3)
    return most, min(problem.jerk_limit[joint] * problem.dt**3, 2 * most)


@kernel
def _ease(smoothing: _Smoothing, loop: Loop, goal: Vector) -> None:
    """Replace `goal` by the next velocity on the way to it, straight through the space of velocities."""
    problem, pushes, dt = loop.pipeline.problem, smoothing.pushes, loop.pipeline.problem.dt
    share = 1.0
    for joint in range(len(goal)):
        most, jerk = _in_ticks(problem, joint)
        change = abs(goal[joint] - problem.velocity[joint]) * dt
        if change > 0:
            share = min(share, min(push_for(change, jerk), most) / change)
    blend = 1.0
    for joint in range(len(goal)):
        pushes[joint] = share * (goal[joint] - problem.velocity[joint]) * dt
        jump = abs(pushes[joint] - loop.memory.acceleration[joint] * dt**2)
        blend = min(blend, _in_ticks(problem, joint)[1] / jump)
    for joint in range(len(goal)):
        push = blend * pushes[joint] + (1 - blend) * loop.memory.acceleration[joint] * dt**2
        # Waiting for the other joints must not carry this one past its goal.
        exact = push_for((goal[joint] - problem.velocity[joint]) * dt, _in_ticks(problem, joint)[1])
        push = min(push, exact) if exact > 0 else max(push, exact) if exact < 0 else 0.0
        goal[joint] = problem.velocity[joint] + push / dt


@kernel
def _window(smoothing: _Smoothing, loop: Loop, joint: int) -> tuple[float, float]:
    """Return the velocities from which a joint can still come to rest within all its limits."""
    problem, dt = loop.pipeline.problem, loop.pipeline.problem.dt
    most, jerk = _in_ticks(problem, joint)
    step, last_push = problem.velocity[joint] * dt, loop.memory.acceleration[joint] * dt**2
    down = up = 0.0
    for sign in (-1.0, 1.0):  # The lower side is the upper side in a mirror.
        wall = smoothing.upper[joint] if sign > 0 else smoothing.lower[joint]
        room = max(sign * (wall - loop.q[joint]) - problem.margin[joint] - 1e-9, 0.0)
        fastest = min(smoothing.speed[joint] * dt * (1 - 1e-12), 1e3)
        push = _largest_push(sign * step, sign * last_push, most, jerk, fastest, room)
        down, up = up, problem.velocity[joint] + sign * push / dt
    return down, up


@inline
def _largest_push(
    step: float, last_push: float, most: float, jerk: float, fastest: float, room: float
) -> float:
    least, greatest = clip(last_push - jerk, -most, most), clip(last_push + jerk, -most, most)
    # The first push of the quickest stop is always allowed, so the window is never empty.
    safe = clip(push_for(-step, jerk), least, greatest)
    unsafe = push = clip(push_for(fastest - step, jerk), safe, greatest)
    if room == math.inf:
        return push
    for attempt in range(_BISECTIONS):
        if step + push + stopping_range(step + push, push, most, jerk)[1] > room:
            unsafe = push
        elif attempt == 0:
            return push
        else:
            safe = push
        push = (safe + unsafe) / 2
    return safe
