"""The velocity that the tasks and costs ask for, as if the robot could change speed at once."""

import math

from qpik.compiled import Struct, kernel
from qpik.qp.formulation import solve_with
from qpik.qp.problem import add_row, clip, row_value
from qpik.qp.task_stack import LIGHT_DAMPING, weigh_slack
from qpik.servo.loop import Loop, aim_at_reference, drop_dampers, shortfall
from qpik.status import INFEASIBLE, SOLVED

# At full stretch J changes by about length · q̇ · dt in a tick. Damping of length · dt · |δ| keeps the arm
# from being thrown back and forth across the singularity, and this many times more covers late feedback.
_HEAVY_DAMPING = 2.0
# Far from the target, a blocked task also yields to the costs, which may find it a way round.
_YIELDING = 0.5

# Steering closes the gap to a waypoint at this rate (1/s) at most, with no joint faster than this.
_STEERING_RATE = 8.0
_STEERING_SPEED = 3.0


@kernel
def plan(loop: Loop) -> int:
    """Solve the assembled QP with the native solver, and again with more damping if it falls short."""
    problem, stack = loop.pipeline.problem, loop.pipeline.stack
    outcome, damped, dampers = INFEASIBLE, False, True
    while True:
        outcome = solve_with(loop.planner, problem)
        if outcome == INFEASIBLE and dampers:
            drop_dampers(loop)
            _restore_brakes(loop)
            dampers = False
            continue
        if outcome != SOLVED or damped:
            return outcome
        problem.warm, unmet, asked = True, 0.0, 1e-300
        for row in range(problem.task_rows):
            weight = stack.weight[row] * stack.foremost[row]  # Lower priorities calm themselves.
            unmet += weight * shortfall(problem, row, problem.solution) ** 2
            asked += weight * clip(0.0, stack.wanted_lower[row], stack.wanted_upper[row]) ** 2
        blocked = math.sqrt(min(unmet / asked, 1.0))
        speed = _HEAVY_DAMPING * blocked * stack.speed
        yielding = 0.0 if loop.memory.nudged else _YIELDING * loop.memory.cost_scale
        yielding *= stack.speed / math.sqrt(asked)  # The cascade gives the top level its fraction of it.
        speed += yielding * (blocked * min(problem.distance, 1.0)) ** 2 * stack.length / problem.dt
        if speed <= LIGHT_DAMPING * stack.speed or not loop.pursuing or loop.memory.steering:
            return outcome
        weigh_slack(stack, problem, (speed / LIGHT_DAMPING) ** 2, blocked)
        damped = True


@kernel
def _restore_brakes(loop: Loop) -> None:
    """Let the dampers slow a joint again, but not push it."""
    pipeline, problem = loop.pipeline, loop.pipeline.problem
    last = len(pipeline.rows_after) - 1
    for joint in range(len(problem.lower)):
        problem.lower[joint] = max(problem.lower[joint], min(pipeline.lower_after[last, joint], 0.0))
        problem.upper[joint] = min(problem.upper[joint], max(pipeline.upper_after[last, joint], 0.0))


def keep_to_path(_: Struct, loop: Loop) -> None:
    """Add the hard rows J q̇ = s ν with 0 ≤ s ≤ 1, so that the slack can only lie along ν."""
    problem, pivot = loop.pipeline.problem, -1
    for row in range(problem.task_rows):
        fixed = problem.row_lower[row] == problem.row_upper[row]
        if fixed and (pivot < 0 or abs(problem.row_lower[row]) > abs(problem.row_lower[pivot])):
            pivot = row
    for row in range(problem.task_rows):
        wanted = problem.row_lower[row]
        if row == pivot:
            added, ratio = add_row(problem, min(wanted, 0.0), max(wanted, 0.0), 0.0), 0.0
        elif wanted == problem.row_upper[row]:
            added, ratio = (
                add_row(problem, 0.0, 0.0, 0.0),
                wanted / problem.row_lower[pivot] if wanted else 0.0,
            )
        else:
            continue
        for joint in range(len(problem.lower)):
            problem.matrix[added, joint] = problem.matrix[row, joint] - ratio * problem.matrix[pivot, joint]


def steer_to_waypoint(_: Struct, loop: Loop) -> None:
    """Aim along the straight line in joint space, as fast as the joints and the speed caps allow."""
    pipeline, problem, stack, gap = (
        loop.pipeline,
        loop.pipeline.problem,
        loop.pipeline.stack,
        loop.reference,
    )
    rate = min(_STEERING_RATE, stack.gain[0])
    for joint in range(len(gap)):
        gap[joint] = loop.memory.waypoint[joint] - problem.kinematics.q[joint]
        side = pipeline.upper_after if gap[joint] > 0 else pipeline.lower_after
        fastest = clip(abs(side[pipeline.last_limit, joint]), 1e-3, _STEERING_SPEED)
        rate = min(rate, fastest / abs(gap[joint]))
    for task in range(len(stack.slack_weight)):
        linear = angular = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            square = row_value(problem, row, gap) ** 2
            linear, angular = (
                linear + (1 - stack.angular[row]) * square,
                angular + stack.angular[row] * square,
            )
        rate = min(rate, stack.max_speed[0] / math.sqrt(linear), stack.max_speed[1] / math.sqrt(angular))
    for joint in range(len(gap)):
        gap[joint] *= rate
    loop.time_to_go = 1 / rate
    aim_at_reference(loop)
