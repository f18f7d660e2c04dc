"""quadprog, which takes no bounds and no ranges.

minimise  ½ xᵀ hessian x − pull · x    subject to  normals x ≥ offsets, with the equalities first
"""

import math
from collections.abc import Callable

import numpy as np

from qpik.backends.direct.layout import Shape
from qpik.backends.direct.scaled_form import ScaledForm, write_form
from qpik.compiled import Array, Matrix, Struct, Vector, bind_kernel


class _OneSided(Struct):
    form: ScaledForm
    equalities: int
    pull: Vector
    normals: Matrix
    offsets: Vector


def prepare_quadprog(form: ScaledForm, shape: Shape) -> Callable[[], Array | None]:
    """Return the function that writes `form` and has quadprog solve it."""
    from quadprog import solve_qp

    most, equalities = 2 * len(form.lower), shape.equalities
    own = _OneSided(
        form=form,
        equalities=equalities,
        pull=np.zeros(shape.variables),
        normals=np.zeros((most, shape.variables)),
        offsets=np.zeros(most),
    )
    write, columns = bind_kernel(_write_one_sided, own), own.normals.T

    def call() -> Array | None:
        if (count := write()) < 0:
            return None
        rows = (columns[:, :count], own.offsets[:count], equalities) if count else ()
        try:
            x: Array = solve_qp(form.hessian, own.pull, *rows)[0]
        except ValueError as error:
            if "no solution" in str(error):
                return None
            raise
        return x

    return call


def _write_one_sided(own: _OneSided) -> int:
    """Write a row for each finite side, and return how many there are, or -1 if two sides are crossed."""
    form, variables, count = own.form, len(own.pull), 0
    if not write_form(form):
        return -1
    for variable in range(variables):
        own.pull[variable] = -form.gradient[variable]
    for place in range(len(form.lower)):
        index = (place + variables) % len(form.lower)  # The rows, and then the bounds.
        for side in range(1 if place < own.equalities else 2):
            sign, offset = (1.0, form.lower[index]) if side else (-1.0, -form.upper[index])
            if offset > -math.inf:
                for variable in range(variables):
                    entry = form.matrix[place, variable] if index >= variables else variable == index
                    own.normals[count, variable] = sign * entry
                own.offsets[count] = offset
                count += 1
    return count
