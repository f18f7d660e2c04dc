"""Making a `Step` in compiled code, in a third of the time that Python takes."""

import sys

import numpy as np

from qpik.compiled import Array, Indices, Struct, inline
from qpik.compiled.interpreter import (
    BUILTINS,
    Builtins,
    call_object,
    duplicate,
    give_attribute,
    new_reference,
)
from qpik.simulation.results import PackedStep
from qpik.status import STATUSES

_NAMES = tuple(map(sys.intern, ("_values", "qd", "q", "_cuts", "status")))


class Packing(Struct):
    """The `id` of each of these."""

    builtins: Builtins
    kind: int
    names: Indices
    arrays: Indices  # Those to copy, for the first three names.
    cuts: int
    statuses: Indices


def new_packing(values: Array, qd: Array, q: Array, cuts: tuple[slice, ...]) -> Packing:
    """The caller keeps the arguments alive."""
    return Packing(
        builtins=BUILTINS,
        kind=id(PackedStep),
        names=np.array([id(name) for name in _NAMES]),
        arrays=np.array([id(values), id(qd), id(q)]),
        cuts=id(cuts),
        statuses=np.array([id(status) for status in STATUSES]),
    )


@inline
def pack_step(packing: Packing, status: int) -> int:
    """Return a new reference to a step over copies of the arrays."""
    step: int = call_object(packing.kind, ())
    for index, array in enumerate(packing.arrays):
        give_attribute(step, packing.names[index], duplicate(packing.builtins, array))
    give_attribute(step, packing.names[3], new_reference(packing.cuts))
    give_attribute(step, packing.names[4], new_reference(packing.statuses[status]))
    return step
