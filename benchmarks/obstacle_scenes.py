"""Reach past three spheres in seeded scenes, judged by Coal on the robot's real meshes.

    python benchmarks/obstacle_scenes.py [--robot panda] [--scenes 200] [--acceleration 5]

The start and the goal are random in the middle 80% of the joints' ranges. Each sphere is centred on a link
of the arm at some point of the move that it makes with no obstacles. A scene is kept if, by Coal, the
start and the goal are free of self-contact and `--clear` m from the spheres.
"""

import argparse
import gc
import time

import numpy as np
from real_meshes import FILES, RealMeshes, ball, distance, touch

import qpik

DT = 0.002
JUDGE_EVERY = 0.02  # In rad, summed over the joints.


def touches_itself(real, placed):
    return any(touch(placed[one], placed[two]) for one, two in real.pairs)


def draw_scene(real, free, rng, clear):
    robot = real.robot
    while True:
        ends = (robot.lower + robot.upper) / 2 + (robot.upper - robot.lower) * rng.uniform(
            -0.4, 0.4, (2, robot.dof)
        )
        placed = [real.place(q) for q in ends]
        if any(touches_itself(real, each) for each in placed):
            continue
        target, spheres = robot.fk(ends[1]), []
        path = free.run(ends[0], target, timeout=2.0).q
        travelled = np.cumsum(np.abs(np.diff(path, axis=0, prepend=path[:1])).sum(axis=1))
        for _ in range(30):
            q = path[np.searchsorted(travelled, rng.uniform(0.1, 0.9) * travelled[-1])]
            sphere = qpik.Sphere(robot.fk(q, rng.choice(real.links[3:]))[:3, 3], rng.uniform(0.04, 0.1))
            if all(distance(link, ball(sphere)) > clear for each in placed for link in each):
                spheres.append(sphere)
            if len(spheres) == 3:
                return ends[0], target, spheres


def judge(real, spheres, path):
    """Return the least distance to the spheres along a path, and whether the arm touches itself."""
    travelled = np.cumsum(np.abs(np.diff(path, axis=0, prepend=path[:1])).sum(axis=1))
    balls, least, itself = list(map(ball, spheres)), 0.05, False
    for q in path[[*np.unique(travelled // JUDGE_EVERY, return_index=True)[1], -1]]:
        placed = real.place(q)
        near = [(link, each) for link in placed for each in balls if touch(link, each, least)]
        least = min([least, *(distance(*pair) for pair in near)])
        itself |= touches_itself(real, placed)
    return least, itself


def drive(servo, q, target, seconds):
    """Like `Servo.run`, but it also returns the CPU time of each tick."""
    path, times = [q], []
    gc.disable()  # As a control loop would: a full collection takes many ticks.
    for _ in range(round(seconds / DT)):
        began = time.thread_time()
        step = servo.step(path[-1], target)
        times.append(time.thread_time() - began)
        path.append(step.q)
        if step.arrived or (step.status == "stalled" and np.abs(step.qd).max() < 1e-6):
            break
    gc.enable()
    return np.array(path), step.arrived, times


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--robot", choices=FILES, default="panda")
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--clear", type=float, default=0.05, help="at the start and the goal, in m")
    parser.add_argument("--acceleration", type=float, help="a limit for each joint, in rad/s²")
    parser.add_argument("--timeout", type=float, default=15.0, help="of robot time, in s")
    options = parser.parse_args()

    real = RealMeshes(options.robot)
    robot, free = real.robot, qpik.Servo(real.robot, 0.01)
    limits = [qpik.AccelerationLimit(options.acceleration)] if options.acceleration else []
    counts, least, ticks, missed = {}, np.inf, [], []
    for seed in range(options.scenes):
        start, target, spheres = draw_scene(real, free, np.random.default_rng(seed), options.clear)
        avoid = qpik.AvoidCollisions(spheres)
        path, arrived, times = drive(
            qpik.Servo(robot, DT, constraints=[avoid, *limits], recover=True), start, target, options.timeout
        )
        answer = qpik.IK(robot, constraints=[avoid]).solve(target)
        verdicts = [judge(real, spheres, each) for each in [path, answer.q[None]][: 1 + answer.success]]
        plain = qpik.Servo(robot, DT, constraints=[avoid, *limits]).run(start, target, options.timeout)
        results = {
            "touch a sphere": any(gap <= 0 for gap, _ in verdicts),
            "touch themselves": any(itself for _, itself in verdicts),
            "arrive with recovery": arrived,
            "arrive without it": plain.arrived,
            "are solved by IK": answer.success,
        }
        counts = {name: counts.get(name, 0) + result for name, result in results.items()}
        least = min(least, *(gap for gap, _ in verdicts))
        ticks += times
        missed += [seed] * (not arrived)

    print(f"Of {options.scenes} scenes with the {options.robot}:")
    for name, count in counts.items():
        print(f"  {count:4d} {name}")
    print(f"Least distance from a mesh to a sphere: {1e3 * least:.1f} mm. Not arrived: seeds {missed}.")
    print(
        "CPU time of a tick, µs: median {:.0f}, 99.9% {:.0f}, most {:.0f}".format(
            *1e6 * np.percentile(ticks, [50, 99.9, 100])
        )
    )


if __name__ == "__main__":
    main()
