"""The way in for one query of `IK`: read the caller's arrays, search, and make the `IKResult`.

In Python, making the result would take about as long as a search.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from qpik.compiled import Indices, PythonObject, Struct, as_object, call_unlocked, holds_lock, inline
from qpik.compiled.interpreter import (
    BUILTINS,
    Builtins,
    call_object,
    duplicate,
    fill_slot,
    new_object,
    new_reference,
    slot_offset,
)
from qpik.compiled.objects import LENGTH, write_double
from qpik.ik.results import IKResult
from qpik.ik.search.loop import Search
from qpik.qp.inputs import copy_inputs
from qpik.status import BAD_INPUT, SOLVED, STATUSES

_COUNTS = tuple(range(256))


def _shared(values: list[int]) -> Indices:
    array = np.array(values, np.int64)
    array.flags.writeable = False
    return array


_SLOTS = _shared([slot_offset(IKResult, field.name) for field in dataclasses.fields(IKResult)])
_STATUSES = _shared([id(status) for status in STATUSES])
_VERDICTS = _shared([id(False), id(True)])
_NUMBERS = _shared([id(count) for count in _COUNTS])


class Entry(Struct):
    search: Search
    builtins: Builtins
    slots: Indices  # Where a result keeps each of its fields.

    # The `id` of each of these.
    kind: int
    best: int
    task_errors: int
    copy: int  # The function that copies an array.
    long_result: int  # The function that makes the result if a count is not among `counts`.
    statuses: Indices
    verdicts: Indices
    counts: Indices


def new_entry(search: Search, long_result: Callable[[], IKResult]) -> Entry:
    """The caller keeps `long_result` alive."""
    return Entry(
        search=search,
        builtins=BUILTINS,
        slots=_SLOTS,
        kind=id(IKResult),
        best=id(search.best),
        task_errors=id(search.task_errors),
        copy=id(np.ndarray.copy),
        long_result=id(long_result),
        statuses=_STATUSES,
        verdicts=_VERDICTS,
        counts=_NUMBERS,
    )


@holds_lock
def run_query(entry: Entry, q0: PythonObject, target: PythonObject) -> PythonObject:
    """Return the result, or None if Python must convert the input or refuse it. Either may be IN_PLACE."""
    search = entry.search
    inputs = search.pipeline.inputs
    none = entry.builtins.none
    search.seeded = id(q0) != none
    search.status = BAD_INPUT
    if copy_inputs(inputs, id(q0) if search.seeded else inputs.in_place, id(target)):
        call_unlocked(search.entry, 0, search)
    if search.status == BAD_INPUT:
        return as_object(new_reference(none))
    if max(search.iterations, search.searches) >= len(entry.counts):
        return as_object(call_object(entry.long_result, ()))
    return as_object(_pack_result(entry))


@inline
def _pack_result(entry: Entry) -> int:
    search = entry.search
    builtins = entry.builtins
    result = new_object(builtins, entry.kind)
    fill_slot(result, entry.slots[0], duplicate(builtins, entry.best))
    fill_slot(result, entry.slots[1], new_reference(entry.verdicts[int(search.status == SOLVED)]))
    fill_slot(result, entry.slots[2], new_reference(entry.statuses[search.status]))
    fill_slot(result, entry.slots[3], _new_float(builtins, search.position_error))
    fill_slot(result, entry.slots[4], _new_float(builtins, search.rotation_error))
    fill_slot(result, entry.slots[5], new_reference(entry.counts[search.iterations]))
    fill_slot(result, entry.slots[6], new_reference(entry.counts[search.searches]))
    fill_slot(result, entry.slots[7], call_object(entry.copy, (entry.task_errors,)))
    return result


@inline
def _new_float(builtins: Builtins, value: float) -> int:
    number = new_object(builtins, builtins.float_type)
    write_double(number + LENGTH, value)
    return number
