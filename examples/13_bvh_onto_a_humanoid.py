"""Retarget a BVH file onto a humanoid: scaled to its legs, with planted feet, within its limits on rates.

Usage: python 13_bvh_onto_a_humanoid.py [CLIP.bvh ROBOT.xml]

The names below are those of the CMU database's skeleton and of Unitree's G1. With no arguments it runs on a
made-up walk and robot that share them. It needs the `mujoco` extra, and `pip install pybvh`.
"""

import gzip
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pybvh
from scipy import ndimage

import qpik

SIDES = ("Left", "Right")
FEET = ("left_ankle_roll_link", "right_ankle_roll_link")
# The corners of a sole, in its foot's frame, in m.
SOLE = np.array([[x, y, -0.035] for x in (-0.055, 0.125) for y in (-0.035, 0.035)])
# The robot's bodies that follow a joint of the performer, and what a metre between them costs.
POINTS = {
    "left_knee_link": ("LeftLeg", 2),
    "right_knee_link": ("RightLeg", 2),
    "left_elbow_link": ("LeftForeArm", 2),
    "right_elbow_link": ("RightForeArm", 2),
    "left_wrist_yaw_link": ("LeftHand", 3),
    "right_wrist_yaw_link": ("RightHand", 3),
}
# A foot is planted while its heel or its toe is slower than this, in m/s.
STILL = 0.25
# In m: how high a foot is lifted, and how much lower the hips are carried, so that the knees never lock.
STEP_HEIGHT = 0.05
CROUCH = 0.03
# A planted foot counts this many times as much as one in the air.
PLANTED = 1e3


def read_clip(path, leg_length):
    """Return the time between frames, and each joint's positions in m, with z up, for legs that long."""
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "clip.bvh")
        plain.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
        bvh = pybvh.read_bvh_file(plain, world_up="+y")
    positions = bvh.joint_positions()[1:, :, [2, 0, 1]]  # The first frame is a T pose.
    positions = ndimage.gaussian_filter1d(positions, 0.03 / bvh.frame_time, axis=0, mode="nearest")
    joints = dict(zip(bvh.joint_names, positions.swapaxes(0, 1), strict=True))
    leg = np.array([joints[name][0] for name in ("LeftUpLeg", "LeftLeg", "LeftFoot")])
    scale = leg_length / np.linalg.norm(np.diff(leg, axis=0), axis=1).sum()
    return bvh.frame_time, {name: scale * track for name, track in joints.items()}


def facing(left, up):
    """Return the rotations whose y axes are along `left`, and whose z axes are nearest to `up`."""
    axes = np.stack([np.cross(left, up), left, np.cross(np.cross(left, up), left)], axis=-1)
    return axes / np.linalg.norm(axes, axis=-2, keepdims=True)


def is_planted(heel, toe, dt):
    speeds = np.linalg.norm(np.gradient([heel, toe], dt, axis=1), axis=-1)
    return ndimage.median_filter(speeds.min(axis=0) < STILL, round(0.1 / dt) | 1, mode="nearest")


def foot_targets(heel, toe, planted, dt):
    """Return a level foot's poses, and how near it is to being planted, from 0 to 1.

    It stands still on the floor while planted. In between, it eases from one footprint to the next.
    """
    along = toe - heel
    track = np.column_stack([heel[:, :2], np.unwrap(np.arctan2(along[:, 1], along[:, 0]))])
    stances, count = ndimage.label(planted)
    for stance in range(1, count + 1):
        track[stances == stance] = np.median(track[stances == stance], axis=0)
    lift = np.zeros(len(track))
    for [swing] in ndimage.find_objects(ndimage.label(~planted)[0]):
        first, last = max(swing.start - 1, 0), min(swing.stop, len(track) - 1)
        done = np.linspace(0, 1, last - first + 1)
        eased = done - np.sin(2 * np.pi * done) / (2 * np.pi)
        track[first : last + 1] = track[first] + np.outer(eased, track[last] - track[first])
        lift[first : last + 1] = np.sin(np.pi * done) ** 2
    position = np.column_stack([track[:, :2], STEP_HEIGHT * lift - SOLE[0, 2]])
    return qpik.pose(position, rpy=np.outer(track[:, 2], [0, 0, 1])), 1 - lift


def prepare(robot, path):
    """Return the time between frames, the targets, their weights, and when each foot is planted."""
    hip, ankle = (robot.fk(robot.home, frame)[:3, 3] for frame in ("left_hip_pitch_link", FEET[0]))
    dt, joints = read_clip(path, np.linalg.norm(hip - ankle))
    planted = [is_planted(joints[f"{side}Foot"], joints[f"{side}ToeBase"], dt) for side in SIDES]
    floor = np.median(joints["LeftFoot"][planted[0], 2]) + SOLE[0, 2]
    joints = {name: track - [0, 0, floor] for name, track in joints.items()}

    hips, shoulders = ((joints[f"Left{part}"] + joints[f"Right{part}"]) / 2 for part in ("UpLeg", "Arm"))
    pelvis = facing(joints["LeftUpLeg"] - joints["RightUpLeg"], [0, 0, 1])
    chest = facing(joints["LeftArm"] - joints["RightArm"], shoulders - hips)
    rise = robot.fk(robot.home, "pelvis")[2, 3] - hip[2]
    targets = [qpik.pose(hips + np.array([0, 0, rise - CROUCH]), rotation=pelvis), qpik.pose(rotation=chest)]
    targets += [qpik.pose(joints[name]) for name, _ in POINTS.values()]
    weights = [np.ones(len(hips))] * len(targets)
    for side, down in zip(SIDES, planted, strict=True):
        poses, nearness = foot_targets(joints[f"{side}Foot"], joints[f"{side}ToeBase"], down, dt)
        targets.append(poses)
        weights.append(PLANTED**nearness)
    return dt, np.stack(targets, axis=1), np.transpose(weights), np.transpose(planted)


def solver(robot):
    tasks = [
        qpik.PoseTask("pelvis", position_cost=5, orientation_cost=3),
        qpik.PoseTask("torso_link", position_cost=0, orientation_cost=2),
        *(qpik.PositionTask(body, position_cost=cost) for body, (_, cost) in POINTS.items()),
        *(qpik.PoseTask(foot, position_cost=10, orientation_cost=2) for foot in FEET),
    ]
    return qpik.IK(robot, tasks=tasks)


def load(path):
    with warnings.catch_warnings(action="ignore", category=qpik.QpikWarning):  # MJCF has no limits on rates.
        robot = qpik.load(path)
    hinges = robot.joint_names[7:]
    return robot.with_limits(velocity=dict.fromkeys(hinges, 10), acceleration=dict.fromkeys(hinges, 100))


def crouching(robot, pelvis):
    """Return a start for the first frame: at the pelvis, with knees that bend the right way."""
    knees = {name: 0.5 for name in robot.joint_names if "knee" in name}
    q = robot.with_home(knees).home.copy()
    q[:3] = pelvis[:3, 3]
    return q


if __name__ == "__main__":
    data = Path(__file__).with_name("data")
    clip, model = map(Path, sys.argv[1:]) if sys.argv[1:] else (data / "walk.bvh", data / "humanoid.xml")
    robot = load(model)
    dt, targets, weights, planted = prepare(robot, clip)
    path = solver(robot).fit_path(targets, crouching(robot, targets[0, 0]), weights=weights, dt=dt)
    qpos = robot.to_qpos(path.q)  # One row for each frame, ready for MuJoCo.

    feet = np.stack([robot.fk(path.q, foot) for foot in FEET], axis=1)
    corners = feet[..., None, :3, 3] + SOLE @ feet[..., :3, :3].swapaxes(-1, -2)
    sinking = max(-corners[..., 2].min(), 0)
    sliding = (
        np.linalg.norm(np.diff(corners[..., :2], axis=0), axis=-1)[planted[1:] & planted[:-1]].mean() / dt
    )
    acceleration = np.abs(np.diff(qpos[:, 7:], 2, axis=0)).max() / dt**2
    print(f"{path.success.sum()} of {len(path)} frames converged")
    print(
        f"the feet sink at most {1000 * sinking:.1f} mm, and slide at {1000 * sliding:.2f} mm/s while planted"
    )
    print(f"no hinge accelerates at more than {acceleration:.1f} rad/s²")
