"""Choose the reference: what the QP's objective is to ask for on this tick.

    a target or a twist    the tasks' rows as they were measured
    with `keep_path`       also the hard rows J q̇ = s ν, with 0 ≤ s ≤ 1
    a move                 the next velocity of the time-optimal motion to its goal      timed_move.py
    a way                  q̇ toward its next corner                                      way.py
    a waypoint w           q̇ = r (w − q), with the greatest rate r that the speed limits allow
    a stop                 q̇ = 0

Recovery and a move's choice of goal run first, since they are what set a waypoint.
"""

from qpik.compiled import Hook, Hooks, Struct, call_all, inline, kernel, link
from qpik.qp.problem import clip
from qpik.servo.kept_path import keep_to_path
from qpik.servo.limb import joint_in
from qpik.servo.loop import (
    MOVE_TO_JOINTS,
    STOP,
    Loop,
    drop_dampers,
    is_move,
    steers_all,
    stop_dampers_pushing,
    tool_speed_cap,
)
from qpik.servo.objective import centre_limb, centre_objective
from qpik.servo.stages.progress import restart
from qpik.servo.timed_move import Mover, run_move
from qpik.servo.way import Way, WayFollower, follow_way

# In 1/s: the greatest r. The gain lowers it, where that is less.
_STEERING_RATE = 8.0
# In rad/s or m/s: the speed of a joint that has no lower limit on it, and of one that has no room to move.
_STEERING_SPEED, _CREEP_SPEED = 3.0, 1e-3


class Reference(Struct):
    """Each list of hooks is empty unless its feature is in use, so that nothing else is compiled."""

    recovery: Hooks
    choose_goal: Hooks
    way: Way
    follow: Hooks
    move: Hooks
    steer: Hooks
    keep_path: Hooks


def new_reference(
    recoveries: list[Hook], choose_goal: Hook, follower: WayFollower, mover: Mover, *, keep_path: bool
) -> Reference:
    return Reference(
        recovery=link(recoveries, Loop),
        choose_goal=link([choose_goal], Loop),
        way=follower.way,
        follow=link([Hook(follow_way, follower)], Loop),
        move=link([Hook(run_move, mover)], Loop),
        steer=link([Hook(_steer_to_waypoint, Struct())], Loop),
        keep_path=link([Hook(keep_to_path, Struct())] * keep_path, Loop),
    )


@inline
def choose_reference(reference: Reference, loop: Loop) -> None:
    command, steering = loop.command, loop.steering
    for joint in range(len(command.velocity)):
        command.velocity[joint] = command.brake[joint] = 0.0
    command.adjusted = command.timed = command.smooth = False
    if is_move(loop.last.mode) and not is_move(loop.mode):
        steering.active, steering.planning, reference.way.count = False, False, 0
        restart(loop.progress)
    steering.searching = False
    call_all(reference.recovery, loop)
    if is_move(loop.mode):
        call_all(reference.choose_goal, loop)
    if reference.way.count > 0:
        call_all(reference.follow, loop)
    if loop.mode == MOVE_TO_JOINTS or (is_move(loop.mode) and steering.active):
        call_all(reference.move, loop)
    waiting = steering.planning or (is_move(loop.mode) and not steering.active)
    command.pursuing = loop.mode != STOP and not waiting
    if not command.pursuing:
        _let_rest(loop)
        centre_objective(loop)
    elif command.timed:
        drop_dampers(loop.pipeline)
    else:
        if steering.active:
            call_all(reference.steer, loop)
        if not steers_all(loop):
            call_all(reference.keep_path, loop)


@kernel
def _let_rest(loop: Loop) -> None:
    """Keep the dampers from pushing a robot that is to stop back within its limits."""
    pipeline, problem = loop.pipeline, loop.pipeline.problem
    stop_dampers_pushing(pipeline)
    for row in range(pipeline.rows_after[pipeline.last_requirement], problem.rows):
        problem.row_lower[row], problem.row_upper[row] = (
            min(problem.row_lower[row], 0.0),
            max(problem.row_upper[row], 0.0),
        )


def _steer_to_waypoint(_: Struct, loop: Loop) -> None:
    """Aim along the straight line in joint space, as fast as the joints and the speed caps allow."""
    pipeline, stack, gap = loop.pipeline, loop.pipeline.stack, loop.command.velocity
    rate = min(_STEERING_RATE, stack.gain[0])
    for joint in range(len(gap)):
        gap[joint] = (loop.steering.waypoint[joint] - loop.q[joint]) * joint_in(
            loop, joint, loop.steering.limb
        )
        side = pipeline.upper_after if gap[joint] > 0 else pipeline.lower_after
        fastest = clip(abs(side[pipeline.last_limit, joint]), _CREEP_SPEED, _STEERING_SPEED)
        rate = min(rate, fastest / abs(gap[joint]))
    rate = min(rate, tool_speed_cap(loop, gap))
    for joint in range(len(gap)):
        gap[joint] *= rate
    loop.steering.time_to_go = 1 / rate
    centre_limb(loop, loop.steering.limb if loop.steering.alone else -1)
