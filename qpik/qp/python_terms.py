"""Costs and constraints in plain Python: what they return, and how that enters the QP."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, as_floats, instance, require_finite
from qpik.compiled import Array, Hook, python_hook
from qpik.errors import InputError
from qpik.qp.overrun import Limits, ease_return
from qpik.qp.problem import Problem, add_row
from qpik.qp.state import State, state_at


@dataclass(frozen=True, kw_only=True)
class Quadratic:
    """The cost ½ q̇ᵀ hessian q̇ + gradient · q̇.

    Args:
        hessian: One number, a (dof,) diagonal, or a (dof, dof) positive semidefinite matrix.
        gradient: (dof,).
    """

    hessian: ArrayLike = 0.0
    gradient: ArrayLike = 0.0


@dataclass(frozen=True, kw_only=True)
class Bounds:
    """The limits lower ≤ q̇ ≤ upper. Each side is one number or (dof,), and may be infinite."""

    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf


@dataclass(frozen=True)
class Rows:
    """The limits lower ≤ matrix q̇ ≤ upper. Equal sides make an equality.

    Args:
        matrix: (rows, dof), or (dof,) for one row.
        lower: One number or (rows,). It may be infinite.
        upper: Likewise.
    """

    matrix: ArrayLike
    _: KW_ONLY
    lower: ArrayLike = -math.inf
    upper: ArrayLike = math.inf


class _Evaluated(Protocol):
    @property
    def name(self) -> str: ...
    def evaluate(self, state: State) -> object: ...


def bind_cost(cost: _Evaluated, state: State, problem: Problem) -> Hook:
    dof = state.robot.dof

    def write() -> None:
        quadratic = instance(cost.evaluate(state), Quadratic, f"The result of {cost.name}.evaluate()")
        name = f"{cost.name}'s gradient"
        problem.gradient[:] += require_finite(spread(quadratic.gradient, dof, name), name)
        name = f"{cost.name}'s hessian"
        hessian = require_finite(as_floats(quadratic.hessian, name), name)
        if hessian.ndim < 2:
            curvatures, directions = spread(hessian, dof, name), None
        else:
            hessian = as_array(hessian, (dof, dof), name)
            curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
        noise = 1e-12 * np.abs(curvatures).max()
        if curvatures.min() < -noise:
            raise InputError(f"{name} has the eigenvalue {curvatures.min():g}; it must have no negative one.")
        if directions is None:
            problem.weight[:] += np.maximum(curvatures, 0)
        else:
            for index in np.flatnonzero(curvatures > noise):
                problem.matrix[add_row(problem, 0.0, 0.0, 1 / curvatures[index])] = directions[:, index]

    return python_hook(write)


def bind_constraint(constraint: _Evaluated, state: State, problem: Problem, max_rows: int) -> Hook:
    dof, name = state.robot.dof, constraint.name

    identity = np.eye(dof)

    def read(state: State) -> Limits | None:
        limits = constraint.evaluate(state)
        if isinstance(limits, Bounds):
            return Limits(identity, *_sides(limits, dof, name))
        if isinstance(limits, Rows):
            matrix = np.atleast_2d(as_floats(limits.matrix, f"{name}'s matrix"))
            matrix = as_array(matrix, (len(matrix), dof), f"{name}'s matrix")
            if len(matrix) > max_rows:
                raise InputError(f"{name} returned {len(matrix)} rows. Raise its max_rows from {max_rows}.")
            return Limits(matrix, *_sides(limits, len(matrix), name))
        if limits is not None:
            raise InputError(f"{name}.evaluate() must return qpik.Rows, qpik.Bounds or None; got {limits!r}.")
        return None

    def write() -> None:
        if (limits := read(state)) is None:
            return
        if state._context.horizon == 0:
            limits = ease_return(limits, lambda q: read(state_at(state, q)), state._context, problem)
        if limits.matrix is identity:
            np.maximum(problem.lower, limits.lower, out=problem.lower)
            np.minimum(problem.upper, limits.upper, out=problem.upper)
        else:
            for row, lower, upper in zip(*limits, strict=True):
                problem.matrix[add_row(problem, lower, upper, 0.0)] = row

    return python_hook(write)


def _sides(limits: Bounds | Rows, count: int, name: str) -> tuple[Array, Array]:
    lower, upper = (
        spread(limits.lower, count, f"{name}'s lower"),
        spread(limits.upper, count, f"{name}'s upper"),
    )
    if not ((lower < np.inf) & (upper > -np.inf)).all():
        raise InputError(f"{name} returned lower = {lower} and upper = {upper}: NaN, or the wrong infinity.")
    return lower, upper


def spread(value: ArrayLike, count: int, name: str) -> Array:
    array = as_floats(value, name)
    if array.shape not in ((), (count,)):
        raise InputError(f"{name} must be one number or have shape ({count},); got {array.shape}.")
    return np.broadcast_to(array, count)
