"""From the tasks' errors to their rows J q̇ + δ = ν: gains, speed caps and the weight of slack.

Each limb is damped by its own errors alone. Within one, a task that its speed cap slows by more than the
others is weighed that much more, so that tasks in conflict still come to rest at their least-squares fit.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpik.checks import SMALLEST, instance
from qpik.compiled import Flags, Indices, Matrix, Struct, Vector, inline, kernel
from qpik.model.access import base_columns
from qpik.model.kinematics import frame_pose
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.limbs import Limbs
from qpik.qp.problem import Problem, add_row, clip
from qpik.qp.term import Slack, Task, per_row, traits_of
from qpik.spatial.vectors import Triple, dot, rotate, triple, unrotate

# The automatic slack weight weighs a radian like this fraction of the arm's length.
LEVER = 0.3
# It acts as the damping μ of damped least squares, in m². IK takes μ as this fraction of the squared error.
_IK_DAMPING = 0.05
# The least μ, over the arm's length squared. It keeps a singular J solvable in doubles.
LEAST_DAMPING = 1e-9
# Servo takes μ as length · dt times a speed: at first this fraction of ν, which barely bends the path.
LIGHT_DAMPING = 1 / 8
# A slider that is this many arm lengths long is a rail.
_RAIL = 10
# How a task's velocity is given: as a number for each row, or as a twist along some axes.
IN_ROWS, ALONG_BASE, ALONG_TOOL = range(3)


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
    cost_unit: float  # The caller's weights are `weight` times this.

    limb_of_joint: Indices  # An idle joint's is the number of limbs.
    limb_of_task: Indices
    limb_of_row: Indices
    limb_squared_error: Vector  # As `squared_error` and `speed` below, for each limb.
    limb_speed: Vector
    damped_speed: Vector  # As `limb_speed`, with each weight times `relative_cost`.

    first_row: Indices  # Of each task, and then the number of rows.
    factors: Vector  # This call's, on each task's weight: see weights.py.
    slack_weight: Vector  # Of each task's slack: 0 for automatic, infinite for a hard task.
    scheduled: Flags
    errors: Matrix  # Of each task, in m and rad.
    frames: Indices  # The one whose twist each task takes, or -1.
    references: Indices  # The frame that its target is given in, or -1.
    twists: Matrix  # Six numbers for each task. They stand for its rows of `feedforward` if `has_twists`...
    twist_axes: Indices  # ...and if this is ALONG_BASE or ALONG_TOOL.
    has_twists: bool = False

    angular: Indices  # For each row: 0 or 1.
    foremost: Flags  # Its task has the highest priority in its limb.
    competes: Flags  # So has another task, and their slack is weighed automatically.
    discount: Vector  # What its weight is divided by in Servo, to make up for gains and speed caps.
    weight: Vector
    # Its weight over the greatest, where tasks have costs. Damping stands in for Σ weight δ ∂²error/∂q²,
    # which is linear in the weights. By √(Σ weight δ²) alone, a cheap row would be damped too much.
    relative_cost: Vector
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


def new_task_stack(
    robot: Robot, tasks: Sequence[Task], limbs: Limbs, length: float, gains: Gains | None
) -> TaskStack:
    """Gather the tasks' settings. `gains` is None for IK, which asks for the whole error at once."""
    slacks = [task.slack or Slack() for task in tasks]
    slack_weight = np.array([(task.slack.weight or 0.0) if task.slack else math.inf for task in tasks])
    sizes = [len(task.units) for task in tasks]
    angular = np.array([unit == "rad" for task in tasks for unit in task.units], np.int64)
    weight = np.concatenate([per_row(task.weight, task, "weight") for task in tasks])
    lever = np.where(angular == 1, (LEVER * length) ** 2, 1.0)
    traits = [traits_of(task, robot) for task in tasks]
    costed = np.repeat([own.has_costs for own in traits], sizes)
    weight *= np.where(costed | np.repeat(np.isfinite(slack_weight) & (slack_weight > 0), sizes), 1.0, lever)
    # Only the ratios of costs matter, but damping and stalls are judged in m, as for a weight of 1.
    cost_unit = float((weight / lever).max()) if costed.any() else 1.0
    limb_of_task = limbs.of_task.tolist()
    ranks = list(zip(limb_of_task, (task.priority for task in tasks), strict=True))
    foremost = [rank == max(other for other in ranks if other[0] == rank[0]) for rank in ranks]
    competes = np.array([ranks.count(rank) > 1 for rank in ranks]) & foremost & (slack_weight == 0)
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
        cost_unit=cost_unit,
        factors=np.ones(len(tasks)),
        limb_of_joint=limbs.of_joint,
        limb_of_task=limbs.of_task,
        limb_of_row=np.repeat(limbs.of_task, sizes),
        limb_squared_error=np.zeros(limbs.size),
        limb_speed=np.zeros(limbs.size),
        damped_speed=np.zeros(limbs.size),
        slack_weight=slack_weight * cost_unit,
        scheduled=np.array([slack.scheduled for slack in slacks], bool),
        foremost=np.repeat(foremost, sizes),
        competes=np.repeat(competes, sizes),
        discount=np.ones(len(angular)),
        errors=np.zeros((len(tasks), 2)),
        frames=np.array([own.frame if own.takes_twist else -1 for own in traits], np.int64),
        references=np.array([own.reference for own in traits], np.int64),
        twists=np.zeros((len(tasks), 6)),
        twist_axes=np.zeros(len(tasks), np.int64),
        angular=angular,
        weight=weight / cost_unit,
        relative_cost=weight / lever / cost_unit if costed.any() else np.ones(len(weight)),
        slack_limit=np.concatenate(limits),
        feedforward=np.zeros(len(angular)),
        error=np.zeros(len(angular)),
        wanted_lower=np.zeros(len(angular)),
        wanted_upper=np.zeros(len(angular)),
    )


@kernel
def feed_twists_forward(stack: TaskStack, context: Context, problem: Problem) -> None:
    """Give each row the rate that it would have if its task's frame moved with the task's twist."""
    for task, axes in enumerate(stack.twist_axes):
        if axes == IN_ROWS:
            continue
        linear = triple(stack.twists[task])
        angular = triple(stack.twists[task, 3:])
        if axes == ALONG_TOOL:
            rotation = frame_pose(context.kinematics, stack.frames[task])[0]
            linear = rotate(rotation, linear)
            angular = rotate(rotation, angular)
            if stack.references[task] >= 0:
                rotation = frame_pose(context.kinematics, stack.references[task])[0]
                linear = unrotate(rotation, linear)
                angular = unrotate(rotation, angular)
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            direction = problem.directions[row]
            stack.feedforward[row] = dot(triple(direction), linear) + dot(triple(direction[3:]), angular)


@inline
def write_direction(problem: Problem, row: int, linear: Triple, angular: Triple) -> None:
    """Say that a task's row has the rate linear · v + angular · ω, for its frame's twist (v, ω)."""
    for axis in range(3):
        problem.directions[row, axis] = linear[axis]
        problem.directions[row, 3 + axis] = angular[axis]


@kernel
def measure_errors(stack: TaskStack, context: Context, problem: Problem) -> None:
    """Sum up the errors that the tasks have just written."""
    position_error = rotation_error = squared_error = 0.0
    for limb in range(len(stack.limb_speed)):
        stack.limb_squared_error[limb] = context.limb_distance[limb] = 0.0
    for task, limb in enumerate(stack.limb_of_task):
        linear = angular = weighted = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            if context.jogging:
                problem.row_lower[row] = problem.row_upper[row] = 0.0
            elif context.latency > 0:
                problem.row_lower[row] += stack.feedforward[row] * context.latency
                problem.row_upper[row] += stack.feedforward[row] * context.latency
            stack.error[row] = clip(0.0, problem.row_lower[row], problem.row_upper[row])
            square = stack.error[row] ** 2
            weighted += stack.weight[row] * square
            angular += stack.angular[row] * square
            linear += (1 - stack.angular[row]) * square
        stack.limb_squared_error[limb] += weighted
        context.limb_distance[limb] += weighted * stack.foremost[stack.first_row[task]]
        linear, angular = math.sqrt(linear), math.sqrt(angular)
        stack.errors[task, 0], stack.errors[task, 1] = linear, angular
        position_error, rotation_error = max(position_error, linear), max(rotation_error, angular)
    for limb in range(len(stack.limb_speed)):
        squared_error += stack.limb_squared_error[limb]
        context.limb_distance[limb] = math.sqrt(context.limb_distance[limb]) / stack.length
    stack.position_error, stack.rotation_error = position_error, rotation_error
    stack.squared_error = squared_error


@kernel
def write_task_rows(stack: TaskStack, context: Context, problem: Problem) -> None:
    """Turn the tasks' errors into velocities, and weigh their slack. The costs must be in place."""
    if context.servoing:
        _apply_gains(stack, problem)
    for limb in range(len(stack.limb_speed)):
        if context.servoing:
            weigh_slack(stack, context, problem, limb, stack.damped_speed[limb] ** 2, 0.0)
        else:
            weigh_slack(stack, context, problem, limb, stack.limb_squared_error[limb], 1.0)
    for row in range(problem.task_rows):
        if stack.slack_limit[row] < math.inf:
            _bound_slack(problem, row, stack.slack_limit[row])


@inline
def slack_damping(stack: TaskStack, context: Context, squared: float, length: float) -> float:
    """Return the automatic damping μ, in m², of rows that ask for Σ weight ν² = `squared`."""
    servoing = LIGHT_DAMPING * length * context.dt * math.sqrt(squared)
    return servoing + LEAST_DAMPING * length**2 if context.servoing else ik_damping(stack, squared, length)


@inline
def ik_damping(stack: TaskStack, squared: float, length: float) -> float:
    return _IK_DAMPING * min(squared, stack.farthest**2) + LEAST_DAMPING * length**2


@kernel
def weigh_slack(
    stack: TaskStack, context: Context, problem: Problem, limb: int, squared: float, blocked: float
) -> None:
    """Write the compliance of a limb's rows, as if they asked for Σ weight ν² = `squared`.

    The damping is that of the heaviest joint, so that no weight stops a task. As `blocked` goes from 0
    to 1 it becomes that of the lightest, so that no joint chatters.
    """
    lightest, heaviest = math.inf, 0.0
    for joint, weight in enumerate(problem.weight):
        if stack.limb_of_joint[joint] == limb:
            lightest = min(lightest, weight)
            heaviest = max(heaviest, 0.0 if stack.in_base[joint] else weight)
    if lightest == math.inf:  # No joint moves these tasks.
        lightest = 1.0
    heaviest = max(heaviest, lightest)
    typical = (
        lightest if blocked == 1 or lightest == heaviest else heaviest * (lightest / heaviest) ** blocked
    )
    automatic = slack_damping(stack, context, squared, stack.length) / typical
    for task in range(len(stack.slack_weight)):
        if stack.limb_of_task[task] != limb:
            continue
        compliance = automatic if stack.slack_weight[task] == 0 else 1 / stack.slack_weight[task]
        if stack.scheduled[task] and stack.slack_weight[task] != 0:
            compliance *= _total_error(stack, task)
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            problem.compliance[row] = compliance * stack.discount[row] / stack.weight[row]


@kernel
def _apply_gains(stack: TaskStack, problem: Problem) -> None:
    squared_speed = 0.0
    for limb in range(len(stack.limb_speed)):
        stack.limb_speed[limb] = stack.damped_speed[limb] = 0.0
    for task, limb in enumerate(stack.limb_of_task):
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
            square = stack.weight[row] * clip(0.0, lower, upper) ** 2
            stack.limb_speed[limb] += square
            stack.damped_speed[limb] += stack.relative_cost[row] * square
            stack.discount[row] = gain if stack.competes[row] else 1.0
    for limb in range(len(stack.limb_speed)):
        squared_speed += stack.limb_speed[limb]
        stack.damped_speed[limb] = math.sqrt(stack.damped_speed[limb])
        stack.limb_speed[limb], slowest = math.sqrt(stack.limb_speed[limb]), math.inf
        for row in range(problem.task_rows if len(stack.limb_of_task) > 1 else 0):
            if stack.competes[row] and stack.limb_of_row[row] == limb:
                slowest = min(slowest, stack.discount[row])
        for row in range(problem.task_rows if slowest < math.inf else 0):
            if stack.competes[row] and stack.limb_of_row[row] == limb:
                stack.discount[row] /= slowest
    stack.speed = math.sqrt(squared_speed)


@inline
def is_on(stack: TaskStack, task: int) -> bool:
    return bool(stack.factors[task] >= SMALLEST)


@inline
def leave_out(problem: Problem, first_row: int, end_row: int) -> None:
    """Write rows that ask for nothing, in a task's place."""
    for row in range(first_row, end_row):
        problem.row_lower[row] = problem.row_upper[row] = 0.0
        for joint in range(problem.matrix.shape[1]):
            problem.matrix[row, joint] = 0.0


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
