"""Binding a solver that is called directly to a problem."""

import functools
import importlib
from collections.abc import Callable

from qpik.backends.direct.daqp import prepare_daqp
from qpik.backends.direct.layout import Shape, accept_answer, lay_out, new_layout
from qpik.backends.direct.osqp import prepare_osqp
from qpik.backends.direct.quadprog import prepare_quadprog
from qpik.backends.direct.scaled_form import new_scaled_form
from qpik.backends.outside import guarded
from qpik.compiled import Array, Hook, bind_kernel
from qpik.qp.problem import Problem

_SOLVERS = {"daqp": prepare_daqp, "osqp": prepare_osqp, "quadprog": prepare_quadprog}
# Rows come and go with contacts. The arrays and the set-up of this many shapes are kept.
_SHAPES = 64


def is_direct(name: str) -> bool:
    """Tell whether `name` is a solver that is called directly, and is installed."""
    try:
        return name in _SOLVERS and bool(importlib.import_module(name))
    except ImportError:
        return False


def bind_direct(name: str, problem: Problem) -> Hook:
    """Return the hook that has the solver `name` answer `problem`."""
    layout = new_layout(problem)
    counts, accept = bind_kernel(lay_out, layout), bind_kernel(accept_answer, layout)

    @functools.lru_cache(_SHAPES)
    def prepare(shape: tuple[int, int, int, int, bool]) -> tuple[Callable[[], Array | None], Array]:
        named = Shape(*shape)
        return _SOLVERS[name](new_scaled_form(layout, named), named), layout.answer[: named.variables]

    def attempt() -> bool:
        call, answer = prepare(counts())
        if (x := call()) is None:
            return False
        answer[...] = x
        return accept()

    prepare(counts())  # Compile now, not in the first step.
    return guarded(attempt, problem)
