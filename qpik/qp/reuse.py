"""Building a workspace once for each robot and choice of terms, and copying it from then on."""

import contextlib
import functools
import io
import pickle
import re
from collections.abc import Callable
from typing import Any, TypeVar

from qpik.compiled.copies import NotCopyableError, Original
from qpik.compiled.together import is_postponing
from qpik.model.robot import Robot
from qpik.qp.formulation import Terms
from qpik.qp.term import Term

Workspace = TypeVar("Workspace")

# Anything else may change while a workspace watches it, as an obstacle does, or is a user's own code.
_SETTLED = re.compile(r"(numpy|builtins|copyreg|qpik\.(terms|qp|ik|servo|model\.description))(\.|$)")


def build_or_copy(build: Callable[[], Workspace], robot: Robot, terms: Terms, settings: Any) -> Workspace:
    """Return what `build` does. That must depend on nothing but the values of the other arguments."""
    file = io.BytesIO()
    describer = _Describer(file)
    try:
        describer.dump((terms, settings))
    except (NotCopyableError, pickle.PicklingError, TypeError):
        return build()
    given = [settings, terms, *(term for group in terms for term in group)]
    originals = _originals(robot, file.getvalue())
    if originals:
        copy: Workspace = originals[0].copy(given)
        return copy
    workspace = build()
    if not is_postponing():
        with contextlib.suppress(NotCopyableError):
            originals.append(Original(workspace, given, (Robot, Term)))
    return workspace


@functools.lru_cache(maxsize=32)
def _originals(robot: Robot, description: bytes) -> list[Original[Any]]:
    """Return the list that holds the original, once there is one."""
    return []


class _Describer(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Robot):
            return int, (id(value),)
        module = getattr(value, "__module__", None) or type(value).__module__
        if not _SETTLED.match(module):
            raise NotCopyableError
        return NotImplemented
