"""Noticing that the tasks have stopped getting nearer, and leaving an exact singularity."""

import math

from qpik.compiled import inline, kernel
from qpik.qp.problem import clip, row_value
from qpik.servo.loop import JOG, Loop

# A task advances freely if it closes at this many arm lengths a second, or all its error in a second.
_FREE_SPEED = 0.1
# Progress is averaged over this many s, so that noise and a passing pause do not count.
_SMOOTHING_TIME = 0.1
_STALLS_BELOW = 0.005
_RESUMES_ABOVE = 0.05
_NUDGE_SPEED = 0.3


@kernel
def watch_progress(loop: Loop, arrived: bool) -> bool:
    """Judge the plan in `reference`. Return True if it was changed, to rest or to leave a singularity."""
    memory, problem = loop.memory, loop.pipeline.problem
    progress = 1.0 if arrived or loop.throttled else _progress(loop)
    if (memory.stalled or memory.nudged) and (progress > _RESUMES_ABOVE or _has_turned(loop)):
        memory.stalled, memory.nudged, memory.progress = False, False, 1.0
    memory.progress += (progress - memory.progress) * min(problem.dt / _SMOOTHING_TIME, 0.2)
    # The way out of a singularity is slow at first, but it speeds up.
    fading, memory.last_progress = progress <= memory.last_progress + 1e-9 * progress, progress
    if loop.mode == JOG:
        memory.stalled, memory.progress = False, 1.0
    elif memory.progress < _STALLS_BELOW and fading and not memory.stalled:
        memory.stalled = True
        _note_heading(loop)

    if memory.stalled:
        loop.pursuing = False
        for joint in range(len(loop.reference)):
            loop.reference[joint] = 0.0
        return True
    return progress < 1e-6 and not memory.nudged and _nudge(loop)


@inline
def _wanted(loop: Loop, row: int) -> float:
    return clip(0.0, loop.pipeline.demand.wanted_lower[row], loop.pipeline.demand.wanted_upper[row])


@kernel
def _progress(loop: Loop) -> float:
    """Return how freely the fastest task advances, from 0 to 1."""
    pipeline, problem, demand = loop.pipeline, loop.pipeline.problem, loop.pipeline.demand
    best = -1.0
    for task in range(len(demand.price)):
        along = speed = error = 0.0
        for row in range(demand.first_row[task], demand.first_row[task + 1]):
            # The rows, unlike `_wanted`, hold ν as a limit on tool speed has left it.
            wanted = clip(0.0, problem.row_lower[row], problem.row_upper[row])
            along += demand.weight[row] * wanted * row_value(problem, row, loop.reference)
            speed += demand.weight[row] * wanted**2
            error += demand.weight[row] * (demand.error[row] ** 2 + demand.feedforward[row] ** 2)
        if error > 1e-14 * demand.length**2 and speed > 0:
            free = math.sqrt(min(error, speed, (_FREE_SPEED * demand.length) ** 2))
            best = max(best, clip(along / math.sqrt(speed) / free, 0.0, 1.0))
    if 0 <= best < 1:
        for joint in range(len(loop.reference)):  # A joint at its top speed is slow, not stuck.
            side = pipeline.upper_after if loop.reference[joint] > 0 else pipeline.lower_after
            if abs(loop.reference[joint]) > max(0.99 * abs(side[pipeline.last_requirement, joint]), 1e-3):
                return 1.0
    return best if best >= 0 else 1.0


@inline
def _note_heading(loop: Loop) -> None:
    for row in range(len(loop.memory.heading)):
        loop.memory.heading[row] = _wanted(loop, row) / loop.pipeline.demand.speed


@inline
def _has_turned(loop: Loop) -> bool:
    demand, along = loop.pipeline.demand, 0.0
    for row in range(len(loop.memory.heading)):
        along += demand.weight[row] * loop.memory.heading[row] * _wanted(loop, row)
    return not along > 0.99 * demand.speed


@kernel
def _nudge(loop: Loop) -> bool:
    """Bend a straight arm, once. With ν along it no joint helps, so the QP would wait for ever."""
    problem, demand, reference = loop.pipeline.problem, loop.pipeline.demand, loop.reference
    for joint in range(len(reference)):
        pull = 0.0
        for row in range(problem.task_rows):
            pull += demand.weight[row] * _wanted(loop, row) * problem.matrix[row, joint]
        # If a joint could help, it is a constraint that holds the arm.
        if abs(pull) > 1e-4 * demand.speed * demand.length and problem.lower[joint] < problem.upper[joint]:
            return False
    for joint in range(len(reference)):
        reference[joint] = _NUDGE_SPEED * math.sin(1 + 2.4 * joint)  # No symmetry of a robot cancels this.
    loop.memory.nudged = True
    _note_heading(loop)
    return True
