"""From a caller's `method` argument to the IK method behind it."""

import copy
import functools
from collections.abc import Callable

from qpik.checks import instance
from qpik.classic.ik_damped import LevenbergMarquardt, NewtonRaphson, PaperQP
from qpik.classic.ik_method import IKMethod
from qpik.classic.ik_transpose import OptimalTranspose, TransposeNewton
from qpik.errors import unknown_name

METHODS: dict[str, Callable[..., IKMethod]] = {
    "nr": NewtonRaphson,
    "lm": LevenbergMarquardt,
    "lm-wampler": functools.partial(LevenbergMarquardt, "wampler"),
    "lm-chan": functools.partial(LevenbergMarquardt, "chan"),
    "lm-sugihara": functools.partial(LevenbergMarquardt, "sugihara"),
    "paper-qp": PaperQP,
    "transpose": OptimalTranspose,
    "hybrid": TransposeNewton,
}


def choose_method(method: str | IKMethod) -> IKMethod | None:
    """Return a private copy of a classic method, or None for qpik's own."""
    if not isinstance(method, str):
        return copy.deepcopy(instance(method, IKMethod, "method"))
    name = method.lower().replace("_", "-")
    if name != "qp" and name not in METHODS:
        raise unknown_name("method", method, ["qp", *METHODS])
    return None if name == "qp" else METHODS[name]()
