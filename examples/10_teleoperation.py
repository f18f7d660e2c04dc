"""Follow a hand that a headset tracks at 60 Hz, with an FR3 that takes positions and answers 30 ms late."""

import collections

import numpy as np

import qpik

DT, LATENCY, SAMPLE_TIME = 0.002, 0.03, 1 / 60

robot = qpik.load("fr3")
servo = qpik.Servo(robot, DT, latency=LATENCY)
stream = qpik.TargetStream()
rng = np.random.default_rng(0)


def hand(t):
    """Where the hand truly is: on a figure of eight, which starts at the tool."""
    phase = 2 * (t - 1 + np.exp(-t))
    return qpik.pose([0, 0.12 * np.sin(phase), 0.06 * np.sin(2 * phase)]) @ robot.fk(robot.home)


def headset(t):
    """What is reported: noise throughout, a pose far away for 0.1 s, and nothing after 5 s."""
    leap = 0.4 * (3 < t < 3.1)
    return None if t > 5 else qpik.pose(rng.normal(0, 5e-4, 3) + leap) @ hand(t)


in_flight = collections.deque([robot.home] * (round(LATENCY / DT) + 1))  # This stands for the arm.
errors, next_sample = {}, 0.0
for t in np.arange(0, 7, DT):
    if t >= next_sample:
        next_sample += SAMPLE_TIME
        if (sample := headset(t)) is not None:
            stream.push(t, sample)
    q = in_flight.popleft()
    pose, twist = stream.at(t)
    step = servo.step(q, pose, twist=twist)
    in_flight.append(step.set_point)
    errors[t] = 1000 * np.linalg.norm((robot.fk(q) - hand(min(t, 5)))[:3, 3])

for label, start, end in (("Tracking", 0, 3), ("Through the leap", 3, 4), ("At rest", 6.5, 7)):
    print(f"{label}: within {max(error for t, error in errors.items() if start <= t < end):.1f} mm")
