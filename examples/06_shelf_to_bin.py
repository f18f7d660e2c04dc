"""Pick a can from a shelf and put it in a bin. With --view, the viewer replays it."""

import sys
from itertools import pairwise

import numpy as np

import qpik

DT = 0.01

robot = qpik.load("panda").with_tool(qpik.pose([0, 0, 0.11], rpy=[0, 0, -np.pi / 4]), name="grasp")
shelf = [qpik.Box(qpik.pose([0.72, 0, height]), [0.3, 0.8, 0.02]) for height in (0.48, 0.8)]
shelf += [qpik.Box(qpik.pose([0.72, side, 0.4]), [0.3, 0.02, 0.8]) for side in (-0.4, 0.4)]
can, *others = (qpik.Cylinder(qpik.pose([0.66, y, 0.56]), 0.025, 0.12) for y in (0.0, -0.17, 0.17))

# A bin with a floor and four walls, as ten triangles. Mesh("bin.stl", pose) would read one from a file.
corners = [[x, y, z] for z in (0, 0.16) for x, y in ((-0.2, -0.2), (0.2, -0.2), (0.2, 0.2), (-0.2, 0.2))]
walls = [face for a, b in pairwise([0, 1, 2, 3, 0]) for face in ([a, b, b + 4], [a, b + 4, a + 4])]
bin_ = qpik.Mesh((corners, [[0, 1, 2], [0, 2, 3], *walls]), qpik.pose([0.05, 0.55, 0.01]))

floor = qpik.HalfSpace([0, 0, 0], [0, 0, 1])
avoid = qpik.AvoidCollisions(
    [floor, *shelf, *others, bin_, can], margin=0.003, shapes=qpik.link_shapes(robot, hand=True)
)
planner = qpik.Planner(robot, constraints=[avoid])
servo = qpik.Servo(robot, DT, constraints=[avoid, qpik.AccelerationLimit(5)])


def go(start, goal):
    """Plan a way, and return the joints on each tick of following it."""
    plan = planner.plan(start, goal)
    assert plan.success, plan.reason
    motion = servo.run(start, plan, move=True)
    assert motion.arrived, motion
    print(f"{len(plan.q)} waypoints, {plan.length:.2f} rad, {motion.t[-1]:.2f} s")
    return motion.q


# The hand points into the shelf, with a finger on each side of the can.
grasp = qpik.pose(can.pose[:3, 3] + [0, 0, 0.02], rpy=[np.pi, -np.pi / 2, 0])
reach = go(robot.home, grasp)

in_hand = np.linalg.inv(grasp) @ can.pose
held = qpik.Cylinder(in_hand, can.radius, can.length)
avoid.remove(can)
avoid.attach(held)
carry = go(reach[-1], qpik.pose([0.05, 0.55, 0.06], rpy=[np.pi, 0, np.pi / 2]))

poses = robot.fk(carry) @ in_hand
can.pose = poses[-1]
avoid.detach(held)
avoid.add(can)
back = go(carry[-1], robot.home)
print("The can lies in the bin, at", can.pose[:3, 3].round(2))

if "--view" in sys.argv:
    from qpik.view.recording import replay

    track = [*[poses[0]] * len(reach), *poses, *[poses[-1]] * len(back)]
    replay(robot, [*reach, *carry, *back], DT, obstacles=dict.fromkeys(avoid.obstacles) | {can: track})
