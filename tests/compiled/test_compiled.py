import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from qpik.compiled import Hook, Hooks, Matrix, Struct, call_all, compile_kernel, link, python_hook


class Tally(Struct):
    cells: Matrix
    total: float = 0.0
    calls: int = 0
    touched: bool = False


def add_cells(source: Tally, tally: Tally) -> None:
    for row in range(source.cells.shape[0]):
        tally.total += source.cells[row, -1]
    tally.calls += 1
    tally.touched = True


def run_all(hooks: Hooks, tally: Tally) -> None:
    call_all(hooks, tally)


def test_python_and_kernels_share_a_struct():
    tally, seen = Tally(cells=np.zeros((1, 1))), []
    source = Tally(cells=np.arange(6.0).reshape(2, 3))
    hooks = link([Hook(add_cells, source), python_hook(lambda: seen.append(tally.total))])
    compile_kernel(run_all)(hooks, tally)
    source.cells = np.ones((4, 2))
    compile_kernel(run_all)(hooks, tally)
    assert (seen, tally.calls, tally.touched) == ([7.0, 11.0], 2, True)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_a_hook_stops_the_kernel_and_reaches_the_caller(error):
    def fail():
        raise error

    tally = Tally(cells=np.ones((1, 1)))
    with pytest.raises(error):
        compile_kernel(run_all)(link([python_hook(fail), Hook(add_cells, tally)]), tally)
    assert tally.calls == 0


@pytest.mark.parametrize("cells", [np.zeros(3), np.zeros((2, 2), np.float32), np.zeros((3, 3))[:, :2]])
def test_a_struct_refuses_an_array_that_a_kernel_would_misread(cells):
    with pytest.raises(TypeError, match="cells"):
        Tally(cells=cells)


def test_a_struct_cannot_be_pickled_with_its_addresses():
    with pytest.raises(TypeError, match="addresses"):
        pickle.dumps(Tally(cells=np.zeros((1, 1))))


def test_the_cache_is_reused_until_a_callee_in_another_file_changes(tmp_path):
    (tmp_path / "caller.py").write_text(
        "import logging\nfrom callee import value\nfrom qpik.compiled import compile_kernel\n"
        "logging.basicConfig(level=logging.INFO)\n"
        "def outer() -> int:\n    return value()\nprint(compile_kernel(outer)())\n"
    )

    def run(number):
        source = f"from qpik.compiled import kernel\n@kernel\ndef value():\n    return {number}\n"
        (tmp_path / "callee.py").write_text(source)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-B", "caller.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        return done.stdout.strip(), "compiling" in done.stderr

    assert [run(1), run(1), run(2)] == [("1", True), ("1", False), ("2", True)]
    for file in (tmp_path / "cache").rglob("*.nbc"):
        file.write_bytes(b"damaged")
    assert run(2) == ("2", True)
