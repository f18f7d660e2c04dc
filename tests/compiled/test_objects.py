import pickle
import weakref

import numpy as np
import pytest

from qpik.compiled import (
    Hooks,
    PythonObject,
    Struct,
    Vector,
    as_object,
    call_unlocked,
    compile_kernel,
    copy_array,
    holds_lock,
    link,
    python_hook,
)
from qpik.compiled.interpreter import (
    BUILTINS,
    NOT_NUMBERS,
    WHOLE,
    Builtins,
    duplicate,
    fill_slot,
    new_object,
    read_numbers,
    slot_offset,
    view_like,
)

GRID = np.arange(48.0).reshape(6, 8)


def copy(source: PythonObject, destination: PythonObject) -> bool:
    return copy_array(id(source), id(destination))


@pytest.mark.parametrize(
    "source",
    [
        GRID,
        GRID.T,
        pickle.loads(pickle.dumps(GRID)),
        GRID[::-2, 1::3],
        GRID[:, 2],
        GRID[1, ::-1],
        np.broadcast_to(GRID[0], (3, 8)),
        np.frombuffer(b"x" + GRID.tobytes(), float, offset=1),
    ],
)
def test_an_array_of_doubles_is_copied_however_it_lies_in_memory(source):
    destination = np.zeros(source.shape)
    assert compile_kernel(copy)(source, destination)
    assert np.array_equal(destination, source)


def test_anything_else_is_left_to_python():
    others = [
        None,
        1.5,
        "text",
        GRID.tolist(),
        GRID.T,
        GRID[:5],
        GRID[:, :7],
        GRID[0],
        GRID[None],
        np.array(1.0),
    ]
    others += [GRID.astype(kind) for kind in ("f4", ">f8", "i8", object)] + [np.ma.masked_array(GRID)]
    destination = np.zeros(GRID.shape)
    assert not any(compile_kernel(copy)(each, destination) for each in others)
    assert not destination.any()


class Scratch(Struct):
    numbers: Vector


@holds_lock
def read(builtins: Builtins, source: PythonObject, row: int, scratch: Scratch) -> tuple[int, int]:
    return read_numbers(builtins, id(source), row, scratch.numbers)


@pytest.mark.parametrize(
    "source",
    [
        GRID[::-2, 1::3],
        pickle.loads(pickle.dumps(GRID[1])),
        GRID.T.astype(np.float32),
        [1, 2.5, np.float64(-1)],
        (-1, 0),
    ],
)
def test_numbers_are_read_from_arrays_lists_and_tuples(source):
    scratch = Scratch(numbers=np.zeros(48))
    assert compile_kernel(read)(BUILTINS, source, WHOLE, scratch) == (0, *np.shape(source))[-2:]
    assert np.array_equal(scratch.numbers[: np.size(source)], np.ravel(source))


def test_a_row_is_read_and_anything_else_is_not():
    scratch = Scratch(numbers=np.zeros(12))
    stack = GRID.reshape(4, 3, 4).swapaxes(1, 2)
    assert compile_kernel(read)(BUILTINS, stack, 2, scratch) == (4, 3)
    assert np.array_equal(scratch.numbers, stack[2].ravel())
    for other in (
        None,
        1.0,
        "text",
        GRID,
        stack,
        [[1.0]],
        [True],
        [None],
        [0.0] * 13,
        np.arange(3),
        np.zeros(3, ">f8"),
        np.zeros(3, "f2"),
        np.array(1.0),
    ):
        assert compile_kernel(read)(BUILTINS, other, WHOLE, scratch) == NOT_NUMBERS
    assert compile_kernel(read)(BUILTINS, [10**400], WHOLE, scratch) == (0, 1)
    assert scratch.numbers[0] == np.inf


class Pair:
    __slots__ = ("part", "whole")


PART, WHOLE_SLOT = (slot_offset(Pair, name) for name in Pair.__slots__)


@holds_lock
def make(
    builtins: Builtins, hooks: Hooks, kind: PythonObject, vector: PythonObject, part: PythonObject
) -> PythonObject:
    call_unlocked(hooks, 0, builtins)
    made = new_object(builtins, id(kind))
    whole = duplicate(builtins, id(vector))
    fill_slot(made, WHOLE_SLOT, whole)
    fill_slot(made, PART, view_like(builtins, id(part), id(vector), whole))
    return as_object(made)


def test_a_kernel_makes_objects_and_keeps_no_reference_to_them():
    vector = np.arange(5.0)
    made = compile_kernel(make)(BUILTINS, link([python_hook(list)]), Pair, vector, vector[1:3])
    made.part[0] = 7
    assert made.whole.tolist() == [0, 7, 2, 3, 4]
    assert vector[1] == 1
    whole = weakref.ref(made.whole)
    part = made.part
    del made
    assert whole() is part.base
    del part
    assert whole() is None
    with pytest.raises(ZeroDivisionError):
        compile_kernel(make)(BUILTINS, link([python_hook(lambda: 1 / 0)]), Pair, vector, vector)
