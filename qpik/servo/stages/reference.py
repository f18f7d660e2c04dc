"""Choose the reference: what the QP's objective is to ask for on this tick.

    a target or a twist    the tasks' rows as they were measured
    with `keep_path`       also the hard rows J q̇ = s ν, with 0 ≤ s ≤ 1
    a waypoint w           q̇ = r (w − q), with the greatest rate r that the speed limits allow
    a stop                 q̇ = 0

Recovery runs first, since it is what chooses a waypoint.
"""

import math

from qpik.compiled import Hook, Hooks, Struct, call_all, inline, link
from qpik.qp.problem import add_row, clip, row_value
from qpik.servo.loop import STOP, Loop
from qpik.servo.objective import centre_objective

# In 1/s: the greatest r. The gain lowers it, where that is less.
_STEERING_RATE = 8.0
# In rad/s or m/s: the speed of a joint that has no lower limit on it, and of one that has no room to move.
_STEERING_SPEED, _CREEP_SPEED = 3.0, 1e-3


class Reference(Struct):
    """Each list of hooks is empty unless its feature is in use, so that nothing else is compiled."""

    recovery: Hooks
    steer: Hooks
    keep_path: Hooks


def new_reference(recovery: Hook | None, *, keep_path: bool) -> Reference:
    return Reference(
        recovery=link([recovery] if recovery else [], Loop),
        steer=link([Hook(_steer_to_waypoint, Struct())] if recovery else [], Loop),
        keep_path=link([Hook(_keep_to_path, Struct())] * keep_path, Loop),
    )


@inline
def choose_reference(reference: Reference, loop: Loop) -> None:
    command = loop.command
    for joint in range(len(command.velocity)):
        command.velocity[joint] = command.brake[joint] = 0.0
    command.pursuing, command.adjusted = loop.mode != STOP, False
    call_all(reference.recovery, loop)
    if loop.mode == STOP:
        centre_objective(loop)
    else:
        call_all(reference.steer if loop.steering.active else reference.keep_path, loop)


def _keep_to_path(_: Struct, loop: Loop) -> None:
    """Add the hard rows J q̇ = s ν with 0 ≤ s ≤ 1, so that the slack can only lie along ν."""
    problem, pivot = loop.pipeline.problem, -1
    for row in range(problem.task_rows):
        fixed = problem.row_lower[row] == problem.row_upper[row]
        if fixed and (pivot < 0 or abs(problem.row_lower[row]) > abs(problem.row_lower[pivot])):
            pivot = row
    for row in range(problem.task_rows):
        wanted = problem.row_lower[row]
        if row == pivot:
            added, ratio = add_row(problem, min(wanted, 0.0), max(wanted, 0.0), 0.0), 0.0
        elif wanted == problem.row_upper[row]:
            added, ratio = (
                add_row(problem, 0.0, 0.0, 0.0),
                wanted / problem.row_lower[pivot] if wanted else 0.0,
            )
        else:
            continue
        for joint in range(len(problem.lower)):
            problem.matrix[added, joint] = problem.matrix[row, joint] - ratio * problem.matrix[pivot, joint]


def _steer_to_waypoint(_: Struct, loop: Loop) -> None:
    """Aim along the straight line in joint space, as fast as the joints and the speed caps allow."""
    pipeline, stack, gap = loop.pipeline, loop.pipeline.stack, loop.command.velocity
    rate = min(_STEERING_RATE, stack.gain[0])
    for joint in range(len(gap)):
        gap[joint] = loop.steering.waypoint[joint] - loop.q[joint]
        side = pipeline.upper_after if gap[joint] > 0 else pipeline.lower_after
        fastest = clip(abs(side[pipeline.last_limit, joint]), _CREEP_SPEED, _STEERING_SPEED)
        rate = min(rate, fastest / abs(gap[joint]))
    for task in range(len(stack.slack_weight)):
        linear = angular = 0.0
        for row in range(stack.first_row[task], stack.first_row[task + 1]):
            square = row_value(pipeline.problem, row, gap) ** 2
            linear += (1 - stack.angular[row]) * square
            angular += stack.angular[row] * square
        rate = min(rate, stack.max_speed[0] / math.sqrt(linear), stack.max_speed[1] / math.sqrt(angular))
    for joint in range(len(gap)):
        gap[joint] *= rate
    loop.steering.time_to_go = 1 / rate
    centre_objective(loop)
