"""Run a policy's action chunks on an arm in MuJoCo, with physics on. It needs the `mujoco` extra.

The policy looks every 0.3 s, and answers 0.1 s later with 50 poses at 30 Hz. Each chunk has its own bias, and
each pose its own noise. After 6 s it falls silent, and the arm comes to rest at the end of the last chunk.
"""

import collections
import warnings
from importlib import resources

import mujoco
import numpy as np

import qpik

DT = 0.002
rng = np.random.default_rng(0)

# The plant: an iiwa with its masses, under gravity, with a geared position actuator on each joint.
spec = mujoco.MjSpec.from_string(resources.files("qpik").joinpath("formats/robots/iiwa14.urdf").read_text())
spec.option.timestep = DT
spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
for joint in spec.joints:
    joint.armature = 0.1
    actuator = spec.add_actuator(
        target=joint.name, trntype=mujoco.mjtTrn.mjTRN_JOINT, gear=[2, 0, 0, 0, 0, 0]
    )
    actuator.set_to_position(kp=2000, kv=40)
model = spec.compile()
data = mujoco.MjData(model)

with warnings.catch_warnings(action="ignore", category=qpik.QpikWarning):  # An MjModel has no speed limits.
    robot = qpik.load(model).with_limits(velocity=1.5, acceleration=10, jerk=500)
start = np.array([0, 0.5, 0, -1.4, 0, 1.2, 0])
data.qpos = robot.to_qpos(start)
data.ctrl = robot.to_ctrl(start)


def meant(times):
    """Where the policy wants the tool: on a figure of eight."""
    phase = 1.5 * (times - 1 + np.exp(-times))
    shifts = np.column_stack([0.08 * np.sin(2 * phase), 0.2 * np.sin(phase), 0 * phase])
    return qpik.pose(shifts) @ robot.fk(start)


def policy(now):
    times = now + np.arange(50) / 30
    errors = rng.normal(0, 0.004, 3) + rng.normal(0, 0.0015, (50, 3))
    return times, qpik.pose(errors) @ meant(times)


servo = qpik.Servo(robot, DT, latency=0.02)  # The actuators lag by kv / kp.
stream = qpik.ChunkStream()
in_flight = collections.deque()
errors = []
for tick in range(round(9 / DT)):
    now = tick * DT
    if tick % 150 == 0 and now < 6:
        in_flight.append((now + 0.1, policy(now)))
    if in_flight and in_flight[0][0] <= now:
        stream.push(*in_flight.popleft()[1])  # A policy on its own thread can call this itself.

    q = robot.from_qpos(data.qpos)
    step = servo.follow(q, stream, t=now)
    data.ctrl = robot.to_ctrl(step.set_point, data.ctrl)
    mujoco.mj_step(model, data)
    if 1 < now < 6:
        errors.append(np.linalg.norm((robot.fk(q) - meant(np.array([now]))[0])[:3, 3]))

error = np.sqrt(np.mean(np.square(errors)))
print(f"the tool is {1000 * error:.1f} mm RMS from what the policy meant")
print(f"after the last chunk: {step.status}, with the fastest joint at {np.abs(data.qvel).max():.0e} rad/s")
