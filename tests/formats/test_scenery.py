import mujoco
import numpy as np
import pytest

import qpik

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")

ARM = """<body name="a" pos="0 0 1"><joint axis="0 0 1"/><geom size=".05"/>
<body name="b" pos=".3 0 0"><joint axis="0 1 0"/><geom size=".05" pos=".2 0 0"/>
<body name="c" pos=".3 0 0"><joint axis="0 1 0"/><geom name="ball" size=".05" pos=".3 0 0"/>
</body></body></body>"""


def scene(solids="", rest="", arm=ARM):
    return f"<mujoco><worldbody>{solids}{arm}</worldbody>{rest}</mujoco>"


@pytest.mark.parametrize(
    ("kind", "size", "tolerance"),
    [
        ("plane", "1 1 1", 1e-9),
        ("sphere", ".1", 1e-9),
        ("capsule", ".1 .2", 1e-9),
        ("cylinder", ".1 .2", 1e-9),
        ("box", ".1 .2 .3", 1e-9),
        ("ellipsoid", ".1 .2 .3", 4e-3),
    ],
)
def test_scenery_is_as_far_as_mujoco_has_it(kind, size, tolerance, rng):
    text = scene(f'<geom name="it" type="{kind}" size="{size}" pos=".3 .2 -.4" euler="5 10 30"/>')
    model = mujoco.MjModel.from_xml_string(text)
    robot, data = qpik.load(text).with_base(qpik.pose([1, 2, 3], rpy=[1, 2, 3])), mujoco.MjData(model)
    avoid = qpik.AvoidCollisions(qpik.scenery(robot), self_collision=False)
    for data.qpos in rng.uniform(-3, 3, (10, 3)):
        mujoco.mj_kinematics(model, data)
        expected = min(mujoco.mj_geomDistance(model, data, 0, geom, 9, None) for geom in (1, 2, 3))
        found = avoid.clearance(robot, data.qpos)
        assert (found.distance, found.other.name) == (pytest.approx(expected, abs=tolerance), "it")


def nearest(text, q=(0, 0, 0)):
    robot = qpik.load(text)
    found = qpik.AvoidCollisions(qpik.scenery(robot)).clearance(robot, np.array(q, float))
    return found.link, getattr(found.other, "name", found.other)


def test_the_pairs_are_those_that_the_file_asks_for():
    assert nearest(scene()) == ("a", "c")
    assert nearest(scene(rest='<contact><exclude body1="a" body2="c"/></contact>')) == (None, None)
    assert nearest(scene(rest='<option><flag filterparent="disable"/></option>')) == ("b", "c")
    post = '<geom name="post" size=".01" pos="1 0 1" contype="2" conaffinity="2"/>'
    assert nearest(scene(post)) == ("a", "c")
    assert nearest(scene(post, '<contact><pair geom1="post" geom2="ball"/></contact>')) == ("c", "post")
