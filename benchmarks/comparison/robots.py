"""The robots of the comparison, each as one URDF file that every library reads."""

import xml.etree.ElementTree as ElementTree
from pathlib import Path

from comparison.environments import ROOT
from comparison.judge import Judge

# A limb is a list of joints: the axis, the offset from the joint before in m, and the range in rad.
Limb = list[tuple[str, tuple[float, float, float], tuple[float, float]]]
_AXES = {"x": "1 0 0", "y": "0 1 0", "z": "0 0 1"}
# MuJoCo refuses a moving link with no mass. No contender's answer depends on it.
_INERTIAL = '<inertial><mass value="1"/><inertia ixx="1" ixy="0" ixz="0" iyy="1" iyz="0" izz="1"/></inertial>'


def bundled(name: str, folder: Path) -> Judge:
    robot = ElementTree.parse(ROOT / "qpik/formats/robots" / f"{name}.urdf").getroot()
    return Judge(_write(robot, folder))


def snake(joints: int, folder: Path) -> Judge:
    """An arm 1.4 m long whose joints twist and bend in turn."""
    link = (0, 0, 1.4 / (joints + 1))
    # The range is lopsided, so that its middle is not the straight arm, which is singular.
    body = _limb("arm", "base", [("zy"[index % 2], link, (-2, 3)) for index in range(joints)], link)
    return Judge(_write(_robot(f"snake{joints}", body), folder))


def humanoid(folder: Path) -> Judge:
    """29 joints on a fixed pelvis: 3 in the waist, 7 in each arm and 6 in each leg."""
    here = (0, 0, 0)
    waist = [("z", (0, 0, 0.1), (-1.2, 1.2)), ("y", here, (-0.4, 0.8)), ("x", here, (-0.5, 0.5))]
    # Some libraries number the joints in the file's order and some by name: here the two agree.
    legs, body = "", _limb("waist", "base", waist, (0, 0, 0.35))
    for side, sign in (("left", 1), ("right", -1)):
        arm = [
            ("y", (0, sign * 0.22, 0), (-2.8, 1.2)),
            ("x", here, (sign * 0.6 - 1, sign * 0.6 + 1)),
            ("z", here, (-1.8, 1.8)),
            ("y", (0, 0, -0.3), (-2.4, -0.05)),
            ("z", (0, 0, -0.26), (-1.8, 1.8)),
            ("y", here, (-1.2, 1.2)),
            ("x", here, (-1.2, 1.2)),
        ]
        leg = [
            ("z", (0, sign * 0.1, -0.08), (-0.8, 0.8)),
            ("x", here, (-0.6, 0.6)),
            ("y", here, (-1.9, 0.6)),
            ("y", (0, 0, -0.42), (0.05, 2.3)),
            ("y", (0, 0, -0.4), (-1.0, 0.8)),
            ("x", here, (-0.5, 0.5)),
        ]
        body += _limb(f"{side}_arm", "waist_tip", arm, (0, 0, -0.1))
        legs += _limb(f"{side}_leg", "base", leg, (0.04, 0, -0.06))
    tips = ("left_arm_tip", "right_arm_tip", "left_leg_tip", "right_leg_tip")
    return Judge(_write(_robot("humanoid", legs + body), folder), tips)


def _limb(name: str, parent: str, joints: Limb, tip: tuple[float, float, float]) -> str:
    text = ""
    for index, (axis, offset, (lower, upper)) in enumerate(joints):
        child = f"{name}_{index}"
        motion = (
            f'<axis xyz="{_AXES[axis]}"/><limit lower="{lower}" upper="{upper}" velocity="3" effort="9"/>'
        )
        text += _link(parent, child, "revolute", offset, motion)
        parent = child
    return text + _link(parent, f"{name}_tip", "fixed", tip, "")


def _link(parent: str, child: str, kind: str, offset: tuple[float, float, float], motion: str) -> str:
    return (
        f'<link name="{child}"/><joint name="{child}_joint" type="{kind}"><parent link="{parent}"/>'
        f'<child link="{child}"/><origin xyz="{" ".join(map(str, offset))}" rpy="0 0 0"/>{motion}</joint>'
    )


def _robot(name: str, body: str) -> ElementTree.Element:
    return ElementTree.fromstring(f'<robot name="{name}"><link name="base"/>{body}</robot>')


def _write(robot: ElementTree.Element, folder: Path) -> Path:
    for link in robot.findall("link")[1:]:
        link[:] = [ElementTree.fromstring(_INERTIAL)]
    robot.find("link")[:] = []  # KDL warns of a root with mass.
    path = folder / f"{robot.get('name')}.urdf"
    ElementTree.ElementTree(robot).write(path)
    return path
