import shlex

import pytest

from qpik.cli.main import main


@pytest.fixture
def qpik_command(capsys):
    """Run a command line, and return its exit code, its output and its messages."""

    def run(line):
        code = main(shlex.split(line))
        return code, *capsys.readouterr()

    return run
