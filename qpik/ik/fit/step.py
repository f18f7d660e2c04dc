"""One step of a fit, and the objective that it lowers.

    minimise  C + κ C R,      C = Σ weight_i e_i²,      R = ‖q − q_last‖² + α ‖q − q_middle‖²

κ is the smoothing of a path: a move must lower C by the fraction κ R to be worth making. So a joint that
hardly matters does not leap, nor drift to a limit where it would be trapped. An exact answer, whose C is 0,
is still exact. With λ = κ C as it stands, each step solves

    minimise  Σ weight_i (e_i − J_i Δ)²  +  λ R(q + Δ)  +  μ ‖Δ‖²

under the constraints. It is then corrected until they hold at its end.
"""

import math

from qpik.compiled import Flags, Hooks, IndexMatrix, Indices, Struct, Vector, call, inline, kernel
from qpik.ik.search.loop import MAX_VIOLATION, Search, build, soften_violated_rows
from qpik.ik.search.starts import bring_within_limits
from qpik.qp.formulation import solve_with
from qpik.qp.problem import Problem, clip, violation_at_rest
from qpik.qp.task_stack import LEAST_DAMPING, LEVER
from qpik.qp.weights import Weights
from qpik.status import INFEASIBLE, SOLVED

# What a pass does with a row of the tasks.
LEFT_OUT, FITTED, HELD = range(3)

# In rad or m: a step that moves no joint this far is rounding.
_STILL = 1e-9
# In rad or m: a pass down the costs' gradient ends at steps this short.
_SETTLED = 1e-6


class Fit(Struct):
    """The passes, and the state of the one in hand."""

    weights: Weights
    solver: Hooks
    descent: Hooks  # `descend`, compiled once for both of its calls.
    roles: IndexMatrix  # For each pass and row. One that fits no row lowers the costs.
    moves: IndexMatrix  # For each pass and joint: 1 if it is the pass's own.
    only_if_pushed: Flags  # For each pass: it is needed only if one limb has pushed another.
    joints: Indices  # Those that each row depends on, row after row.
    first_joint: Indices  # Where each row's begin, and then their number.
    hard: Flags  # For each task.
    middle: Vector  # Of each joint's range.
    centring: Vector  # α for a hinge with limits, and else 0.
    smoothing: float = 0.0  # κ, in 1/rad².
    follows: bool = False  # The start is q_last. A path's first row has none.

    index: int = 0
    outcome: int = 0
    lowers_costs: bool = False
    held: Vector  # The error at which each row is held.
    kept: Vector  # The last q that was accepted.
    before: Vector  # q as the pass began.
    slope: Vector  # The costs' gradient at `kept`.
    cost: float = 0.0  # Of the answer, over all tasks.


@kernel
def rebuild(search: Search) -> None:
    build(search)


@kernel
def fitted_cost(fit: Fit, search: Search) -> float:
    stack = search.pipeline.stack
    total = 0.0
    for row, role in enumerate(fit.roles[fit.index]):
        total += stack.weight[row] * stack.error[row] ** 2 * (role == FITTED)
    return total


@inline
def smoothing_weight(fit: Fit, search: Search, cost: float) -> float:
    """Return λ. It is capped, so that a very large error does not hold the joints back the more."""
    return fit.smoothing * min(cost, (LEVER * search.pipeline.stack.length) ** 2)


@kernel
def roughness(fit: Fit, search: Search) -> float:
    """Return R."""
    q = search.pipeline.context.kinematics.q
    q0 = search.starts.reference
    total = 0.0
    for joint, own in enumerate(fit.moves[fit.index]):
        square = (
            fit.follows * (q[joint] - q0[joint]) ** 2
            + fit.centring[joint] * (q[joint] - fit.middle[joint]) ** 2
        )
        total += own * search.pipeline.problem.weight[joint] * square
    return total


@inline
def _roughness_gradient(fit: Fit, search: Search, joint: int) -> float:
    """Return half the derivative of R."""
    position = search.pipeline.context.kinematics.q[joint]
    from_last = position - search.starts.reference[joint]
    from_middle = position - fit.middle[joint]
    return float(fit.follows * from_last + fit.centring[joint] * from_middle)


@inline
def propose(fit: Fit, search: Search, cost: float, factor: float) -> float:
    """Solve for a step, and return the decrease that it predicts, or 0 if there is no step."""
    problem = search.pipeline.problem
    stack = search.pipeline.stack
    step = problem.solution
    pull = smoothing_weight(fit, search, cost)
    damping = factor * min(cost, stack.farthest**2) + pull + LEAST_DAMPING * stack.length**2
    _write_rows(fit, search, damping, False)
    for joint, own in enumerate(fit.moves[fit.index]):
        slope = own * problem.weight[joint] * _roughness_gradient(fit, search, joint)
        problem.gradient[joint] = fit.slope[joint] / factor if fit.lowers_costs else slope * pull / damping
    fit.outcome = _solve(fit, search)
    if fit.outcome != SOLVED:
        return 0.0
    predicted = cost
    longest = 0.0
    for joint, own in enumerate(fit.moves[fit.index]):
        longest = max(longest, abs(step[joint]))
        if fit.lowers_costs:
            predicted -= fit.slope[joint] * step[joint]
        growth = (fit.follows + fit.centring[joint]) * step[joint] + 2 * _roughness_gradient(
            fit, search, joint
        )
        predicted -= own * pull * problem.weight[joint] * step[joint] * growth
    for row, role in enumerate(fit.roles[fit.index]):
        if role == FITTED:
            change = _change(fit, problem, row)
            predicted -= (
                stack.weight[row]
                * (clip(change, problem.row_lower[row], problem.row_upper[row]) - change) ** 2
            )
    return predicted if longest > (_SETTLED if fit.lowers_costs else _STILL) else 0.0


@inline
def _change(fit: Fit, problem: Problem, row: int) -> float:
    """Return J Δ for one row, from the joints that it depends on."""
    total = 0.0
    entries = problem.matrix[row]
    for joint in fit.joints[fit.first_joint[row] : fit.first_joint[row + 1]]:
        total += entries[joint] * problem.solution[joint]
    return total


@kernel
def _write_rows(fit: Fit, search: Search, damping: float, correcting: bool) -> None:
    """Give the tasks' rows their roles. A correction asks the fitted ones to stay as they are."""
    problem = search.pipeline.problem
    stack = search.pipeline.stack
    for row, role in enumerate(fit.roles[fit.index]):
        least = LEAST_DAMPING * stack.length**2
        problem.compliance[row] = (least if role == HELD else damping) / stack.weight[row]
        shift = fit.held[row] if role == HELD else stack.error[row] if correcting else 0.0
        problem.row_lower[row] -= shift
        problem.row_upper[row] -= shift
        if role == LEFT_OUT:
            problem.row_lower[row] = -math.inf
            problem.row_upper[row] = math.inf
            problem.compliance[row] = 0.0
    for row in range(problem.task_rows, problem.rows):
        if problem.slack_of[row] >= 0:  # A limit on slack is one on a step, and says nothing of the answer.
            problem.row_lower[row] = -math.inf
            problem.row_upper[row] = math.inf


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
def take_step(search: Search) -> None:
    q = search.pipeline.context.kinematics.q
    for joint in range(len(q)):
        q[joint] += search.pipeline.problem.solution[joint]
    bring_within_limits(search.starts, q, False)
    rebuild(search)


@kernel
def restore(fit: Fit, search: Search, steps: int) -> int:
    """Step until the constraints hold and the held rows have their errors again, and return SOLVED."""
    problem = search.pipeline.problem
    stack = search.pipeline.stack
    for step in range(steps + 1):
        holds = violation_at_rest(problem) <= MAX_VIOLATION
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
            take_step(search)
    return INFEASIBLE
