"""Import this before numba. It hides from numba a `coverage` that is too old for it.

numba subclasses `coverage.types.Tracer` as it is imported, and that class came in coverage 7.6.1. Ubuntu
24.04 has 7.4.4, and an environment for ROS sees the system's packages. numba works as well with none.
"""

import importlib
import sys


def _import_numba() -> None:
    try:
        coverage = importlib.import_module("coverage")
    except ImportError:
        return
    if hasattr(getattr(coverage, "types", None), "Tracer"):
        return
    sys.modules["coverage"] = None  # type: ignore[assignment]
    try:
        importlib.import_module("numba")
    finally:
        sys.modules["coverage"] = coverage


_import_numba()
