"""Stack 20 cartons with 10 mm gaps, under a torque limit. With --view, the viewer replays it."""

import itertools
import sys

import numpy as np

import qpik

CARTON = np.array([0.16, 0.11, 0.1])  # m
MASS = 3.0  # kg
GAP = 0.01  # m
DROP = 0.003  # m. A carton is let go this far above what it will stand on, which is more than the margin.
LIFT = 0.16  # m
BLEND = 0.04  # m
DT = 0.02  # s

# A suction cup 0.1 m long. Its tip touches the middle of a carton's top.
empty = qpik.load("ur5e").with_limits(acceleration=15, jerk=300)
empty = empty.with_tool(qpik.pose([0, 0, 0.1]), name="cup").with_payload(0.8, center=[0, 0, -0.05])
loaded = empty.with_payload(MASS, center=[0, 0, CARTON[2] / 2])

conveyor = qpik.Box(qpik.pose([0, -0.6, 0.0]), [1.0, 0.3, 0.2], name="conveyor")
pallet = qpik.Box(qpik.pose([0.535, 0.1, -0.15]), [0.45, 0.7, 0.1], name="pallet")
avoid = qpik.AvoidCollisions([conveyor, pallet], margin=0.002)
avoid.attach(qpik.Cylinder(qpik.pose([0, 0, -0.05]), 0.04, 0.1), "cup")
held = qpik.Box(qpik.pose([0, 0, CARTON[2] / 2]), CARTON, name="carton")
constraints = [avoid, qpik.TorqueLimit(0.8)]
planners = {robot: qpik.Planner(robot, constraints=constraints) for robot in (empty, loaded)}


def on_top(foot):
    """Return the cup's pose on a carton that hangs just above the point `foot`."""
    return qpik.pose(np.add(foot, [0, 0, CARTON[2] + DROP]), rpy=[np.pi, 0, 0])


def transfer(robot, q, goal):
    """Go straight up, across by any free path, and straight down, with no stop on the way."""
    raised = qpik.pose([0, 0, LIFT])
    program = (
        qpik.MotionProgram()
        .line_to(raised @ robot.fk(q), blend=BLEND)
        .move_to(raised @ goal, blend=BLEND)
        .line_to(goal)
        .wait(0.1)  # The vacuum builds up, or is let go.
    )
    trajectory = planners[robot].plan_program(q, program)
    assert trajectory, trajectory.reason
    return trajectory


pick = on_top([0.2, -0.6, 0.1])
q = qpik.IK(empty).solve(pick, np.radians([-90, -90, 90, -90, -90, 0])).q
cycles, stack = [], []
for layer, column, row in itertools.product(range(2), range(2), range(5)):
    foot = [0.62 - column * (CARTON[0] + GAP), 0.34 - row * (CARTON[1] + GAP), -0.1 + layer * CARTON[2]]
    avoid.attach(held, "cup")
    there = transfer(loaded, q, on_top(foot))
    avoid.detach(held)
    stack.append(
        qpik.Box(qpik.pose(np.add(foot, [0, 0, CARTON[2] / 2])), CARTON, name=f"carton {len(stack)}")
    )
    avoid.add(stack[-1])
    back = transfer(empty, there.at(there.duration)[0], pick)
    q = back.at(back.duration)[0]
    cycles.append((there, back))

times = [there.duration + back.duration for there, back in cycles]
print(f"{len(stack)} cartons are placed, in {np.mean(times):.2f} s a cycle.")

if "--view" in sys.argv:
    from qpik.view.recording import replay

    motions = [each.at(np.arange(0, each.duration, DT))[0] for cycle in cycles for each in cycle]
    rows = np.vstack(motions)
    starts = np.cumsum([0, *map(len, motions)])
    # Each carton waits where it is picked, rides with the cup, and then stays where it was let go.
    rides = (np.arange(len(rows)).clip(*starts[2 * index : 2 * index + 2]) for index in range(len(stack)))
    poses = {carton: empty.fk(rows[ride]) @ held.pose for carton, ride in zip(stack, rides, strict=True)}
    replay(empty, rows, DT, obstacles={conveyor: None, pallet: None, **poses})
