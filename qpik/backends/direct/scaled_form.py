"""Form (51) in arrays that are kept between ticks, with each variable scaled so that its weight is 1.

    minimise  ½ xᵀ hessian x + gradient · x    subject to  lower ≤ (x, matrix x) ≤ upper

Near a target the slack weighs 1e9 times the joints. Solvers do better with that scaled away.
"""

import math

import numpy as np

from qpik.backends.direct.layout import Layout, Shape, is_cost
from qpik.compiled import Matrix, Struct, Vector, inline, kernel


class ScaledForm(Struct):
    layout: Layout
    hessian: Matrix
    gradient: Vector
    matrix: Matrix
    lower: Vector  # The variables' bounds, and then the rows' sides.
    upper: Vector


def new_scaled_form(layout: Layout, shape: Shape) -> ScaledForm:
    return ScaledForm(
        layout=layout,
        hessian=np.zeros((shape.variables, shape.variables)),
        gradient=np.zeros(shape.variables),
        matrix=np.zeros((shape.rows, shape.variables)),
        lower=np.zeros(shape.variables + shape.rows),
        upper=np.zeros(shape.variables + shape.rows),
    )


@kernel
def write_form(form: ScaledForm) -> bool:
    """Write every entry, since a solver may have changed any. Return False if two sides are crossed."""
    layout, problem, variables = form.layout, form.layout.problem, len(form.gradient)
    _write_objective(form)
    for variable in range(variables):
        form.lower[variable] = layout.lower[variable] / layout.scale[variable]
        form.upper[variable] = layout.upper[variable] / layout.scale[variable]
    for place in range(len(form.matrix)):
        row = layout.order[place]
        for joint in range(len(problem.weight)):
            form.matrix[place, joint] = problem.matrix[row, joint] * layout.scale[joint]
        for slack in range(len(problem.weight), variables):
            form.matrix[place, slack] = layout.scale[slack] if slack == layout.column[row] else 0.0
        form.lower[variables + place] = problem.row_lower[row]
        form.upper[variables + place] = problem.row_upper[row]
    ordered = True
    for index in range(len(form.lower)):
        ordered &= form.lower[index] <= form.upper[index]
    return ordered


@inline
def _write_objective(form: ScaledForm) -> None:
    layout, problem, hessian = form.layout, form.layout.problem, form.hessian
    dof, scale = len(problem.weight), layout.scale
    for variable in range(len(hessian)):
        form.gradient[variable] = 0.0
        for other in range(len(hessian)):
            hessian[variable, other] = 0.0
    for joint in range(dof):
        hessian[joint, joint], form.gradient[joint] = problem.weight[joint], problem.gradient[joint]
    for row in range(problem.rows):
        if is_cost(problem, row):
            for joint in range(dof):
                weighted = problem.matrix[row, joint] / problem.compliance[row]
                form.gradient[joint] -= weighted * problem.row_lower[row]
                for other in range(joint + 1):
                    hessian[joint, other] += weighted * problem.matrix[row, other]
        elif problem.compliance[row] > 0:
            scale[layout.column[row]] = math.sqrt(problem.compliance[row])
    for joint in range(dof):
        scale[joint] = 1 / math.sqrt(hessian[joint, joint])
        form.gradient[joint] *= scale[joint]
        for other in range(joint):
            hessian[joint, other] *= scale[joint] * scale[other]
            hessian[other, joint] = hessian[joint, other]
    for variable in range(len(hessian)):
        hessian[variable, variable] = 1.0
