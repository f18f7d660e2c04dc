"""Reach round a wall, then give way to a moving ball."""

import numpy as np

import qpik

robot = qpik.load("panda")
floor = qpik.HalfSpace([0, 0, 0], [0, 0, 1])
wall = qpik.Box(qpik.pose([0.6, 0, 0.4]), [0.7, 0.01, 0.8])
avoid = qpik.AvoidCollisions([floor, wall], margin=0.02)

left = qpik.pose([0.5, 0.3, 0.3], rpy=[np.pi, 0, 0])
right = qpik.pose([0.5, -0.3, 0.3], rpy=[np.pi, 0, 0])
start = qpik.IK(robot, constraints=[avoid]).solve(left, robot.home).q

# A reactive controller stops at the wall. With recovery it plans a way round.
for recover in (False, True):
    motion = qpik.Servo(robot, constraints=[avoid], recover=recover).run(start, right)
    print(f"recover={recover}: {motion}")

# Obstacles can be removed, added and moved between ticks.
servo, q = qpik.Servo(robot, constraints=[avoid]), motion.q[-1]
avoid.remove(wall)
ball = qpik.Sphere([0.53, 0.5, 0.33], 0.05, velocity=[0, -0.5, 0])
avoid.add(ball)
least = np.inf
for _ in range(2500):
    step = servo.step(q, right)
    q, ball.center = step.q, ball.center + ball.velocity * servo.dt
    nearest = avoid.clearance(robot, q)
    if nearest.other is ball:
        least = min(least, nearest.distance)
print(f"The ball passed at {1e3 * least:.0f} mm, and the status is {step.status}.")
