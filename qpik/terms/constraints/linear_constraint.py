"""Linear limits on the joint positions."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import LARGEST, SMALLEST, as_floats, as_shape, per_joint, require_finite
from qpik.compiled import Array, Hook, Matrix, Struct, Vector
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, add_row, row_value
from qpik.qp.python_terms import spread
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.terms.constraints.barrier import keep_between

Row = Mapping[str, float]


class LinearConstraint(Constraint):
    """Keep lower ≤ matrix q ≤ upper. Equal sides tie joints together.

    IK's answer meets it. Servo slows only the approach to a side, and comes back from beyond one.

    Args:
        matrix: (rows, dof), or (dof,) for one row. A row may also be a mapping from joint names.
        lower: One number or (rows,). It may be infinite.
        upper: Likewise.
    """

    def __init__(
        self,
        matrix: ArrayLike | Row | Sequence[Row],
        *,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> None:
        self.matrix = _read_rows(matrix)
        self.lower = spread(lower, len(self.matrix), "LinearConstraint lower")
        self.upper = spread(upper, len(self.matrix), "LinearConstraint upper")
        for row, (minimum, maximum) in enumerate(zip(self.lower, self.upper, strict=True)):
            if (
                not (minimum <= maximum and minimum <= LARGEST and maximum >= -LARGEST)
                or min(-minimum, maximum) > LARGEST
            ):
                raise InputError(
                    f"LinearConstraint row {row} has lower = {minimum:g} and upper = {maximum:g}. "
                    "Give at least one finite side, with lower at most upper."
                )

    def _traits(self, robot: Robot) -> Traits:
        return Traits(rows=len(self.matrix), precedence=Precedence.DAMPER)

    def _bind(self, setup: Setup) -> Hook:
        names, name = setup.robot.joint_names, "LinearConstraint matrix"
        rows = [
            per_joint(row, names, name, 0.0)
            if isinstance(row, dict)
            else as_shape(row, (len(names),), f"Each row of {name}")
            for row in self.matrix
        ]
        matrix = require_finite(np.array(rows), name)
        # Unit rows, so that tolerances and speeds do not depend on how a row is scaled.
        length = np.linalg.norm(matrix, axis=1)
        if length.min() < SMALLEST:
            raise InputError(
                f"{name} row {length.argmin()} is all zeros. Give a joint a coefficient, or drop it."
            )
        planes = _Planes(
            matrix=matrix / length[:, None],
            lower=self.lower / length,
            upper=self.upper / length,
        )
        return Hook(_keep_between_planes, planes)


def _read_rows(matrix: object) -> list[Array | dict[str, float]]:
    rows = [matrix] if isinstance(matrix, Mapping) else matrix
    if isinstance(rows, list | tuple) and rows and all(isinstance(row, Mapping) for row in rows):
        return [dict(row) for row in rows]
    array = as_floats(matrix, "LinearConstraint matrix")
    if array.ndim not in (1, 2) or array.size == 0:
        raise InputError(f"LinearConstraint matrix must have shape (rows, dof) or (dof,); got {array.shape}.")
    return list(np.atleast_2d(array))


class _Planes(Struct):
    matrix: Matrix
    lower: Vector
    upper: Vector


def _keep_between_planes(planes: _Planes, context: Context, problem: Problem) -> None:
    for index in range(len(planes.matrix)):
        row = add_row(problem, 0.0, 0.0, 0.0)
        for joint in range(planes.matrix.shape[1]):
            problem.matrix[row, joint] = planes.matrix[index, joint]
        value = row_value(problem, row, context.kinematics.q)
        keep_between(context, problem, row, value - planes.lower[index], planes.upper[index] - value, 0.0)
