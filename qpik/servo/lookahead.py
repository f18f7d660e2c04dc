"""Slowing a tick's plan to what joints of limited acceleration can follow, and can still stop from."""

import math

import numpy as np

from qpik.backends.native import bind_native
from qpik.compiled import Hooks, Struct, Vector, call, call_all, kernel, link
from qpik.qp.braking import approach_speed, planned_braking
from qpik.qp.formulation import measure, solve_with
from qpik.qp.problem import Problem, clip, copy_vector, new_problem, row_value
from qpik.servo.loop import JOG, TRACK, Loop
from qpik.status import SOLVED

# The time in s over which the change of J is sampled.
_PROBE = 1e-4
# Motion in the null space counts as if it moved the tool by this many arm lengths a radian.
_SELF_MOTION = 0.015
# The least damping of the turn, over the arm's length squared.
_TURN_DAMPING = 1e-5


class Lookahead(Struct):
    """The workspace of `slow_plan`."""

    carried: Vector  # The part of the plan that follows the feed-forward twist.
    plan_bend: Vector  # J̇ q̇ for the plan, by row.
    bend: Vector  # And for the last command.
    turning: Problem
    solver: Hooks
    turn: Vector  # The joints' acceleration that keeps the tool's velocity as it is: J q̈ = −J̇ q̇.


def new_lookahead(problem: Problem) -> Lookahead:
    dof, rows = len(problem.lower), problem.task_rows
    turning = new_problem(problem.kinematics, problem.dt, rows, rows)
    turning.rows = rows
    return Lookahead(
        carried=np.zeros(dof),
        plan_bend=np.zeros(rows),
        bend=np.zeros(rows),
        turning=turning,
        solver=link([bind_native(turning)]),
        turn=np.zeros(dof),
    )


@kernel
def slow_plan(ahead: Lookahead, loop: Loop) -> None:
    """Scale `loop.reference`, all joints alike, and fill `ahead.turn`."""
    problem, reference = loop.pipeline.problem, loop.reference
    _split_off_feedforward(ahead, loop)
    _sample_bends(ahead, loop)
    time_to_go = loop.time_to_go if loop.memory.steering else _time_to_go(ahead, loop)
    fastest, fraction = _speed_for_turn(ahead, loop), 1.0
    for joint in range(len(reference)):
        speed = abs(reference[joint])
        if speed > 0:
            deceleration, delay = planned_braking(problem, joint)
            fraction = min(
                fraction, fastest / speed, approach_speed(speed * time_to_go, deceleration, delay) / speed
            )
    for joint in range(len(reference)):
        slowed = ahead.carried[joint] + fraction * reference[joint]
        reference[joint] = clip(slowed, problem.lower[joint], problem.upper[joint])


@kernel
def _split_off_feedforward(ahead: Lookahead, loop: Loop) -> None:
    """Leave in `reference` only what closes the error, since the target's own motion is not to be slowed."""
    pipeline, problem, split = loop.pipeline, loop.pipeline.problem, False
    if loop.mode == TRACK and not loop.memory.steering:
        for row in range(problem.task_rows):
            problem.row_lower[row] = problem.row_upper[row] = pipeline.stack.feedforward[row]
        problem.rows = pipeline.rows_after[-1]
        split = solve_with(loop.planner, problem) == SOLVED
        problem.throttle = 2.0
        call_all(loop.throttles, problem)
    for joint in range(len(loop.reference)):
        ahead.carried[joint] = problem.solution[joint] * min(0.98 * problem.throttle, 1.0) if split else 0.0
        loop.reference[joint] -= ahead.carried[joint]


@kernel
def _sample_bends(ahead: Lookahead, loop: Loop) -> None:
    problem = loop.pipeline.problem
    q = problem.kinematics.q
    for velocity, bend in ((loop.reference, ahead.plan_bend), (problem.velocity, ahead.bend)):
        for joint in range(len(q)):
            q[joint] = loop.q[joint] + _PROBE * velocity[joint]
        measure(loop.pipeline)
        for row in range(problem.task_rows):
            bend[row] = row_value(problem, row, velocity)
    copy_vector(loop.q, q)
    measure(loop.pipeline)
    for velocity, bend in ((loop.reference, ahead.plan_bend), (problem.velocity, ahead.bend)):
        for row in range(problem.task_rows):
            bend[row] = (bend[row] - row_value(problem, row, velocity)) / _PROBE


@kernel
def _time_to_go(ahead: Lookahead, loop: Loop) -> float:
    """Return how long the planned velocity could be held before it stopped doing any good.

    That is one Newton step along it. The curvature term finds the edge of the workspace, too.
    """
    problem, stack, jogging = loop.pipeline.problem, loop.pipeline.stack, loop.mode == JOG
    slope = squared_rate = curvature = squared_velocity = 0.0
    for row in range(problem.task_rows):
        rate = row_value(problem, row, loop.reference)
        pull = stack.weight[row] * (stack.feedforward[row] if jogging else stack.error[row])
        slope, squared_rate = slope + pull * rate, squared_rate + stack.weight[row] * rate**2
        curvature -= pull * ahead.plan_bend[row]
    for velocity in loop.reference:
        squared_velocity += velocity**2
    least_slope = squared_rate + squared_velocity * (_SELF_MOTION * stack.length) ** 2
    if not jogging:
        least_slope, curvature = least_slope / stack.gain[0], squared_rate + max(curvature, 0.0)
    return min(max(slope, least_slope) / max(curvature, 1e-300), 1e6)


@kernel
def _speed_for_turn(ahead: Lookahead, loop: Loop) -> float:
    """Fill `ahead.turn`, and return the fastest that any joint may go for the turn to stay affordable.

    A straight line of the tool is a curve of the joints, which tightens toward a singularity.
    """
    problem, stack, turning = loop.pipeline.problem, loop.pipeline.stack, ahead.turning
    speed, lightest = 0.0, math.inf
    for joint in range(len(ahead.turn)):
        room = math.inf if problem.lower[joint] < problem.upper[joint] else 0.0
        turning.lower[joint], turning.upper[joint], turning.weight[joint] = -room, room, problem.weight[joint]
        speed, lightest = max(speed, abs(problem.velocity[joint])), min(lightest, problem.weight[joint])
        for row in range(problem.task_rows):
            turning.matrix[row, joint] = problem.matrix[row, joint]
    for row in range(problem.task_rows):
        turning.row_lower[row] = turning.row_upper[row] = -ahead.bend[row]
        minimum = _TURN_DAMPING * stack.length**2 / (lightest * stack.weight[row])
        turning.compliance[row] = max(problem.compliance[row], minimum)
    call(ahead.solver, 0, turning)
    if turning.outcome != SOLVED or speed < 1e-3:
        return math.inf

    load = longest_delay = sharpest = 0.0
    for joint in range(len(ahead.turn)):
        deceleration, delay = planned_braking(problem, joint)
        load, sharpest = (
            max(load, abs(turning.solution[joint]) / deceleration),
            max(sharpest, abs(turning.solution[joint])),
        )
        longest_delay = max(longest_delay, delay)
    for joint in range(len(ahead.turn)):
        ahead.turn[joint] = turning.solution[joint] / max(load / 2, 1.0)
    # The turn grows with the square of the speed, and must not outrun the joints' delay either.
    return speed * min(1 / math.sqrt(load), speed / (2 * longest_delay * sharpest))
