"""Changing the rate r at which a trajectory is run, within every limit.

    q̇ = x′ r        q̈ = x″ r² + x′ ṙ        q⃛ = x‴ r³ + 3 x″ r ṙ + x′ r̈

A trajectory of the least time leaves ṙ no room while it brakes, so no fixed bound on ṙ would do. Each ramp of
r is therefore tried on the path ahead, from the hardest that the joints could manage to gentler ones. If none
fits, r stays as it is, which is known to keep the limits, and the next tick tries again. A gentle ramp
makes room as it goes, so each tick also looks for one that would be over sooner.
"""

import math

from qpik.compiled import inline, kernel
from qpik.servo.limits.pace import find_pace
from qpik.servo.loop import Loop
from qpik.servo.motion.following.place import Follower, duration_of, read, read_scaled
from qpik.trajectory.point_to_point import AT_ONCE
from qpik.trajectory.ramp import Ramp, State, plan_ramp, ramp_end, ramp_state, ramp_time, steady_ramp

# Each ramp that is tried has this fraction of the last one's ṙ, and there are this many.
_GENTLER = 0.6
_TRIES = 9
_MOST_SAMPLES = 40
# A ramp may exceed a limit by this fraction. The command is clipped to it, and feedback makes up the loss.
_ROUNDING = 1e-3


@kernel
def find_ramp(follower: Follower, loop: Loop, now: State, rate: float, within: float) -> tuple[bool, Ramp]:
    """Return whether a ramp leads from a state of τ to a steady rate within a time, and the hardest one."""
    context = loop.pipeline.context
    here = follower.here
    read(follower, now[0], here)
    limit = 1 / (AT_ONCE * context.dt)
    jerk = limit / (AT_ONCE * context.dt)
    still = now[1] == 0 and now[2] == 0
    for joint in range(here.shape[1]):
        speed = abs(here[1, joint])
        limit = min(limit, context.acceleration_limit[joint] / speed)
        jerk = min(jerk, context.jerk_limit[joint] / speed)
        still &= speed < 1e-9
    if still:  # Where the trajectory itself starts from rest, any rate does so too.
        return True, steady_ramp(now[0], rate)
    ramp = steady_ramp(now[0], rate)
    for _ in range(_TRIES):
        ramp = plan_ramp(now, rate, limit, jerk)
        if ramp_time(ramp) > within:
            break
        if _fits(follower, loop, ramp):
            return True, ramp
        # Near rest the joints allow any ṙ here and now, and it is the path just ahead that does not.
        slowest = abs(rate - now[1]) / (_GENTLER * context.dt)
        limit = _GENTLER * min(limit, max(slowest, abs(now[2])))
        jerk = _GENTLER**2 * min(jerk, 4 * slowest / context.dt + abs(now[2]) / context.dt)
    return False, ramp


@inline
def _fits(follower: Follower, loop: Loop, ramp: Ramp) -> bool:
    time = ramp_time(ramp)
    count = min(max(math.ceil(time / loop.pipeline.context.dt), 3), _MOST_SAMPLES)
    for index in range(count + 1):
        state = ramp_state(ramp, time * (1 - 1e-9) * index / count)
        read_scaled(follower, state, follower.pace.state)
        if not -1e-9 <= state[1] <= max(ramp[1], ramp[7], follower.place.pace) + 1e-9:
            return False
        if find_pace(follower.pace, True) < 1 - _ROUNDING:
            return False
    return True


@kernel
def next_stop(follower: Follower, loop: Loop, scaling: Ramp, elapsed: float) -> tuple[float, float]:
    """Return the times on the trajectory at which a stop after this tick can begin, and at which it ends."""
    place = follower.place
    duration = duration_of(follower)
    dt = loop.pipeline.context.dt
    best = duration, duration
    ticks = 1
    while ticks < 1 << 20:
        state = ramp_state(scaling, elapsed + ticks * dt)
        if state[0] >= best[1] or (place.blocked and state[0] >= place.proved):
            break
        found, ramp = find_ramp(follower, loop, state, 0.0, math.inf)
        if found and ramp_end(ramp) < best[1]:
            best = state[0], ramp_end(ramp)
            # A later stop may be a harder one, and end sooner. That matters only before a block.
            if not place.blocked or best[1] <= place.proved:
                break
        ticks += max(ticks // 2, 1)
    return best
