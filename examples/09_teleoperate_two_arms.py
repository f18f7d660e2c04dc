"""Teleoperate two arms in MuJoCo. The left hand is sent out of reach, and the right one does not notice.

The operator's hands arrive at 50 Hz, and the arms are commanded at 250 Hz. It needs the `mujoco` extra.
"""

import warnings
from importlib import resources

import mujoco
import numpy as np

import qpik

SIDES = {"left": 0.45, "right": -0.45}
arm = qpik.load("iiwa14")

spec = mujoco.MjSpec()
spec.option.timestep, spec.option.integrator = 0.001, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
for side, y in SIDES.items():
    part = mujoco.MjSpec.from_string(
        resources.files("qpik").joinpath("formats/robots/iiwa14.urdf").read_text()
    )
    for name in arm.joint_names:
        part.joint(name).armature = 0.1
        part.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT).set_to_position(kp=8000, kv=150)
    last_link = part.joint(arm.joint_names[-1]).parent
    last_link.add_site(name="hand", pos=[0, 0, 0.05])
    spec.attach(part, prefix=f"{side}_", frame=spec.worldbody.add_frame(pos=[0, y, 0]))
for body in spec.bodies:
    body.gravcomp = 1
model = spec.compile()
data = mujoco.MjData(model)

warnings.filterwarnings("ignore", ".*no velocity limit")  # A MuJoCo model has none, so they are set here.
robot = qpik.load(model).with_limits(velocity=1.5, acceleration=10)
data.qpos[:] = data.ctrl[:] = np.tile([0, 0.5, 0, -1.4, 0, 1.2, 0], 2)
hands = {side: robot.fk(robot.from_qpos(data.qpos), f"{side}_hand") for side in SIDES}
servo = qpik.Servo(robot, dt=0.004, latency=0.02, tasks=[qpik.PoseTask(f"{side}_hand") for side in SIDES])
streams = {side: qpik.TargetStream(timeout=0.25) for side in SIDES}


def operator(side, t):
    """In place of a tracker: the right hand stirs, and the left one reaches a metre ahead and back."""
    ahead, swing = np.sin(np.pi * t / 6) ** 2, 1 - np.cos(2 * t)
    pose = hands[side].copy()
    pose[:3, 3] += [ahead, 0, 0] if side == "left" else [0, 0.05 * swing, 0.03 * swing]
    return pose


worst = dict.fromkeys(SIDES, 0.0)
for tick in range(1500):
    t = tick * servo.dt
    if tick % 5 == 0:
        for side, stream in streams.items():
            stream.push(t, operator(side, t))
    poses, twists = zip(*(stream.at(t) for stream in streams.values()), strict=True)
    step = servo.step(robot.from_qpos(data.qpos), poses, twist=twists)
    data.ctrl[:] = step.set_point
    mujoco.mj_step(model, data, nstep=4)
    for side in SIDES:
        miss = np.linalg.norm(data.site(f"{side}_hand").xpos - operator(side, t)[:3, 3])
        worst[side] = max(worst[side], miss)

for side, miss in worst.items():
    print(f"the {side} hand is at most {1000 * miss:.1f} mm from the operator's")
