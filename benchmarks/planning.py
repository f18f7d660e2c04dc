"""Plan in generated shelves, tables and bins, judged by Coal on the robot's real meshes.

    python benchmarks/planning.py [--robot panda] [--scenes 200]

Both ends of a problem put the flange at a random pose in a compartment, on the table or in the bin. If
`ompl` is installed, its RRT-Connect gets the same problems. It calls back into Python to test each
configuration against the same capsules, and it samples its edges, every 0.02 rad.
"""

import argparse
import importlib.util
import time
from itertools import pairwise

import coal
import numpy as np
from real_meshes import ROBOTS, RealMeshes, touch

import qpik

JUDGE_EVERY = 0.01  # In rad, of the joint that moves most.
OMPL_RESOLUTION = 0.02  # In rad.
OMPL_SECONDS = 10.0


def draw_scene(rng):
    """Return obstacles, and a pose of the flange in each of the places to reach."""
    turns = rng.uniform(-1, 1) + rng.permutation(3) * 1.7
    shelf, table, tub = (
        qpik.pose(rpy=[0, 0, turn]) @ qpik.pose([rng.uniform(0.55, 0.7), 0, 0]) for turn in turns
    )
    levels, top = 0.15 + np.cumsum([0, *rng.uniform(0.26, 0.36, 2)]), rng.uniform(0.1, 0.3)
    obstacles = [qpik.Box(shelf @ qpik.pose([0.1, 0, level]), [0.35, 0.7, 0.02]) for level in levels]
    obstacles += [qpik.Box(shelf @ qpik.pose([0.1, side, 0.45]), [0.35, 0.02, 0.9]) for side in (-0.35, 0.35)]
    obstacles.append(qpik.Box(table @ qpik.pose([0, 0, top]), [0.45, 0.6, 0.03]))
    for frame, level in [(shelf, levels[0]), (shelf, levels[1]), (table, top)] * 3:
        foot = qpik.pose([rng.uniform(-0.05, 0.2), rng.uniform(-0.28, 0.28), level + 0.08])
        obstacles.append(qpik.Cylinder(frame @ foot, rng.uniform(0.02, 0.04), 0.14))
    corners = [[x, y, z] for z in (0, 0.3) for x, y in 0.2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])]
    walls = [face for a, b in pairwise([0, 1, 2, 3, 0]) for face in ([a, b, b + 4], [a, b + 4, a + 4])]
    obstacles.append(qpik.Mesh((corners, [[0, 1, 2], [0, 2, 3], *walls]), tub))
    places = [shelf @ qpik.pose([0.03, 0, level + 0.14], rpy=[0, np.pi / 2, 0]) for level in levels[:2]]
    places += [
        frame @ qpik.pose([0, 0, z], rpy=[np.pi, 0, 0]) for frame, z in ((table, top + 0.12), (tub, 0.15))
    ]
    return obstacles, places


def draw_problem(robot, rng):
    while True:
        obstacles, places = draw_scene(rng)
        avoid = qpik.AvoidCollisions(obstacles, margin=rng.uniform(0.001, 0.01))
        ik = qpik.IK(robot, constraints=[avoid], max_searches=30)
        ends = [
            ik.solve(
                places[index] @ qpik.pose(rng.uniform(-0.08, 0.08, 3), rpy=rng.uniform(-0.4, 0.4, 3)),
                robot.home,
            )
            for index in rng.choice(len(places), 2, replace=False)
        ]
        if all(end.success for end in ends):
            return avoid, ends[0].q, ends[1].q


def as_coal(obstacle):
    if isinstance(obstacle, qpik.Mesh):
        solid = coal.BVHModelOBBRSS()
        solid.beginModel(len(obstacle.faces), len(obstacle.vertices))
        solid.addVertices(np.array(obstacle.vertices))
        solid.addTriangles(np.array(obstacle.faces))
        solid.endModel()
    else:
        is_box = isinstance(obstacle, qpik.Box)
        solid = coal.Box(*obstacle.size) if is_box else coal.Cylinder(obstacle.radius, obstacle.length)
    return solid, coal.Transform3s(np.array(obstacle.pose[:3, :3]), np.array(obstacle.pose[:3, 3]))


def in_contact(real, solids, path):
    """Tell whether any of (N, dof) configurations touches. Coal judges each pair whose bounds meet."""
    poses = np.array([real.source.fk(path, link) for link in real.source_links])
    centres = (poses[..., :3, :3] @ real.centres[:, None, :, None])[..., 0] + poses[..., :3, 3]

    def placed(link, row):
        return real.models[link], coal.Transform3s(poses[link, row, :3, :3], poses[link, row, :3, 3])

    for solid, pose in solids:
        solid.computeLocalAABB()
        local = (centres - pose.getTranslation()) @ pose.getRotation()
        gaps = np.linalg.norm(local - local.clip(solid.aabb_local.min_, solid.aabb_local.max_), axis=2)
        near = np.argwhere(gaps <= real.radii[:, None])
        if any(touch(placed(link, row), (solid, pose)) for link, row in near if link > 0):
            return True
    return any(
        touch(placed(one, row), placed(two, row))
        for one, two in real.pairs
        for row in np.flatnonzero(
            np.linalg.norm(centres[one] - centres[two], axis=1) <= real.radii[one] + real.radii[two]
        )
    )


def touches(real, obstacles, way):
    lines = [np.linspace(a, b, int(np.abs(b - a).max() / JUDGE_EVERY) + 2) for a, b in pairwise(way)]
    return in_contact(real, list(map(as_coal, obstacles)), np.concatenate(lines))


def plan_with_qpik(robot, avoid, start, goal):
    planner, began = qpik.Planner(robot, constraints=[avoid]), time.thread_time()
    plan = planner.plan(start, goal)
    return plan.q if plan.success else None, time.thread_time() - began


def plan_with_ompl(robot, avoid, start, goal):
    from ompl import base, geometric, util

    util.setLogLevel(util.LOG_ERROR)
    space, bounds, joints = (
        base.RealVectorStateSpace(robot.dof),
        base.RealVectorBounds(robot.dof),
        range(robot.dof),
    )
    for joint in joints:
        bounds.setLow(joint, max(robot.lower[joint], -2 * np.pi))
        bounds.setHigh(joint, min(robot.upper[joint], 2 * np.pi))
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    information = setup.getSpaceInformation()
    # Close links keep less than the margin, so it is asked only to stay out of contact.
    setup.setStateValidityChecker(
        lambda state: avoid.clearance(robot, [state[n] for n in joints]).distance > 0
    )
    information.setStateValidityCheckingResolution(OMPL_RESOLUTION / space.getMaximumExtent())
    ends = information.allocState(), information.allocState()
    for joint in joints:
        ends[0][joint], ends[1][joint] = start[joint], goal[joint]
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(geometric.RRTConnect(information))
    began = time.thread_time()
    setup.solve(OMPL_SECONDS)
    if not setup.haveExactSolutionPath():
        return None, time.thread_time() - began
    setup.simplifySolution()
    seconds, path = time.thread_time() - began, setup.getSolutionPath()
    return np.array([[path.getState(row)[n] for n in joints] for row in range(path.getStateCount())]), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--robot", choices=ROBOTS, default="panda")
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--alone", action="store_true", help="leave OMPL out")
    options = parser.parse_args()

    real, planners = RealMeshes(options.robot), {"qpik": plan_with_qpik}
    if not options.alone and importlib.util.find_spec("ompl"):
        planners["OMPL RRT-Connect"] = plan_with_ompl
    problems = [draw_problem(real.robot, np.random.default_rng(seed)) for seed in range(options.scenes)]
    print("| Robot | Planner | Solved | Contacts | Median, ms | 90%, ms | Median length, rad |")
    for name, plan in planners.items():
        ways, seconds = zip(*(plan(real.robot, *problem) for problem in problems), strict=True)
        solved = [(way, problem[0]) for way, problem in zip(ways, problems, strict=True) if way is not None]
        contacts = sum(touches(real, avoid.obstacles, way) for way, avoid in solved)
        length = np.median([np.linalg.norm(np.diff(way, axis=0), axis=1).sum() for way, _ in solved])
        median, slow = 1e3 * np.percentile(seconds, [50, 90])
        print(
            f"| `{options.robot}` | {name} | {len(solved)} of {len(ways)} | {contacts} "
            f"| {median:.1f} | {slow:.1f} | {length:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
