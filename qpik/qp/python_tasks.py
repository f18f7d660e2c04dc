"""Tasks in plain Python: their rows, and the Jacobian by differences that stands in for one or checks it."""

import warnings
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from qpik.checks import as_array, as_floats, as_shape, require_finite
from qpik.compiled import Array, Hook, python_hook
from qpik.errors import QpikWarning
from qpik.qp.problem import Problem
from qpik.qp.state import State, state_at
from qpik.qp.targets import Target

# In rad or m: the step of a difference.
_STEP = 1e-6
# A row of a Jacobian is wrong if it is off by this fraction of its length, and by the second in all.
_MISMATCH = 0.02
_NEGLIGIBLE = 1e-5
# The angular velocity may stand for the rate of a rotation error. That is off by this fraction for each rad.
_TURNING = 0.6


class _Task(Protocol):
    units: Sequence[str]

    @property
    def name(self) -> str: ...
    def error(self, state: State, target: Any) -> ArrayLike: ...
    def jacobian(self, state: State, target: Any) -> ArrayLike | None: ...


def bind_task(task: _Task, state: State, problem: Problem, first_row: int) -> tuple[Hook, Target]:
    rows = _Rows(task, state, problem, slice(first_row, first_row + len(task.units)))
    return python_hook(rows.write), rows.target


class _Rows:
    def __init__(self, task: _Task, state: State, problem: Problem, rows: slice) -> None:
        self.target = Target()
        self._task = task
        self._state = state
        self._problem = problem
        self._rows = rows
        self._is_checked = False

    def write(self) -> None:
        problem = self._problem
        jogging = self._state._context.jogging
        target = None if jogging else self.target.value
        error = np.zeros(len(self._task.units)) if jogging else self._error_if_on(target)
        if error is None:
            problem.row_lower[self._rows] = problem.row_upper[self._rows] = problem.matrix[self._rows] = 0.0
            return
        problem.row_lower[self._rows] = problem.row_upper[self._rows] = error
        given = self._task.jacobian(self._state, target)
        if given is None:
            problem.matrix[self._rows] = self._with_no_target() if jogging else self._differences(target)[0]
            return
        name = f"{self._task.name}.jacobian()"
        jacobian = as_array(np.atleast_2d(as_floats(given, name)), problem.matrix[self._rows].shape, name)
        problem.matrix[self._rows] = jacobian
        if not (self._is_checked or jogging):
            self._is_checked = True
            self._check(jacobian, error, target)

    def _error(self, state: State, target: Any) -> Array:
        error = np.atleast_1d(self._task.error(state, target))
        return as_shape(error, (len(self._task.units),), f"{self._task.name}.error()")

    def _error_if_on(self, target: Any) -> Array | None:
        """A task that needs no target has always been given None. For any other, None switches it off."""
        try:
            error = self._error(self._state, target)
        except (TypeError, AttributeError) as failure:
            if target is None and "NoneType" in str(failure):
                return None
            raise
        is_off = target is None and np.isnan(error).all()  # NumPy takes None for NaN.
        return None if is_off else require_finite(error, f"{self._task.name}.error()")

    def _differences(self, target: Any) -> tuple[Array, Array]:
        """Return −∂error/∂q by central differences, and how far each side's own difference is from that."""
        steps = _STEP * np.eye(self._state.robot.dof)
        here = self._error(self._state, target)[:, None]
        ahead, behind = (
            np.transpose(
                [self._error(state_at(self._state, self._state.q + sign * step), target) for step in steps]
            )
            for sign in (1, -1)
        )
        forward = (here - ahead) / _STEP
        backward = (behind - here) / _STEP
        # Where an angle wraps round, or an error ends, one side leaps.
        gentler = np.where((np.abs(forward) < np.abs(backward)) | np.isnan(backward), forward, backward)
        doubt = np.abs(forward - backward) / 2
        slopes = np.where(doubt < 1 / np.sqrt(_STEP), (forward + backward) / 2, gentler)
        return require_finite(slopes, f"The slope of {self._task.name}.error()"), doubt

    def _with_no_target(self) -> Array:
        """An error is a target less the present value, so any target gives the same slopes."""
        target = self.target.value
        if self._error_if_on(target) is not None:
            return self._differences(target)[0]
        try:
            return self._differences(np.zeros(len(self._task.units)))[0]
        except (TypeError, AttributeError, LookupError, ValueError):
            # A stop or a move needs no rows.
            return np.zeros_like(self._problem.matrix[self._rows])

    def _check(self, jacobian: Array, error: Array, target: Any) -> None:
        slopes, doubt = self._differences(target)
        angular = np.array(self._task.units) == "rad"
        leeway = _MISMATCH + _TURNING * np.linalg.norm(error[angular]) * angular * (angular.sum() > 1)
        sizes = np.linalg.norm(slopes, axis=1)
        sizes[angular] = sizes[angular].max(initial=0.0)
        misses = np.maximum(np.abs(jacobian - slopes) - 2 * np.nan_to_num(doubt, nan=np.inf), 0.0)
        wrong = np.linalg.norm(misses, axis=1) > leeway * sizes + _NEGLIGIBLE
        wrong &= slopes.any(axis=1)  # A row that stands still, as within a dead band, proves nothing.
        if wrong.any():
            row, joint = np.unravel_index(np.argmax(misses * wrong[:, None]), misses.shape)
            warnings.warn(
                f"{self._task.name}.jacobian() does not match its error(). In row {row}, for the joint "
                f"{self._state.robot.joint_names[joint]!r}, it gives {jacobian[row, joint]:.4g}, and "
                f"differences give {slopes[row, joint]:.4g}. The error is the target less the present value, "
                "and the Jacobian is that of the present value. Mend it, or leave it out.",
                QpikWarning,
                stacklevel=2,
            )
