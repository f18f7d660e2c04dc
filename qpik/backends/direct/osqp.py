"""OSQP, set up once for each shape of problem and then only given new numbers.

Nothing else is kept. Each solve starts cold and with the first step size, so an answer does not depend on
the problems before it: a copy of a servo goes on as the original does, and a batch equals its single solves.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from qpik.backends.direct.layout import Shape
from qpik.backends.direct.scaled_form import ScaledForm, write_form
from qpik.compiled import Array, bind_kernel

_STEP_SIZE = 0.1  # OSQP's default for ρ, which it adapts as it solves.
_SETTINGS = {
    # By default it stops at about 1e-3, which breaks bounds.
    "eps_abs": 1e-9,
    "eps_rel": 1e-9,
    "max_iter": 20_000,
    "polishing": True,
    "warm_starting": False,
    "verbose": False,
}


def prepare_osqp(form: ScaledForm, shape: Shape) -> Callable[[], Array | None]:
    """Return the function that writes `form` and has OSQP solve it."""
    import osqp

    hessian, matrix = _patterns(shape, len(form.layout.problem.weight))
    zeros, solver = np.zeros(shape.variables), osqp.OSQP()
    solver.setup(hessian, zeros, matrix, form.lower, form.upper, **_SETTINGS)
    hessian_entries, matrix_entries = _entries(hessian), _entries(matrix)
    stacked = np.eye(len(form.lower), shape.variables)  # OSQP takes bounds as rows.
    write, solved = bind_kernel(write_form, form), osqp.SolverStatus.OSQP_SOLVED

    def call() -> Array | None:
        if not write():
            return None
        stacked[shape.variables :] = form.matrix
        # New matrices make OSQP scale afresh, by the gradient that it holds. The last one must not count.
        solver.update(q=zeros, Px=form.hessian.take(hessian_entries), Ax=stacked.take(matrix_entries))
        solver.update(q=form.gradient, l=form.lower, u=form.upper)
        solver.update_settings(rho=_STEP_SIZE)
        result = solver.solve(raise_error=False)
        return result.x if result.info.status_val == solved else None

    return call


def _patterns(shape: Shape, dof: int) -> tuple[Any, Any]:
    """Return the Hessian's upper triangle and the constraints, with an entry wherever a number may come."""
    from scipy import sparse

    hessian = np.eye(shape.variables)
    hessian[:dof, :dof] += shape.coupled * np.triu(np.ones((dof, dof)))
    matrix = np.eye(shape.variables + shape.rows, shape.variables)
    matrix[shape.variables :, :dof] = 1.0
    slacks = np.arange(shape.variables - dof)
    matrix[shape.variables + shape.first_soft + slacks, dof + slacks] = 1.0
    return sparse.csc_matrix(hessian), sparse.csc_matrix(matrix)


def _entries(pattern: Any) -> Any:
    """Return where a sparse matrix's entries lie in the flattened dense one."""
    entries = pattern.tocoo()
    return np.ravel_multi_index((entries.row, entries.col), pattern.shape)
