import numpy as np
import pytest

import qpik
from tests.support import chain


@pytest.mark.parametrize("rpy", [[180, 0, 90], [0, 15, 0], [179.3, 1.2, -88.7]])
def test_a_pose_in_degrees_warns(rpy):
    with pytest.warns(qpik.QpikWarning, match="degrees"):
        qpik.pose(rpy=rpy)


def test_a_sweep_of_a_few_turns_does_not():
    for angle in np.linspace(0, 8 * np.pi, 100):
        assert qpik.pose(rpy=[0, 0, angle])[0, 0] == pytest.approx(np.cos(angle))


@pytest.mark.parametrize(
    ("joint", "unit"),
    [({"xyz": (0, 0, 300)}, "in mm"), ({"rpy": (90, 0, 0)}, "degrees"), ({"limits": (-170, 170)}, "degrees")],
)
def test_a_urdf_in_another_unit_warns_once_and_names_it(joint, unit):
    with pytest.warns(qpik.QpikWarning, match=unit) as caught:
        qpik.load(chain(joint, joint, {}))
    assert len(caught) == 1


def test_a_far_place_or_one_screw_is_no_sign_of_a_unit():
    assert qpik.load(chain({"xyz": (300, 0, 0)}, {"limits": (-100, 100)}, {})).dof == 3
