"""What an environment for ROS sees of the system's packages."""

import os
import subprocess
import sys


def test_a_coverage_that_is_too_old_for_numba_does_no_harm(tmp_path):
    (tmp_path / "coverage").mkdir()
    (tmp_path / "coverage/__init__.py").write_text("from . import types\n__version__ = '7.4.4'")
    (tmp_path / "coverage/types.py").write_text("class TracerCore: pass")
    code = "import qpik, coverage; print(qpik.load('fr3').dof, coverage.__version__)"
    path = os.pathsep.join([str(tmp_path), *sys.path])
    ended = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | {"PYTHONPATH": path}
    )
    assert ended.stdout == "7 7.4.4\n", ended.stderr
