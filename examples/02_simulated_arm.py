"""Drive an arm with real dynamics and position actuators in MuJoCo, feeding back measured positions.

It needs the `mujoco` extra.
"""

import math
from importlib import resources

import mujoco
import numpy as np

import qpik

robot = qpik.load("iiwa14")

# The plant: the same arm with its masses, under gravity, with a spring and a damper on each joint.
spec = mujoco.MjSpec.from_string(resources.files("qpik").joinpath("formats/robots/iiwa14.urdf").read_text())
spec.option.timestep = 0.001
spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
for name in robot.joint_names:
    spec.joint(name).armature = 0.1
    spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT).set_to_position(kp=8000, kv=150)
model = spec.compile()
data = mujoco.MjData(model)
data.qpos[:] = data.ctrl[:] = robot.home

servo = qpik.Servo(robot, dt=0.002, gain=8, constraints=[qpik.AccelerationLimit(5)])
target = qpik.pose([0.45, 0.3, 0.35], rpy=[math.pi, 0, math.pi])

for _ in range(round(6 / servo.dt)):
    step = servo.step(data.qpos, target)
    data.ctrl[:] = step.set_point  # The springs sag under gravity, and the set point takes that up.
    mujoco.mj_step(model, data, nstep=2)

print(f"{step.status}: {1000 * step.position_error:.4f} mm and {step.rotation_error:.1e} rad from the target")
print(f"the fastest joint moves at {np.abs(data.qvel).max():.1e} rad/s")
