"""The weighted least-squares fit near a start, by Levenberg-Marquardt steps that keep every constraint.

    minimise  C + κ C R,      C = Σ weight_i e_i²,      R = ‖q − q_last‖² + α ‖q − q_middle‖²

κ is the smoothing of a path: a move must lower C by the fraction κ R to be worth making. So a joint that
hardly matters does not leap, nor drift to a limit where it would be trapped. An exact answer, whose C is 0,
is still exact. With λ = κ C as it stands, each step solves

    minimise  Σ weight_i (e_i − J_i Δ)²  +  λ R(q + Δ)  +  μ ‖Δ‖²

under the constraints. It is then corrected until they hold at its end, and kept only if it has paid. The
damping μ is a multiple of C, which follows how well the steps were predicted.

A fit is a list of passes, one for each limb and priority (`fit_passes.py`). A pass fits some of the tasks'
rows, holds those of higher priority at the errors that they have reached, and leaves the others out.
"""

import math

from qpik.compiled import Flags, Hooks, IndexMatrix, Struct, Vector, call, inline, kernel
from qpik.ik.search import HOLDS, Search, build, keep_as_best, soften_violated_rows, start_afresh
from qpik.ik.starts import bring_within_limits, set_reference
from qpik.qp.formulation import accept_input, solve_with
from qpik.qp.problem import clip, copy_vector, row_value, violation_at_rest
from qpik.qp.task_stack import LEAST_DAMPING, LEVER
from qpik.status import BAD_INPUT, INFEASIBLE, NOT_FOUND, SOLVED, TIMEOUT

# What a pass does with a row of the tasks.
LEFT_OUT, FITTED, HELD = range(3)

# A pass has converged when a step would lower C by less than this fraction of it...
_CONVERGED = 1e-8
# ...or by less than what smoothing charges for a move of this many rad, which is the more on a path.
_SMALL_MOVE = 0.05
# In rad or m: a step that moves no joint this far is rounding.
_STILL = 1e-9
# The most steps in a pass, in leaving a start that breaks a constraint, and in correcting one step.
_STEPS, _ESCAPE_STEPS, _CORRECTIONS = 1000, 100, 6
# μ / C at first, as in `solve`. A step that did not pay multiplies it by the second number.
_FIRST_DAMPING, _RAISE = 0.05, 4.0
# In rad or m: enough to leave an exact singularity, where no joint helps to first order.
_NUDGE = 0.01
# In rad or m: a pass down the costs' gradient ends at steps this short.
_SETTLED = 1e-6


class Fit(Struct):
    """The passes, and the state of the one in hand."""

    solver: Hooks
    descent: Hooks  # `descend`, compiled once for both of its calls.
    roles: IndexMatrix  # For each pass and row. One that fits no row lowers the costs.
    moves: IndexMatrix  # For each pass and joint: 1 if it is the pass's own.
    only_if_pushed: Flags  # For each pass: it is needed only if one limb has pushed another.
    hard: Flags  # For each task.
    middle: Vector  # Of each joint's range.
    centring: Vector  # α for a hinge with limits, and else 0.
    smoothing: float = 0.0  # κ, in 1/rad².
    follows: bool = False  # The start is q_last. A path's first row has none.

    index: int = 0
    outcome: int = 0
    lowers_costs: bool = False
    held: Vector  # The error at which each row is held.
    kept: Vector  # The last q that paid.
    before: Vector  # q as the pass began.
    slope: Vector  # The costs' gradient at `kept`.
    cost: float = 0.0  # Of the answer, over all tasks.


def run_fit(fit: Fit, search: Search) -> None:
    """Fit from the q in the workspace, and leave the answer in `search`."""
    context, stack = search.pipeline.context, search.pipeline.stack
    q, search.status = context.kinematics.q, BAD_INPUT
    if not accept_input(search.pipeline):
        return
    search.status = SOLVED if set_reference(search.starts, q) else INFEASIBLE
    search.iterations, search.searches, search.expired, context.wrapping = 0, 1, False, False
    start_afresh(search)
    _build(search)
    pushed = False
    for index in range(len(fit.roles)):
        if search.status in (SOLVED, NOT_FOUND) and (pushed or not fit.only_if_pushed[index]):
            fit.index = index
            _run_pass(fit, search)
            search.status = search.status if fit.outcome == SOLVED else fit.outcome
            for joint in range(len(q)):
                pushed |= not fit.moves[index, joint] and q[joint] != fit.before[joint]
    keep_as_best(search, 0.0)
    fit.cost = stack.cost_unit * stack.squared_error
    for task, hard in enumerate(fit.hard):
        if hard and search.status == SOLVED and not _is_met(search, task):
            search.status = INFEASIBLE


@kernel
def _build(search: Search) -> None:
    build(search)


@inline
def _is_met(search: Search, task: int) -> bool:
    errors = search.pipeline.stack.errors
    return bool(errors[task, 0] <= search.position_tolerance and errors[task, 1] <= search.rotation_tolerance)


@inline
def _run_pass(fit: Fit, search: Search) -> None:
    """Descend. If not one step is to be had, q may be a saddle, so try from beside it too."""
    q = search.pipeline.context.kinematics.q
    copy_vector(q, fit.before)
    copy_vector(search.pipeline.stack.error, fit.held)
    fit.lowers_costs, iterations = True, search.iterations
    for role in fit.roles[fit.index]:
        fit.lowers_costs &= role != FITTED
    call(fit.descent, 0, search)
    if fit.outcome != SOLVED or search.iterations != iterations + 1 or not _is_singular(fit, search):
        return
    cost, moved = _cost(fit, search), _moved(fit, search)
    for joint in range(len(q)):  # No robot's symmetry cancels these.
        q[joint] += _NUDGE * math.sin(1 + 2.4 * joint) * fit.moves[fit.index, joint]
    bring_within_limits(search.starts, q, False)
    _build(search)
    call(fit.descent, 0, search)
    nudged = _cost(fit, search) + _pull(fit, search, cost) * (_moved(fit, search) - moved)
    if fit.outcome != SOLVED or nudged > (1 - _NUDGE**2) * cost:
        fit.outcome = SOLVED
        copy_vector(fit.before, q)
        _build(search)


@inline
def _is_singular(fit: Fit, search: Search) -> bool:
    """Tell whether some task that is not met has no joint that helps it. In a compromise, each has."""
    problem, stack = search.pipeline.problem, search.pipeline.stack
    for task in range(len(fit.hard)):
        first, helped = stack.first_row[task], False
        for joint in range(len(problem.lower)):
            pull = size = 0.0
            for row in range(first, stack.first_row[task + 1]):
                pull += stack.weight[row] * stack.error[row] * problem.matrix[row, joint]
                size += stack.weight[row] * abs(stack.error[row])
            helped |= abs(pull) > _NUDGE**2 * size * stack.length
        if not helped and fit.roles[fit.index, first] == FITTED and not _is_met(search, task):
            return True
    return False


def descend(fit: Fit, search: Search) -> None:
    """Run one pass from q. The QP is built at q before and after."""
    problem, q = search.pipeline.problem, search.pipeline.context.kinematics.q
    fit.outcome = _restore(fit, search, _ESCAPE_STEPS)
    factor = 1.0 if fit.lowers_costs else _FIRST_DAMPING
    for _ in range(_STEPS):
        if fit.outcome != SOLVED or (not fit.lowers_costs and _meets_fitted(fit, search)):
            return
        if search.expired:
            fit.outcome = TIMEOUT
            return
        cost, moved = _cost(fit, search), _moved(fit, search)
        copy_vector(q, fit.kept)
        copy_vector(problem.gradient, fit.slope)
        hoped = _propose(fit, search, cost, factor)
        if hoped <= cost * max(_CONVERGED, fit.smoothing * _SMALL_MOVE**2):
            if fit.index + 1 < len(fit.roles):  # The next pass needs the rows as they were.
                _build(search)
            return
        _take_step(search)
        gained = -math.inf
        if _restore(fit, search, _CORRECTIONS) == SOLVED:
            gained = cost - _cost(fit, search) + _pull(fit, search, cost) * (moved - _moved(fit, search))
            for joint in range(len(q) if fit.lowers_costs else 0):  # By the trapezoid rule.
                gained -= (fit.slope[joint] + problem.gradient[joint]) / 2 * (q[joint] - fit.kept[joint])
        if gained > 0:  # Nielsen's rule.
            factor *= max(1 / 3, 1 - (2 * gained / hoped - 1) ** 3)
        else:
            factor *= _RAISE
            copy_vector(fit.kept, q)
            _build(search)
    fit.outcome = NOT_FOUND


@inline
def _meets_fitted(fit: Fit, search: Search) -> bool:
    for task in range(len(fit.hard)):
        if fit.roles[fit.index, search.pipeline.stack.first_row[task]] == FITTED and not _is_met(
            search, task
        ):
            return False
    return True


@kernel
def _cost(fit: Fit, search: Search) -> float:
    stack, total = search.pipeline.stack, 0.0
    for row, role in enumerate(fit.roles[fit.index]):
        total += stack.weight[row] * stack.error[row] ** 2 * (role == FITTED)
    return total


@inline
def _pull(fit: Fit, search: Search, cost: float) -> float:
    """Return λ. Errors larger than a lever are no compromise, and must not hold the joints back the more."""
    return fit.smoothing * min(cost, (LEVER * search.pipeline.stack.length) ** 2)


@kernel
def _moved(fit: Fit, search: Search) -> float:
    """Return R."""
    q, q0, total = search.pipeline.context.kinematics.q, search.starts.reference, 0.0
    for joint, own in enumerate(fit.moves[fit.index]):
        square = (
            fit.follows * (q[joint] - q0[joint]) ** 2
            + fit.centring[joint] * (q[joint] - fit.middle[joint]) ** 2
        )
        total += own * search.pipeline.problem.weight[joint] * square
    return total


@inline
def _away(fit: Fit, search: Search, joint: int) -> float:
    """Return half the derivative of R."""
    position = search.pipeline.context.kinematics.q[joint]
    from_last, from_middle = position - search.starts.reference[joint], position - fit.middle[joint]
    return float(fit.follows * from_last + fit.centring[joint] * from_middle)


@inline
def _propose(fit: Fit, search: Search, cost: float, factor: float) -> float:
    """Solve for a step, and return how much it should pay: 0 if there is none."""
    problem, stack = search.pipeline.problem, search.pipeline.stack
    step, pull = problem.solution, _pull(fit, search, cost)
    damping = factor * min(cost, stack.farthest**2) + pull + LEAST_DAMPING * stack.length**2
    _write_rows(fit, search, damping, False)
    for joint, own in enumerate(fit.moves[fit.index]):
        away = own * problem.weight[joint] * _away(fit, search, joint)
        problem.gradient[joint] = fit.slope[joint] / factor if fit.lowers_costs else away * pull / damping
    fit.outcome = _solve(fit, search)
    if fit.outcome != SOLVED:
        return 0.0
    hoped, longest = cost, 0.0
    for joint, own in enumerate(fit.moves[fit.index]):
        longest = max(longest, abs(step[joint]))
        if fit.lowers_costs:
            hoped -= fit.slope[joint] * step[joint]
        bend = (fit.follows + fit.centring[joint]) * step[joint] + 2 * _away(fit, search, joint)
        hoped -= own * pull * problem.weight[joint] * step[joint] * bend
    for row, role in enumerate(fit.roles[fit.index]):
        if role == FITTED:
            change = row_value(problem, row, step)
            hoped -= (
                stack.weight[row]
                * (clip(change, problem.row_lower[row], problem.row_upper[row]) - change) ** 2
            )
    return hoped if longest > (_SETTLED if fit.lowers_costs else _STILL) else 0.0


@kernel
def _write_rows(fit: Fit, search: Search, damping: float, correcting: bool) -> None:
    """Give the tasks' rows their roles. A correction asks the fitted ones to stay as they are."""
    problem, stack = search.pipeline.problem, search.pipeline.stack
    for row, role in enumerate(fit.roles[fit.index]):
        least = LEAST_DAMPING * stack.length**2
        problem.compliance[row] = (least if role == HELD else damping) / stack.weight[row]
        shift = fit.held[row] if role == HELD else stack.error[row] if correcting else 0.0
        problem.row_lower[row] -= shift
        problem.row_upper[row] -= shift
        if role == LEFT_OUT:
            problem.row_lower[row], problem.row_upper[row], problem.compliance[row] = -math.inf, math.inf, 0.0
    for row in range(problem.task_rows, problem.rows):
        if problem.slack_of[row] >= 0:  # A limit on slack is one on a step, and says nothing of the answer.
            problem.row_lower[row], problem.row_upper[row] = -math.inf, math.inf


@kernel
def _solve(fit: Fit, search: Search) -> int:
    problem = search.pipeline.problem
    outcome = solve_with(fit.solver, problem)
    if outcome == INFEASIBLE and soften_violated_rows(problem):
        outcome = solve_with(fit.solver, problem)
    problem.warm = outcome == SOLVED
    search.iterations += 1
    if search.iterations % search.clock_period == 0:
        call(search.clock, 0, search)
    return outcome


@kernel
def _take_step(search: Search) -> None:
    q = search.pipeline.context.kinematics.q
    for joint in range(len(q)):
        q[joint] += search.pipeline.problem.solution[joint]
    bring_within_limits(search.starts, q, False)
    _build(search)


@kernel
def _restore(fit: Fit, search: Search, steps: int) -> int:
    """Step until the constraints hold and the held rows have their errors again, and return SOLVED."""
    problem, stack = search.pipeline.problem, search.pipeline.stack
    for step in range(steps + 1):
        holds = violation_at_rest(problem) <= HOLDS
        for row, role in enumerate(fit.roles[fit.index]):
            if role == HELD:  # A tenth of the tolerance, so that drift does not use it up.
                tolerance = search.rotation_tolerance if stack.angular[row] else search.position_tolerance
                holds &= abs(
                    clip(fit.held[row], problem.row_lower[row], problem.row_upper[row]) - fit.held[row]
                ) <= (tolerance / 10)
        if holds:
            return SOLVED
        if step < steps:
            _write_rows(fit, search, stack.length**2, True)
            for joint in range(len(problem.gradient)):
                problem.gradient[joint] = 0.0
            outcome = _solve(fit, search)
            if outcome != SOLVED:
                return outcome
            _take_step(search)
    return INFEASIBLE
