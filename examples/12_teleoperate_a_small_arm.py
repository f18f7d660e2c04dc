"""Teleoperate a five-joint arm like the SO-101, whose driver reads and takes degrees at 30 Hz.

At that rate feedback alone would trail the hand by centimetres. A `TargetStream` gives the hand's velocity to
feed forward, and a low bandwidth takes the tracker's noise out of it.
"""

import collections

import numpy as np

import qpik

DT = 1 / 30
rng = np.random.default_rng(0)

# For the real arm: qpik.load("so101_new_calib.urdf", tip="gripper_frame_link").
links = "tz(0.06) Rz(q0) tx(0.03) tz(0.055) Ry(q1) tz(0.115) Ry(q2) tx(0.135) Ry(q3) tx(0.06) Rx(q4) tx(0.1)"
robot = qpik.from_ets(links).with_limits(lower=-1.7, upper=1.7, velocity=4, acceleration=30)


class Driver:
    """Stands for the motors' bus. Its encoders have 4,096 steps, and a command shows one tick later."""

    def __init__(self, degrees):
        self.in_flight = collections.deque([np.array(degrees, float)] * 2)

    def read(self):
        return np.round(self.in_flight[0] * 4096 / 360) * 360 / 4096

    def write(self, degrees):
        self.in_flight.popleft()
        self.in_flight.append(degrees)


start = [0, 10, 10, 40, 0]
rest = robot.fk(np.radians(start))


def hand(t):
    """Where the hand truly is. It holds its attitude, which five joints cannot quite do."""
    phase = 1.6 * (t - 1 + np.exp(-t))
    return qpik.pose([0.03 * np.sin(phase) ** 2, 0.1 * np.sin(phase), 0.04 * np.sin(phase) ** 2]) @ rest


driver = Driver(start)
task = qpik.PoseTask(position_cost=1, orientation_cost=0.01)
servo = qpik.Servo(robot, DT, tasks=[task], costs=[], latency=DT, gain=6)
stream = qpik.TargetStream(bandwidth=8)
errors = []
sent = []
for t in np.arange(0, 12, DT):
    stream.push(t, qpik.pose(rng.normal(0, 5e-4, 3)) @ hand(t))
    q = np.radians(driver.read())
    step = servo.follow(q, stream, t=t)
    driver.write(np.degrees(step.set_point))
    errors.append(np.linalg.norm((robot.fk(q) - hand(t))[:3, 3]))
    sent.append(robot.fk(step.set_point)[:3, 3])

error = np.sqrt(np.mean(np.square(errors)))
shake = (
    np.diff(sent, 2, axis=0).std() / np.diff([hand(t)[:3, 3] for t in np.arange(0, 12, DT)], 2, axis=0).std()
)
print(f"the gripper is {1000 * error:.1f} mm RMS from the hand, and at most {1000 * max(errors):.1f} mm")
print(f"it accelerates {shake:.2f} times as hard as the hand does")
