"""qpik leaves the user's process as it found it, and explains a numba that it cannot use."""

import logging
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import mujoco
import numpy as np
import pytest
import qpsolvers

import qpik
from tests.support import random_q
from tests.terms.mechanisms import FOUR_BAR

ROOT = Path(__file__).parents[1]
XACRO = """<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro"><link name="a"/>
${xacro.warning('mind the gap')}</robot>"""


def python(code, **variables):
    """Run some code in a new process, and return all that it printed."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    return done.stdout + done.stderr


def settings():
    root, tiny = logging.getLogger(), np.float64(5e-324)
    return {
        "warnings": (list(warnings.filters), warnings.showwarning),
        "floats": (np.geterr(), tiny * 2 > 0),  # Some libraries make the processor flush tiny numbers to 0.
        "logging": (root.level, list(root.handlers), logging.getLogger("qpik").level),
        "environment": dict(os.environ),
        "streams": (sys.stdout, sys.stderr),
    }


@pytest.mark.filterwarnings("ignore::qpik.QpikWarning")
def test_no_setting_changes_even_while_threads_are_at_work(panda, rng):
    targets = panda.fk(random_q(panda, rng, 30))
    solvers = [qpik.IK(panda, backend=name, max_searches=3) for name in ("quadprog", "osqp")]
    jobs = [lambda ik=ik: ik.solve_batch(targets, workers=2) for ik in solvers]
    jobs += [lambda: qpik.load(XACRO, xacro_args={}), lambda: qpik.load(FOUR_BAR)] * 5
    for job in jobs[:4]:  # Other libraries add filters of their own when they are imported.
        job()
    before, looks = settings(), 0
    with ThreadPoolExecutor(4) as pool:
        futures = [pool.submit(job) for job in jobs]
        while wait(futures, 0.002).not_done:
            assert settings() == before
            looks += 1
    assert [future.exception() for future in futures] == [None] * len(jobs)
    assert (settings(), mujoco.get_mju_user_warning(), looks > 0) == (before, None, True)


def test_a_solvers_warnings_are_dropped_for_qpik_and_kept_for_the_user(ur5):
    impossible = qpik.LinearConstraint([[1, 0, 0, 0, 0, 0]] * 2, lower=[1, -2], upper=[2, -1])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        servo = qpik.Servo(ur5, backend="osqp", constraints=impossible)
        assert servo.step(ur5.home, ur5.fk(ur5.home)).status == "infeasible"
    with pytest.warns(UserWarning, match="warm-start|OSQP|Convert") as caught:
        qpsolvers.solve_qp(np.eye(1), np.zeros(1), np.array([[1.0], [-1.0]]), -np.ones(2), solver="osqp")
    assert any("OSQP exited" in str(each.message) for each in caught)


def test_what_xacro_prints_becomes_a_warning(capsys):
    with pytest.warns(qpik.QpikWarning, match="xacro says.*mind the gap"):
        qpik.load(XACRO, xacro_args={})
    assert capsys.readouterr().err == ""


def test_importing_and_solving_set_no_variable_and_no_logging():
    code = """import logging, os, numpy
before = dict(os.environ), numpy.geterr()
import qpik
robot = qpik.load("ur5")
qpik.IK(robot).solve_batch([robot.fk(robot.home)] * 9, workers=2)
print(before == (dict(os.environ), numpy.geterr()), logging.getLogger().handlers)"""
    assert python(code) == "True []\n"


CATCH = """
try:
    import qpik
    qpik.load("ur5").fk([0] * 6)
except Exception as error:
    print(type(error).__name__, error)"""


def test_numba_without_its_compiler_is_named():
    assert python(CATCH, NUMBA_DISABLE_JIT="1").startswith("QpikError NUMBA_DISABLE_JIT is set")


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.typed_passes as module; del module.NopythonRewrites",
        "import numba.core.caching as module; module.IndexDataCacheFile = lambda only_one: None",
    ],
)
def test_a_newer_numba_that_has_changed_is_named(change):
    printed = python(f"import numba; numba.__version__ = '0.99.0'; {change}{CATCH}")
    assert printed.startswith("MissingExtraError qpik cannot work with numba 0.99.0")
    assert 'pip install "numba<' in printed


# Permissions do not bind root, so every write is refused from within.
READ_ONLY = """import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
        raise PermissionError("read-only")
sys.addaudithook(refuse)
"""


def test_a_read_only_install_reads_its_cache_or_says_that_it_has_none(tmp_path):
    (tmp_path / "twice.py").write_text("def twice(x: float) -> float:\n    return 2 * x\n")
    code = f"""import logging, sys; sys.path.append({str(tmp_path)!r})
import twice, qpik.compiled as compiled
logging.basicConfig(level=logging.INFO)
print(compiled.compile_kernel(twice.twice)(2.0))"""
    cold = python(READ_ONLY + code, NUMBA_CACHE_DIR="")
    assert "compiling twice" in cold
    assert "Set NUMBA_CACHE_DIR" in cold
    assert "Set NUMBA_CACHE_DIR" not in python(code, NUMBA_CACHE_DIR="")
    assert python(READ_ONLY + code, NUMBA_CACHE_DIR="") == "4.0\n"
