import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik
from tests.support import chain


def bounds(robot, q, **options):
    problem = qpik.Servo(robot, **options).problem([q], np.eye(4))
    return problem.lb[0], problem.ub[0]


def test_a_narrow_joint_is_damped_on_both_sides(load_text):
    damper = qpik.JointDamper(influence=0.9, stop=0.05, gain=1)
    assert_allclose(
        bounds(load_text(chain({"limits": (-0.2, 0.3)})), 0, constraints=damper), [-0.15 / 0.85, 0.25 / 0.85]
    )


def test_only_a_repelling_damper_clears_its_margin(load_text):
    robot = load_text(chain({"limits": (-1, 1)}))
    assert bounds(robot, 0.999)[1] == 0
    assert bounds(robot, 0.999, damper=qpik.JointDamper())[1] < 0
    assert bounds(robot, 0.999, damper=None)[1] == pytest.approx(0.5)


def test_the_default_suits_a_short_slider(load_text):
    robot = load_text(chain({"kind": "prismatic", "limits": (0, 0.04), "velocity": 0.2}))
    assert qpik.Servo(robot).run([0.0], robot.fk([0.04]), 3).arrived


def test_a_stop_beyond_the_influence_is_refused(panda):
    with pytest.raises(qpik.InputError, match=r"influence .* must exceed stop"):
        qpik.Servo(panda, damper=qpik.JointDamper(influence=0.1, stop=0.2))
