"""The follower: from a trajectory to this tick's command. Every move and every `follow` goes through it.

    q̇ = (x(τ(t + dt)) − x(τ(t))) / dt  +  what closes the error  x(τ(t)) − Σ q̇ · period

The error is that of the commands, and not of the readings, so noise does not shake the robot. It is 0 unless
a tick was late or a limit changed a command. The follower goes on only while a stop along the path would end
within what has been proved, and otherwise it brakes there.
"""

import math

from qpik.compiled import inline, kernel
from qpik.qp.braking import approach_speed, limits_in_ticks, planned_braking, settling_acceleration
from qpik.qp.problem import clip
from qpik.servo.limits.window import velocity_window
from qpik.servo.loop import Loop, drop_dampers, is_at_rest
from qpik.servo.motion.following.place import DIRECT, Follower, duration_of, read, run_steadily, scaling_now
from qpik.servo.motion.following.survey import allowed_pace, prove, runs_into_something
from qpik.servo.motion.following.time_scaling import find_ramp, next_stop
from qpik.trajectory.ramp import Ramp, ramp_end, ramp_state, ramp_time, read_ramp, write_ramp

# In rad or m. The commands are on the path within the first, and the robot is with them within the second.
_ON_PATH = 1e-4
NEAR_PATH = 3e-3
# A command has been altered if it differs by this fraction of the most that it can change in a tick.
_ALTERED = 0.02


@kernel
def carry_on(follower: Follower, loop: Loop) -> None:
    """Take in the last command. If it was not the follower's own, take up the path where it has led."""
    place = follower.place
    period = loop.pipeline.context.period
    place.elapsed += period
    place.altered = False
    for joint, velocity in enumerate(loop.last.velocity):
        place.position[joint] += velocity * period
        place.feedforward[joint] = place.next_feedforward[joint]
        place.altered |= _differs(follower, loop, joint, velocity)
    if not place.altered or (place.source == DIRECT and not loop.last.on_path):
        return
    time, rate, _, _ = scaling_now(place)
    here = follower.here
    read(follower, time, here)
    ahead = along = 0.0
    square = 1e-12
    for joint, velocity in enumerate(loop.last.velocity):
        ahead += (place.position[joint] - here[0, joint]) * here[1, joint]
        along += velocity * here[1, joint]
        square += here[1, joint] ** 2
    slower = clip(along / square, 0.0, rate)
    run_steadily(place, time + clip(ahead / square, (slower - rate) * period, 0.0), slower)
    for joint in range(len(place.position)):
        place.feedforward[joint] = slower * here[1, joint]


@inline
def _differs(follower: Follower, loop: Loop, joint: int, velocity: float) -> bool:
    window = follower.pace.window
    dt = loop.pipeline.context.dt
    change = min(window.acceleration[joint] * dt, window.jerk[joint] * dt**2, 0.01)
    return bool(abs(velocity - follower.place.wanted[joint]) > _ALTERED * change + 1e-9)


@kernel
def follow(follower: Follower, loop: Loop, speed: float) -> None:
    """Write the command, at a fraction of the trajectory's speed."""
    command = loop.command
    covered = _choose_scaling(follower, loop, speed)
    exact = _write_command(follower, loop)
    command.timed = command.adjusted = True
    drop_dampers(loop.pipeline)
    # A move that set out at speed may be too quick for its own path, which is then no way to stop.
    covered &= scaling_now(follower.place)[1] <= follower.place.pace * (1 + 1e-6)
    on_path = follower.brakes_on_path and covered and exact and not loop.last.uneven
    command.final = not follower.checked or (on_path and not _must_dodge(loop))


def brake_on_path(follower: Follower, loop: Loop) -> None:
    """The braking check's way to stop, while the last one that was checked runs along the trajectory."""
    _choose_scaling(follower, loop, 0.0)
    _write_command(follower, loop)


@kernel
def _choose_scaling(follower: Follower, loop: Loop, speed: float) -> bool:
    """Head for a rate, if a stop on the path would still be safe. Return False if none is known to be."""
    place = follower.place
    now = scaling_now(place)
    if place.halted_by < math.inf and prove(follower, loop, place.halted_by + 2 * follower.longest_span):
        place.halted_by = math.inf
    waits = place.halted_by < math.inf or (now[1] == 0 and not place.surveyed)
    rate = 0.0 if waits else min(speed, allowed_pace(follower, loop))
    if rate > 0 and _go_on(follower, loop, rate):
        return place.surveyed and now[0] >= place.trusted_from
    if rate > 0 and place.blocked:
        place.halted_by = place.proved
    braking = place.scaling[7] == 0
    if not braking or now[1] > 0:
        found, ramp = find_ramp(follower, loop, now, 0.0, _sooner(follower) if braking else math.inf)
        # A stop that begins before the one that was checked may be gentler, and must not end farther on.
        due = not braking and now[0] >= place.brake_at - 1e-9
        if found and (due or min(ramp_end(ramp), duration_of(follower)) <= place.rests_at + 1e-9):
            _adopt(follower, ramp)
    if place.scaling[7] == 0:
        place.rests_at = min(ramp_end(read_ramp(place.scaling)), duration_of(follower))
    covered = prove(follower, loop, place.rests_at) or is_at_rest(loop.last.velocity)
    if place.blocked and loop.last.on_path and not covered:
        loop.pipeline.report.inevitable |= runs_into_something(follower, loop, now[0], place.rests_at)
    return covered


@inline
def _go_on(follower: Follower, loop: Loop, rate: float) -> bool:
    """Take the next step toward a rate above 0. Return False, with nothing changed, if that is not safe."""
    place = follower.place
    now = scaling_now(place)
    present = ramp = read_ramp(place.scaling)
    found = False
    if rate != present[7] or now[1] != rate:
        found, ramp = find_ramp(
            follower, loop, now, rate, _sooner(follower) if rate == present[7] else math.inf
        )
        halfway = (now[1] + rate) / 2
        if not found and halfway > present[7] and now[2] == 0:
            found, ramp = find_ramp(follower, loop, now, halfway, math.inf)
    if not found and present[7] == 0:
        return False
    brake_at = place.brake_at
    rests_at = place.rests_at
    if place.proved >= duration_of(follower) or not place.surveyed:
        brake_at = now[0]
        rests_at = duration_of(follower)
    elif found:
        brake_at, rests_at = next_stop(follower, loop, ramp, 0.0)
    elif now[0] >= brake_at - 1e-9:
        brake_at, rests_at = next_stop(follower, loop, present, place.elapsed)
    if place.surveyed and not prove(follower, loop, rests_at):
        return False
    if found:
        _adopt(follower, ramp)
    place.brake_at = brake_at
    place.rests_at = rests_at
    return True


@inline
def _sooner(follower: Follower) -> float:
    """Return the time within which a ramp must end, to be worth taking in place of the present one."""
    return 0.9 * (ramp_time(read_ramp(follower.place.scaling)) - follower.place.elapsed)


@inline
def _adopt(follower: Follower, ramp: Ramp) -> None:
    write_ramp(ramp, follower.place.scaling)
    follower.place.elapsed = 0.0


@kernel
def _write_command(follower: Follower, loop: Loop) -> bool:
    """Return True if the robot is on the path, and no limit has changed the command."""
    place = follower.place
    pipeline = loop.pipeline
    context = pipeline.context
    window = follower.pace.window
    period = context.period
    scaling = read_ramp(place.scaling)
    read(follower, ramp_state(scaling, place.elapsed)[0], follower.here)
    time = ramp_state(scaling, place.elapsed + context.dt)[0]
    read(follower, time, follower.there)
    place.time = min(time, duration_of(follower))
    paused = scaling[7] == 0 and place.elapsed >= ramp_time(scaling) and time < duration_of(follower)
    exact = True
    for joint, last in enumerate(loop.last.velocity):
        error = follower.here[0, joint] - place.position[joint]
        exact &= abs(error) < _ON_PATH and abs(place.position[joint] - loop.q[joint]) < NEAR_PATH
        # An error decays for ever, or a block keeps it open, and a pause must come to rest.
        if paused and (abs(error) < _ON_PATH or place.blocked):
            error = 0.0
        feedforward = (follower.there[0, joint] - follower.here[0, joint]) / context.dt
        deceleration, delay = planned_braking(context, joint)
        closing = approach_speed(abs(error), deceleration, max(delay, 1 / pipeline.stack.gain[0]))
        limit, jerk = limits_in_ticks(context, window.acceleration[joint], window.jerk[joint])
        excess = last - place.feedforward[joint]
        change = settling_acceleration(context, (math.copysign(closing, error) - excess) * period, jerk)
        change += (feedforward - place.feedforward[joint]) * period
        acceleration = loop.last.acceleration[joint] * period**2
        velocity = last + clip(clip(change, -limit, limit), acceleration - jerk, acceleration + jerk) / period
        place.wanted[joint] = velocity
        place.next_feedforward[joint] = feedforward
        if follower.smooths:
            state = loop.q[joint], last, loop.last.acceleration[joint]
            lower, upper = velocity_window(window, context, joint, state, 0.0)
            velocity = clip(velocity, lower, upper)
        floor = pipeline.lower_after[pipeline.last_limit, joint]
        loop.command.velocity[joint] = clip(velocity, floor, pipeline.upper_after[pipeline.last_limit, joint])
        exact &= not _differs(follower, loop, joint, loop.command.velocity[joint])
    return exact


@inline
def _must_dodge(loop: Loop) -> bool:
    """Tell whether a damper asks for motion, as it does when an obstacle comes at the robot."""
    problem = loop.pipeline.problem
    for row in range(loop.pipeline.rows_after[0], problem.rows):
        if problem.compliance[row] > 1e-10 and problem.row_lower[row] > 0:
            return True
    return False
