"""Made-up robots, and the independent references that tests compare against."""

import math
import xml.etree.ElementTree as ET

import numpy as np
import pinocchio as pin
from scipy.spatial.transform import Rotation

BUNDLED = ["gen3", "iiwa14", "panda", "ur5", "valkyrie"]


def joint(name, parent, child, kind="revolute", xyz=(0, 0, 0.3), rpy=(0, 0, 0), axis=(0, 0, 1), **options):
    """One URDF joint. Options: limits (a pair or None), velocity, mimic (leader, multiplier, offset)."""

    def words(values):
        return " ".join(repr(float(value)) for value in values)

    limits, velocity = options.get("limits", (-2.8, 2.8)), options.get("velocity", 2.0)
    limit = f'lower="{limits[0]}" upper="{limits[1]}" ' if limits and kind != "continuous" else ""
    limit += "" if velocity is None else f'velocity="{velocity}"'
    mimic = options.get("mimic")
    return "".join(
        [
            f'<joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{child}"/>',
            f'<origin xyz="{words(xyz)}" rpy="{words(rpy)}"/>',
            "" if axis is None else f'<axis xyz="{words(axis)}"/>',
            "" if kind == "fixed" else f'<limit effort="1" {limit}/>',
            '<mimic joint="{}" multiplier="{}" offset="{}"/>'.format(*mimic) if mimic else "",
            "</joint>",
        ]
    )


def urdf(*joints):
    """A URDF with these joints, one to a line from line 2, and the links that they name."""
    links = {end.get("link"): None for text in joints for end in list(ET.fromstring(text))[:2]}
    declared = (f'<link name="{link}"/>' for link in links)
    return "\n".join(['<robot name="made_up">', *joints, *declared, "</robot>"])


def chain(*options):
    """A serial arm of joints j1, j2, … from link l0 to link tip, each made with its own options."""
    joints = [joint(f"j{n + 1}", f"l{n}", f"l{n + 1}", **each) for n, each in enumerate(options)]
    return urdf(*joints, joint("mount", f"l{len(options)}", "tip", "fixed", xyz=(0.05, 0, 0.1)))


def random_arm(rng, dof, length=1.0, sliders=0.15):
    """A serial arm about `length` m long, with skewed axes, uneven ranges and some sliders."""
    options = []
    for index in range(dof):
        direction = rng.normal(size=3)
        each = {"xyz": direction / np.linalg.norm(direction) * length / dof * rng.uniform(0.3, 1.7)}
        each |= {"rpy": rng.uniform(-3, 3, 3), "axis": rng.normal(size=3), "velocity": rng.uniform(1, 4)}
        if rng.random() < sliders and index < dof - 3:
            each |= {"kind": "prismatic", "limits": (0, length * rng.uniform(0.1, 0.5))}
        elif rng.random() < 0.15:
            each |= {"kind": "continuous"}
        else:
            each |= {"limits": (-rng.uniform(0.5, 3), rng.uniform(0.5, 3))}
        options.append(each)
    return chain(*options)


def random_tree(rng, count=12):
    """A branching robot with every kind of joint, mimics of mimics included."""
    joints, moving = [], []
    for index in range(1, count + 1):
        kind = rng.choice(["revolute", "revolute", "continuous", "prismatic", "fixed"])
        follows = kind != "fixed" and moving and rng.random() < 0.25
        joints.append(
            joint(
                f"j{index}",
                f"l{rng.integers(max(0, index - 2), index)}",
                f"l{index}",
                kind,
                rng.uniform(-0.3, 0.3, 3),
                rng.uniform(-3, 3, 3),
                rng.normal(size=3),
                mimic=(rng.choice(moving), rng.uniform(-2, 2), rng.uniform(-0.3, 0.3)) if follows else None,
            )
        )
        moving += [f"j{index}"] * (kind != "fixed")
    return urdf(*joints)


def random_q(robot, rng, count=None, share=1.0):
    """Configurations in the middle `share` of the ranges. A continuous joint's range is ±π."""
    lower = np.where(np.isfinite(robot.lower), robot.lower, -math.pi)
    upper = np.where(np.isfinite(robot.upper), robot.upper, math.pi)
    size = robot.dof if count is None else (count, robot.dof)
    return (lower + upper) / 2 + share * (upper - lower) * rng.uniform(-0.5, 0.5, size)


def within_limits(robot, q):
    return bool(np.all((robot.lower <= q) & (q <= robot.upper)))


def central_difference(function, q, step=1e-6):
    """∂function/∂q_k along the first axis."""
    return np.array(
        [(function(q + nudge) - function(q - nudge)) / (2 * step) for nudge in step * np.eye(len(q))]
    )


def pose_error(target, actual):
    """The (6,) error of a pose, by SciPy."""
    turn = Rotation.from_matrix(target[:3, :3] @ actual[:3, :3].T).as_rotvec()
    return np.concatenate([target[:3, 3] - actual[:3, 3], turn])


def pose_distance(target, actual):
    """The position error in m and the rotation error in rad."""
    return tuple(np.linalg.norm(pose_error(target, actual).reshape(2, 3), axis=1))


class Pinocchio:
    """A URDF's kinematics by Pinocchio, over the named variables. Other independent joints are at 0."""

    def __init__(self, text, names):
        root, mimics = ET.fromstring(text), {}
        for element in root.findall("joint"):
            if element.get("type") == "continuous":
                element.set("type", "revolute")
                element.find("limit").attrib.update(lower="-9", upper="9")
            for mimic in element.findall("mimic"):
                mimics[element.get("name")] = mimic.attrib
                element.remove(mimic)
        self.model = pin.buildModelFromXML(ET.tostring(root, encoding="unicode"))
        self.data = self.model.createData()

        def affine(name):
            if name not in mimics:
                return np.array([*(name == each for each in names), 0.0])
            rule = mimics[name]
            return float(rule["multiplier"]) * affine(rule["joint"]) + np.eye(len(names) + 1)[-1] * float(
                rule["offset"]
            )

        self.mapping = np.array([affine(name) for name in list(self.model.names)[1:]])

    def fk(self, q, link):
        pin.framesForwardKinematics(self.model, self.data, self.mapping @ [*q, 1])
        return self.data.oMf[self.model.getFrameId(link, pin.BODY)].homogeneous.copy()

    def jacobian(self, q, link):
        frame, full = self.model.getFrameId(link, pin.BODY), self.mapping @ [*q, 1]
        jacobian = pin.computeFrameJacobian(self.model, self.data, full, frame, pin.LOCAL_WORLD_ALIGNED)
        return jacobian.reshape(6, -1) @ self.mapping[:, :-1]


def drive(q, *phases):
    """Run each (ticks, function of q) in turn, and return every step."""
    steps = []
    for ticks, command in phases:
        for _ in range(ticks):
            steps.append(command(q))
            q = steps[-1].q
    return steps
