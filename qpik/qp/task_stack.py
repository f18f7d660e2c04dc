"""From the tasks' errors to their rows J q̇ + δ = ν: gains, speed caps and the weight of slack."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpik.checks import instance
from qpik.compiled import Flags, Indices, Matrix, Struct, Vector, inline, kernel
from qpik.model.access import base_columns
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row, clip
from qpik.qp.term import Slack, Task, per_row

# The automatic slack weight weighs a radian like this fraction of the arm's length.
LEVER = 0.3
# It acts as the damping μ of damped least squares, in m². IK takes μ as this fraction of the squared error.
_IK_DAMPING = 0.05
# The least μ, over the arm's length squared. It keeps a singular J solvable in doubles.
_LEAST_DAMPING = 1e-9
# Servo takes μ as length · dt times a speed: at first this fraction of ν, which barely bends the path.
LIGHT_DAMPING = 1 / 8
# A slider that is this many arm lengths long is a rail.
_RAIL = 10


class Gains(NamedTuple):
    """The servo law ν = gain · e, slowed to `max_speed`. Each is a pair: linear, then angular."""

    gain: tuple[float, float] = (1.0, 1.0)
    max_speed: tuple[float, float] = (math.inf, math.inf)


class TaskStack(Struct):
    """The tasks' settings and their errors. Pairs of columns are linear, then angular."""

    length: float
    farthest: float  # In m: IK damps no error more than one of this size.
    gain: Vector
    max_speed: Vector
    in_base: Flags  # For each joint: it drives a mobile base, whose weight is meant to hold it back.

    first_row: Indices  # Of each task, and then the number of rows.
    slack_weight: Vector  # Of each task's slack: 0 for automatic, infinite for a hard task.
    scheduled: Flags
    errors: Matrix  # Of each task, in m and rad.

    angular: Indices  # For each row: 0 or 1.
    foremost: Flags  # Its task has the highest priority.
    weight: Vector
    slack_limit: Vector
    feedforward: Vector
    error: Vector  # In m or rad.
    wanted_lower: Vector  # ν, before any term has slowed it.
    wanted_upper: Vector

    position_error: float = 0.0  # The largest of any task.
    rotation_error: float = 0.0
    squared_error: float = 0.0  # Weighted, over all rows, in m².
    speed: float = 0.0  # Of ν, weighted likewise, in m/s.


def slack_bounds(task: Task) -> int:
    """Count the rows that `write_task_rows` adds for a task."""
    if task.slack is None:
        return 0
    limit = instance(task.slack, Slack, f"{task.name} slack").limit
    return int(np.isfinite(per_row(limit, task, "slack limit", infinite=True)).sum())


def new_task_stack(robot: Robot, tasks: Sequence[Task], length: float, gains: Gains | None) -> TaskStack:
    """Gather the tasks' settings. `gains` is None for IK, which asks for the whole error at once."""
    slacks = [task.slack or Slack() for task in tasks]
    slack_weight = np.array([(task.slack.weight or 0.0) if task.slack else math.inf for task in tasks])
    sizes = [len(task.units) for task in tasks]
    angular = np.array([unit == "rad" for task in tasks for unit in task.units], np.int64)
    weight = np.concatenate([per_row(task.weight, task, "weight") for task in tasks])
    weight[(angular == 1) & ~np.repeat(np.isfinite(slack_weight) & (slack_weight > 0), sizes)] *= (
        LEVER * length
    ) ** 2
    limits = [
        per_row(slack.limit, task, "slack limit", infinite=True)
        for task, slack in zip(tasks, slacks, strict=True)
    ]
    on_rail = (robot.prismatic & (robot.upper - robot.lower > _RAIL * length)).any()
    return TaskStack(
        length=length,
        # Along a rail, a long way is no harder than a short.
        farthest=2 * length if on_rail else math.inf,
        in_base=np.isin(np.arange(robot.dof), base_columns(robot)),
        gain=np.array((gains or Gains()).gain),
        max_speed=np.array((gains or Gains()).max_speed),
        first_row=np.cumsum([0, *sizes]),
        slack_weight=slack_weight,
        scheduled=np.array([slack.scheduled for slack in slacks], bool),
        foremost=np.repeat([task.priority == max(each.priority for each in tasks) for task in tasks], sizes),
        errors=np.zeros((len(tasks), 2)),
        angular=angular,
        weight=weight,
        slack_limit=np.concatenate(limits),
        feedforward=np.zeros(len(angular)),
        error=np.zeros(len(angular)),
        wanted_lower=np.zeros(len(angular)),
        wanted_upper=np.zeros(len(angular)),
    )


@kernel
def measure_errors(stack: TaskStack, context: Context, problem: Problem) -> float:
    """Sum up the errors that the tasks have just written. Return the top level's, in arm lengths."""
    position_error = rotation_error = squared_error = foremost = 0.0
    for task in range(len(stack.slack_weight)):
        linear = angular = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            if context.jogging:
                problem.row_lower[row] = problem.row_upper[row] = 0.0
            elif context.latency > 0:
                problem.row_lower[row] += stack.feedforward[row] * context.latency
                problem.row_upper[row] += stack.feedforward[row] * context.latency
            stack.error[row] = clip(0.0, problem.row_lower[row], problem.row_upper[row])
            square = stack.error[row] ** 2
            squared_error += stack.weight[row] * square
            foremost += stack.weight[row] * square * stack.foremost[row]
            angular += stack.angular[row] * square
            linear += (1 - stack.angular[row]) * square
        linear, angular = math.sqrt(linear), math.sqrt(angular)
        stack.errors[task, 0], stack.errors[task, 1] = linear, angular
        position_error, rotation_error = max(position_error, linear), max(rotation_error, angular)
    stack.position_error, stack.rotation_error = position_error, rotation_error
    stack.squared_error = squared_error
    return math.sqrt(foremost) / stack.length


@kernel
def write_task_rows(stack: TaskStack, context: Context, problem: Problem) -> None:
    """Turn the tasks' errors into velocities, and weigh their slack. The costs must be in place."""
    if context.servoing:
        _apply_gains(stack, problem)
        weigh_slack(stack, context, problem, stack.speed**2, 0.0)
    else:
        weigh_slack(stack, context, problem, stack.squared_error, 1.0)
    for row in range(problem.task_rows):
        if stack.slack_limit[row] < math.inf:
            _bound_slack(problem, row, stack.slack_limit[row])


@inline
def slack_damping(stack: TaskStack, context: Context, squared: float, length: float) -> float:
    """Return the automatic damping μ, in m², of rows that ask for Σ weight ν² = `squared`."""
    servoing = LIGHT_DAMPING * length * context.dt * math.sqrt(squared)
    return (
        servoing if context.servoing else _IK_DAMPING * min(squared, stack.farthest**2)
    ) + _LEAST_DAMPING * length**2


@kernel
def weigh_slack(stack: TaskStack, context: Context, problem: Problem, squared: float, blocked: float) -> None:
    """Write the compliance of the tasks' rows, as if they asked for Σ weight ν² = `squared`.

    The damping is that of the heaviest joint, so that no weight stops a task. As `blocked` goes from 0
    to 1 it becomes that of the lightest, so that no joint chatters.
    """
    lightest, heaviest = math.inf, 0.0
    for joint, weight in enumerate(problem.weight):
        lightest = min(lightest, weight)
        heaviest = max(heaviest, 0.0 if stack.in_base[joint] else weight)
    heaviest = max(heaviest, lightest)
    typical = (
        lightest if blocked == 1 or lightest == heaviest else heaviest * (lightest / heaviest) ** blocked
    )
    automatic = slack_damping(stack, context, squared, stack.length) / typical
    for task in range(len(stack.slack_weight)):
        compliance = automatic if stack.slack_weight[task] == 0 else 1 / stack.slack_weight[task]
        if stack.scheduled[task] and stack.slack_weight[task] != 0:
            compliance *= _total_error(stack, task)
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            problem.compliance[row] = compliance / stack.weight[row]


@kernel
def _apply_gains(stack: TaskStack, problem: Problem) -> None:
    squared_speed = 0.0
    for task in range(len(stack.slack_weight)):
        # One factor slows both parts, so that the tool keeps its path.
        excess = 1.0
        for part in range(2):
            excess = max(excess, stack.gain[part] * stack.errors[task, part] / stack.max_speed[part])
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            gain = stack.gain[stack.angular[row]] / excess
            lower = gain * problem.row_lower[row] + stack.feedforward[row]
            upper = gain * problem.row_upper[row] + stack.feedforward[row]
            problem.row_lower[row] = stack.wanted_lower[row] = lower
            problem.row_upper[row] = stack.wanted_upper[row] = upper
            squared_speed += stack.weight[row] * clip(0.0, lower, upper) ** 2
    stack.speed = math.sqrt(squared_speed)


@kernel
def _total_error(stack: TaskStack, task: int) -> float:
    total = 1e-9  # The schedule divides by this sum.
    for row in range(stack.first_row[task], stack.first_row[task + 1]):
        total += abs(stack.error[row]) + abs(stack.feedforward[row]) / stack.gain[stack.angular[row]]
    return total


@kernel
def _bound_slack(problem: Problem, row: int, limit: float) -> None:
    twin = add_row(problem, problem.row_lower[row] - limit, problem.row_upper[row] + limit, 0.0)
    problem.slack_of[twin] = row
    for joint in range(problem.matrix.shape[1]):
        problem.matrix[twin, joint] = problem.matrix[row, joint]
