"""What each call of a Servo costs beside a step under the same limits, and what a solver costs to build."""

import itertools
import math
import time

import numpy as np

import qpik

TICKS = 300
ROUNDS = 15


def calls(robot, servo, rng):
    """Return, by label, a list of functions from q to a step. Each makes one short motion from home."""
    planner = qpik.Planner(robot)
    goals = robot.home + rng.uniform(-0.8, 0.5, (10, robot.dof)).clip(robot.lower - robot.home + 0.1, None)
    targets = list(robot.fk(goals))
    plans = [planner.plan(robot.home, goal) for goal in goals]
    trajectories = [planner.retime(plan) for plan in plans]
    twists = list(rng.uniform(-0.1, 0.1, (10, 6)))

    def along_chunk(goal, poses):
        stream = qpik.ChunkStream()
        actions = np.linspace(robot.home, goal, 50)
        stream.push(np.arange(50) / 30, robot.fk(actions) if poses else actions)
        times = itertools.cycle((servo.dt * np.arange(TICKS)).tolist())
        return lambda q: servo.follow(q, stream, t=next(times))

    return {
        "`step`": [lambda q, each=each: servo.step(q, each) for each in targets],
        "`jog`": [lambda q, each=each: servo.jog(q, each) for each in twists],
        "`jog` along the tool": [lambda q, each=each: servo.jog(q, each, along="tool") for each in twists],
        "`move` to joints": [lambda q, each=each: servo.move(q, each) for each in goals],
        "`move` to a target": [lambda q, each=each: servo.move(q, each) for each in targets],
        "`move` along a plan": [lambda q, each=each: servo.move(q, each) for each in plans],
        "`follow` a trajectory": [lambda q, each=each: servo.follow(q, each) for each in trajectories],
        "`follow` chunks of joints": [along_chunk(goal, False) for goal in goals],
        "`follow` chunks of poses": [along_chunk(goal, True) for goal in goals],
        "`stop`": [servo.stop],
    }


def time_calls(robot):
    """Return the mean over the motions of each one's least time, in µs a tick. The calls take turns."""
    servo = qpik.Servo(robot)
    motions = calls(robot, servo, np.random.default_rng(2026))
    least = {label: np.full(len(each), math.inf) for label, each in motions.items()}
    for _, (label, commands) in itertools.product(range(ROUNDS), motions.items()):
        for index, command in enumerate(commands):
            servo.reset()
            q = robot.home
            start = time.thread_time()
            for _ in range(TICKS):
                q = command(q).q
            least[label][index] = min(least[label][index], time.thread_time() - start)
    return {label: 1e6 * each.mean() / TICKS for label, each in least.items()}


def time_building(kind, robot):
    """Return the least time in ms for a robot's first solver, and for its second."""
    times = np.zeros((3 * ROUNDS, 2))
    for row in times:
        fresh = robot.with_home(robot.home)
        for column in range(2):
            start = time.thread_time()
            kind(fresh)
            row[column] = time.thread_time() - start
    return 1e3 * times.min(axis=0)


def main():
    panda = qpik.load("panda")
    plain = time_calls(panda)
    limited = time_calls(panda.with_limits(acceleration=8, jerk=500))
    print("| Panda | µs | ÷ `step` | Under limits on rates, µs | ÷ `step` |\n|---|--:|--:|--:|--:|")
    for label in plain:
        cells = (f"{times[label]:.1f} | {times[label] / times['`step`']:.2f}" for times in (plain, limited))
        print(f"| {label} | {' | '.join(cells)} |")
    print("\n| To build, ms | A robot's first | Its second |\n|---|--:|--:|")
    for kind in (qpik.Servo, qpik.IK):
        first, second = time_building(kind, panda)
        print(f"| `{kind.__name__}` | {first:.2g} | {second:.2g} |")


if __name__ == "__main__":
    main()
