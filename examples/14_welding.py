"""Weld a pipe to a plate that a positioner turns. With --view, the viewer replays it."""

import sys

import numpy as np

import qpik

SPEED = 0.02  # m/s
RADIUS = 0.08  # Of the seam, in m.

POSITIONER = """<robot name="positioner"><link name="stand"/><link name="plate"/>
  <joint name="turntable" type="continuous">
    <parent link="stand"/><child link="plate"/><origin xyz="0 0 0.15"/><axis xyz="0 0 1"/>
    <limit effort="100" velocity="1"/>
  </joint>
</robot>"""

arm = qpik.load("ur5e").with_tool(qpik.pose([0, 0, 0.2]), name="torch")
arm = arm.with_home(np.radians([0, -90, 90, -90, -90, 0]))
cell = arm.with_attached(qpik.load(POSITIONER), parent=arm.base, pose=qpik.pose([0.6, 0.1, 0]))
cell = cell.with_limits(acceleration=5, jerk=100)

# The pipe is round, so it stands still as the plate turns. The torch's wire sticks out by 15 mm.
pipe = qpik.Cylinder(qpik.pose([0.6, 0.1, 0.25]), RADIUS, 0.2, name="pipe")
plate = qpik.Cylinder(qpik.pose([0.6, 0.1, 0.075]), 0.2, 0.15, name="plate")
avoid = qpik.AvoidCollisions([pipe, plate], margin=0.003)
avoid.attach(qpik.Capsule([0, 0, -0.2], [0, 0, -0.023], 0.008))

# The seam is given on the plate, and the torch may spin about its own axis.
tasks = [qpik.PositionTask(relative_to="plate"), qpik.AxisTask(relative_to="plate")]
planner = qpik.Planner(cell, tasks=tasks, constraints=[avoid])


def on_seam(angle, back=0.0):
    """Return the torch's pose at an angle round the pipe, leaning out by 45°."""
    fillet = qpik.pose([RADIUS, 0, 0], rpy=[0, -0.75 * np.pi, 0])
    return qpik.pose(rpy=[0, 0, angle]) @ fillet @ qpik.pose([0, 0, -back])


program = (
    qpik.MotionProgram()
    .move_to(on_seam(0, back=0.06), blend=0.02)
    .line_to(on_seam(0), speed=0.1)
    .wait(0.3)  # The arc is struck.
    .arc_to(on_seam(np.pi), on_seam(0), normal=[0, 0, 1], speed=SPEED)
    .wait(0.3)  # The crater is filled.
    .line_to(on_seam(0, back=0.06), speed=0.1)
)
trajectory = planner.plan_program(cell.home, program)
assert trajectory, trajectory.reason

start, end = trajectory.leg_ends[2:4]
turned = np.diff(trajectory.at([start, end])[0][:, -1]).item()
print(f"The arc burns from {start:.1f} to {end:.1f} s, while the table turns by {np.degrees(turned):.0f}°.")
print(*trajectory.slowdowns or ["The torch keeps its speed."], sep="\n")

if "--view" in sys.argv:
    from qpik.view.program_replay import replay_program

    replay_program(planner, trajectory)
