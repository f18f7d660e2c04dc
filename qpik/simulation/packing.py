"""Making a `Step` in compiled code."""

import numpy as np

from qpik.compiled import Array, Indices, Struct, inline
from qpik.compiled.interpreter import (
    BUILTINS,
    Builtins,
    duplicate,
    fill_slot,
    new_object,
    new_reference,
    slot_offset,
    view_like,
)
from qpik.simulation.results import PackedStep
from qpik.status import STATUSES

_SLOTS = np.array([slot_offset(PackedStep, name) for name in ("_values", "qd", "q", "_cuts", "status")])


class Packing(Struct):
    builtins: Builtins
    slots: Indices

    # The `id` of each of these.
    kind: int
    values: int
    qd: int  # Two views of those.
    q: int
    cuts: int
    statuses: Indices


def new_packing(values: Array, qd: Array, q: Array, cuts: tuple[slice, ...]) -> Packing:
    """The caller keeps the arguments alive."""
    return Packing(
        builtins=BUILTINS,
        slots=_SLOTS,
        kind=id(PackedStep),
        values=id(values),
        qd=id(qd),
        q=id(q),
        cuts=id(cuts),
        statuses=np.array([id(status) for status in STATUSES]),
    )


@inline
def pack_step(packing: Packing, status: int) -> int:
    """Return a new reference to a step over a copy of the values."""
    builtins = packing.builtins
    step = new_object(builtins, packing.kind)
    values = duplicate(builtins, packing.values)
    fill_slot(step, packing.slots[0], values)
    fill_slot(step, packing.slots[1], view_like(builtins, packing.qd, packing.values, values))
    fill_slot(step, packing.slots[2], view_like(builtins, packing.q, packing.values, values))
    fill_slot(step, packing.slots[3], new_reference(packing.cuts))
    fill_slot(step, packing.slots[4], new_reference(packing.statuses[status]))
    return step
