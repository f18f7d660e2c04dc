"""Free, ball and planar joints, and choosing the variables."""

import json
import pickle

import mujoco
import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose

import qpik
from qpik.cli.main import main
from qpik.formats.config import read_config
from qpik.formats.robot_table import read_robot
from tests.support import central_difference, chain, joint, pose_error, urdf

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")

ACROBAT = """<mujoco><default><geom size=".04"/></default><worldbody>
<body name="pelvis" pos="0 0 1"><freejoint name="root"/><geom/>
  <body name="thigh" pos="0 .1 -.1" euler="10 20 30"><joint name="hip" type="ball" pos="0 0 .05"/><geom/>
    <body name="shin" pos="0 0 -.4"><joint name="knee" axis="0 1 0"/><geom/>
      <body name="foot" pos=".1 0 -.4"><joint name="ankle" type="ball"/><geom pos=".1 0 0"/>
        <site name="toe" pos=".2 0 0"/></body></body></body>
  <body name="arm" pos="0 0 .4"><joint name="shoulder"/><geom pos=".2 0 0"/></body>
</body></worldbody></mujoco>"""
CHAINS = [(None, "toe"), ("pelvis", "toe"), ("toe", "arm"), ("toe", "world")]


@pytest.mark.parametrize(("base", "tip"), CHAINS)
def test_derivatives_are_those_of_the_pose_in_either_direction(base, tip, rng):
    whole, robot = qpik.load(ACROBAT), qpik.load(ACROBAT, base=base, tip=tip)
    q = rng.normal(size=robot.dof)
    values = robot.joint_values(q)
    full = [values[name] for name in whole.joint_names]
    assert_allclose(robot.fk(q), np.linalg.inv(whole.fk(full, robot.base)) @ whole.fk(full, tip), atol=1e-12)
    slopes = central_difference(lambda x: pose_error(robot.fk(x), robot.fk(q)), q)
    assert_allclose(robot.jacobian(q), slopes.T, atol=1e-8)
    assert_allclose(robot.hessian(q), central_difference(robot.jacobian, q), atol=1e-7)
    assert_allclose(robot.derivative(q, 1), robot.jacobian(q), atol=1e-12)
    assert_allclose(robot.derivative(q, 2), robot.hessian(q))
    for axes in ("all", "translation"):
        slope = central_difference(lambda x, axes=axes: robot.manipulability(x, axes=axes), q)
        assert_allclose(robot.manipulability_jacobian(q, axes=axes), slope, atol=1e-7)
    with pytest.raises(qpik.InputError, match="order 1 and 2 only"):
        robot.derivative(q, 3)


def test_manipulability_counts_a_ball_as_mujoco_does(rng):
    model = mujoco.MjModel.from_xml_string(ACROBAT)
    robot, data, jacobian = qpik.load(model), mujoco.MjData(model), np.zeros((6, model.nv))
    data.qpos = robot.to_qpos(q := rng.normal(size=robot.dof))
    mujoco.mj_fwdPosition(model, data)
    mujoco.mj_jacSite(model, data, jacobian[:3], jacobian[3:], 0)
    assert robot.manipulability(q, "toe") == pytest.approx(np.sqrt(np.linalg.det(jacobian @ jacobian.T)))


def test_a_base_beyond_the_free_joint_keeps_every_limb():
    robot = qpik.load(ACROBAT, base="pelvis")
    assert [name.partition(":")[0] for name in robot.joint_names] == [
        *["hip"] * 4,
        "knee",
        *["ankle"] * 4,
        "shoulder",
    ]
    assert_allclose(robot.fk(robot.home, "world"), qpik.pose([0, 0, -1]))
    assert_allclose(robot.fk(np.zeros(robot.dof), "toe"), robot.fk(robot.home, "toe"))
    assert_allclose(robot.with_home({"hip:qx": 1}).home[:4], [0.5**0.5, 0.5**0.5, 0, 0])


def test_urdfs_floating_and_planar_joints_are_pinocchios(rng):
    text = chain(
        {"kind": "floating", "limits": None, "rpy": (1, 2, 3)}, {"kind": "planar", "limits": None}, {}
    )
    robot, model = qpik.load(text), pin.buildModelFromXML(text)
    assert robot.joint_names[6:] == ("j1:qz", "j2:x", "j2:y", "j2:yaw", "j3")
    assert robot.velocity_limit.tolist() == [2] * 3 + [1] * 4 + [2] * 4
    q, data = rng.normal(size=robot.dof), model.createData()
    xyzw = np.roll(q[3:7], -1) / np.linalg.norm(q[3:7])
    pin.framesForwardKinematics(model, data, np.r_[q[:3], xyzw, q[7:9], np.cos(q[9]), np.sin(q[9]), q[10]])
    assert_allclose(robot.fk(q), data.oMf[model.getFrameId("tip")].homogeneous, atol=1e-12)


def test_a_planar_joint_stays_in_the_plane_that_its_axis_is_normal_to(rng):
    normal = np.array([1, 2, 2]) / 3
    robot = qpik.load(chain({"kind": "planar", "limits": None, "axis": normal, "xyz": (0, 0, 0)}))
    pose = robot.fk([3, 4, 1], "l1")
    assert_allclose([pose[:3, 3] @ normal, np.linalg.norm(pose[:3, 3])], [0, 5], atol=1e-12)
    assert_allclose(pose_error(pose, np.eye(4))[3:], normal)


def test_joints_chooses_and_orders_the_variables(ur5, rng):
    names = sorted(ur5.joint_names)[:-1]
    robot = pickle.loads(pickle.dumps(qpik.load("ur5", joints=names).with_limits(velocity=1)))
    assert (robot.joint_names, robot.tip) == (tuple(names), "tool0")
    q, full = rng.normal(size=5), ur5.home.copy()
    full[columns := [ur5.joint_names.index(name) for name in names]] = q
    assert_allclose(robot.fk(q), ur5.fk(full), atol=1e-12)
    assert_allclose(robot.jacobian(q), ur5.jacobian(full)[:, columns], atol=1e-12)
    assert robot.with_mobile_base("differential").joint_names == ("base_x", "base_y", "base_yaw", *names)


def test_a_quaternions_variables_may_be_in_any_order(rng):
    plain = qpik.load(ACROBAT)
    order = rng.permutation(plain.dof)
    robot, q = qpik.load(ACROBAT, joints=[plain.joint_names[n] for n in order]), rng.normal(size=plain.dof)
    assert_allclose(robot.jacobian(q[order], "toe"), plain.jacobian(q, "toe")[:, order], atol=1e-12)
    assert_allclose(robot.to_qpos(q[order]), plain.to_qpos(q))
    assert qpik.load(ACROBAT, joints=["knee", "hip"]).joint_names[:2] == ("knee", "hip:qw")


GRIPPER = urdf(
    joint("wrist", "arm", "palm", limits=(1, 2)),
    joint("left", "palm", "a"),
    joint("right", "palm", "b", mimic=("left", -1, 0.1)),
    joint("flange", "palm", "c", "fixed"),
)


def test_followers_and_resting_joints_have_values():
    robot = qpik.load(GRIPPER, joints=["left"])
    assert robot.joint_values([0.5]) == {"wrist": 1.5, "left": 0.5, "right": -0.4}
    assert_allclose(robot.joint_values([[0.5], [1.0]])["right"], [-0.4, -0.9])


@pytest.mark.parametrize(
    ("source", "joints", "message"),
    [
        (GRIPPER, ["right"], "follows 'left'"),
        (GRIPPER, ["flange"], "is fixed"),
        (GRIPPER, ["left", "left"], "twice"),
        (GRIPPER, ["lift"], "Did you mean 'left'"),
        pytest.param(GRIPPER, {"left", "wrist"}, "must be a list", id="a set"),
        (ACROBAT, ["hip:qx"], "part of a quaternion"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_choice_of_joints_is_named(source, joints, message):
    with pytest.raises(qpik.InputError, match=message):
        qpik.load(source, joints=joints)


def test_configs_and_the_command_line_choose_joints(tmp_path, capsys):
    (tmp_path / "run.toml").write_text(
        'robot = { source = "ur5", joints = ["wrist_1_joint", "elbow_joint"] }'
    )
    robot = read_robot(read_config(tmp_path / "run.toml"))
    assert main(["info", "ur5", "--joints", "wrist_1_joint,elbow_joint", "--json"]) == 0
    assert tuple(json.loads(capsys.readouterr().out)["joint_names"]) == robot.joint_names
    assert main(["fk", "ur5", "--joint-names", "wrist_1_joint, elbow_joint", "--q", "1", "2", "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["matrix"], robot.fk([1, 2]))


def test_conversions_name_what_is_wrong(ur5):
    robot = qpik.load(ACROBAT, base="pelvis")
    for call, message in (
        (lambda: ur5.to_qpos(ur5.home), "not read by MuJoCo"),
        (lambda: robot.from_qpos(robot.home), r"qpos must have shape \(17,\)"),
        (lambda: robot.to_qpos(robot.home, np.zeros((2, 17))), "one for each"),
        (lambda: robot.with_mobile_base("floating").from_qpos(np.zeros(17)), "not in MuJoCo's model"),
    ):
        with pytest.raises(qpik.InputError, match=message):
            call()
