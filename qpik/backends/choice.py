"""From a caller's `backend` argument to the solver behind it."""

import functools
from typing import TYPE_CHECKING, Any, Protocol

from qpik.backends.direct.binding import bind_direct, is_direct
from qpik.backends.native import bind_native
from qpik.backends.outside import NamedSolver, Solve, bind_outside
from qpik.errors import InputError
from qpik.qp.problem import BindBackend

if TYPE_CHECKING:
    import qpsolvers


class Backend(Protocol):
    """A solver of your own. A plain function with the same signature works too."""

    def solve(self, problem: "qpsolvers.Problem", /) -> Any:
        """Return x = (q̇, δ) as an array or a `qpsolvers.Solution`, or None if there is no answer."""


def choose_backend(backend: str | Backend | Solve) -> BindBackend:
    """Return the function that binds `backend` to a problem."""
    if isinstance(backend, str):
        if backend == "native":
            return bind_native
        if is_direct(backend):
            return functools.partial(bind_direct, backend)
        return functools.partial(bind_outside, NamedSolver(backend))
    solve = getattr(backend, "solve", backend)
    if isinstance(backend, type) or not callable(solve):
        raise InputError(
            f'backend must be a name such as "native", or an object with solve(problem); got {backend!r}.'
        )
    return functools.partial(bind_outside, solve)
