"""Starts that the caller lists."""

from qpik.compiled import Array, Hook, Matrix, Struct
from qpik.ik.search.loop import Search
from qpik.qp.problem import copy_vector


class _Listed(Struct):
    rows: Matrix


def bind_listed_starts(rows: Array) -> Hook:
    """Return the hook that suggests these (N, dof) configurations, in order."""
    return Hook(_suggest, _Listed(rows=rows))


def _suggest(listed: _Listed, search: Search) -> None:
    copy_vector(listed.rows[search.searches - search.seeded], search.pipeline.context.kinematics.q)
