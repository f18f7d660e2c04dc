import os
import signal

import numpy as np
import pytest

import qpik

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The tests fill the cores already, so the processes that they start need not compile on several.
os.environ.setdefault("NUMBA_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Covers are fitted afresh, and the user's cache is left alone."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def panda():
    return qpik.load("panda")


@pytest.fixture(scope="session")
def ur5():
    return qpik.load("ur5")


@pytest.fixture
def load_text(tmp_path):
    """Load a robot from URDF text, by way of a file."""

    def load(text, **options):
        path = tmp_path / "robot.urdf"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return qpik.load(path, **options)

    return load
