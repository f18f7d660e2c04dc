import sys

import mujoco
import numpy as np
import pytest

import qpik
from tests.formats.damage import survivors

pytestmark = pytest.mark.filterwarnings("ignore:.*no velocity limit:qpik.QpikWarning")

# Degrees, defaults, a frame, joints away from their bodies' origins, two joints on a body, and `ref`.
ARM = """<mujoco model="arm">
  <compiler eulerseq="zyx"/>
  <default><joint range="-170 120"/></default>
  <asset><mesh name="wedge" vertex="0 0 0 .1 0 0 0 .2 0 0 0 .3"/></asset>
  <worldbody>
    <geom type="plane" size="1 1 1"/>
    <body name="turret" pos=".1 0 .2" euler="10 20 30">
      <joint name="yaw" ref="25"/><geom type="box" size=".1 .2 .3"/>
      <frame pos="0 .1 .1" axisangle="1 1 0 40">
        <body name="boom" pos="0 0 .3" xyaxes="0 1 0 0 0 1">
          <joint name="épaule" axis="0 3 4" pos=".05 0 -.1"/>
          <joint name="reach" type="slide" axis="1 0 0" range="0 .5" ref=".1"/>
          <geom type="capsule" size=".03" fromto="0 0 0 .4 0 0"/>
          <body name="hand" pos=".4 0 0" zaxis="1 0 1">
            <joint name="roll" limited="false" pos="0 .02 0" ref="-40"/>
            <geom type="mesh" mesh="wedge" pos="0 0 .1"/><geom size=".02" contype="0" conaffinity="0"/>
            <site name="grip" pos="0 0 .1" quat="1 2 3 4"/>
          </body>
        </body>
      </frame>
    </body>
  </worldbody>
</mujoco>"""


def extended(text):
    return ARM.replace("</mujoco>", f"{text}</mujoco>")


def simulated(text, qpos):
    model = mujoco.MjModel.from_xml_string(text)
    data = mujoco.MjData(model)
    data.qpos = qpos
    mujoco.mj_forward(model, data)
    return model, data


def test_poses_and_jacobians_match_mujoco(rng):
    robot = qpik.load(ARM)
    assert (robot.name, robot.tip, robot.joint_names) == ("arm", "grip", ("yaw", "épaule", "reach", "roll"))
    for q in rng.uniform(-2, 2, (20, 4)):
        model, data = simulated(ARM, q)
        for name in ("turret", "boom", "hand", "grip"):
            frame = data.site(name) if name == "grip" else data.body(name)
            expected = qpik.pose(frame.xpos, rotation=frame.xmat.reshape(3, 3))
            assert robot.fk(q, name) == pytest.approx(expected, abs=1e-12)
        jacobian = np.zeros((6, 4))
        mujoco.mj_jacSite(model, data, jacobian[:3], jacobian[3:], 0)
        assert robot.jacobian(q) == pytest.approx(jacobian, abs=1e-12)


def test_limits_and_home():
    with pytest.warns(qpik.QpikWarning, match="no velocity limit"):
        robot = qpik.load(ARM)
    assert robot.upper == pytest.approx([np.radians(120), np.radians(120), 0.5, np.inf])
    assert robot.home == pytest.approx([np.radians(25), 0, 0.1, np.radians(-40)])
    keyed = qpik.load(extended('<keyframe><key name="home" qpos=".1 .2 .3 .4"/></keyframe>'))
    assert keyed.home == pytest.approx([0.1, 0.2, 0.3, 0.4])


def test_masses_and_geometry_match_mujoco():
    robot, q = qpik.load(ARM), [0.3, -0.4, 0.2, 1.0]
    description, (_, data) = robot._description, simulated(ARM, q)
    centers = [(robot.fk(q, each.link) @ [*each.center, 1])[:3] for each in description.masses]
    center = np.average(centers, axis=0, weights=[each.mass for each in description.masses])
    assert center == pytest.approx(data.subtree_com[0])
    box, capsule, mesh = description.collisions
    assert (box.size, capsule.size) == (pytest.approx((0.2, 0.4, 0.6)), pytest.approx((0.03, 0.4)))
    assert abs(capsule.origin[0, 2]) == pytest.approx(1)
    corners = mesh.vertices @ mesh.origin[:3, :3].T + mesh.origin[:3, 3]
    assert corners == pytest.approx(np.array([[0, 0, 1], [1, 0, 1], [0, 2, 1], [0, 0, 4]]) / 10, abs=1e-6)
    assert mesh.faces.shape == (4, 3)
    assert [each.kind for each in description.visuals] == ["box", "capsule", "mesh", "sphere"]


def test_a_linear_equality_is_a_mimic_that_mujoco_agrees_with():
    text = extended('<equality><joint joint1="roll" joint2="yaw" polycoef=".2 -1.5 0 0 0"/></equality>')
    robot = qpik.load(text)
    roll = np.radians(-40) + 0.2 - 1.5 * (0.7 - np.radians(25))
    _, data = simulated(text, [0.7, 0.1, 0.2, roll])
    assert data.efc_pos[0] == pytest.approx(0, abs=1e-12)
    assert robot.fk([0.7, 0.1, 0.2])[:3, :3].ravel() == pytest.approx(data.site("grip").xmat)


SPATIAL = '<tendon><spatial name="cord" {}><site site="grip"/><site site="eye"/></spatial></tendon>'


def with_cord(attributes, more=""):
    text = extended(SPATIAL.format(attributes) + more)
    return text.replace('<body name="hand"', '<site name="eye"/><body name="hand"')


def test_what_cannot_be_honoured_is_refused_if_it_binds_the_chain():
    text = with_cord("", '<equality><tendon tendon1="cord"/></equality>')
    with pytest.raises(qpik.InputError, match="through a spatial tendon"):
        qpik.load(text)
    assert qpik.load(text, tip="boom").dof == 3


def test_a_loop_brings_its_joints_into_a_chain_that_it_binds():
    loop = '<equality><connect body1="hand" body2="{}" anchor="0 0 1"/></equality>'
    assert qpik.load(extended(loop.format("boom")), tip="boom").dof == 3
    assert qpik.load(extended(loop.format("turret")), tip="boom").joint_names[3:] == ("roll",)
    with pytest.warns(qpik.QpikWarning, match="leaves out 'épaule', 'roll'|no velocity") as caught:
        qpik.load(extended(loop.format("turret")), joints=["reach"])
    assert any("leaves out" in str(each.message) for each in caught)


def test_a_model_may_be_attached_twice_but_not_to_itself(tmp_path):
    arms = "".join(f'<body><attach model="a" body="turret" prefix="{side}_"/></body>' for side in "lr")
    text = f'<mujoco><asset><model name="a" file="arm.xml"/></asset><worldbody>{arms}</worldbody></mujoco>'
    (tmp_path / "arm.xml").write_text(ARM, "utf-8")
    (tmp_path / "pair.xml").write_text(text)
    assert qpik.load(tmp_path / "pair.xml").joint_names[::4] == ("l_yaw", "r_yaw")
    (tmp_path / "arm.xml").write_text(text)
    with pytest.raises(qpik.InputError, match="includes itself"):
        qpik.load(tmp_path / "pair.xml")


def warnings_of(text, **options):
    with pytest.warns(qpik.QpikWarning) as caught:
        robot = qpik.load(text, **options)
    return robot, " ".join(str(each.message) for each in caught if "no velocity" not in str(each.message))


def test_a_spatial_tendons_limit_warns():
    assert "'roll' is also limited by a spatial tendon" in warnings_of(with_cord('range="0 1"'))[1]


CUBE = '<worldbody><body name="cube"><freejoint name="loose"/><geom size=".1"/></body></worldbody>'


def test_a_free_body_is_scenery_unless_it_is_asked_for_or_is_part_of_the_mechanism():
    assert qpik.load(extended(CUBE)).joint_names == qpik.load(ARM).joint_names
    assert qpik.load(extended(CUBE), tip="cube").dof == qpik.load(f"<mujoco>{CUBE}</mujoco>").dof == 7
    assert qpik.load(extended(CUBE), joints=["yaw", "loose"]).dof == 8
    assert qpik.load(extended(f'{CUBE}<equality><weld body1="cube" body2="hand"/></equality>')).dof == 11


def test_a_weld_to_a_mocap_body_does_not_pin_the_robot():
    handle = '<worldbody><body name="handle" mocap="true"/></worldbody>'
    robot, said = warnings_of(extended(f'{handle}<equality><weld body1="handle" body2="hand"/></equality>'))
    assert "mocap" in said
    assert not robot._description.loops


def test_a_cloth_is_no_part_of_the_robot():
    cloth = '<flexcomp name="cloth" type="grid" count="30 30 1" spacing=".1 .1 .1" dim="2">'
    robot, said = warnings_of(extended(f'<worldbody>{cloth}<edge equality="true"/></flexcomp></worldbody>'))
    assert robot.joint_names == qpik.load(ARM).joint_names
    assert "no shape for the flex 'cloth'" in said


def test_a_height_field_is_where_mujoco_has_it():
    field = '<asset><hfield name="h" nrow="2" ncol="3" size="2 1 .5 .1" elevation="0 1 .3 .8 .2 .6"/></asset>'
    text = f'<mujoco>{field}<worldbody><geom type="hfield" hfield="h"/></worldbody>{CUBE}</mujoco>'
    ground, (model, data) = qpik.load(text)._description.scenery[0], simulated(text, [9, 9, 9, 1, 0, 0, 0])
    for point in ground.vertices[ground.faces].mean(axis=1):
        depth = mujoco.mj_rayHfield(model, data, 0, np.array([*point[:2], 1.0]), np.array([0, 0, -1.0]))
        assert point[2] == pytest.approx(1 - depth, abs=1e-6)


@pytest.mark.parametrize(("yaw", "warns"), [(2.0944, False), (2.5, True)])
def test_a_keyframe_beyond_a_range_is_clamped(yaw, warns):
    robot, said = warnings_of(extended(f'<keyframe><key name="home" qpos="{yaw} .2 -1e-6 .4"/></keyframe>'))
    assert robot.home == pytest.approx([np.radians(120), 0.2, 0, 0.4], abs=1e-12)
    assert ("outside the range of 'yaw'" in said) == warns


def test_a_spec_is_left_as_it_was():
    spec = mujoco.MjSpec.from_string(ARM.replace("eulerseq", 'fusestatic="true" eulerseq'))
    assert qpik.load(spec).name == qpik.load(spec.compile()).name == "arm"
    assert spec.compiler.fusestatic


@pytest.mark.parametrize("main", ["pair.xml", "robot.xml"])
def test_files_in_different_folders_may_share_a_name(main, tmp_path):
    for side, reach in (("l", 0.3), ("r", 0.7)):
        (tmp_path / side).mkdir()
        body = f'<body name="b" pos="{reach} 0 0"><geom size=".02"/><joint name="j"/></body>'
        (tmp_path / side / "robot.xml").write_text(f"<mujoco><worldbody>{body}</worldbody></mujoco>")
    models = "".join(f'<model name="{side}" file="{side}/robot.xml"/>' for side in "lr")
    arms = "".join(f'<body><attach model="{side}" body="b" prefix="{side}"/></body>' for side in "lr")
    (tmp_path / main).write_text(f"<mujoco><asset>{models}</asset><worldbody>{arms}</worldbody></mujoco>")
    robot = qpik.load(tmp_path / main)
    assert [robot.fk([0, 0], frame)[0, 3] for frame in ("lb", "rb")] == [0.3, 0.7]


def test_unnamed_and_like_named_parts_get_names():
    robot = qpik.load(ARM.replace(' name="yaw"', "").replace(' name="boom"', "").replace("grip", "hand"))
    assert robot.joint_names[0] == "joint0"
    assert {"body2", "hand", "site:hand"} <= set(robot.frame_names)


def test_missing_meshes_leave_the_kinematics(tmp_path):
    text = ARM.replace('vertex="0 0 0 .1 0 0 0 .2 0 0 0 .3"/>', 'file="gone.stl"/>')
    robot = qpik.load(text.replace("<asset>", '<asset><texture name="t" type="2d" file="gone.png"/>'))
    assert np.array_equal(robot.fk([1, 2, 0.3, 4]), qpik.load(ARM).fk([1, 2, 0.3, 4]))
    assert "gone." in robot._description.collisions[-1].kind
    assert [np.isnan(each.mass) for each in robot._description.masses] == [False, False, True]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_includes_and_their_meshes_are_found_from_the_file(encoding, tmp_path):
    (tmp_path / "parts").mkdir()
    corners = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n"
    (tmp_path / "parts/wedge.obj").write_text(corners)
    text = ARM.replace('vertex="0 0 0 .1 0 0 0 .2 0 0 0 .3"', 'file="wedge.obj"')
    (tmp_path / "parts/arm.xml").write_text(f'\n<?xml version="1.0"?>\n{text}', encoding)
    (tmp_path / "SCENE.MJCF").write_text('<mujoco><include file="parts/arm.xml"/></mujoco>', encoding)
    robot = qpik.load(tmp_path / "SCENE.MJCF")
    assert robot.joint_names[1] == "épaule"
    assert robot._description.collisions[-1].kind == "mesh"


BROKEN = {
    "MuJoCo refuses it.*colour": ARM.replace('type="box"', 'colour="red"'),
    "more than 20,000 parts": ARM.replace(
        "<worldbody>",
        '<worldbody><replicate count="999"><replicate count="999"><site/></replicate></replicate>',
    ),
    "includes itself": extended('<include file="robot.urdf"/>'),
    "Cannot read .*gone.xml": extended('<include file="gone.xml"/>'),
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file_is_refused(message, load_text):
    with pytest.raises(qpik.InputError, match=message):
        load_text(BROKEN[message])


def test_a_missing_extra_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "mujoco", None)
    with pytest.raises(qpik.MissingExtraError, match=r"pip install.*\[mujoco\]"):
        qpik.load(ARM)


def test_damaged_files_raise_only_qpik_errors_and_leave_no_log(load_text, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert 0 < survivors(ARM.encode(), load_text, rng, 400) < 400
    assert [path.name for path in tmp_path.iterdir()] == ["robot.urdf"]


@pytest.mark.parametrize("affix", ["prefix", "suffix"])
def test_attached_models_keep_their_homes(affix):
    text = """<mujoco><worldbody><body name="a"><joint name="j"/><geom size=".1"/></body></worldbody>
    <keyframe><key name="not_home" qpos="1"/><key name="home" qpos="{}"/></keyframe></mujoco>"""
    scene = mujoco.MjSpec()
    for side, home in (("left/", 0.5), ("right/", -0.25)):
        arm = mujoco.MjSpec.from_string(text.format(home))
        scene.attach(arm, **{"prefix": "", affix: side}, frame=scene.worldbody.add_frame())
    assert qpik.load(scene.compile()).home.tolist() == [0.5, -0.25]


def test_colours_are_those_that_mujoco_draws():
    model = mujoco.MjModel.from_xml_string("""<mujoco><asset><material name="red" rgba="1 0 0 1"/></asset>
    <worldbody><body><joint/><geom size=".1" material="red"/><geom size=".1" material="red" rgba="0 1 0 1"/>
    <geom size=".1" rgba="0 0 1 1"/></body></worldbody></mujoco>""")
    scene, data = mujoco.MjvScene(model, 10), mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    mujoco.mjv_updateScene(model, data, mujoco.MjvOption(), None, mujoco.MjvCamera(), 7, scene)
    drawn = [tuple(geom.rgba.tolist()) for geom in scene.geoms[: scene.ngeom]]
    assert [each.color for each in qpik.load(model)._description.visuals] == drawn
