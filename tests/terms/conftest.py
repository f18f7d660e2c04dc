import pytest

import qpik
from tests.terms.support import two_arms


@pytest.fixture(scope="session")
def humanoid(tmp_path_factory):
    path = tmp_path_factory.mktemp("robots") / "two_arms.urdf"
    path.write_text(two_arms())
    return qpik.load(path)
