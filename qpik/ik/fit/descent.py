"""The weighted least-squares fit near a start, by Levenberg-Marquardt steps that keep every constraint.

A step (`step.py`) is kept only if it lowers the objective. Its damping μ is a multiple of the cost C, and
that multiple follows how well the steps were predicted.

A fit is a list of passes, one for each limb and priority (`passes.py`). A pass fits some of the tasks'
rows, holds those of higher priority at the errors that they have reached, and leaves the others out.
"""

import math

from qpik.compiled import call, inline
from qpik.ik.fit.step import (
    FITTED,
    Fit,
    fitted_cost,
    propose,
    rebuild,
    restore,
    roughness,
    smoothing_weight,
    take_step,
)
from qpik.ik.search.loop import Search, keep_as_best, reset_solver
from qpik.ik.search.starts import bring_within_limits, set_reference
from qpik.qp.formulation import accept_input
from qpik.qp.problem import copy_vector
from qpik.qp.weights import apply_weights
from qpik.status import BAD_INPUT, INFEASIBLE, NOT_FOUND, SOLVED, TIMEOUT

# A pass has converged when a step would lower C by less than this fraction of it.
_CONVERGED = 1e-8
# On a path it has also converged when the gain is less than the smoothing cost of a move of this many rad.
_SMALL_MOVE = 0.05
# The most steps in a pass, in leaving a start that breaks a constraint, and in correcting one step.
_STEPS = 1000
_ESCAPE_STEPS = 100
_CORRECTIONS = 6
# μ / C at first, as in `solve`. A rejected step multiplies it by the second number.
_FIRST_DAMPING = 0.05
_RAISE = 4.0
# In rad or m: enough to leave an exact singularity, where no joint helps to first order.
_NUDGE = 0.01


def run_fit(fit: Fit, search: Search) -> None:
    """Fit from the q in the workspace, and leave the answer in `search`."""
    context = search.pipeline.context
    stack = search.pipeline.stack
    q = context.kinematics.q
    search.status = BAD_INPUT
    if not accept_input(search.pipeline):
        return
    apply_weights(fit.weights, stack, context)
    search.status = SOLVED if set_reference(search.starts, q) else INFEASIBLE
    search.iterations = 0
    search.searches = 1
    search.expired = False
    context.wrapping = False
    reset_solver(search)
    rebuild(search)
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


@inline
def _is_met(search: Search, task: int) -> bool:
    errors = search.pipeline.stack.errors
    return bool(errors[task, 0] <= search.position_tolerance and errors[task, 1] <= search.rotation_tolerance)


@inline
def _run_pass(fit: Fit, search: Search) -> None:
    """Descend. If no step helps, q may be a saddle point, so try from a nearby q too."""
    q = search.pipeline.context.kinematics.q
    copy_vector(q, fit.before)
    copy_vector(search.pipeline.stack.error, fit.held)
    fit.lowers_costs = True
    iterations = search.iterations
    for role in fit.roles[fit.index]:
        fit.lowers_costs &= role != FITTED
    call(fit.descent, 0, search)
    if fit.outcome != SOLVED or search.iterations != iterations + 1 or not _is_singular(fit, search):
        return
    cost = fitted_cost(fit, search)
    moved = roughness(fit, search)
    for joint in range(len(q)):  # The offsets are irregular, so that no symmetry of a robot cancels them.
        q[joint] += _NUDGE * math.sin(1 + 2.4 * joint) * fit.moves[fit.index, joint]
    bring_within_limits(search.starts, q, False)
    rebuild(search)
    call(fit.descent, 0, search)
    nudged = fitted_cost(fit, search) + smoothing_weight(fit, search, cost) * (roughness(fit, search) - moved)
    if fit.outcome != SOLVED or nudged > (1 - _NUDGE**2) * cost:
        fit.outcome = SOLVED
        copy_vector(fit.before, q)
        rebuild(search)


@inline
def _is_singular(fit: Fit, search: Search) -> bool:
    """Tell whether some task that is not met has no joint that helps it. In a compromise, each has."""
    problem = search.pipeline.problem
    stack = search.pipeline.stack
    for task in range(len(fit.hard)):
        first = stack.first_row[task]
        helped = False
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
    problem = search.pipeline.problem
    q = search.pipeline.context.kinematics.q
    fit.outcome = restore(fit, search, _ESCAPE_STEPS)
    factor = 1.0 if fit.lowers_costs else _FIRST_DAMPING
    for _ in range(_STEPS):
        if fit.outcome != SOLVED or (not fit.lowers_costs and _meets_fitted(fit, search)):
            return
        if search.expired:
            fit.outcome = TIMEOUT
            return
        cost = fitted_cost(fit, search)
        moved = roughness(fit, search)
        copy_vector(q, fit.kept)
        copy_vector(problem.gradient, fit.slope)
        predicted = propose(fit, search, cost, factor)
        if predicted <= cost * max(_CONVERGED, fit.smoothing * _SMALL_MOVE**2):
            if fit.index + 1 < len(fit.roles):  # The next pass needs the rows as they were.
                rebuild(search)
            return
        take_step(search)
        achieved = -math.inf
        if restore(fit, search, _CORRECTIONS) == SOLVED:
            achieved = (
                cost
                - fitted_cost(fit, search)
                + smoothing_weight(fit, search, cost) * (moved - roughness(fit, search))
            )
            if fit.lowers_costs:  # By the trapezoid rule.
                for joint in range(len(q)):
                    achieved -= (
                        (fit.slope[joint] + problem.gradient[joint]) / 2 * (q[joint] - fit.kept[joint])
                    )
        if achieved > 0:  # Nielsen's rule.
            factor *= max(1 / 3, 1 - (2 * achieved / predicted - 1) ** 3)
        else:
            factor *= _RAISE
            copy_vector(fit.kept, q)
            rebuild(search)
    fit.outcome = NOT_FOUND


@inline
def _meets_fitted(fit: Fit, search: Search) -> bool:
    for task in range(len(fit.hard)):
        if fit.roles[fit.index, search.pipeline.stack.first_row[task]] == FITTED and not _is_met(
            search, task
        ):
            return False
    return True
