import os
import subprocess
import sys

import numpy as np

from qpik.compiled import Flags, Indices, Matrices, Struct, Vector, compile_kernel, inline, kernel


class Mixed(Struct):
    cube: Matrices
    places: Indices
    marks: Flags
    count: int = 0


def shuffle(mixed: Mixed, out: Vector) -> None:
    for index in range(len(mixed.places)):
        place = mixed.places[index]
        mixed.cube[1, place, 2] += mixed.cube[0, -1, index] + mixed.cube[-1][place, 0]
        mixed.marks[place] = not mixed.marks[place]
        mixed.count += mixed.marks[place]
        out[index] = mixed.cube[1, place, 2] * mixed.places[-1]


def test_compiled_indexing_agrees_with_numpy():
    def run(function):
        cube = np.arange(24.0).reshape(2, 3, 4)
        mixed, out = Mixed(cube=cube, places=np.array([2, 0, 2, 1]), marks=np.zeros(3, bool)), np.zeros(4)
        function(mixed, out)
        return out.tolist(), cube.tolist(), mixed.marks.tolist(), mixed.count

    assert run(compile_kernel(shuffle)) == run(shuffle)


@kernel
def weigh(value, weight=2.0, shift=0):
    return weight * value + shift


@inline
def total(*values):
    return values[0] + values[1]


def call_in_every_way(x: float) -> float:
    return total(weigh(x) + weigh(3), weigh(x, shift=1) + weigh(weight=x, value=5.0))


def test_kernels_take_defaults_keywords_and_starred_arguments():
    assert compile_kernel(call_in_every_way)(1.5) == call_in_every_way(1.5) == 20.5


def middle(values: Vector) -> float:
    inner = values[1:3]
    return inner[0] + values[:2][1] + len(inner)


def test_kernels_slice_arrays():
    assert compile_kernel(middle)(np.arange(5.0, 9)) == 14


def test_checked_bounds_refuse_a_computed_negative_index(tmp_path):
    (tmp_path / "read.py").write_text(
        "import numpy\nfrom qpik.compiled import Vector, compile_kernel\n"
        "def read(values: Vector, index: int) -> float:\n    return values[index]\n"
        "for index in -1, 0, 2, 3:\n"
        "    try:\n        print(compile_kernel(read)(numpy.arange(3.0), index))\n"
        "    except IndexError:\n        print('refused')\n"
    )
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, tmp_path / "read.py"], env=environment, capture_output=True, text=True
    )
    assert done.stdout.split() == ["refused", "0.0", "2.0", "refused"], done.stderr
