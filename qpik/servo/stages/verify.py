"""Verify: send a command only if the stop that would follow it is safe.

A stop is safe if it keeps the limits on tool speed and touches no still obstacle. If the command's is not,
the command is moved toward the next tick of the last safe stop, halfway at a time, and in the end replaced
by it. So by induction the robot always has a safe way to rest, whatever the margin, period and rate limits.

Between two samples of a stop, τ apart, joint j strays from the straight line by at most |a_j| τ² / 8.
"""

import math

import numpy as np

from qpik.collision.continuous.motion import MotionValidator, clear_fraction, new_validator
from qpik.compiled import Hook, Hooks, Matrix, Memory, Struct, Vector, call_all, inline, kernel, link
from qpik.planning.route import blend
from qpik.qp.formulation import Formulation
from qpik.qp.problem import clip, copy_vector
from qpik.servo.budget import VERIFYING_WORK
from qpik.servo.loop import Loop
from qpik.servo.stopping import follow_stop, plan_stop, sample_stop
from qpik.servo.tool_speed import ToolSpeed, speed_scale_at
from qpik.servo.window import Window

_SAMPLES = 17
# Commands to try before the last safe stop is followed.
_TRIES = 3
# A robot that stands still for want of budget tries this much of its command next, down to the second.
_SHORTER, _LEAST_SHARE = 1 / 4, 1e-6
# In rad/s or m/s.
_AT_REST = 1e-9
# A stop's samples keep to this fraction of a limit on tool speed. The rest is for what lies between them.
_HEADROOM = 0.995
# In rad or m: a stretch of a stop that is this straight is checked as one.
_STRAIGHT = 5e-4


class SafeStop(Memory):
    limits: Matrix  # As `plan_stop` gives them.
    share: float = 1.0  # How far the next tick's first try goes from this stop toward the command.


class Trial(Struct):
    """A command and the stop after it, for the checks to judge."""

    velocity: Vector
    limits: Matrix
    positions: Matrix
    velocities: Matrix
    spacing: float = 0.0  # In s.
    safe: bool = True
    budget: int = 0


class _Verifier(Struct):
    stop: SafeStop
    trial: Trial
    window: Window
    fallback: Vector
    checks: Hooks  # Each may lower `trial.safe`.


def bind_verification(formulation: Formulation, window: Window, tool: ToolSpeed, *, smooths: bool) -> Hooks:
    """Return the stage. It is empty if there is nothing to check."""
    robot, context = formulation.setup.robot, formulation.context
    scenes = formulation.scenes
    checks = [Hook(_check_tool_speed, tool)] if smooths and len(tool.limits.addresses) else []
    if scenes:
        validator = new_validator(robot, scenes)
        validator.batch.stop_at_first = True  # Where a stop is blocked does not matter.
        checks.append(Hook(_check_clearance, validator))
    if not checks:
        return link([])
    own = np.column_stack([context.acceleration_limit, context.jerk_limit])
    samples = np.zeros((2, _SAMPLES if smooths else 2, robot.dof))
    verifier = _Verifier(
        stop=SafeStop(limits=own),
        trial=Trial(
            velocity=np.zeros(robot.dof), limits=own.copy(), positions=samples[0], velocities=samples[1]
        ),
        window=window,
        fallback=np.zeros(robot.dof),
        checks=link(checks, Trial, Loop),
    )
    return link([Hook(_verify, verifier)], Loop)


def _verify(verifier: _Verifier, loop: Loop) -> None:
    trial, stop, moves, at_rest = verifier.trial, verifier.stop, False, True
    for joint, velocity in enumerate(loop.last.velocity):
        moves |= velocity != 0 or loop.command.velocity[joint] != 0
        at_rest &= abs(velocity) < _AT_REST
    if not moves:
        return
    trial.budget = VERIFYING_WORK
    _choose_safe_command(verifier, loop)
    if at_rest and not trial.safe and trial.budget <= 0:
        stop.share = max(_SHORTER * stop.share, _LEAST_SHARE)
    elif trial.safe:
        stop.share = min(2 * stop.share, 1.0)


@inline
def _choose_safe_command(verifier: _Verifier, loop: Loop) -> None:
    trial, window, fallback = verifier.trial, verifier.window, verifier.fallback
    command = loop.command.velocity
    copy_vector(command, trial.velocity)
    share, knows_fallback = verifier.stop.share, False
    for _ in range(_TRIES):
        if share < 1:
            if not knows_fallback:
                loop.pipeline.report.held_back = knows_fallback = True
                follow_stop(loop, verifier.stop.limits, fallback)
                for joint, velocity in enumerate(fallback):
                    fallback[joint] = clip(velocity, window.slowest[joint], window.fastest[joint])
            blend(fallback, command, share, trial.velocity)
        plan_stop(window, loop, trial.velocity, trial.limits)
        trial.spacing = sample_stop(loop, trial.velocity, trial.limits, trial.positions, trial.velocities)
        trial.safe = True
        call_all(verifier.checks, trial, loop)
        if trial.safe:
            copy_vector(trial.velocity, command)
            for joint in range(len(command)):
                copy_vector(trial.limits[joint], verifier.stop.limits[joint])
            return
        share /= 2
    copy_vector(fallback, command)


def _check_tool_speed(tool: ToolSpeed, trial: Trial, loop: Loop) -> None:
    for sample in range(len(trial.positions)):
        for joint in range(len(tool.midway)):  # The speed at mid-tick is the mean over the tick.
            step = trial.velocities[sample, joint] * loop.pipeline.context.period
            tool.midway[joint] = trial.positions[sample, joint] - step / 2
        if trial.safe:
            trial.safe = _HEADROOM * speed_scale_at(tool, tool.midway, trial.velocities[sample]) >= 1


def _check_clearance(validator: MotionValidator, trial: Trial, loop: Loop) -> None:
    """Check this tick's motion and the stop, in as few straight stretches as their bend allows."""
    validator.batch.time, first = loop.pipeline.context.time, -1
    while trial.safe and first < len(trial.positions) - 1:
        last = len(trial.positions) - 1
        while _enclose(validator, trial, loop, first, last) > _STRAIGHT and last > first + 1:
            last = (first + last + 1) // 2
        before = validator.batch.work
        trial.safe = trial.budget > 0 and clear_fraction(validator, trial.budget) == 1
        trial.budget, first = trial.budget - (validator.batch.work - before), last


@kernel
def _enclose(validator: MotionValidator, trial: Trial, loop: Loop, first: int, last: int) -> float:
    """Write the segment and the deviation that hold the motion between two samples. Sample −1 is `loop.q`.

    Returns the largest deviation of a sample.
    """
    context, origin, end, deviation = (
        loop.pipeline.context,
        validator.edge.origin,
        validator.edge.end,
        validator.batch.deviation,
    )
    square, largest = 1e-300, 0.0
    for joint in range(len(origin)):
        origin[joint] = loop.q[joint] if first < 0 else trial.positions[first, joint]
        end[joint], deviation[joint] = trial.positions[last, joint], 0.0
        if last == len(trial.positions) - 1:  # A late tick carries the whole stop farther.
            end[joint] += trial.velocity[joint] * (context.longest_period - context.period)
        square += (end[joint] - origin[joint]) ** 2
    for sample in range(first + 1, last):
        along = 0.0
        for joint in range(len(origin)):
            along += (trial.positions[sample, joint] - origin[joint]) * (end[joint] - origin[joint])
        for joint in range(len(origin)):
            nearest = origin[joint] + clip(along / square, 0.0, 1.0) * (end[joint] - origin[joint])
            deviation[joint] = max(deviation[joint], abs(trial.positions[sample, joint] - nearest))
            largest = max(largest, deviation[joint])
    if last > 0 and trial.spacing > context.period:  # With a sample on every tick, nothing lies between.
        for joint in range(len(origin)):
            deviation[joint] += _largest_acceleration(trial, loop, joint) * trial.spacing**2 / 8
    return largest


@inline
def _largest_acceleration(trial: Trial, loop: Loop, joint: int) -> float:
    period, velocity = loop.pipeline.context.period, float(trial.velocity[joint])
    present, jerk = abs(velocity - float(loop.last.velocity[joint])) / period, float(trial.limits[joint, 1])
    if jerk == math.inf:
        return min(float(trial.limits[joint, 0]), abs(velocity) / period)
    return max(present, min(float(trial.limits[joint, 0]), math.sqrt(2 * jerk * abs(velocity) + present**2)))
