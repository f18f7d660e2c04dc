"""DAQP, which takes the scaled form as it is."""

from collections.abc import Callable

import numpy as np

from qpik.backends.direct.layout import Shape
from qpik.backends.direct.scaled_form import ScaledForm, write_form
from qpik.compiled import Array, bind_kernel

_EQUALITY = 5  # In DAQP's `sense`: active, and never to be dropped.


def prepare_daqp(form: ScaledForm, shape: Shape) -> Callable[[], Array | None]:
    """Return the function that writes `form` and has DAQP solve it."""
    from daqp import solve

    sense = np.zeros(len(form.lower), np.intc)
    sense[shape.variables : shape.variables + shape.equalities] = _EQUALITY
    write = bind_kernel(write_form, form)

    def call() -> Array | None:
        if not write():
            return None
        x, _, flag, _ = solve(
            form.hessian, form.gradient, form.matrix, form.upper, form.lower, sense, primal_tol=1e-9
        )
        return x if flag > 0 else None

    return call
