"""Solve the tasks: the velocity that the tasks and costs ask for, as if the robot could change speed at once.

The native solver answers the assembled QP, and answers it again in two cases. If it is infeasible, the
dampers may slow a joint but no longer push it, and nothing may push across a kept path. If the tasks fall
short by the fraction b = ‖δ‖ / ‖ν‖, the light damping μ = L dt ‖ν‖ / 8 rises to

    μ = 2 L dt b ‖ν‖  +  ½ c L² (b min(d, 1))²

L is the arm's length, d the distance from the targets in arm lengths. c scales the costs' pull: it
falls from 1 to 0 as progress falls from 0.15 to 0.06, and is 0 once self-motion has settled. Each limb
has its own b, μ and c. Tasks that compete do not yield, since their shortfall may be the best compromise.
Where tasks have costs, the first term counts each row's δ by its `relative_cost` too.
"""

import math

from qpik.compiled import Hooks, Struct, call_all, inline, kernel
from qpik.qp.corrections import Request
from qpik.qp.formulation import solve_with
from qpik.qp.problem import clip, copy_vector, row_value
from qpik.qp.task_stack import LIGHT_DAMPING, weigh_slack
from qpik.servo.limb import Limb, for_each, limb_arrived
from qpik.servo.loop import Loop, steers, steers_all
from qpik.servo.motion.objective import stop_dampers_pushing, stop_rows_pushing
from qpik.servo.motion.progress import FILTER_TIME, FREE
from qpik.status import INFEASIBLE, SOLVED

# At full stretch J changes by about length · q̇ · dt in a tick. Damping of length · dt · |δ| keeps the arm
# from being thrown back and forth across the singularity, and this many times more covers late feedback.
_HEAVY_DAMPING = 2.0
# Far from the target, a blocked task also yields to the costs, which may find it a way round.
_YIELDING = 0.5
# Slack across ν of more than this fraction of ν comes from a limit, and not from the light damping.
_DEFLECTION = 0.01
# The levels of progress between which the costs fade. They end above a stall, so that none can cause one.
_COSTS_FADE = 0.15
_COSTS_END = 0.06
# The costs wait while the predicted error is below this fraction of the measured one, and this in m and rad.
_NEARER = 0.8
_NEARLY_MET = 0.01


class Solving(Struct):
    """Hooks that run on each limb."""

    scale_costs: Hooks
    raise_damping: Hooks
    request: Request


def new_solving(limbs: list[Limb]) -> Solving:
    return Solving(
        scale_costs=for_each(limbs, _scale_costs),
        raise_damping=for_each(limbs, _raise_damping),
        request=Request(),
    )


@kernel
def solve_tasks(solving: Solving, loop: Loop) -> None:
    problem = loop.pipeline.problem
    command = loop.command
    if command.timed:  # A trajectory asks nothing of the tasks.
        command.outcome = SOLVED
        return
    serves_tasks = command.pursuing and not steers_all(loop)
    if command.pursuing:
        call_all(solving.scale_costs, loop)
    outcome = solve_with(loop.native, problem)
    if outcome == INFEASIBLE:
        stop_dampers_pushing(loop)
        outcome = solve_with(loop.native, problem)
    if outcome == INFEASIBLE and _only_path_conflicts(loop):
        stop_rows_pushing(loop)
        outcome = solve_with(loop.native, problem)
    problem.warm |= outcome == SOLVED
    if outcome == SOLVED and serves_tasks:
        solving.request.solve_again = False
        call_all(solving.raise_damping, loop, solving.request)
        if solving.request.solve_again:
            outcome = solve_with(loop.native, problem)
    command.outcome = outcome
    command.pursuing &= outcome == SOLVED
    if outcome == SOLVED:
        copy_vector(problem.solution, command.velocity)


@inline
def _only_path_conflicts(loop: Loop) -> bool:
    """Tell whether the QP has an answer without a kept path's rows, which follow the constraints'."""
    problem = loop.pipeline.problem
    rows = problem.rows
    problem.rows = loop.pipeline.rows_after[-1]
    feasible = rows > problem.rows and solve_with(loop.native, problem) == SOLVED
    problem.rows = rows
    return bool(feasible)


def _scale_costs(limb: Limb, loop: Loop) -> None:
    """Apply c to the costs' pull. Where the user has weighed every task's slack, those weights decide."""
    progress = limb.progress.filtered
    fading = limb.fading
    if progress > FREE:  # Any sooner, and the costs and the tasks would take turns for ever.
        fading.cost_scale = min(fading.cost_scale + loop.pipeline.context.dt / FILTER_TIME, 1.0)
    else:
        fading.cost_scale = clip((progress - _COSTS_END) / (_COSTS_FADE - _COSTS_END), 0.0, fading.cost_scale)
    idle = limb.progress.settled or loop.request.finishing or _awaits_readings(limb, loop)
    scale = 0.0 if idle else fading.cost_scale
    automatic = False
    for task in limb.tasks:
        automatic |= loop.pipeline.stack.slack_weight[task] == 0
    if scale < 1 and automatic and not steers(loop, limb.index):
        for joint in limb.joints:
            loop.pipeline.problem.gradient[joint] *= scale


@inline
def _awaits_readings(limb: Limb, loop: Loop) -> bool:
    """Tell whether the tasks are nearer as predicted than as measured, and are not yet met.

    The prediction learns of sag only while the joints stand still, so the costs must not keep them moving.
    """
    measured = predicted = 0.0
    for task in limb.tasks:
        measured += loop.errors[task, 0] + loop.errors[task, 1]
        predicted += loop.pipeline.stack.errors[task, 0] + loop.pipeline.stack.errors[task, 1]
    return predicted < min(_NEARER * measured, _NEARLY_MET) and not limb_arrived(limb, loop)


def _raise_damping(limb: Limb, loop: Loop, request: Request) -> None:
    """Write the heavier damping and ask for another solve, if the answer falls short enough to need it."""
    if steers(loop, limb.index):
        return
    context = loop.pipeline.context
    problem = loop.pipeline.problem
    stack = loop.pipeline.stack
    unmet = 0.0
    damped = 0.0
    along = 0.0
    asked = 1e-300
    competing = False
    for row in limb.rows:
        competing |= stack.competes[row]
        weight = stack.weight[row] * stack.foremost[row]  # Lower priorities adapt their own damping.
        rate = row_value(problem, row, problem.solution)
        slack = clip(rate, problem.row_lower[row], problem.row_upper[row]) - rate
        wanted = clip(0.0, stack.wanted_lower[row], stack.wanted_upper[row])
        damped += stack.relative_cost[row] * weight * slack**2
        unmet = unmet + weight * slack**2
        along = along + weight * slack * wanted
        asked = asked + weight * wanted**2
    loop.pipeline.report.deflected |= unmet - along**2 / asked > _DEFLECTION**2 * asked
    blocked = math.sqrt(min(unmet / asked, 1.0))
    own_speed = stack.limb_speed[limb.index]
    speed = (
        _HEAVY_DAMPING * blocked * own_speed * math.sqrt(damped / max(unmet, 1e-300))
    )  # μ over length · dt.
    yielding = 0.0 if limb.progress.nudged or competing else _YIELDING * limb.fading.cost_scale
    yielding *= own_speed / math.sqrt(asked)  # The cascade gives the top level its part of it.
    speed += (
        yielding * (blocked * min(context.limb_distance[limb.index], 1.0)) ** 2 * stack.length / context.dt
    )
    if speed > LIGHT_DAMPING * stack.damped_speed[limb.index]:
        weigh_slack(stack, context, problem, limb.index, (speed / LIGHT_DAMPING) ** 2, blocked)
        request.solve_again = True
