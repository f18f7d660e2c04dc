"""The problem as outside solvers take it: form (51), over x = (q̇, δ)."""

from typing import TYPE_CHECKING

import numpy as np

from qpik.qp.problem import Problem

if TYPE_CHECKING:
    import qpsolvers


def standard_form(problem: Problem) -> "qpsolvers.Problem":
    """Return a copy of `problem` with dense matrices. Parts that it lacks are None."""
    import qpsolvers  # It imports every installed solver, which can take seconds.

    count, dof = problem.rows, len(problem.weight)
    matrix, compliance, slack_of = (
        problem.matrix[:count],
        problem.compliance[:count],
        problem.slack_of[:count],
    )
    lower, upper = problem.row_lower[:count], problem.row_upper[:count]
    equal = lower == upper
    cost = (compliance > 0) & equal & (np.arange(count) >= problem.task_rows)
    slack = np.flatnonzero((compliance > 0) & ~cost)

    weighted = matrix[cost].T / compliance[cost]
    hessian = np.diag(np.concatenate([problem.weight, 1 / compliance[slack]]))
    hessian[:dof, :dof] += weighted @ matrix[cost]
    gradient = np.concatenate([problem.gradient - weighted @ lower[cost], np.zeros(len(slack))])

    rows = np.hstack([matrix, np.eye(count)[:, slack]])
    minimum = np.concatenate([problem.lower, np.full(len(slack), -np.inf)])
    maximum = np.concatenate([problem.upper, np.full(len(slack), np.inf)])
    for row in np.flatnonzero(slack_of >= 0):
        bounded = slack_of[row]
        column = dof + np.searchsorted(slack, bounded)
        minimum[column], maximum[column] = upper[bounded] - upper[row], lower[bounded] - lower[row]

    kept = ~cost & (slack_of < 0)
    equalities = kept & equal
    above, below = kept & ~equal & (upper < np.inf), kept & ~equal & (lower > -np.inf)
    inequalities = (above | below).any()
    return qpsolvers.Problem(
        P=(hessian + hessian.T) / 2,
        q=gradient,
        G=np.vstack([rows[above], -rows[below]]) if inequalities else None,
        h=np.concatenate([upper[above], -lower[below]]) if inequalities else None,
        A=rows[equalities] if equalities.any() else None,
        b=upper[equalities] if equalities.any() else None,
        lb=minimum,
        ub=maximum,
    )
