"""Watch progress: notice a stall, and leave an exact singularity.

A task's progress is the speed that it gets along ν, over the speed at which it would advance freely:

    p = (ν · J q̇ / ‖ν‖) / min(‖e‖ / 1 s, ‖ν‖, 0.4 L / 1 s)

The fastest task's p is filtered over 0.1 s. Below 0.04 the tasks have stalled, and q̇ = 0 until ν turns or
p comes back. Each limb is judged by itself. The robot has stalled when one has, and the rest have too or have
arrived. deadline.py bounds the time that this can take.

Where Jᵀ ν = 0, as on a straight arm that is asked to shorten, no joint helps to first order. Joint j is then
nudged for one tick: q̇_j += 0.3 sin(1 + 2.4 j) rad/s.
"""

import math

from qpik.compiled import Hooks, Struct, call_all, inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.limb import Limb, Progress, for_each, limb_arrived
from qpik.servo.loop import Loop, steers
from qpik.servo.motion.deadline import has_expired, renew
from qpik.servo.request import JOG

# A task advances freely if it closes at this many arm lengths a second, or all its error in a second.
_FREE_SPEED = 0.4
# Progress is filtered over this many s, and over five ticks, so that noise and a passing pause do not count.
FILTER_TIME = 0.1
_FILTER_TICKS = 5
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
_AT_REST = 2e-3
_SETTLING_TIME = 3.0
# In rad/s: enough to leave a singularity in one tick, and too little to see.
_NUDGE_SPEED = 0.3
# A joint or a row is at its limit on speed within this fraction, if it moves faster than this.
_AT_LIMIT = 0.99
_MOVING = 1e-3
# A joint helps if its pull on the tasks is more than this fraction of the most that one could have.
_HELPS = 1e-4


class Watching(Struct):
    """The hooks that judge each limb, and what they found on this tick."""

    judge: Hooks
    stalled: int = 0
    arrived: int = 0


def new_watching(limbs: list[Limb]) -> Watching:
    return Watching(judge=for_each(limbs, _judge))


@inline
def watch_progress(watching: Watching, loop: Loop) -> None:
    watching.stalled = watching.arrived = 0
    call_all(watching.judge, loop, watching)
    loop.command.pursuing &= watching.stalled < len(watching.judge.addresses)


@inline
def has_stalled(watching: Watching) -> bool:
    return watching.stalled > 0 and watching.stalled + watching.arrived == len(watching.judge.addresses)


@inline
def _restart(progress: Progress) -> None:
    """Judge the tasks afresh, since they now lead somewhere else."""
    progress.stalled = False
    progress.filtered = 1.0


def _judge(limb: Limb, loop: Loop, watching: Watching) -> None:
    progress = limb.progress
    problem = loop.pipeline.problem
    command = loop.command
    if steers(loop, limb.index) or command.resting:
        _restart(progress)
        renew(limb.deadline)
        return
    if not command.pursuing:
        return
    arrived = limb_arrived(limb, loop)
    stack = loop.pipeline.stack
    busy = arrived or loop.pipeline.report.manoeuvring
    for joint in limb.joints:
        busy |= problem.lower[joint] > 0 or problem.upper[joint] < 0  # It is on its way back within limits.
    for row in range(problem.task_rows, problem.rows):  # Or on its way back within a constraint.
        if max(problem.row_lower[row], -problem.row_upper[row]) > _MOVING:
            busy |= problem.compliance[row] == 0 and problem.slack_of[row] < 0 and _touches(limb, loop, row)
    _watch_self_motion(limb, loop, arrived)

    latest = 1.0 if busy else _progress(limb, loop)
    agreement = _agreement(limb, loop) if progress.latest < _SLUGGISH else 1.0
    if agreement < _SAME_HEADING or (progress.stalled and latest > _RESUMES_ABOVE):
        _restart(progress)
    progress.filtered += (latest - progress.filtered) * min(
        loop.pipeline.context.period / FILTER_TIME, 1 / _FILTER_TICKS
    )
    # The way out of a singularity is slow at first, but it speeds up.
    slowing = latest <= 1.0001 * abs(progress.latest)
    newly_stuck = latest < _STUCK <= progress.latest
    progress.latest = latest
    if latest < _SLUGGISH and not progress.stalled:
        for row in limb.rows:
            progress.heading[row] = _wanted(loop, row) / stack.limb_speed[limb.index]
    if loop.call == JOG:
        _restart(progress)
    progress.stalled |= progress.filtered < _STALLS_BELOW and slowing
    overdue = False
    if arrived or progress.stalled or loop.call == JOG:
        renew(limb.deadline)
    else:
        for task in limb.tasks:
            square = 0.0
            for row in range(stack.first_row[task], stack.first_row[task + 1]):
                square += stack.weight[row] * stack.error[row] ** 2
            limb.deadline.distances[task] = math.sqrt(square)
        overdue = has_expired(limb.deadline, loop)

    if progress.stalled or overdue:
        command.adjusted = True
        for joint in limb.joints:
            command.velocity[joint] = 0.0
    elif latest >= _SLUGGISH:
        progress.nudged = False
    elif agreement < 0 or (
        newly_stuck and not progress.nudged and (_no_joint_helps(limb, loop) or _nothing_binds(limb, loop))
    ):
        progress.nudged = command.adjusted = True
        for joint in limb.joints:  # No robot's symmetry cancels these.
            if stack.limb_of_joint[joint] == limb.index:
                command.velocity[joint] += _NUDGE_SPEED * math.sin(1 + 2.4 * joint)
    command.nudged |= progress.nudged
    watching.stalled += progress.stalled or overdue
    watching.arrived += arrived and not progress.stalled


@inline
def _touches(limb: Limb, loop: Loop, row: int) -> bool:
    touches = False
    for joint in limb.joints:
        touches |= loop.pipeline.problem.matrix[row, joint] != 0
    return touches


@inline
def _watch_self_motion(limb: Limb, loop: Loop, arrived: bool) -> None:
    """End the costs' pull once they alone move the arm, and hardly do."""
    progress = limb.progress
    fastest = 0.0
    for joint in limb.joints:
        fastest = max(fastest, abs(loop.command.velocity[joint]))
    twisting = False
    for row in limb.rows:
        twisting |= loop.pipeline.stack.feedforward[row] != 0
    idle = arrived or (loop.call == JOG and not twisting)
    progress.idle_time = progress.idle_time + loop.pipeline.context.period if idle else 0.0
    bar = 2.0 if progress.settled else 1 + (progress.idle_time / _SETTLING_TIME) ** 2
    progress.settled = idle and fastest < _AT_REST * bar
    if progress.settled:
        progress.idle_time = 0.0


@inline
def _wanted(loop: Loop, row: int) -> float:
    return clip(0.0, loop.pipeline.stack.wanted_lower[row], loop.pipeline.stack.wanted_upper[row])


@kernel
def _progress(limb: Limb, loop: Loop) -> float:
    """Return how freely the fastest task advances, from -1 to 1."""
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    best = -math.inf
    for task in limb.tasks:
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
    return best if -1 <= best < FREE and not _at_top_speed(limb, loop) else 1.0


@inline
def _at_top_speed(limb: Limb, loop: Loop) -> bool:
    """Tell whether the command moves as fast as a limit allows. Then it is slow, but not stuck."""
    pipeline = loop.pipeline
    problem = loop.pipeline.problem
    last = loop.pipeline.last_requirement
    for joint in limb.joints:
        side = pipeline.upper_after if loop.command.velocity[joint] > 0 else pipeline.lower_after
        if abs(loop.command.velocity[joint]) > max(_AT_LIMIT * abs(side[last, joint]), _MOVING):
            return True
    for row in range(pipeline.rows_after[0], pipeline.rows_after[last]):
        rate = row_value(problem, row, loop.command.velocity)
        if abs(rate) > max(
            _AT_LIMIT * abs(problem.row_upper[row] if rate > 0 else problem.row_lower[row]), _MOVING
        ) and _touches(limb, loop, row):
            return True
    return False


@inline
def _agreement(limb: Limb, loop: Loop) -> float:
    """Return the cosine between ν and the heading at which the tasks were last stuck."""
    stack = loop.pipeline.stack
    along = 0.0
    for row in limb.rows:
        along += stack.weight[row] * limb.progress.heading[row] * _wanted(loop, row)
    speed: float = stack.limb_speed[limb.index]
    return along / speed if speed > 0 else 0.0


@inline
def _no_joint_helps(limb: Limb, loop: Loop) -> bool:
    """Tell a singularity from a constraint that holds the arm, and from tasks whose pulls cancel."""
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    least = _HELPS * stack.limb_speed[limb.index] * stack.length
    for task in limb.tasks:
        for joint in limb.joints:
            pull = 0.0
            for row in range(stack.first_row[task], stack.first_row[task + 1]):
                pull += stack.weight[row] * _wanted(loop, row) * problem.matrix[row, joint]
            if abs(pull) > least and problem.lower[joint] < problem.upper[joint]:
                return False
    return True


@inline
def _nothing_binds(limb: Limb, loop: Loop) -> bool:
    """Tell that no limit holds the arm. On a kept path, one direction that is lost then stops all of ν."""
    pipeline = loop.pipeline
    problem = loop.pipeline.problem
    free = problem.rows > pipeline.rows_after[-1]  # The rows of a kept path follow the constraints'.
    for joint in limb.joints:
        locked = problem.lower[joint] == problem.upper[joint]
        free &= locked or min(-problem.lower[joint], problem.upper[joint]) > _MOVING
    for row in range(pipeline.rows_after[0], pipeline.rows_after[-1]):
        free &= min(-problem.row_lower[row], problem.row_upper[row]) > _MOVING or not _touches(
            limb, loop, row
        )
    return bool(free)
