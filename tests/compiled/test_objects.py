import numpy as np
import pytest

from qpik.compiled import PythonObject, compile_kernel, copy_array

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
