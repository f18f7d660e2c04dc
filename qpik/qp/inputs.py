"""The quick way in for a caller's q and targets, which serves when they are already arrays of doubles."""

from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array, Indices, Struct, copy_array, inline, is_tuple, tuple_item
from qpik.qp.targets import ArrayTarget, Target

# Stands for an input that has been converted in Python and written to the workspace, or that is not needed.
IN_PLACE = object()


class Inputs(Struct):
    """The `id` of each of these."""

    q: int
    targets: Indices  # 0 for a task that is written in Python.
    in_place: int
    tuple_type: int


def new_inputs(q: Array, targets: Sequence[Target]) -> Inputs:
    """The caller keeps the arrays alive."""
    arrays = [id(each.value) if isinstance(each, ArrayTarget) else 0 for each in targets]
    return Inputs(
        q=id(q),
        targets=np.array(arrays, np.int64),
        in_place=id(IN_PLACE),
        tuple_type=id(tuple),
    )


@inline
def copy_inputs(inputs: Inputs, q: int, target: int) -> bool:
    """Copy both to the workspace, or return False if Python must. Several targets come as a tuple."""
    count = len(inputs.targets)
    if target != inputs.in_place:
        if count != 1 and not is_tuple(target, inputs.tuple_type, count):
            return False
        for task, array in enumerate(inputs.targets):
            if not (array and copy_array(tuple_item(target, task) if count > 1 else target, array)):
                return False
    return q == inputs.in_place or copy_array(q, inputs.q)
