"""Noticing that the tasks have stopped getting nearer, and leaving an exact singularity."""

import math

from qpik.compiled import inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.loop import JOG, Loop

# A task advances freely if it closes at this many arm lengths a second, or all its error in a second.
_FREE_SPEED = 0.4
# Progress is averaged over this many s, so that noise and a passing pause do not count.
_SMOOTHING_TIME = 0.1
# Levels of progress.
_FREE = 0.5
_SLUGGISH = 0.2
_COSTS_FADE = 0.15
_RESUMES_ABOVE = 0.12
_COSTS_END = 0.06
_STALLS_BELOW = 0.04
# In rad/s: self-motion slower than this is over, and a straight arm is bent at this speed for one tick.
_AT_REST = 2e-3
_NUDGE_SPEED = 0.3


@inline
def fade_costs(loop: Loop) -> None:
    """Weaken the costs' pull as the tasks near a stall, so that no cost can cause one, and end it at rest."""
    problem, memory = loop.pipeline.problem, loop.memory
    # It returns only with real headway, or the costs and the tasks would take turns for ever.
    faded = clip((memory.progress - _COSTS_END) / (_COSTS_FADE - _COSTS_END), 0.0, memory.cost_scale)
    memory.cost_scale = (
        min(memory.cost_scale + problem.dt / _SMOOTHING_TIME, 1.0) if memory.progress > _FREE else faded
    )
    fraction = 0.0 if memory.settled else memory.cost_scale
    if (
        fraction < 1 and loop.pipeline.stack.slack_weight[0] == 0
    ):  # A price of the user's own is left to do its work.
        for joint in range(len(problem.gradient)):
            problem.gradient[joint] *= fraction


@kernel
def watch_progress(loop: Loop, arrived: bool) -> bool:
    """Judge the plan in `reference`. Return True if it was changed, to rest or to leave a singularity."""
    memory, problem, reference = loop.memory, loop.pipeline.problem, loop.reference
    fastest, busy = 0.0, arrived or loop.throttled or problem.manoeuvring
    for joint in range(len(reference)):
        fastest = max(fastest, abs(reference[joint]))
        busy |= problem.lower[joint] > 0 or problem.upper[joint] < 0  # It is on its way back within limits.
    idle = arrived or (loop.mode == JOG and loop.pipeline.stack.speed == 0)
    memory.idle_time = memory.idle_time + problem.dt if idle else 0.0
    # Ever faster self-motion counts as over, so that the arm does not wander along a ridge for minutes.
    memory.settled = idle and fastest < _AT_REST * (2 if memory.settled else 1 + (memory.idle_time / 3) ** 2)
    if memory.settled:
        memory.idle_time = 0.0

    progress = 1.0 if busy else _progress(loop)
    agreement = _agreement(loop) if memory.last_progress < _SLUGGISH else 1.0
    if agreement < 0.99 or (memory.stalled and progress > _RESUMES_ABOVE):
        memory.stalled, memory.progress = False, 1.0
    memory.progress += (progress - memory.progress) * min(problem.dt / _SMOOTHING_TIME, 0.2)
    # The way out of a singularity is slow at first, but it speeds up.
    fading, stuck_anew = (
        progress <= 1.0001 * abs(memory.last_progress),
        progress < 1e-6 <= memory.last_progress,
    )
    memory.last_progress = progress
    if progress < _SLUGGISH and not memory.stalled:
        for row in range(len(memory.heading)):
            memory.heading[row] = _wanted(loop, row) / loop.pipeline.stack.speed
    if loop.mode == JOG:
        memory.stalled, memory.progress = False, 1.0
    memory.stalled |= memory.progress < _STALLS_BELOW and fading

    if memory.stalled:
        loop.pursuing = False
        for joint in range(len(reference)):
            reference[joint] = 0.0
        return True
    # With ν along a straight arm no joint helps to first order, so the QP alone would wait for ever.
    if progress < _SLUGGISH and (
        agreement < 0 or (stuck_anew and not memory.nudged and _no_joint_helps(loop))
    ):
        for joint in range(len(reference)):
            reference[joint] += _NUDGE_SPEED * math.sin(1 + 2.4 * joint)  # No robot's symmetry cancels this.
        memory.nudged = True
        return True
    memory.nudged &= progress < _SLUGGISH
    return False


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
            along += stack.weight[row] * wanted * row_value(problem, row, loop.reference)
            speed += stack.weight[row] * wanted**2
            error += stack.weight[row] * (stack.error[row] ** 2 + stack.feedforward[row] ** 2)
        if error > 1e-14 * stack.length**2 and speed > 0:
            free = math.sqrt(min(error, speed, (_FREE_SPEED * stack.length) ** 2))
            best = max(best, clip(along / math.sqrt(speed) / free, -1.0, 1.0))
    return best if -1 <= best < _FREE and not _at_top_speed(loop) else 1.0


@inline
def _at_top_speed(loop: Loop) -> bool:
    """Tell whether the plan moves as fast as a limit allows. Then it is slow, but not stuck."""
    pipeline, problem, last = loop.pipeline, loop.pipeline.problem, loop.pipeline.last_requirement
    for joint in range(len(loop.reference)):
        side = pipeline.upper_after if loop.reference[joint] > 0 else pipeline.lower_after
        if abs(loop.reference[joint]) > max(0.99 * abs(side[last, joint]), 1e-3):
            return True
    for row in range(pipeline.rows_after[0], pipeline.rows_after[last]):
        rate = row_value(problem, row, loop.reference)
        if abs(rate) > max(0.99 * abs(problem.row_upper[row] if rate > 0 else problem.row_lower[row]), 1e-3):
            return True
    return False


@inline
def _agreement(loop: Loop) -> float:
    """Return the cosine between ν and the heading at which the tasks were last stuck."""
    stack, along = loop.pipeline.stack, 0.0
    for row in range(len(loop.memory.heading)):
        along += stack.weight[row] * loop.memory.heading[row] * _wanted(loop, row)
    return along / stack.speed if stack.speed > 0 else 0.0


@inline
def _no_joint_helps(loop: Loop) -> bool:
    """Tell a singularity from a constraint that holds the arm."""
    problem, stack = loop.pipeline.problem, loop.pipeline.stack
    for joint in range(len(loop.reference)):
        pull = 0.0
        for row in range(problem.task_rows):
            pull += stack.weight[row] * _wanted(loop, row) * problem.matrix[row, joint]
        if abs(pull) > 1e-4 * stack.speed * stack.length and problem.lower[joint] < problem.upper[joint]:
            return False
    return True
