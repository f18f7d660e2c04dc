"""Backends that run in Python: any solver of qpsolvers, or the user's own."""

import functools
import logging
import sys
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from qpik.backends.direct.layout import ROUGH
from qpik.backends.native import bind_native
from qpik.checks import LARGEST, as_shape
from qpik.compiled import Array, Hook, Hooks, call, compile_kernel, link, python_hook
from qpik.errors import InputError, unknown_name
from qpik.qp.problem import Problem
from qpik.qp.standard_form import standard_form
from qpik.quiet import without_warnings
from qpik.status import INFEASIBLE, SOLVED, SOLVER_FAILED

if TYPE_CHECKING:
    import qpsolvers

logger = logging.getLogger(__name__)

Solve = Callable[["qpsolvers.Problem"], Any]

# First-order solvers stop by default at about 1e-3, which breaks bounds.
_SETTINGS: dict[str, dict[str, Any]] = {
    "proxqp": {"eps_abs": 1e-9},
    "scs": {"eps_abs": 1e-9, "eps_rel": 1e-9},
    "qpalm": {"eps_abs": 1e-9, "eps_rel": 1e-9},
}


class NamedSolver:
    """One of qpsolvers' solvers, with settings that are tight enough for a robot."""

    def __init__(self, name: str) -> None:
        import qpsolvers

        if name not in qpsolvers.available_solvers:
            error = unknown_name("backend", name, ["native", *qpsolvers.available_solvers])
            raise InputError(f"{error} Other solvers of qpsolvers work once they are installed.")
        self.name = name

    def __call__(self, problem: "qpsolvers.Problem") -> Array | None:
        import qpsolvers
        from scipy import sparse

        # Near a target the slack weighs 1e9 times the joints. Solvers do better with that scaled away.
        scale = 1 / np.sqrt(np.diag(problem.P))
        form = sparse.csc_matrix if self.name not in qpsolvers.dense_solvers else np.asarray
        scaled = qpsolvers.Problem(
            form(problem.P * scale * scale[:, None]),
            problem.q * scale,
            None if problem.G is None else form(problem.G * scale),
            problem.h,
            None if problem.A is None else form(problem.A * scale),
            problem.b,
            problem.lb / scale,
            problem.ub / scale,
        )
        with without_warnings(*_modules_of(self.name)):  # A failure becomes a status.
            solution = qpsolvers.solve_problem(scaled, self.name, **_SETTINGS.get(self.name, {}))
        return np.asarray(solution.x * scale) if solution.found else None


@functools.cache
def _modules_of(solver: str) -> list[ModuleType]:
    """Return the parts of qpsolvers that warn on the way to a solver."""
    starts = (f"qpsolvers.solvers.{solver}", "qpsolvers.conversions.")
    return [module for name, module in list(sys.modules.items()) if name.startswith(starts)]


def bind_outside(solve: Solve, problem: Problem) -> Hook:
    """Return the hook that has `solve` answer `problem`."""
    standard_form(problem)  # Import qpsolvers now, not in the first step.

    def attempt() -> bool:
        x = _read_answer(solve(standard_form(problem)), problem)
        if x is not None:
            problem.solution[:], problem.outcome = x, SOLVED
        return x is not None

    return guarded(attempt, problem)


def guarded(attempt: Callable[[], bool], problem: Problem) -> Hook:
    """Return the hook that runs `attempt`, which says whether it solved `problem`. No fault gets past it."""
    native, run, reported = link([bind_native(problem)]), compile_kernel(_run_native), set()

    def ask() -> None:
        try:
            if attempt():
                return
        except Exception as error:
            if type(error) not in reported:
                reported.add(type(error))
                logger.warning("The backend failed; its answer is not used.", exc_info=True)
        # Solvers rarely say why they failed, so ask the native one whether there was an answer.
        run(native, problem)
        problem.outcome = INFEASIBLE if problem.outcome == INFEASIBLE else SOLVER_FAILED

    return python_hook(ask)


def _run_native(native: Hooks, problem: Problem) -> None:
    call(native, 0, problem)


def _read_answer(answer: Any, problem: Problem) -> Array | None:
    """Return q̇, if the answer meets the whole problem, slack included."""
    if hasattr(answer, "found"):
        answer = answer.x if answer.found else None
    if answer is None:
        return None
    asked = standard_form(problem)  # The solver may have written to its own copy.
    x = as_shape(answer, asked.q.shape, "The backend's answer")
    if not (np.abs(x) <= LARGEST).all():
        return None
    excess = [asked.lb - x, x - asked.ub]
    if asked.A is not None:
        excess.append(np.abs(asked.A @ x - asked.b))
    if asked.G is not None:
        excess.append(asked.G @ x - asked.h)
    return (
        x[: len(problem.solution)] if np.concatenate(excess).max() <= ROUGH * (1 + np.abs(x).max()) else None
    )
