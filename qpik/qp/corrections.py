"""Solving again, for constraints that must hold at the end of a tick and not just to first order.

A correction looks at the answer. If its constraint would be off at q + q̇ dt, it writes its rows afresh
about that q̇ and asks for another solve. That is Newton's method, so one more solve is nearly always enough.
"""

from collections.abc import Sequence

from qpik.compiled import Hook, Hooks, Struct, call, call_all, link
from qpik.qp.problem import Problem
from qpik.status import SOLVED

_MAX_CORRECTIONS = 4


class Request(Struct):
    """What a correction `function(data, problem, request)` answers."""

    solve_again: bool = False


class _Corrected(Struct):
    solver: Hooks
    corrections: Hooks
    request: Request


def with_corrections(solver: Hook, corrections: Sequence[Hook]) -> Hook:
    """Return the hook that solves, and solves again while any correction asks."""
    if not corrections:
        return solver
    hooks = link(corrections, Problem, Request)
    return Hook(_solve_and_correct, _Corrected(solver=link([solver]), corrections=hooks, request=Request()))


def _solve_and_correct(corrected: _Corrected, problem: Problem) -> None:
    call(corrected.solver, 0, problem)
    at_rest = False
    for _ in range(_MAX_CORRECTIONS):
        if problem.outcome != SOLVED:
            if at_rest:
                return
            at_rest = True  # Rows that were written about another velocity may be all that is in the way.
            for joint in range(len(problem.solution)):
                problem.solution[joint] = 0.0
        corrected.request.solve_again = False
        call_all(corrected.corrections, problem, corrected.request)
        if not corrected.request.solve_again:
            return
        call(corrected.solver, 0, problem)
