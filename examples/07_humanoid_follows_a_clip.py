"""Retarget a clip: a humanoid follows a performer who is a tenth taller, through a walk and a backflip.

No pose can be met exactly, so each frame is a weighted least-squares fit. It needs the `mujoco` extra.
"""

import warnings

import numpy as np
from scipy.spatial.transform import Rotation

import qpik


def limb(name, position, length, bend):
    """A hip or a shoulder of three hinges, a knee or an elbow, and an ankle or a wrist of two."""
    return f"""<body name="{name}_upper" pos="{position}"><geom/>
      <joint name="{name}_pitch" axis="0 1 0"/><joint name="{name}_roll" axis="1 0 0" range="-1.3 1.3"/>
      <joint name="{name}_yaw"/>
      <body name="{name}_lower" pos="0 0 {-length}"><geom/>
        <joint name="{name}_bend" axis="0 1 0" range="{bend}"/>
        <body name="{name}_end" pos="0 0 {-length}"><geom/>
          <joint name="{name}_end_pitch" axis="0 1 0" range="-1 1"/>
          <joint name="{name}_end_roll" axis="1 0 0" range="-.5 .5"/></body></body></body>"""


def humanoid(size=1.0):
    sides = (("left", size), ("right", -size))
    legs = [limb(f"{side}_leg", f"0 {0.1 * y} {-0.1 * size}", 0.35 * size, "0 2.6") for side, y in sides]
    arms = [limb(f"{side}_arm", f"0 {0.2 * y} {0.3 * size}", 0.25 * size, "-2.6 0") for side, y in sides]
    return f"""<mujoco><compiler angle="radian"/><default><geom size=".04"/><joint range="-2 2"/></default>
      <worldbody><body name="pelvis" pos="0 0 {0.8 * size}"><freejoint/><geom/>{"".join(legs)}
        <body name="chest" pos="0 0 {0.1 * size}"><geom/><joint name="waist_yaw" range="-1 1"/>
          <joint name="waist_pitch" axis="0 1 0" range="-.5 .5"/>{"".join(arms)}</body>
      </body></worldbody></mujoco>"""


# For each body, the cost of a metre and of a radian.
COSTS = {"pelvis": (10, 2), "chest": (0, 2)}
for side in ("left", "right"):
    COSTS |= {f"{side}_leg_lower": (3, 0), f"{side}_leg_end": (10, 2)}
    COSTS |= {f"{side}_arm_lower": (3, 0), f"{side}_arm_end": (5, 0)}


def perform(performer, seed=0, frames=120):
    """Return a (frames, bodies, 4, 4) clip at 30 Hz: each joint swings, and the body flips over once."""
    rng, t = np.random.default_rng(seed), np.arange(frames)[:, None] / 30
    lower, upper = performer.lower[7:], performer.upper[7:]
    swing = np.sin(rng.uniform(2, 5, len(lower)) * t + rng.uniform(0, 7, len(lower)))
    flip = np.clip(t - 2, 0, 1)
    place = np.hstack([0.5 * t, 0 * t, 0.8 + 2 * flip * (1 - flip)])
    attitude = Rotation.from_rotvec(-2 * np.pi * flip * [0, 1, 0]).as_quat()[:, [3, 0, 1, 2]]
    q = performer.from_qpos(np.hstack([place, attitude, (lower + upper) / 2 + (upper - lower) / 4 * swing]))
    return np.stack([performer.fk(q, body) for body in COSTS], axis=1)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*no velocity limit")  # MJCF has none, and a fit needs none.
    robot, performer = qpik.load(humanoid()), qpik.load(humanoid(1.1))
    tasks = [qpik.PoseTask(body, position_cost=m, orientation_cost=rad) for body, (m, rad) in COSTS.items()]
    ik = qpik.IK(robot, tasks=tasks)

    path = ik.fit_path(perform(performer))
    qpos = robot.to_qpos(path.q)  # One row for each frame, ready for MuJoCo.
    feet = path.task_errors[:, list(COSTS).index("left_leg_end"), 0]
    print(f"{path.success.sum()} of {len(path)} frames converged, at a mean cost of {path.cost.mean():.3f}")
    print(f"the left foot is at most {1000 * feet.max():.0f} mm off")
    print(f"no hinge moves more than {np.abs(np.diff(qpos[:, 7:], axis=0)).max():.2f} rad in a frame")

    paths = ik.fit_paths([perform(performer, seed) for seed in range(8)])  # On all cores.
    print(f"eight clips: {sum(each.success.sum() for each in paths)} frames converged")
