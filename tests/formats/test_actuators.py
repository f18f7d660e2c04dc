"""`Robot.to_ctrl`, beside the forces that MuJoCo finds."""

import pickle

import mujoco
import numpy as np
import pytest
from numpy.testing import assert_allclose

import qpik

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit")

MODEL = """<mujoco><compiler angle="radian"/><default><geom size=".03"/><joint range="-1 1"/></default>
<worldbody><body name="door" pos="1 0 0"><joint name="hinge"/><geom/></body>
<body><joint name="a" ref=".2"/><geom/><body pos="0 0 .3"><joint name="b" type="slide"/><geom/>
<body name="hand" pos="0 0 .3"><joint name="c" axis="0 1 0"/><geom/>
<body><joint name="left" type="slide" axis="0 1 0"/><geom/></body>
<body><joint name="right" type="slide" axis="0 -1 0"/><geom/></body></body></body></body></worldbody>
<equality><joint joint1="right" joint2="left" polycoef=".01 .5 0 0 0"/></equality>
<tendon><fixed name="grip"><joint joint="left" coef=".5"/><joint joint="right" coef=".7"/></fixed></tendon>
<actuator>{}</actuator></mujoco>"""
ACTUATORS = """<motor joint="c"/><position joint="b" kp="90" gear="-3"/><position joint="hinge"/>
<general tendon="grip" biastype="affine" gainprm=".0157" biasprm="2 -100 -10" gear="2"/>
<velocity joint="c"/><position joint="a" kp="40" kv="2"/>"""


def test_position_actuators_exert_nothing_at_the_joints_given(rng):
    model = mujoco.MjModel.from_xml_string(MODEL.format(ACTUATORS))
    data = mujoco.MjData(model)
    robot = pickle.loads(pickle.dumps(qpik.load(model)))
    q = rng.uniform(-0.5, 0.5, (3, robot.dof))
    for row, ctrl in zip(q, robot.to_ctrl(q), strict=True):
        data.qpos = robot.to_qpos(row)
        data.ctrl = ctrl
        mujoco.mj_forward(model, data)
        assert_allclose(data.actuator_force, 0, atol=1e-9)
        assert np.abs(ctrl[[1, 3, 5]]).min() > 1e-3


def test_the_other_controls_are_kept():
    arm = qpik.load(MODEL.format(ACTUATORS), tip="hand")
    given = np.arange(6.0)
    assert_allclose(arm.to_ctrl([0.1, 0.2, 0.3], given), [0, -0.6, 2, 3, 4, 0.1])
    assert_allclose(given, np.arange(6))
    with pytest.raises(qpik.InputError, match=r"ctrl must have shape \(6,\)"):
        arm.to_ctrl(arm.home, np.zeros(3))


def test_a_robot_with_only_motors_is_told_so():
    arm = qpik.load(MODEL.format('<motor joint="a"/>'), tip="hand")
    with pytest.raises(qpik.InputError, match="No position actuator"):
        arm.to_ctrl(arm.home)
