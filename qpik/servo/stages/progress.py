"""Watch progress: notice a stall, and leave an exact singularity.

A task's progress is the speed that it gets along ν, over the speed at which it would advance freely:

    p = (ν · J q̇ / ‖ν‖) / min(‖e‖ / 1 s, ‖ν‖, 0.4 L / 1 s)

The fastest task's p is filtered over 0.1 s. Below 0.04 the tasks have stalled, and q̇ = 0 until ν turns or
p comes back.

Where Jᵀ ν = 0, as on a straight arm that is asked to shorten, no joint helps to first order. Joint j is then
nudged for one tick: q̇_j += 0.3 sin(1 + 2.4 j) rad/s.
"""

import math

from qpik.compiled import inline, kernel
from qpik.qp.problem import clip, row_value, violation_at_rest
from qpik.servo.loop import JOG, STOP, Loop, Progress, has_arrived

# A task advances freely if it closes at this many arm lengths a second, or all its error in a second.
_FREE_SPEED = 0.4
# Progress is filtered over this many s, and over five ticks, so that noise and a passing pause do not count.
FILTER_TIME, _FILTER_TICKS = 0.1, 5
# Levels of progress, from the top down.
FREE = 0.5  # Real headway.
_SLUGGISH = 0.2  # Below this, a turn of ν or a singularity is looked for.
_RESUMES_ABOVE = 0.12  # Well above a stall, so that noise does not end one.
_STALLS_BELOW = 0.04
_STUCK = 1e-6  # None at all, but for rounding.
# The cosine between ν and its heading at a stall, below which the target has moved.
_SAME_HEADING = 0.99
# In rad/s: self-motion slower than this is over. The bar rises with the square of the time spent, over
# this many s, so that the arm does not wander along a ridge for minutes.
_AT_REST, _SETTLING_TIME = 2e-3, 3.0
# In rad/s: enough to leave a singularity in one tick, and too little to see.
_NUDGE_SPEED = 0.3
# A joint or a row is at its limit on speed within this fraction, if it moves faster than this.
_AT_LIMIT, _MOVING = 0.99, 1e-3
# A joint helps if its pull on the tasks is more than this fraction of the most that one could have.
_HELPS = 1e-4


@kernel
def watch_progress(loop: Loop) -> None:
    if loop.mode == STOP:
        restart(loop.progress)
    elif loop.command.pursuing and not loop.steering.active:
        _judge(loop)


@inline
def restart(progress: Progress) -> None:
    """Judge the tasks afresh, since they now lead somewhere else."""
    progress.stalled, progress.filtered = False, 1.0


@inline
def _judge(loop: Loop) -> None:
    progress, problem, command = loop.progress, loop.pipeline.problem, loop.command
    busy = has_arrived(loop) or loop.pipeline.report.manoeuvring
    for joint in range(len(command.velocity)):
        busy |= problem.lower[joint] > 0 or problem.upper[joint] < 0  # It is on its way back within limits.
    busy |= violation_at_rest(problem) > _MOVING  # Or on its way back within a constraint.
    _watch_self_motion(loop)

    latest = 1.0 if busy else _progress(loop)
    agreement = _agreement(loop) if progress.latest < _SLUGGISH else 1.0
    if agreement < _SAME_HEADING or (progress.stalled and latest > _RESUMES_ABOVE):
        restart(progress)
    progress.filtered += (latest - progress.filtered) * min(
        loop.pipeline.context.period / FILTER_TIME, 1 / _FILTER_TICKS
    )
    # The way out of a singularity is slow at first, but it speeds up.
    slowing, newly_stuck = latest <= 1.0001 * abs(progress.latest), latest < _STUCK <= progress.latest
    progress.latest = latest
    if latest < _SLUGGISH and not progress.stalled:
        for row in range(len(progress.heading)):
            progress.heading[row] = _wanted(loop, row) / loop.pipeline.stack.speed
    if loop.mode == JOG:
        restart(progress)
    progress.stalled |= progress.filtered < _STALLS_BELOW and slowing

    if progress.stalled:
        command.pursuing, command.adjusted = False, True
        for joint in range(len(command.velocity)):
            command.velocity[joint] = 0.0
    elif latest >= _SLUGGISH:
        progress.nudged = False
    elif agreement < 0 or (
        newly_stuck and not progress.nudged and (_no_joint_helps(loop) or _nothing_binds(loop))
    ):
        progress.nudged = command.adjusted = True
        for joint in range(len(command.velocity)):  # No robot's symmetry cancels these.
            command.velocity[joint] += _NUDGE_SPEED * math.sin(1 + 2.4 * joint)


@inline
def _watch_self_motion(loop: Loop) -> None:
    """End the costs' pull once they alone move the arm, and hardly do."""
    progress, fastest = loop.progress, 0.0
    for velocity in loop.command.velocity:
        fastest = max(fastest, abs(velocity))
    twisting = False
    for speed in loop.pipeline.stack.feedforward:
        twisting |= speed != 0
    idle = has_arrived(loop) or (loop.mode == JOG and not twisting)
    progress.idle_time = progress.idle_time + loop.pipeline.context.period if idle else 0.0
    bar = 2.0 if progress.settled else 1 + (progress.idle_time / _SETTLING_TIME) ** 2
    progress.settled = idle and fastest < _AT_REST * bar
    if progress.settled:
        progress.idle_time = 0.0


@inline
def _wanted(loop: Loop, row: int) -> float:
    return clip(0.0, loop.pipeline.stack.wanted_lower[row], loop.pipeline.stack.wanted_upper[row])


@kernel
def _progress(loop: Loop) -> float:
    """Return how freely the fastest task advances, from -1 to 1."""
    problem, stack = loop.pipeline.problem, loop.pipeline.stack
    best = -math.inf
    for task in range(len(stack.slack_weight)):
        along = speed = error = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            # The rows, unlike `_wanted`, hold ν as a limit on tool speed has left it.
            wanted = clip(0.0, problem.row_lower[row], problem.row_upper[row])
            along += stack.weight[row] * wanted * row_value(problem, row, loop.command.velocity)
            speed += stack.weight[row] * wanted**2
            error += stack.weight[row] * (stack.error[row] ** 2 + stack.feedforward[row] ** 2)
        if error > 1e-14 * stack.length**2 and speed > 0:
            free = math.sqrt(min(error, speed, (_FREE_SPEED * stack.length) ** 2))
            best = max(best, clip(along / math.sqrt(speed) / free, -1.0, 1.0))
    return best if -1 <= best < FREE and not _at_top_speed(loop) else 1.0


@inline
def _at_top_speed(loop: Loop) -> bool:
    """Tell whether the command moves as fast as a limit allows. Then it is slow, but not stuck."""
    pipeline, problem, last = loop.pipeline, loop.pipeline.problem, loop.pipeline.last_requirement
    for joint in range(len(loop.command.velocity)):
        side = pipeline.upper_after if loop.command.velocity[joint] > 0 else pipeline.lower_after
        if abs(loop.command.velocity[joint]) > max(_AT_LIMIT * abs(side[last, joint]), _MOVING):
            return True
    for row in range(pipeline.rows_after[0], pipeline.rows_after[last]):
        rate = row_value(problem, row, loop.command.velocity)
        if abs(rate) > max(
            _AT_LIMIT * abs(problem.row_upper[row] if rate > 0 else problem.row_lower[row]), _MOVING
        ):
            return True
    return False


@inline
def _agreement(loop: Loop) -> float:
    """Return the cosine between ν and the heading at which the tasks were last stuck."""
    stack, along = loop.pipeline.stack, 0.0
    for row in range(len(loop.progress.heading)):
        along += stack.weight[row] * loop.progress.heading[row] * _wanted(loop, row)
    return along / stack.speed if stack.speed > 0 else 0.0


@inline
def _no_joint_helps(loop: Loop) -> bool:
    """Tell a singularity from a constraint that holds the arm."""
    problem, stack = loop.pipeline.problem, loop.pipeline.stack
    for joint in range(len(loop.command.velocity)):
        pull = 0.0
        for row in range(problem.task_rows):
            pull += stack.weight[row] * _wanted(loop, row) * problem.matrix[row, joint]
        if abs(pull) > _HELPS * stack.speed * stack.length and problem.lower[joint] < problem.upper[joint]:
            return False
    return True


@inline
def _nothing_binds(loop: Loop) -> bool:
    """Tell that no limit holds the arm. On a kept path, one direction that is lost then stops all of ν."""
    pipeline, problem = loop.pipeline, loop.pipeline.problem
    free = problem.rows > pipeline.rows_after[-1]  # The rows of a kept path follow the constraints'.
    for joint in range(len(loop.q)):
        locked = problem.lower[joint] == problem.upper[joint]
        free &= locked or min(-problem.lower[joint], problem.upper[joint]) > _MOVING
    for row in range(pipeline.rows_after[0], pipeline.rows_after[-1]):
        free &= min(-problem.row_lower[row], problem.row_upper[row]) > _MOVING
    return bool(free)
