import sys

import numpy as np
import pytest

import qpik
from tests.formats.damage import survivors

HEAD = '<robot name="arm" xmlns:xacro="http://www.ros.org/wiki/xacro">'
ARM = f"""{HEAD}
  <xacro:arg name="length" default="0.5"/>
  <xacro:arg name="wrist" default="false"/>
  <xacro:include filename="$(find parts)/segment.xacro"/>
  <link name="l0"/>
  <xacro:segment number="1" length="0"/>
  <xacro:segment number="2" length="$(arg length)"/>
  <xacro:if value="$(arg wrist)"><xacro:segment number="3" length="0.1"/></xacro:if>
</robot>"""
SEGMENT = f"""{HEAD}
  <xacro:include filename="limits.xacro"/>
  <xacro:macro name="segment" params="number length">
    <link name="l${{number}}"/>
    <joint name="côté${{number}}" type="revolute">
      <parent link="l${{number - 1}}"/><child link="l${{number}}"/>
      <origin xyz="${{length}} 0 0"/><axis xyz="0 0 1"/>
      <limit lower="${{-reach}}" upper="${{reach}}" velocity="1"/>
    </joint>
  </xacro:macro>
</robot>"""


def write(path, text, encoding="utf-8"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding=encoding)
    return path


@pytest.fixture
def arm(tmp_path):
    write(tmp_path / "src/parts/segment.xacro", SEGMENT)
    write(
        tmp_path / "src/parts/limits.xacro", f'{HEAD}<xacro:property name="reach" value="${{pi/2}}"/></robot>'
    )
    return write(tmp_path / "src/cell/urdf/arm.URDF.XACRO", ARM)


def test_includes_and_packages_are_found_from_the_file(arm):
    robot = qpik.load(arm)
    assert robot.joint_names == ("côté1", "côté2")
    assert robot.upper == pytest.approx([np.pi / 2] * 2)
    assert robot.fk([np.pi / 2, 0])[:3, 3] == pytest.approx([0, 0.5, 0])


def test_arguments_hold_for_one_load(arm):
    arguments = {"length": 0.25, "wrist": True}
    assert qpik.load(arm, xacro_args=arguments).fk([0, 0, 0])[0, 3] == pytest.approx(0.35)
    assert arguments == {"length": 0.25, "wrist": True}
    assert qpik.load(arm).dof == 2


def test_a_misspelt_argument_warns(arm):
    with pytest.warns(qpik.QpikWarning, match="no argument 'lenght'. It has: 'length', 'wrist'"):
        qpik.load(arm, xacro_args={"lenght": 1})


def test_a_package_elsewhere_must_be_given_each_time(arm, tmp_path):
    folder = (tmp_path / "src/parts").rename(tmp_path / "src/parts-main")
    assert qpik.load(arm, packages={"parts": folder}).dof == 2
    with pytest.raises(qpik.InputError, match="cannot find the package 'parts'"):
        qpik.load(arm)
    write(folder / "package.xml", "<package><name>parts</name></package>")
    assert qpik.load(write(folder / "urdf/arm.xacro", ARM)).dof == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "windows-1252"])
def test_included_files_may_have_any_encoding(encoding, arm, tmp_path):
    declaration = f'\n<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\n'
    write(tmp_path / "src/parts/segment.xacro", declaration + SEGMENT, encoding)
    assert qpik.load(arm).joint_names == ("côté1", "côté2")


def test_code_runs_only_when_asked_for(arm):
    disguised = write(arm.with_name("arm.urdf"), ARM)
    with pytest.raises(qpik.InputError, match="is xacro, not URDF"):
        qpik.load(disguised)
    assert qpik.load(disguised, xacro_args={}).dof == 2


BOMB = "".join(f'<xacro:macro name="m{n}">{f"<xacro:m{n + 1}/>" * 10}</xacro:macro>' for n in range(9))
BROKEN = {
    "name 'width' is not defined": '<link name="${width}"/>',
    "division by zero": '<link name="${1/0}"/>',
    "--xacro-arg": '<link name="$(arg side)"/>',
    "No such file.*gone.xacro": '<xacro:include filename="gone.xacro"/>',
    "nest too deeply": '<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>',
    "more than 20,000 macros": f'{BOMB}<xacro:macro name="m9"/><xacro:m0/>',
    "entities.xacro, line 1: qpik does not expand": '<xacro:include filename="entities.xacro"/>',
    "line 1: not valid XML": "<link",
    "only defines macros": '<xacro:macro name="m"/>',
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_file_is_refused(message, tmp_path, capsys):
    write(tmp_path / "entities.xacro", '<!DOCTYPE robot [<!ENTITY a "b">]><robot/>')
    with pytest.raises(qpik.InputError, match=message):
        qpik.load(write(tmp_path / "bad.xacro", f"{HEAD}{BROKEN[message]}</robot>"))
    assert capsys.readouterr() == ("", "")


def test_a_missing_extra_gives_the_install_line(arm, monkeypatch):
    monkeypatch.setitem(sys.modules, "xacrodoc.packages", None)
    with pytest.raises(qpik.MissingExtraError, match=r"pip install.*\[xacro\]"):
        qpik.load(arm)


def test_damaged_files_raise_only_qpik_errors(arm, rng):
    def read(content):
        arm.write_bytes(content)
        qpik.load(arm)

    assert 0 < survivors(ARM.encode(), read, rng, 200) < 200
