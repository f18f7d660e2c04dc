"""`keep_path`: slowing down along ν where a limit is in the way, in place of bending the path.

The tasks' QP gets the hard rows J q̇ = s ν, with 0 ≤ s ≤ 1 for each limb. Smoothing changes that, so the
projection gets rows of its own. With w the tool's velocity across ν, they ask that w only ever shrinks:

    w_next lies between 0 and (1 − period / delay) w

and they take what jerk they need before the motion along ν gets any.
"""

import numpy as np

from qpik.compiled import Hook, Struct, Vector, inline
from qpik.qp.braking import planned_braking
from qpik.qp.problem import add_row, row_value
from qpik.servo.limb import pace_groups, row_in
from qpik.servo.limits.lookahead import Lookahead
from qpik.servo.loop import Loop, steers
from qpik.servo.motion.objective import is_held

# The compliance of a row across ν, over the arm's length squared, and that of a task's row beside it.
_STIFF = 1e-6
_YIELDING = 1e3
# The tool is braking where ν is less than this fraction of its velocity, as when a jog is let go.
_BRAKING = 0.3
# In arm lengths a second: with more than this across ν, the tool is turning to a new path. Taking all the
# jerk for that would overshoot, so it is left to the smoothing.
_OFF_PATH = 0.003


@inline
def _on_path(loop: Loop, row: int, group: int) -> bool:
    """A held task is no part of the path: it cannot be slowed."""
    return row_in(loop, row, group) and not is_held(loop, row)


def keep_to_path(_: Struct, loop: Loop) -> None:
    """Add the hard rows J q̇ = s ν with 0 ≤ s ≤ 1, so that the slack can only lie along ν."""
    for group in range(pace_groups(loop)):
        if not steers(loop, group):
            _add_hard_rows(loop, group)


@inline
def _add_hard_rows(loop: Loop, group: int) -> None:
    problem = loop.pipeline.problem
    pivot = -1
    for row in range(problem.task_rows):
        fixed = problem.row_lower[row] == problem.row_upper[row] and _on_path(loop, row, group)
        if fixed and (pivot < 0 or abs(problem.row_lower[row]) > abs(problem.row_lower[pivot])):
            pivot = row
    for row in range(problem.task_rows):
        wanted = problem.row_lower[row]
        if row == pivot:
            added = add_row(problem, min(wanted, 0.0), max(wanted, 0.0), 0.0)
            ratio = 0.0
        elif wanted == problem.row_upper[row] and _on_path(loop, row, group):
            added = add_row(problem, 0.0, 0.0, 0.0)
            ratio = wanted / problem.row_lower[pivot] if wanted else 0.0
        else:
            continue
        for joint in range(len(problem.lower)):
            problem.matrix[added, joint] = problem.matrix[row, joint] - ratio * problem.matrix[pivot, joint]


class _Path(Struct):
    ahead: Lookahead
    direction: Vector  # For each of the tasks' rows. It is 0 on one that a tolerance leaves a range.


def bind_path_rows(ahead: Lookahead) -> Hook:
    """Return the hook that adds the projection's rows, once the objective is centred on the command."""
    return Hook(_stay_on_path, _Path(ahead=ahead, direction=np.zeros(len(ahead.bend))))


def _stay_on_path(path: _Path, loop: Loop) -> None:
    if loop.command.pursuing and not loop.command.nudged:
        for group in range(pace_groups(loop)):
            if not steers(loop, group):
                _add_soft_rows(path, loop, group)


@inline
def _add_soft_rows(path: _Path, loop: Loop, group: int) -> None:
    context = loop.pipeline.context
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    delay = context.period
    direction = path.direction
    square = _choose_direction(path, loop, group)
    bend = 0.0
    for joint in range(len(loop.q)):
        delay = max(delay, planned_braking(context, joint)[1])
    for row, weight in enumerate(stack.weight):
        bend += weight * direction[row] * path.ahead.bend[row]
    first = problem.rows
    across = 0.0
    for row in range(problem.task_rows):
        if stack.wanted_lower[row] != stack.wanted_upper[row] or not _on_path(loop, row, group):
            continue
        part = direction[row] / square
        added = add_row(problem, 0.0, 0.0, _STIFF * stack.length**2 / stack.weight[row])
        for joint in range(len(loop.q)):
            along = 0.0
            for other, weight in enumerate(stack.weight):
                along += weight * direction[other] * problem.matrix[other, joint]
            problem.matrix[added, joint] = problem.matrix[row, joint] - part * along
        # J changes within a tick, so the mean velocity over one differs from J q̇ by this.
        curving = (path.ahead.bend[row] - part * bend) * context.period / 2
        shrunk = (1 - context.period / delay) * (row_value(problem, added, loop.last.velocity) - curving)
        problem.row_lower[added] = min(shrunk, 0.0) - curving
        problem.row_upper[added] = max(shrunk, 0.0) - curving
        across += stack.weight[row] * shrunk**2
    if across > (_OFF_PATH * stack.length) ** 2:
        problem.rows = first
        return
    for row in range(problem.task_rows):
        if _on_path(loop, row, group):
            problem.compliance[row] = _YIELDING


@inline
def _choose_direction(path: _Path, loop: Loop, group: int) -> float:
    """Take ν as the path's direction, or the tool's own while it brakes. Return its weighted square."""
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    moving = 1e-300
    wanted = 1e-300
    for row, weight in enumerate(stack.weight):
        fixed = stack.wanted_lower[row] == stack.wanted_upper[row] and _on_path(loop, row, group)
        rate = (
            row_value(problem, row, loop.last.velocity)
            - path.ahead.bend[row] * loop.pipeline.context.period / 2
        )
        path.direction[row] = rate * fixed
        moving = moving + weight * path.direction[row] ** 2
        wanted = wanted + weight * (stack.wanted_lower[row] * fixed) ** 2
    if wanted < _BRAKING**2 * moving:
        return moving
    for row, lower in enumerate(stack.wanted_lower):
        path.direction[row] = (
            lower if lower == stack.wanted_upper[row] and _on_path(loop, row, group) else 0.0
        )
    return wanted
