import weakref
from types import SimpleNamespace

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
    call_object,
    duplicate,
    give_attribute,
    read_numbers,
)

GRID = np.arange(48.0).reshape(6, 8)


def copy(source: PythonObject, destination: PythonObject) -> bool:
    return copy_array(id(source), id(destination))


@pytest.mark.parametrize(
    "source",
    [
        GRID,
        GRID.T,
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
    "source", [GRID[::-2, 1::3], GRID[1, ::-1], GRID.T.astype(np.float32), [1, 2.5, np.float64(-1)], (-1, 0)]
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
        np.array(1.0),
    ):
        assert compile_kernel(read)(BUILTINS, other, WHOLE, scratch) == NOT_NUMBERS
    assert compile_kernel(read)(BUILTINS, [10**400], WHOLE, scratch) == (0, 1)
    assert scratch.numbers[0] == np.inf


@holds_lock
def make(
    builtins: Builtins, hooks: Hooks, kind: PythonObject, name: PythonObject, vector: PythonObject
) -> PythonObject:
    call_unlocked(hooks, 0, builtins)
    made = call_object(id(kind), ())
    give_attribute(made, id(name), duplicate(builtins, id(vector)))
    return as_object(made)


def test_a_kernel_makes_objects_and_keeps_no_reference_to_them():
    vector = np.arange(3.0)
    made = compile_kernel(make)(BUILTINS, link([python_hook(list)]), SimpleNamespace, "copy", vector)
    assert np.array_equal(made.copy, vector)
    assert not np.shares_memory(made.copy, vector)
    copied = weakref.ref(made.copy)
    del made
    assert copied() is None
    with pytest.raises(ZeroDivisionError):
        compile_kernel(make)(BUILTINS, link([python_hook(lambda: 1 / 0)]), SimpleNamespace, "copy", vector)
    with pytest.raises(TypeError, match="range expected"):
        compile_kernel(make)(BUILTINS, link([python_hook(list)]), range, "copy", vector)
