import contextlib
import math
import warnings

import numpy as np
import pytest

import qpik
from tests.support import BUNDLED, chain, joint, urdf, within_limits

ARM = chain({}, {"axis": (0, 1, 0)}).replace("j1", "épaule")


@pytest.mark.parametrize(
    ("name", "dof", "base", "tip"),
    [
        ("ur5", 6, "base_link", "tool0"),
        ("panda", 7, "panda_link0", "panda_link8"),
        ("valkyrie", 13, "pelvis", "rightIndexFingerPitch3Link"),
    ],
)
def test_the_chains_of_the_paper(name, dof, base, tip):
    robot = qpik.load(name)
    assert (robot.dof, robot.base, robot.tip) == (dof, base, tip)


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_homes_are_good_starts(name):
    robot = qpik.load(name)
    assert within_limits(robot, robot.home + 0.1)
    assert within_limits(robot, robot.home - 0.1)
    assert robot.manipulability(robot.home) > 0.05


@pytest.mark.parametrize("mesh", ["package://gone/link.dae", "file:///gone/link.stl", "gone.obj"])
def test_meshes_are_not_needed(mesh, load_text):
    shape = f'<collision><geometry><mesh filename="{mesh}"/></geometry></collision>'
    assert load_text(ARM.replace('<link name="l1"/>', f'<link name="l1">{shape}</link>')).dof == 2


@pytest.mark.parametrize("velocity", [0, None, -1])
def test_no_velocity_limit_is_unlimited_with_one_warning(velocity, load_text):
    with pytest.warns(qpik.QpikWarning, match=r"'j1', 'j2'.*with_limits\(velocity") as caught:
        robot = load_text(chain({"velocity": velocity}, {"velocity": velocity, "axis": (0, 1, 0)}))
    assert len(caught) == 1
    assert np.isposinf(robot.velocity_limit).all()
    assert qpik.Servo(robot).run(robot.home, robot.fk([0.5, 0.5])).arrived


@pytest.mark.parametrize(
    ("text", "message", "limits"),
    [
        (chain({"kind": "prismatic", "limits": None}), "no position limits on 'j1'", (-math.inf, math.inf)),
        (chain({"limits": (2, -1)}), "swapped", (-1, 2)),
        (chain({"limits": (0, 0)}), "cannot move", (0, 0)),
        (chain({}).replace('<link name="l0"/>', ""), "no <link> declares 'l0'", (-2.8, 2.8)),
        (chain({}).replace("</robot>", '<link name="l1"/></robot>'), "more than one <link>", (-2.8, 2.8)),
        (chain({}).replace("</robot>", "<xacro:sensors/></robot>"), "never expanded", (-2.8, 2.8)),
    ],
)
def test_flaws_of_real_files_load_with_a_warning(text, message, limits, load_text):
    with pytest.warns(qpik.QpikWarning, match=message):
        robot = load_text(text)
    assert (robot.lower[0], robot.upper[0]) == limits


@pytest.mark.parametrize(
    "content",
    [
        ARM.encode("utf-8-sig"),
        ARM.encode("utf-16"),
        ARM.encode("utf-16-be"),
        ARM.replace("\n", "\r\n"),
        f'\n<?xml version="1.0" encoding="windows-1252"?>\n{ARM}'.encode("cp1252"),
        ARM.replace("-2.8", "−2.8"),
        "<!-- ±160°, Größe -->".encode("cp1252") + ARM.encode(),
        ARM.replace(' name="made_up"', "").replace(' effort="1"', ""),
        ARM.replace("</robot>", "<gazebo><sensor:camera/></gazebo></robot>"),
    ],
    ids=range(9),
)
def test_other_spellings_give_the_same_robot(content, load_text):
    clean, robot = load_text(ARM), load_text(content)
    assert (robot.joint_names, robot.lower.tolist()) == (clean.joint_names, clean.lower.tolist())
    assert np.array_equal(robot.fk([1, 2]), clean.fk([1, 2]))


BROKEN = {
    "line 1: not valid XML": "",
    "line 3: not valid XML": ARM.replace('<joint name="j2"', "<joint <"),
    "root element is <sdf>": "<sdf/>",
    "no links": "<robot/>",
    "line 2: the text is not valid utf-8": ARM.encode("cp1252"),
    "line 2: <origin> has xyz='0.0 0.0 0,3'": ARM.replace("0.3", "0,3"),
    "line 2: <origin> has xyz='0.0 0.0 nan'": ARM.replace("0.3", "nan"),
    "xacro first": ARM.replace("0.3", "${length}"),
    "Did you mean 'revolute'": ARM.replace("revolute", "revolut"),
    "line 3: joint 'j2': Unknown link 'l11'": ARM.replace('<parent link="l1"', '<parent link="l11"'),
    "line 2: <parent link=": ARM.replace('<parent link="l0"/>', ""),
    "zero axis": chain({"axis": (0, 0, 0)}),
    "mimic each other": chain({"mimic": ("j2", 1, 0)}, {"mimic": ("j1", 1, 0)}),
    "to mimic: 'j9'": chain({"mimic": ("j9", 1, 0)}),
    "cycle among the joints 'a', 'b'": urdf(joint("a", "x", "y"), joint("b", "y", "x")),
    "child of both": urdf(joint("a", "x", "z"), joint("b", "y", "z")),
    "2 joints are named 'a'": urdf(joint("a", "x", "y"), joint("a", "y", "z")),
    "No joints connect": urdf(joint("a", "w", "x"), joint("b", "y", "z")),
    "entities": '<!DOCTYPE robot [<!ENTITY a "b">]><robot name="&a;"/>',
    "nested": "<robot>" + "<a>" * 500,
    "more than 200,000 elements": "<robot>" + "<a/>" * 200_001,
    "2,001 joints; qpik reads at most 2,000": f"<robot>{'<joint/>' * 2001}</robot>",
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file_is_refused_with_its_place(message, load_text):
    with pytest.raises(qpik.InputError, match=message):
        load_text(BROKEN[message])


def test_a_file_past_the_size_limit_is_refused(load_text):
    with pytest.raises(qpik.InputError, match="larger than 32 MiB"):
        load_text(ARM + " " * 2**25)


@pytest.mark.parametrize("start", ["", "\ufeff", '\n <?xml version="1.0" encoding="ISO-8859-1"?>\n'])
def test_text_loads_as_its_file_does(start, load_text):
    robot, clean = qpik.load(start + ARM, tip="l2"), load_text(ARM, tip="l2")
    assert robot.joint_names == clean.joint_names == ("épaule", "j2")
    assert np.array_equal(robot.fk([1, 2]), clean.fk([1, 2]))


@pytest.mark.parametrize("name", ["ARM.URDF", "arm.xml", "arm.txt", "my arm.v2.urdf"])
def test_the_content_decides_the_format(name, tmp_path):
    (tmp_path / name).write_text(ARM, encoding="utf-8")
    assert qpik.load(tmp_path / name).dof == 2


def test_packages_place_meshes(tmp_path):
    shape = '<visual><geometry><mesh filename="package://arm/meshes/a.stl"/></geometry></visual>'
    text = ARM.replace('<link name="l1"/>', f'<link name="l1">{shape}</link>')
    [visual] = qpik.load(text, packages={"arm": tmp_path})._description.visuals
    assert visual.mesh == str(tmp_path / "meshes" / "a.stl")


def test_a_floating_joint_outside_the_chain_is_harmless(load_text):
    assert load_text(chain({"kind": "floating"}, {}), base="l1", tip="tip").joint_names == ("j2",)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("pnda", {}, "Did you mean 'panda'"),
        ("nowhere/robot.urdf", {}, "Cannot read nowhere"),
        (7, {}, "source must be"),
        ("<robot name='\ud800'/>", {}, "not valid Unicode"),
        ("ur5", {"packages": {"arm": "nowhere"}}, "not a folder"),
        ("ur5", {"packages": ["."]}, "packages must map"),
        ("ur5", {"tip": "tool"}, "Did you mean 'tool0'"),
    ],
)
def test_a_wrong_source_or_frame_is_named(source, options, message):
    with pytest.raises(qpik.InputError, match=message):
        qpik.load(source, **options)


def test_damaged_files_raise_only_qpik_errors(load_text, rng):
    text, loaded = chain({}, {"kind": "prismatic"}, {"mimic": ("j1", 2, 0.1)}), 0
    for _ in range(500):
        start = rng.integers(len(text))
        damaged = (
            text[:start]
            + rng.choice(["", "-", "9e99", "inf", '"', "\0", "0"])
            + text[start + rng.integers(4) :]
        )
        with warnings.catch_warnings(), contextlib.suppress(qpik.QpikError):
            warnings.simplefilter("ignore", qpik.QpikWarning)
            robot = load_text(damaged)
            assert np.isfinite(robot.fk(robot.home, robot.frame_names[-1])).all()
            loaded += 1
    assert 0 < loaded < 500


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<origin", "<orign"),
        ("<origin", '<origin quat_xyzw="0 0 1 0"'),
        ("</robot>", "<loop_joint/></robot>"),
    ],
)
def test_what_is_not_urdf_is_not_dropped_silently(old, new, load_text):
    with pytest.warns(qpik.QpikWarning, match="does not know"):
        load_text(ARM.replace(old, new))
