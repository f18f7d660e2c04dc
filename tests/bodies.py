"""Robots with several limbs, for the tests of IK and Servo."""

import runpy
import warnings
from pathlib import Path

import numpy as np

import qpik
from tests.support import joint, urdf

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "07_humanoid_follows_a_clip.py"))
COSTS, perform = EXAMPLE["COSTS"], EXAMPLE["perform"]
HANDS = ("left_hand", "right_hand")


def humanoid(size=1.0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qpik.QpikWarning)
        return qpik.load(EXAMPLE["humanoid"](size)).with_limits(velocity=10)


def body_tasks():
    return [qpik.PoseTask(body, position_cost=m, orientation_cost=rad) for body, (m, rad) in COSTS.items()]


def two_arms(waist="fixed", apart=0.5):
    """Two arms of seven joints, each with a finger, and a head."""
    joints = [joint("waist", "floor", "torso", waist), joint("neck", "torso", "head")]
    home = {"neck": 0.3}
    for side, y in (("left", apart), ("right", -apart)):
        links = ["torso", *(f"{side}_{n}" for n in range(6)), f"{side}_hand"]
        for n in range(7):
            place = (0, y, 0) if n == 0 else (0, 0, 0.15)
            joints.append(joint(f"{side}{n}", *links[n : n + 2], xyz=place, axis=(0, n % 2, 1 - n % 2)))
            home[f"{side}{n}"] = (0.1, 0.5, 0.2, 1.3, -0.1, 0.8, 0.3)[n]
        joints.append(joint(f"{side}_grip", f"{side}_hand", f"{side}_finger", "prismatic", limits=(0, 0.04)))
    return qpik.load(urdf(*joints)).with_home(home)


def joints_of(robot, side):
    return np.array([name[:-1] == side for name in robot.joint_names])


def shifted(robot, frame, by):
    pose = robot.fk(robot.home, frame)
    pose[:3, 3] += by
    return pose
