"""Drive a Panda through generated clutter with random margins, periods and limits, judged by Coal.

    python benchmarks/clutter.py [--runs 5000] [--first-scene 1000]

The scenes are those of planning.py. A run is a `move` or a `step` with recovery from one compartment to
another, or a fast jog in a random direction. It is judged on the real meshes every 0.02 rad.
"""

import argparse
import gc
import time

import numpy as np
from planning import as_coal, draw_problem, in_contact
from real_meshes import RealMeshes

import qpik

RUNS_A_SCENE = 25
MAX_TICKS = 400
JUDGE_EVERY = 0.02  # In rad, of the joint that moves most.


def drive(robot, avoid, ends, rng):
    """Return the path of one run, and the CPU time of each tick."""
    limits = [qpik.AccelerationLimit(10 ** rng.uniform(0.3, 1.6))] if rng.random() < 0.8 else []
    limits += [qpik.JerkLimit(10 ** rng.uniform(1.3, 3.7))] if rng.random() < 0.5 else []
    servo = qpik.Servo(robot, 10 ** rng.uniform(-3, -1.3), constraints=[avoid, *limits], recover=True)
    start, goal = rng.permutation(ends)
    call, given = [(servo.move, goal), (servo.step, robot.fk(goal)), (servo.jog, 2 * rng.normal(size=6))][
        rng.integers(3)
    ]
    path, times = [start], []
    gc.disable()  # As a control loop would: a full collection takes many ticks.
    while len(path) < MAX_TICKS:
        began = time.thread_time()
        step = call(path[-1], given)
        times.append(time.thread_time() - began)
        path.append(step.q)
        if step.status not in ("moving", "recovering"):
            break
    gc.enable()
    return np.array(path), servo.dt, times


def evenly(path):
    """Return configurations along a path, JUDGE_EVERY apart."""
    travelled = np.r_[0, np.cumsum(np.abs(np.diff(path, axis=0)).max(axis=1))]
    marks = np.linspace(0, travelled[-1], int(travelled[-1] / JUDGE_EVERY) + 2)
    return np.transpose([np.interp(marks, travelled, joint) for joint in path.T])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=5000)
    parser.add_argument("--first-scene", type=int, default=1000)
    options = parser.parse_args()

    real, contacts, ticks = RealMeshes("panda"), [], {True: [], False: []}
    scenes = range(options.first_scene, options.first_scene + options.runs // RUNS_A_SCENE)
    for seed in scenes:
        rng = np.random.default_rng(seed)
        drawn, *ends = draw_problem(real.robot, rng)
        solids = list(map(as_coal, drawn.obstacles))
        for run in range(RUNS_A_SCENE):
            avoid = qpik.AvoidCollisions(drawn.obstacles, margin=rng.choice([0, rng.uniform(0, 0.02)]))
            path, dt, times = drive(real.robot, avoid, ends, rng)
            ticks[bool(dt <= 0.004)] += times
            contacts += [(seed, run)] * in_contact(real, solids, evenly(path))
    print(f"{len(contacts)} of {len(scenes) * RUNS_A_SCENE} runs touch: {contacts}")
    print("| Period | Ticks | Median, µs of CPU | 99% | 99.9% | Most |")
    for label, times in (
        ("Up to 4 ms", ticks[True]),
        ("Longer", ticks[False]),
        ("All", ticks[True] + ticks[False]),
    ):
        figures = " | ".join(f"{1e6 * each:.0f}" for each in np.percentile(times, [50, 99, 99.9, 100]))
        print(f"| {label} | {len(times)} | {figures} |")


if __name__ == "__main__":
    main()
