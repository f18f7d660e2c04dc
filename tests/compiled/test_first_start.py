"""Compiling on several cores, and ahead of time. Each test starts from an empty cache."""

import ast
import contextlib
import importlib
import inspect
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest

import qpik
from qpik.compiled.ahead import COMPILING_CALLS, find_entries
from qpik.compiled.processors import LEVELS
from tests.test_process import READ_ONLY, ROOT, python

COUNT_WORKERS = """import sys
started = []
sys.addaudithook(lambda event, given: event == "subprocess.Popen" and started.append(given))
workers = lambda: sum("workers.serve" in str(each) for each in started)
"""
SOLVE = """import os, qpik
robot = qpik.load("ur5")
print(qpik.IK(robot).solve(robot.fk(robot.home + 0.3)).q.tolist())
"""


def test_workers_compile_the_same_code_and_are_gone_afterwards(tmp_path, ur5):
    code = f"""{COUNT_WORKERS}{SOLVE}print(workers())
try:
    os.wait()
except ChildProcessError:
    print("no child")"""
    answer = qpik.IK(ur5).solve(ur5.fk(ur5.home + 0.3)).q.tolist()
    variables = {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_NUM_THREADS": "2"}
    assert python(code, **variables) == f"{answer}\n1\nno child\n"
    assert python(code, **variables) == f"{answer}\n0\nno child\n"


# Only this process can import the module, so every worker fails at it.
HOOKS = """from qpik.compiled import Hooks, Struct, call_all
class Total(Struct):
    value: int = 0
def run(hooks: Hooks, total: Total) -> None:
    call_all(hooks, total)
""" + "".join(
    f"def add_{n}(_: Struct, total: Total) -> None:\n    total.value += {10**n}\n" for n in range(5)
)
LINK = """import qpik
qpik.__path__.append({folder!r})
from qpik import adding
from qpik.compiled import Hook, Struct, compile_kernel, compiling_together, link
{before}
run, total = compile_kernel(adding.run), adding.Total()
with compiling_together():
    hooks = link([Hook(getattr(adding, f"add_{{n}}"), Struct()) for n in range(5)], adding.Total)
    {within}
run(hooks, total)
print(total.value, workers())"""


@pytest.mark.parametrize(
    ("before", "within", "expected"),
    [
        pytest.param("", "pass", "11111 1", id="a worker fails"),
        pytest.param("", "run(hooks, total)", "22222 1", id="a hook is called before it is compiled"),
        pytest.param("sys.executable = '/nowhere/python'", "pass", "11111 2", id="two tries start none"),
        pytest.param("sys.frozen = True", "pass", "11111 0", id="a frozen program is not started again"),
        pytest.param(
            "import os; os.environ['PYTHONHOME'] = '/nowhere'", "pass", "11111 1", id="a worker dies"
        ),
    ],
)
def test_hooks_work_whatever_becomes_of_the_workers(before, within, expected, tmp_path):
    (tmp_path / "adding.py").write_text(HOOKS)
    code = COUNT_WORKERS + LINK.format(folder=str(tmp_path), before=before, within=within)
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"), NUMBA_NUM_THREADS="2") == f"{expected}\n"


SMALL = """import logging
from qpik.compiled import compile_kernel, memory
logging.basicConfig(level=logging.INFO, format="%(message)s")
compile_kernel(memory._reset)
"""


def test_a_terminal_is_told_what_is_compiling_and_is_left_clean(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path), "COLUMNS": "80"}
    code = SMALL.replace("INFO", "WARNING")
    subprocess.run([sys.executable, "-c", code], env=environment, stderr=theirs, check=True)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
        while more := terminal.read(1000):
            shown += more
    line = "Compiling, this once: qpik.compiled.memory._reset"
    assert shown.decode() == f"{line}\r{' ' * len(line)}\r"


COMPILE_SMALL = """import sys
from qpik.cli import compile, main
from qpik.compiled import memory
compile.find_entries = lambda: [memory._reset]
print(main.main({arguments!r}))"""


@pytest.mark.parametrize("options", [[], ["--cpu", "generic"]], ids=["this processor", "generic"])
def test_what_was_compiled_ahead_is_read_from_a_read_only_cache(options, tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    printed = python(COMPILE_SMALL.format(arguments=["compile", *options]), **cache)
    assert f"under {tmp_path}" in printed
    assert printed.endswith("\n0\n")
    assert python(READ_ONLY + SMALL, **cache) == ""


@pytest.mark.skipif(len(LEVELS) == 1, reason="only x86-64 has levels")
def test_code_for_a_better_processor_is_not_run(tmp_path):
    python(COMPILE_SMALL.format(arguments=["compile", "--cpu", "x86-64-v4"]), NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*.nbc"))
    pretend = """from llvmlite import binding
import qpik
features = binding.get_host_cpu_features()
features["avx512f"] = False
binding.get_host_cpu_features = lambda: features
"""
    assert python(pretend + SMALL, NUMBA_CACHE_DIR=str(tmp_path)) == "compiling _reset\n"


@pytest.mark.parametrize(
    ("difference", "expected"),
    [
        pytest.param("", "", id="nothing differs"),
        pytest.param("numba.__version__ += '.post1'", "compiling _reset\n", id="numba"),
        pytest.param("sys.abiflags = 't'", "compiling _reset\n", id="Python"),
        pytest.param("cache.supported_levels = tuple", "compiling _reset\n", id="processor"),
        pytest.param("kernels._file_digest = lambda _: 'edited'", "compiling _reset\n", id="sources"),
    ],
)
def test_a_wheel_s_code_is_run_only_where_it_matches(difference, expected, shipped, tmp_path):
    code = f"""import numba, sys
from qpik.compiled import cache, kernels
cache.SHIPPED = {str(shipped)!r}
{difference}
{SMALL}"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == expected


@pytest.fixture(scope="module")
def shipped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shipped")
    python(COMPILE_SMALL.format(arguments=["compile", "--cpu", "generic"]), NUMBA_CACHE_DIR=str(folder))
    return next(folder.rglob("*.nbc")).parent


def test_compiling_ahead_needs_somewhere_to_write():
    printed = python(READ_ONLY + COMPILE_SMALL.format(arguments=["compile"]), NUMBA_CACHE_DIR="")
    assert printed.startswith("2\n")
    assert "Set NUMBA_CACHE_DIR to a writable folder" in printed


def test_compiling_ahead_misses_no_kernel():
    """A kernel that is handed over by way of a variable would be missed, so such calls are listed here."""
    entries, indirect = find_entries(), set()
    for path in Path(qpik.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in COMPILING_CALLS:
                module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
                names = (each.id for given in node.args for each in ast.walk(given) if hasattr(each, "id"))
                if not any(
                    each in entries for each in map(vars(module).get, names) if inspect.isfunction(each)
                ):
                    indirect.add(ast.unparse(node))
    assert indirect == {"compile_kernel(function)", "compile_kernel(hook.function)", "Hook(function, limb)"}
