"""Drive a Panda to a pose, one control tick at a time."""

import math

import qpik

robot = qpik.load("panda")
servo = qpik.Servo(robot, dt=0.002, constraints=[qpik.AccelerationLimit(8), qpik.JerkLimit(500)])
target = qpik.pose([0.5, 0.2, 0.3], rpy=[math.pi, 0, 0])

q = robot.home
for tick in range(5000):
    step = servo.step(q, target)
    q = step.q  # On a real arm: send step.qd or step.q, and read q back.
    if tick % 200 == 0 or step.arrived:
        print(f"{tick * servo.dt:4.2f} s  {step.status:8} {1000 * step.position_error:7.2f} mm")
    if step.arrived:
        break
while (step := servo.stop(q)).status != "stopped":
    q = step.q
