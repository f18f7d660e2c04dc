"""Lowering the costs in the tasks' null space, once the tasks are met.

Each round takes the QP's step down the costs' gradient, and then converges on the tasks again. Costs
give gradients and no values, so the trapezoid rule tells whether the round has lowered them.
"""

import math

import numpy as np

from qpik.compiled import Hook, Struct, Vector, kernel
from qpik.ik.search.loop import Search, build, descend, keep_as_best, solve_step
from qpik.ik.search.starts import bring_within_limits
from qpik.qp.problem import clip, copy_vector, limit
from qpik.status import SOLVED

_ROUNDS = 60
# The longest move of a joint in a round, in rad or m: about as far as the null space is straight.
_LONGEST_MOVE = 0.3
# A round that would move no joint farther than this is the last.
_SETTLED = 1e-5
# The most that the rate changes by in a round.
_GROWTH = 4.0


class _Refinement(Struct):
    anchor: Vector  # The best answer yet.
    slope: Vector  # The costs' gradient there.


def bind_refinement(dof: int) -> Hook:
    """Return the hook that improves a search's answer."""
    return Hook(_refine, _Refinement(anchor=np.zeros(dof), slope=np.zeros(dof)))


def _refine(refinement: _Refinement, search: Search) -> None:
    if search.status != SOLVED:
        return
    problem = search.pipeline.problem
    anchor = refinement.anchor
    slope = refinement.slope
    q = search.pipeline.context.kinematics.q
    rate = 0.0
    search.pipeline.context.wrapping = False
    copy_vector(search.best, anchor)
    for _ in range(_ROUNDS):
        copy_vector(anchor, q)
        build(search)
        copy_vector(problem.gradient, slope)
        steepest = 0.0
        for joint in range(len(q)):
            steepest = max(steepest, abs(slope[joint]) / problem.weight[joint])
        if steepest == 0 or search.expired:
            break
        # Starting from the gradient's own size makes the outcome the same for any scale of the weights.
        rate = rate or _LONGEST_MOVE / steepest
        predicted = _step_downhill(search, slope, rate)
        if predicted == 0:
            break
        change = math.inf
        if descend(search, False):
            change = 0.0
            for joint in range(len(q)):
                change += (slope[joint] + problem.gradient[joint]) / 2 * (q[joint] - anchor[joint])
        if change < 0:
            copy_vector(q, anchor)
        # The parabola through these changes has its least value at this multiple of the step.
        rate *= clip(0.5 / max(1 - change / predicted, 1e-9), 1 / _GROWTH, _GROWTH)
    copy_vector(anchor, q)
    build(search)
    keep_as_best(search, 0.0)


@kernel
def _step_downhill(search: Search, slope: Vector, rate: float) -> float:
    """Move q, and return the change in cost that `slope` predicts, or 0 if there is none to be had."""
    problem = search.pipeline.problem
    for joint in range(len(slope)):
        problem.gradient[joint] *= rate
        limit(problem, joint, -_LONGEST_MOVE, _LONGEST_MOVE)
    search.defers_costs = False
    stepped = solve_step(search)
    search.defers_costs = True
    predicted = longest = 0.0
    if stepped:
        for joint in range(len(slope)):
            predicted += slope[joint] * problem.solution[joint]
            longest = max(longest, abs(problem.solution[joint]))
            search.pipeline.context.kinematics.q[joint] += problem.solution[joint]
    bring_within_limits(search.starts, search.pipeline.context.kinematics.q, False)
    return min(predicted, 0.0) if longest > _SETTLED else 0.0
