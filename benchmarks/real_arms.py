"""Measure Servo as a real arm would meet it.

    python benchmarks/real_arms.py [moves] [latency] [dynamics] [stream]

It needs ruckig, mujoco and mink. The stand-in arms are those of the tests, in tests/servo/arms.py.
"""

import collections
import itertools
import sys
from importlib import resources
from pathlib import Path

import mink
import mujoco
import numpy as np

import qpik

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.servo.arms import Arm
from tests.servo.test_move import least_time
from tests.servo.test_stream import eight, play
from tests.support import random_q

ENCODER, NOISE = 1.5e-3, 2e-4  # In rad.


def moves():
    """From rest to rest, beside the least time that Ruckig finds."""
    rng = np.random.default_rng(100)
    ur5, fr3 = qpik.load("ur5"), qpik.load("fr3")
    robots = {
        "FR3 without its envelope, 1 kHz": (
            fr3.with_limits(envelope_deceleration=np.inf, envelope_offset=0),
            0.001,
            500,
        ),
        "UR5 at 8 rad/s² and 50 rad/s³, 250 Hz": (ur5.with_limits(acceleration=8, jerk=50), 0.004, 500),
        "FR3 with its envelope, which Ruckig does not know": (fr3, 0.001, 100),
    }
    print("| Robot | Moves | Median time over Ruckig's | Greatest | Over 1.05 times and three ticks |")
    for label, (robot, dt, count) in robots.items():
        servo, times = qpik.Servo(robot, dt), []
        for start, goal in random_q(robot, rng, 2 * count, 0.98).reshape(count, 2, -1):
            servo.reset()
            q, ticks = start, 0
            while not (step := servo.move(q, goal)).arrived and ticks * dt < 20:
                q, ticks = step.q, ticks + 1
            times.append((ticks * dt, least_time(robot, start, goal)))
        ours, best = np.transpose(times)
        late = np.count_nonzero(ours > 1.05 * best + 3 * dt)
        print(f"| {label} | {count} | {np.median(ours / best):.3f} | {(ours / best).max():.3f} | {late} |")


def settle(robot, target, direction, path):
    """Return the overshoot, and the greatest error in the last second, in mm."""
    offsets = 1000 * (robot.fk(path)[:, :3, 3] - target[:3, 3])
    return (offsets @ direction).max(), np.linalg.norm(offsets[-250:], axis=1).max()


def draw_target(robot, rng):
    direction = rng.normal(size=3) * [0.3, 1, 1]
    direction /= np.linalg.norm(direction)
    return qpik.pose(0.2 * direction) @ robot.fk(robot.home), direction


def latency():
    """Moves of 0.2 m at 250 Hz, for every mix of delay, lag and error in `latency`."""
    rng, cases = (
        np.random.default_rng(100),
        list(itertools.product((0, 0.05, 0.1, 0.15), (0, 0.04, 0.08), (0.7, 1, 1.3))),
    )
    print("| Robot | Command | Runs | Greatest overshoot, mm | Greatest error at rest, mm |")
    for name, positions in itertools.product(("ur5", "fr3"), (False, True)):
        robot, results = qpik.load(name), []
        for delay, lag, error in cases:
            servo = qpik.Servo(
                robot, 0.004, latency=error * (delay + lag), constraints=qpik.AccelerationLimit(8)
            )
            arm = Arm(
                robot.home, 0.004, positions=positions, delay=delay, lag=lag, noise=NOISE, encoder=ENCODER
            )
            target, direction = draw_target(robot, rng)
            path = arm.drive(lambda q, servo=servo, target=target: servo.step(q, target), 4)[1]
            results.append(settle(robot, target, direction, path))
        overshoot, error = np.max(results, axis=0)
        kind = "set point" if positions else "velocity"
        print(f"| `{name}` | {kind} | {len(cases)} | {overshoot:.1f} | {error:.1f} |")


def simulated(name):
    return mujoco.MjSpec.from_string(
        resources.files("qpik").joinpath(f"formats/robots/{name}.urdf").read_text()
    )


def dynamics():
    """The same on an iiwa14 in MuJoCo, under gravity, with a lag of 19 ms from its position loops."""
    robot, spec, rng = qpik.load("iiwa14"), simulated("iiwa14"), np.random.default_rng(100)
    spec.option.timestep, spec.option.integrator = 0.001, mujoco.mjtIntegrator.mjINT_IMPLICITFAST
    for name in robot.joint_names:
        spec.joint(name).armature = 0.1
        spec.add_actuator(target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT).set_to_position(kp=8000, kv=150)
    model, results = spec.compile(), []
    for delay, error, positions in itertools.product((0, 0.05, 0.15), (0.7, 1.3), (False, True)):
        data, path = mujoco.MjData(model), []
        data.qpos[:] = data.ctrl[:] = robot.home
        mujoco.mj_step(model, data, nstep=1000)
        servo = qpik.Servo(
            robot, 0.004, latency=error * (delay + 0.019), constraints=qpik.AccelerationLimit(8)
        )
        in_flight, sent = collections.deque([robot.home] * round(delay / 0.004)), robot.home
        target, direction = draw_target(robot, rng)
        for _ in range(1250):
            step = servo.step(ENCODER * np.round((data.qpos + rng.normal(0, NOISE, 7)) / ENCODER), target)
            in_flight.append(sent := step.set_point if positions else sent + 0.004 * step.qd)
            data.ctrl[:] = in_flight.popleft()
            mujoco.mj_step(model, data, nstep=4)
            path.append(data.qpos.copy())
        results.append(settle(robot, target, direction, path))
    print(
        "| `iiwa14` in MuJoCo | both | {} | {:.1f} | {:.1f} |".format(len(results), *np.max(results, axis=0))
    )


def stream():
    """A figure of eight at up to 0.4 m/s, sampled at 60 Hz with 0.5 mm of noise, and followed at 500 Hz."""
    robot, model = qpik.load("panda"), simulated("panda")
    model.body("panda_link7").add_site(name="flange", pos=[0, 0, 0.107])
    model, start = model.compile(), qpik.IK(robot).solve(eight(0), robot.home).q
    servo, state = (
        qpik.Servo(robot, 0.002, constraints=qpik.AccelerationLimit(10)),
        mink.Configuration(model, start),
    )
    task = mink.FrameTask("flange", "site", 1, 1, lm_damping=1)
    limits = [
        mink.ConfigurationLimit(model),
        mink.VelocityLimit(model, dict(zip(robot.joint_names, robot.velocity_limit, strict=True))),
    ]

    class Recorder(qpik.TargetStream):
        def push(self, t, pose):
            self.latest = pose
            return super().push(t, pose)

    def with_mink(pose):
        task.set_target(mink.SE3.from_matrix(pose))
        state.integrate_inplace(
            mink.solve_ik(state, [task], 0.002, "daqp", damping=1e-6, limits=limits), 0.002
        )
        return state.q

    samples = Recorder()
    ways = {
        "qpik, with `TargetStream`": lambda q, pose, twist: servo.step(q, pose, twist=twist).q,
        "mink, given the latest sample": lambda q, pose, twist: with_mink(samples.latest),
        "mink, given the stream's pose": lambda q, pose, twist: with_mink(pose),
    }
    print("| Controller | RMS error, mm | RMS acceleration, rad/s² | Greatest |")
    for label, follow in ways.items():
        samples, path, errors = Recorder(), [start], []
        state.update(start)
        for t, pose, twist in play(eight, 8, noise=5e-4, stream=samples):
            errors.append(np.linalg.norm((robot.fk(path[-1]) - eight(t))[:3, 3]))
            path.append(follow(path[-1], pose, twist))
        accelerations = np.diff(path[500:], 2, axis=0) / 0.002**2
        error, usual = 1000 * np.sqrt(np.mean(np.square(errors[500:]))), np.sqrt(np.mean(accelerations**2))
        print(f"| {label} | {error:.1f} | {usual:.1f} | {np.abs(accelerations).max():.0f} |")


if __name__ == "__main__":
    sections = {each.__name__: each for each in (moves, latency, dynamics, stream)}
    for section in sys.argv[1:] or sections:
        sections[section]()
