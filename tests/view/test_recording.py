import contextlib

import numpy as np
import pytest

import qpik
from qpik.view.recording import Recording
from qpik.view.viewer import Viewer
from tests.collision.support import open_bin


def test_a_recording_draws_and_moves_cylinders_and_meshes(panda):
    can, bin_ = qpik.Cylinder(np.eye(4), 0.03, 0.1), qpik.Mesh(open_bin([0.3] * 3), qpik.pose([0, 1, 0]))
    q = np.linspace(panda.home, panda.home + 0.5, 11)
    session = Recording(panda, q, 0.1, {can: panda.fk(q), bin_: None})
    with contextlib.closing(Viewer(session, port=0)) as viewer:
        session.advance(0.7)
        viewer.scene.draw()
        drawn = [viewer.scene.handles[each].node.position for each in (can, bin_)]
    assert np.array(drawn) == pytest.approx(np.array([panda.fk(q[7])[:3, 3], [0, 1, 0]]))
    with pytest.raises(qpik.InputError, match=r"poses of Cylinder must have shape \(11, 4, 4\)"):
        Recording(panda, q, 0.1, {can: np.eye(4)})
