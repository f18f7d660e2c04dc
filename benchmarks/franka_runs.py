"""Count the motions that franka-sim aborts, of runs that mix Servo's calls and miss cycles on purpose.

    python -m venv franka-sim && franka-sim/bin/pip install franka-sim==1.1.7
    pip install pylibfranka==0.21.3
    python benchmarks/franka_runs.py franka-sim/bin/python

Each run is one motion of examples/hardware/franka.py, by velocities and by positions in turn. It makes all
five calls in a random order, and cuts each short. With --plain, each step goes to the arm as it is.
"""

import argparse
import collections
import contextlib
import gc
import runpy
import subprocess
import time
from pathlib import Path

import numpy as np
import pylibfranka

import qpik

HERE = Path(__file__).parent
RECIPE = runpy.run_path(str(HERE.parent / "examples" / "hardware" / "franka.py"))
ROBOT, CYCLE, Franka = RECIPE["ROBOT"], RECIPE["CYCLE"], RECIPE["Franka"]
MISS_CHANCE = 0.01  # In each cycle.
MOST_MISSED = 15  # In a row. A real arm gives up at 20.


class Plain(Franka):
    def write(self, step):
        self._send((step.set_point - self.state.q_d) / CYCLE if self.positions else step.qd)


@contextlib.contextmanager
def simulator(python, keep_late):
    """Start the server, and yield a client of it."""
    server = subprocess.Popen([python, str(HERE / "franka_server.py"), *["--keep-late"] * keep_late])
    try:
        while "0100007F:0539 00000000:0000 0A" not in Path("/proc/net/tcp").read_text():  # 127.0.0.1:1337
            if server.poll() is not None:
                raise SystemExit("franka-sim did not start.")
            time.sleep(0.2)
        time.sleep(3)  # It listens before it has built its model.
        if server.poll() is not None:
            raise SystemExit("franka-sim has ended. Is another one running?")
        yield pylibfranka.Robot("127.0.0.1", pylibfranka.RealtimeConfig.kIgnore)
    finally:
        server.terminate()
        try:
            server.wait(20)
        finally:
            server.kill()


def draw_calls(servo, start, rng):
    """Return the five calls in a random order, each with its arguments."""
    goals = ROBOT.home + rng.uniform(-0.6, 0.6, (4, 7))
    trajectory = qpik.JointTrajectory(ROBOT, [0, 0.8, 1.6], [start, *goals[2:]])
    calls = [
        (servo.step, ROBOT.fk(goals[0])),
        (servo.jog, rng.uniform(-1, 1, 6) * [0.3, 0.3, 0.3, 1, 1, 1]),
        (servo.move, goals[1]),
        (servo.follow, trajectory),
        (servo.stop,),
    ]
    return [calls[each] for each in rng.permutation(5)]


def run(arm, recipe, positions, servo, rng, counts):
    start = np.array(arm.read_once().q)
    calls = draw_calls(servo, start, rng)
    for call, *arguments in calls:
        call(start, *arguments, dt=CYCLE)
    servo.reset()
    franka = recipe(arm, positions)
    for call, *arguments in calls:
        left = rng.uniform(0.1, 0.6)
        while left > 0:
            if rng.random() < MISS_CHANCE:
                time.sleep(CYCLE * rng.integers(2, MOST_MISSED + 1))
            q, dt = franka.read()
            step = call(q, *arguments, dt=dt)
            franka.write(step)
            left -= dt
            cycles = round(dt / CYCLE)
            counts["cycles"] += cycles
            counts["cycles missed"] += cycles - 1
            counts["longest gap"] = max(counts["longest gap"], cycles - 1)
            counts["top speed"] = max(counts["top speed"], round(max(map(abs, franka.state.dq)), 2))
            counts[f"steps {step.status}"] += 1
    franka.finish(servo)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the Python that has franka-sim")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plain", action="store_true", help="send each step as it is")
    parser.add_argument("--keep-late", action="store_true", help="see franka_server.py")
    options = parser.parse_args()
    servo = qpik.Servo(ROBOT, CYCLE, latency=2 * RECIPE["VELOCITY_LAG"])
    gc.collect()
    gc.freeze()
    counts = collections.Counter(aborts=0)
    with simulator(options.python, options.keep_late) as arm:
        for index in range(options.runs):
            rng = np.random.default_rng([options.seed, index])
            try:
                run(arm, Plain if options.plain else Franka, index % 2 == 1, servo, rng, counts)
            except pylibfranka.ControlException as error:
                counts["aborts"] += 1
                print(f"Run {index}: {str(error).splitlines()[0]}", flush=True)
            else:
                continue
            arm.automatic_error_recovery()
            time.sleep(0.5)
    print(f"{options.runs} runs:", ", ".join(f"{name} {count}" for name, count in sorted(counts.items())))
    return int(counts["aborts"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
