import pickle

import numpy as np
import pinocchio as pin
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qpik
from qpik.model.access import description_of
from tests.model.test_dynamics import with_inertias
from tests.support import chain, joint, random_arm, random_q, urdf
from tests.terms.mechanisms import FOUR_BAR

pytestmark = pytest.mark.filterwarnings("ignore:.*no (velocity|position) limit")

GRIPPER = urdf(
    joint("left", "palm", "left_finger", "prismatic", axis=(0, 1, 0), limits=(0, 0.04), velocity=0.1),
    joint(
        "right", "palm", "right_finger", "prismatic", axis=(0, 1, 0), limits=(-1, 1), mimic=("left", -1, 0)
    ),
)
SCISSORS = """<mujoco><worldbody><body name="hub"><geom size="0.01"/>
    <body name="a"><joint name="a"/><geom size="0.02" pos="0.1 0 0"/></body>
    <body name="b"><joint name="b"/><geom size="0.02" pos="0 0.1 0"/></body>
</body></worldbody><contact><exclude body1="a" body2="b"/></contact></mujoco>"""


def random_pose(rng):
    return qpik.pose(rng.uniform(-0.3, 0.3, 3), rpy=rng.uniform(-3, 3, 3))


@pytest.mark.parametrize("seed", range(4))
def test_a_merged_robot_equals_pinocchios(seed):
    rng = np.random.default_rng(seed)
    texts = [
        with_inertias(random_arm(rng, rng.integers(3, 7)).replace("continuous", "revolute"), rng)
        for _ in "ab"
    ]
    parent, pose = rng.choice(["l0", "l2", "tip"]), random_pose(rng)
    one, two = map(qpik.load, texts)
    cell = pickle.loads(pickle.dumps(one.with_attached(two, parent=parent, pose=pose, prefix="b_")))
    assert cell.joint_names == (*one.joint_names, *(f"b_{name}" for name in two.joint_names))
    assert cell.tip == ("b_tip" if parent == "tip" else "tip")
    assert_array_equal(cell.lower, np.append(one.lower, two.lower))

    carrier, part = map(pin.buildModelFromXML, texts)
    for index in range(1, part.njoints):
        part.names[index] = "b_" + part.names[index]
    for frame in list(part.frames)[1:]:
        frame.name = "b_" + frame.name
    frame = carrier.getFrameId(parent)
    model = pin.appendModel(carrier, part, frame, pin.SE3(pose))
    order = [cell.joint_names.index(name) for name in model.names[1:]]
    data = model.createData()
    q, qd, qdd = random_q(cell, rng, 3)
    pin.framesForwardKinematics(model, data, q[order])
    for name in cell.frame_names:
        assert_allclose(cell.fk(q, name), data.oMf[model.getFrameId(name)].homogeneous, atol=1e-12)
    torques = pin.rnea(model, data, q[order], qd[order], qdd[order])
    assert_allclose(cell.inverse_dynamics(q, qd, qdd)[order], torques, atol=1e-10)


def test_a_robot_is_attached_by_its_base_wherever_that_is(ur5, rng):
    text = chain({}, {"axis": (0, 1, 0), "rpy": (1, 2, 3)}, {"kind": "prismatic"})
    for part in (qpik.load(text, base="tip", tip="l0"), qpik.load(text).with_base(random_pose(rng))):
        cell = ur5.with_attached(part, pose=(pose := random_pose(rng)))
        q = random_q(cell, rng)
        assert_allclose(cell.fk(q), ur5.fk(q[:6]) @ pose @ part.fk(q[6:]), atol=1e-12)


def test_mimics_limits_and_loops_come_along(ur5):
    hand = ur5.with_attached(qpik.load(GRIPPER).with_home([0.03]), prefix="hand_")
    assert (hand.tip, hand.dof, hand.velocity_limit[6]) == (ur5.tip, 7, 0.1)
    assert hand.joint_values(hand.home)["hand_right"] == -0.03
    linkage = qpik.load(FOUR_BAR)
    [loop] = description_of(ur5.with_attached(linkage, prefix="b_")).loops
    assert loop.links == tuple(f"b_{link}" for link in description_of(linkage).loops[0].links)


def test_shapes_and_rules_of_contact_come_along(panda):
    scissors = qpik.load(SCISSORS)
    apart = qpik.pose([0.5, 0, 0])
    pair = scissors.with_attached(scissors, parent="hub", pose=apart, prefix="b_")
    assert qpik.AvoidCollisions().clearance(pair, [np.pi / 2, 0, np.pi / 2, 0]).distance > 0.3
    nearest = qpik.AvoidCollisions().clearance(pair, [0, 0, np.pi, 0])
    assert ({nearest.link, nearest.other}, nearest.distance) == ({"a", "b_a"}, pytest.approx(0.26))

    cell = panda.with_attached(qpik.load("ur5e"), parent=panda.base, pose=qpik.pose([2, 0, 0]), prefix="b_")
    alone = [*qpik.link_shapes(panda), *(f"b_{link}" for link in qpik.link_shapes(qpik.load("ur5e")))]
    assert list(qpik.link_shapes(cell)) == alone


def test_a_mesh_is_found_beside_its_own_file(ur5, tmp_path):
    import trimesh

    trimesh.creation.box([0.1] * 3).export(tmp_path / "block.stl")
    solid = '<collision><geometry><mesh filename="block.stl"/></geometry></collision>'
    (tmp_path / "block.urdf").write_text(f'<robot name="block"><link name="block">{solid}</link></robot>')
    cell = ur5.with_attached(qpik.load(tmp_path / "block.urdf"), parent=ur5.base, pose=qpik.pose([2, 0, 0]))
    assert cell.tip == ur5.tip
    assert len(qpik.link_shapes(cell)["block"]) >= 1


def test_what_cannot_be_attached_is_named(ur5):
    for other, options, message in [
        (ur5, {}, "Both robots have the frames .* prefix="),
        (ur5, {"prefix": "b_", "parent": "tool"}, "frame 'tool'"),
        (ur5, {"prefix": "b_", "pose": [0, 0, 1]}, "qpik.pose"),
        (ur5.with_mobile_base("differential"), {"prefix": "b_"}, "has a mobile base"),
        ("gripper.urdf", {}, "other must be a Robot"),
    ]:
        with pytest.raises(qpik.InputError, match=message):
            ur5.with_attached(other, **options)
