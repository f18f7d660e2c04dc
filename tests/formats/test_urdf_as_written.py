"""URDF is read as urdfdom reads it, and what is not read is reported."""

import numpy as np
import pinocchio as pin
import pytest
import trimesh
from numpy.testing import assert_allclose

import qpik
from qpik.formats.meshes import read_mesh
from qpik.model.access import description_of
from tests.support import chain, joint, urdf

ARM = chain({"rpy": (0.1, 0.2, 0.3)}, {"axis": (0, 1, 0)})
NEW = ARM.replace("<robot ", '<robot version="1.1" ').replace('rpy="0.1 0.2 0.3"', 'quat_xyzw="1 2 3 4"')


def on_link(text, parts):
    return text.replace('<link name="l1"/>', f'<link name="l1">{parts}</link>')


def by_urdfdom(text, q):
    model = pin.buildModelFromXML(text)
    pin.framesForwardKinematics(model, data := model.createData(), np.array(q))
    return data.oMf[model.getFrameId("tip")].homogeneous


@pytest.mark.parametrize(
    "text",
    [
        NEW,
        ARM.replace("\n", "\n<!-- ---- links ---- -->", 1),
        ARM.replace("\n", "\n<!----- <joint> --->", 1),
        ARM.replace("made_up", "R&D <prototype>"),
        ARM.replace('" type=', '"type='),
        ARM.replace("</robot>", "<gazebo>a && b ]]> &nbsp; \x0c</gazebo></robot>"),
        ARM + "\n<!-- the -- end -->",
    ],
    ids=range(7),
)
def test_what_urdfdom_reads_gives_the_same_robot(text):
    assert_allclose(qpik.load(text).fk([1.0, 2.0]), by_urdfdom(text, [1.0, 2.0]), atol=1e-12)


def test_loose_xml_keeps_its_lines_its_names_and_its_limits():
    loose = "<!-- a -- b\n -->" + ARM
    assert qpik.load(loose.replace("made_up", "R&D &amp; <1>")).name == "R&D & <1>"
    for text, message in (
        (loose.replace("0.2 0.3", "0.2 x"), "line 3: <origin>"),
        (loose.replace("</joint>", "", 1), "not valid XML"),
        ('<!-- -- --><!DOCTYPE robot [<!ENTITY a "b">]><robot name="&a;"/>', "entities"),
        ("<!-- -- --><robot>" + "<a>" * 500, "nested"),
        ("<robot>" + "<!--" * 200_000, "not valid XML"),
        ("<robot>" + '<a b="' * 200_001, "not valid XML"),
    ):
        with pytest.raises(qpik.InputError, match=message):
            qpik.load(text)
    with pytest.warns(qpik.QpikWarning, match="what follows the root element"):
        assert qpik.load(ARM + chain({})).dof == 2


def test_a_quaternion_turns_shapes_too_but_only_from_version_1_1():
    rod = '<origin quat_xyzw="0 1 0 1"/><geometry><capsule radius="0.02" length="1"/></geometry>'
    text = on_link(NEW, f"<collision>{rod}</collision><visual>{rod}</visual>")
    description = description_of(qpik.load(text))
    for solid in (*description.collisions, *description.visuals):
        assert_allclose(solid.origin[:3, 2], [1, 0, 0], atol=1e-12)
    old = NEW.replace('version="1.1"', "")
    with pytest.warns(qpik.QpikWarning, match='Add version="1.1"'):
        assert_allclose(qpik.load(old).fk([1.0, 2.0]), by_urdfdom(old, [1.0, 2.0]), atol=1e-12)
    with pytest.raises(qpik.InputError, match="both rpy and quat_xyzw"):
        qpik.load(NEW.replace("quat_xyzw", 'rpy="0 0 0" quat_xyzw'))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARM.replace("<limit ", '<limit Velocity="1" '), "<limit Velocity=>"),
        (ARM.replace("<axis", '<origin xyz="1 0 0"/><axis'), "a second <origin>"),
        (ARM.replace("</robot>", '<Joint name="x"/></robot>'), "<Joint>"),
        (ARM.replace("<robot ", '<robot version="1.3" '), "reads version '1.3'"),
        (on_link(ARM, "<Collision/>"), "<Collision>"),
        (on_link(ARM, '<inertial><origin XYZ="1 0 0"/><inertia/></inertial>'), "<origin XYZ=>"),
        (on_link(ARM, '<collision><geometry><box size="1 1 1" scale="2"/></geometry></collision>'), "scale="),
        (on_link(ARM, "<collision><geometry><box/><sphere/></geometry></collision>"), "a second shape"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_is_not_read_warns(text, message):
    with pytest.warns(qpik.QpikWarning, match=message):
        qpik.load(text)


@pytest.mark.parametrize(
    "flaw", [{"mimic": ("gone", 1, 0)}, {"mimic": ("thumb", 1, 0)}, {"axis": (0, 0, 0)}], ids=str
)
def test_a_broken_finger_is_an_error_only_if_it_is_needed(flaw):
    fingers = joint("index", "palm", "a"), joint("thumb", "palm", "b", **flaw)
    text = urdf(joint("wrist", "arm", "palm"), *fingers, joint("nail", "b", "c", mimic=("thumb", 1, 0)))
    for options, names in (({}, ("wrist", "index")), ({"tip": "palm"}, ("wrist",))):
        with pytest.warns(qpik.QpikWarning, match="line 4: .*'thumb' is taken as fixed"):
            assert qpik.load(text, **options).joint_names == names
    for options in ({"tip": "c"}, {"joints": ["wrist", "thumb"]}):
        with pytest.raises(qpik.InputError, match=r"line 4: .*'thumb'"):
            qpik.load(text, **options)


def package(folder, name, size):
    (folder / "meshes").mkdir(parents=True)
    trimesh.creation.box([size] * 3).export(folder / "meshes/base.stl")
    if name:
        (folder / "package.xml").write_text(
            f"<package><!-- <name>old</name> --><name>{name}</name></package>"
        )


def mesh_size(folder, name, **options):
    shape = f'<collision><geometry><mesh filename="package://{name}/meshes/base.stl"/></geometry></collision>'
    (folder / "cell.urdf").write_text(on_link(ARM, shape))
    description = description_of(qpik.load(folder / "cell.urdf", **options))
    return np.ptp(read_mesh(description.collisions[0], description.folder).vertices)


def test_another_packages_mesh_never_stands_in(tmp_path):
    package(tmp_path / "arm-main", "arm", 1)
    package(tmp_path / "vendor/deep/gripper", "gripper", 2)
    assert mesh_size(tmp_path / "arm-main", "arm") == 1
    with pytest.raises(qpik.InputError, match=r"packages=\{'gripper'"):
        mesh_size(tmp_path / "arm-main", "gripper")
    assert (
        mesh_size(tmp_path / "arm-main", "gripper", packages={"gripper": tmp_path / "vendor/deep/gripper"})
        == 2
    )


def test_a_mesh_that_can_only_be_guessed_warns(tmp_path):
    package(tmp_path / "download", None, 1)
    with pytest.warns(qpik.QpikWarning, match="package://arm/meshes is not there.*download"):
        assert mesh_size(tmp_path / "download", "arm") == 1


@pytest.mark.parametrize("place", ["src/maker/maker", "src/repository/maker", "src/maker-main"])
def test_a_package_is_the_folder_with_its_manifest(place, tmp_path):
    package(tmp_path / "src/cell", "cell", 1)
    package(tmp_path / "src/maker", None, 2)
    package(tmp_path / place, "maker", 3)
    assert mesh_size(tmp_path / "src/cell", "maker") == 3
    text = ARM.replace("made_up", "$(find maker)").replace("<robot", '<robot xmlns:xacro="x"')
    (tmp_path / "src/cell/cell.xacro").write_text(text)
    assert qpik.load(tmp_path / "src/cell/cell.xacro").name == str(tmp_path / place)
