"""The braking check: a command is sent only if the stop that would follow it keeps every hard constraint.

If it does not, the command is moved toward the next tick of the stop that was last checked, halfway at a
time, and in the end replaced by it. So by induction the robot always has a safe way to rest. A trajectory
that the follower has proved is its own safe way, and the follower brakes along it.

    rows.py       constraints of any kind, equalities, and hard tasks
    pace.py       tool speed, torque, and the limits of the joints that an equality drives
    stretch.py    obstacles
"""

import math

import numpy as np

from qpik.compiled import Hook, Hooks, Matrix, Struct, Vector, call_all, inline, kernel, link
from qpik.planning.route import blend
from qpik.qp.braking import limits_in_ticks, settling_acceleration
from qpik.qp.formulation import solve_with
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.servo.limits.pace import Pace, find_pace
from qpik.servo.limits.rows import SLIP, Rows, prepare
from qpik.servo.limits.stopping import (
    SafeStop,
    acceleration_to,
    follow_stop,
    is_in_window,
    plan_stop,
    sample_stop,
)
from qpik.servo.limits.stretch import Stretch, is_curved, new_stretch
from qpik.servo.loop import AT_REST, Loop, is_at_rest
from qpik.servo.motion.objective import centre_objective, is_equality
from qpik.status import SOLVED
from qpik.terms.constraints.barrier import NEARLY_HARD

# In the units of `Batch.work`, about 15 ns each: what one tick may spend on proofs of clearance.
CHECKING_WORK = 5_000
# The commands to try before the last safe stop is followed.
_TRIES = 3
# A robot that cannot start tries a quarter as much on the next tick, down to this share of its command.
_LEAST_SHARE = 1e-6
# A stop that curves, or whose torques change along it, is planned with this fraction of the limits.
_CAUTIOUS = 0.5
# Differences between samples miss the peaks, so a dependent joint's may be this fraction of its limits.
_SAMPLED = 0.7
# Constraints on velocities may be broken by this fraction, since the QP meets them exactly.
_ROUNDING = 1e-3


class BrakingCheck(Struct):
    stop: SafeStop
    stretch: Stretch
    pace: Pace
    has_torque: bool
    has_rates: bool  # A stop takes time, and has limits on tool speed or torque to keep.
    trial: Vector
    limits: Matrix  # Of the trial's stop.
    fallback: Vector
    choose_dependents: Hooks  # Fills `stretch.dependent`.
    rows: Hooks
    clearance: Hooks
    brake_on_path: Hooks  # Writes the follower's braking to `loop.command.velocity`.


def bind_braking_check(
    pace: Pace, rows: Rows | None, checks: tuple[Hooks, Hooks], brake_on_path: Hook, *, has_torque: bool
) -> Hook:
    """`checks` judge a `Stretch`: by `rows`, and for clearance."""
    dof = len(pace.window.speed)
    own = np.column_stack([pace.window.acceleration, pace.window.jerk])
    check = BrakingCheck(
        stop=SafeStop(limits=own, dependent=np.zeros(dof, np.int64), lag=np.zeros(dof)),
        stretch=new_stretch(dof, of_trajectory=False),
        pace=pace,
        has_torque=has_torque,
        has_rates=len(pace.others.addresses) > 0 and (has_torque or bool(np.isfinite(own).any())),
        trial=np.zeros(dof),
        limits=own.copy(),
        fallback=np.zeros(dof),
        choose_dependents=link([] if rows is None else [Hook(_choose_dependents, rows)], Stretch, Loop),
        rows=checks[0],
        clearance=checks[1],
        brake_on_path=link([brake_on_path], Loop),
    )
    return Hook(_check_braking, check)


def _choose_dependents(rows: Rows, stretch: Stretch, loop: Loop) -> None:
    prepare(rows, loop)
    for joint, dependent in enumerate(rows.dependent):
        stretch.dependent[joint] = dependent


def _check_braking(check: BrakingCheck, loop: Loop) -> None:
    command = loop.command
    stop = check.stop
    at_rest = is_at_rest(loop.last.velocity)
    if command.final or (at_rest and is_at_rest(command.velocity)):
        loop.last.on_path = command.final
        stop.known = False
        return
    check.stretch.budget = CHECKING_WORK
    check.stretch.changes = -1
    if not stop.known and not loop.last.on_path:
        _plan(check, loop, loop.last.velocity)
        _adopt(check)
    share = stop.share
    tries = 0 if command.resting and not loop.last.on_path else _TRIES
    copy_vector(command.velocity, check.trial)
    if share == 1 and tries and _is_safe(check, loop):
        loop.last.on_path = False
        _adopt(check)
        return
    loop.pipeline.report.held_back = tries > 0
    copy_vector(command.velocity, command.brake)
    unsolved = _fall_back(check, loop)
    copy_vector(command.velocity, check.fallback)
    if unsolved and tries:  # A blend keeps the equalities only if both its ends do.
        _solve_dependents(check, loop)
    for _ in range(tries - 1):
        share /= 2
        blend(command.velocity, command.brake, share, check.trial)
        if _is_safe(check, loop):
            copy_vector(check.trial, command.velocity)
            stop.share = min(4 * share, 1.0)
            loop.last.on_path = False
            _adopt(check)
            return
    copy_vector(check.fallback, command.velocity)
    if at_rest:
        stop.share = max(share, _LEAST_SHARE)
    elif not loop.last.on_path:
        loop.pipeline.report.inevitable = _is_doomed(check, loop)


@kernel
def _plan(check: BrakingCheck, loop: Loop, velocity: Vector) -> bool:
    """Plan the stop from a velocity. Return True if it is one whose rates must be checked."""
    call_all(check.choose_dependents, check.stretch, loop)
    cautious = check.has_torque or is_curved(check.stretch)
    plan_stop(check.pace.window, loop, velocity, _CAUTIOUS if cautious else 1.0, check.limits)
    return cautious


@inline
def _adopt(check: BrakingCheck) -> None:
    check.stop.known = True
    check.stop.changes = check.stretch.changes
    for joint, dependent in enumerate(check.stretch.dependent):
        check.stop.dependent[joint] = dependent
        check.stop.lag[joint] = 0.0
        copy_vector(check.limits[joint], check.stop.limits[joint])


@kernel
def _is_safe(check: BrakingCheck, loop: Loop) -> bool:
    """Judge `check.trial`, and the stop after it."""
    stretch = check.stretch
    stretch.lenient = False
    cautious = _plan(check, loop, check.trial)
    sample_stop(loop, check.trial, check.limits, cautious or check.has_rates, stretch)
    stretch.safe = _keeps_equalities(loop, check.trial)
    stretch.pace = math.inf
    call_all(check.rows, stretch, loop)
    stretch.safe &= stretch.pace > 1 - _ROUNDING
    if stretch.safe and (cautious or check.has_rates):
        stretch.safe = _keeps_rates(check, loop, cautious)
    if stretch.safe and cautious:
        stretch.safe = is_in_window(check.pace.window, loop, stretch)
    call_all(check.clearance, stretch, loop)
    return stretch.safe


@kernel
def _is_doomed(check: BrakingCheck, loop: Loop) -> bool:
    """Tell whether the stop that is being followed now runs into something."""
    stretch = check.stretch
    for joint, dependent in enumerate(check.stop.dependent):
        stretch.dependent[joint] = dependent
    stretch.safe = stretch.lenient = True
    stretch.changes = check.stop.changes
    sample_stop(loop, check.fallback, check.stop.limits, True, stretch)
    stretch.blocked = False
    call_all(check.rows, stretch, loop)
    call_all(check.clearance, stretch, loop)
    return stretch.blocked


@kernel
def _keeps_equalities(loop: Loop, velocity: Vector) -> bool:
    """Tell whether the joints have been able to meet the QP's equalities, or at least to hold their gaps."""
    problem = loop.pipeline.problem
    for row in range(problem.rows):
        side = problem.row_lower[row]
        if is_equality(loop, row) and abs(row_value(problem, row, velocity) - side) > abs(side) + SLIP:
            return False
    return True


@kernel
def _keeps_rates(check: BrakingCheck, loop: Loop, of_joints: bool) -> bool:
    stretch = check.stretch
    state = check.pace.state
    dt = loop.pipeline.context.dt
    times = stretch.times
    count = stretch.count - (stretch.lateness > 0)
    for joint, velocity in enumerate(check.trial):
        state[0, joint] = loop.q[joint]
        state[1, joint] = velocity
        state[2, joint] = acceleration_to(loop, check.trial, joint)
        state[3, joint] = 0.0
    if check.has_torque and find_pace(check.pace, False) < 1:
        return False
    heaviest = check.pace.heaviest
    for joint, dependent in enumerate(stretch.dependent):
        state[2, joint] /= _SAMPLED if dependent else 1.0
    for sample in range(count):
        after = min(sample + 1, count - 1)
        spacing = max(times[after] - times[sample], dt)
        between = max((times[after] - times[max(sample - 1, 0)] + dt * (after == sample)) / 2, dt)
        for joint, dependent in enumerate(stretch.dependent):
            position = stretch.positions[sample, joint]
            velocity = stretch.velocities[sample, joint]
            acceleration = (stretch.velocities[after, joint] - velocity) / spacing
            acceleration /= _SAMPLED if dependent else 1.0
            # The speed at mid-tick is the mean over the tick.
            state[0, joint] = position + velocity * dt / 2
            state[1, joint] = velocity
            state[3, joint] = (acceleration - state[2, joint]) / between if dependent else 0.0
            state[2, joint] = acceleration
        if find_pace(check.pace, of_joints) < 1 - 1e-9:
            return False
        if stretch.lateness > 0:
            for joint in range(len(check.trial)):
                state[0, joint] += state[1, joint] * stretch.lateness / 2
            if find_pace(check.pace, False) < 1 - 1e-9:
                return False
    return check.pace.heaviest <= max(heaviest, 1.0)


@kernel
def _fall_back(check: BrakingCheck, loop: Loop) -> bool:
    """Write the next velocity of the last safe stop to the command.

    Returns True if that ends the stop, so that the dependent joints rest and close no gap.
    """
    command = loop.command
    window = check.pace.window
    if loop.last.on_path:
        call_all(check.brake_on_path, loop)
        return False
    for joint, dependent in enumerate(check.stop.dependent):
        if dependent:
            check.stop.limits[joint, 0] = loop.pipeline.context.acceleration_limit[joint]
            check.stop.limits[joint, 1] = window.jerk[joint]
    follow_stop(window, loop, check.stop.limits, command.velocity)
    curved = moving = False
    for joint, dependent in enumerate(check.stop.dependent):
        curved |= dependent > 0
        moving |= not dependent and abs(command.velocity[joint]) >= AT_REST
    if curved and moving:
        _solve_dependents(check, loop)
    return curved and not moving


@kernel
def _solve_dependents(check: BrakingCheck, loop: Loop) -> None:
    """Solve the QP again with its equalities alone, and with only the dependent joints free.

    A joint that its limits hold back makes up its lag as it would stop. Chasing it flat out would overshoot.
    """
    context = loop.pipeline.context
    problem = loop.pipeline.problem
    window = check.pace.window
    velocity = loop.command.velocity
    floor = loop.pipeline.lower_after[loop.pipeline.last_limit]
    ceiling = loop.pipeline.upper_after[loop.pipeline.last_limit]
    for joint, dependent in enumerate(check.stop.dependent):
        problem.lower[joint] = floor[joint] if dependent else velocity[joint]
        problem.upper[joint] = ceiling[joint] if dependent else velocity[joint]
    centre_objective(loop)
    for row in range(problem.rows):
        if is_equality(loop, row):
            problem.compliance[row] = max(problem.compliance[row], NEARLY_HARD)
        else:
            problem.row_lower[row] = -math.inf
            problem.row_upper[row] = math.inf
    problem.warm = False
    if solve_with(loop.native, problem) != SOLVED:
        return
    for joint, lag in enumerate(check.stop.lag):
        if check.stop.dependent[joint]:
            jerk = limits_in_ticks(context, window.acceleration[joint], window.jerk[joint])[1]
            lag += settling_acceleration(context, -lag * context.period, jerk) / context.period
            wanted = problem.solution[joint]
            velocity[joint] = clip(wanted + lag, window.slowest[joint], window.fastest[joint])
            check.stop.lag[joint] = velocity[joint] - wanted
