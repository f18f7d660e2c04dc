"""Robot learning: a policy's chunks, a batch beside loops over Servos and over mink, and a retargeted walk.

The walk is judged in MuJoCo. Give a CMU clip and Unitree's G1, or leave them out for the example's own.
"""

import argparse
import functools
import gc
import math
import os
import resource
import runpy
import time
from importlib import resources
from pathlib import Path

import mink
import mujoco
import numpy as np

import qpik

EXAMPLES = Path(__file__).parents[1] / "examples"
COUNT = 1024


def least_time(work, repeats=7, clock=time.thread_time):
    least = math.inf
    for _ in range(repeats):
        start = clock()
        work()
        least = min(least, clock() - start)
    return least


def follow_policy(robot, poses, seed, dt=0.002):
    """Return the RMS error, the RMS acceleration over the meant, the most of a limit, and a push's time."""
    rng = np.random.default_rng(seed)
    pace = rng.uniform(1.3, 2.9, robot.dof)
    reach = rng.uniform(0.3, 0.45, robot.dof)
    rest = np.array([0, -0.3, 0, -2.1, 0, 1.9, 0.8])

    def meant(t):
        return rest + reach * np.sin(np.outer(t, pace)) * (1 - np.exp(-t * t))[:, None]

    servo = qpik.Servo(robot, dt)
    stream = qpik.ChunkStream()
    path = [rest]
    pushes = []
    for now in np.arange(0, 9, dt):
        if now >= 0.3 * len(pushes) + 0.1:
            times = 0.3 * len(pushes) + np.arange(50) / 30
            actions = meant(times) + rng.normal(0, 0.01, robot.dof) + rng.normal(0, 0.003, (50, robot.dof))
            push = functools.partial(stream.push, times, robot.fk(actions) if poses else actions)
            pushes.append(least_time(push, 1))
        path.append(servo.follow(path[-1], stream, t=now).q)
    truth = meant(dt * np.arange(len(path)))
    errors = np.linalg.norm((robot.fk(path) - robot.fk(truth))[500:, :3, 3], axis=1)
    limits = robot.velocity_limit, robot.acceleration_limit, robot.jerk_limit
    used = max((abs(np.diff(path, n, axis=0)) / dt**n / limit).max() for n, limit in enumerate(limits, 1))
    roughness = np.diff(path, 2, axis=0).std() / np.diff(truth, 2, axis=0).std()
    return 1e3 * np.sqrt(np.mean(errors**2)), roughness, used, 1e3 * np.median(pushes)


def chunks(options):
    robot = qpik.load("panda").with_limits(acceleration=10, jerk=500)
    print("| Actions | RMS mm | Acceleration ÷ meant | Most of a limit | A push, ms |\n|---|--:|--:|--:|--:|")
    for label in ("Joints", "Poses"):
        runs = np.array([follow_policy(robot, label == "Poses", options.seed + each) for each in range(10)])
        cells = [f"{column.mean():.3g} ({column.max():.3g})" for column in runs.T]
        print(f"| {label} | {' | '.join(cells)} |")


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 1e6


def mink_loop(robot, q, targets, dt):
    spec = mujoco.MjSpec.from_string(
        resources.files("qpik").joinpath("formats/robots/panda.urdf").read_text()
    )
    spec.compiler.fusestatic = False
    model = spec.compile()
    configuration = mink.Configuration(model)
    task = mink.FrameTask(robot.tip, "body", 1.0, 0.1)
    speeds = dict(zip(robot.joint_names, robot.velocity_limit, strict=True))
    limits = [mink.ConfigurationLimit(model), mink.VelocityLimit(model, speeds)]
    poses = [mink.SE3.from_matrix(each) for each in targets]

    def step():
        for row, pose in zip(q, poses, strict=True):
            configuration.update(np.resize(row, model.nq) * (np.arange(model.nq) < len(row)))
            task.set_target(pose)
            row += dt * mink.solve_ik(configuration, [task], dt, "daqp", 1e-4, limits=limits)[: len(row)]

    return step


def batch(options, dt=0.02, ticks=20):
    robot = qpik.load("panda")
    rng = np.random.default_rng(options.seed)
    start = robot.home + rng.uniform(-0.3, 0.3, (COUNT, robot.dof))
    targets = robot.fk(start + rng.uniform(-0.4, 0.4, start.shape))
    qpik.ServoBatch(robot, 2, dt).step(start[:2], targets[:2])

    def of_batch(workers, **settings):
        servos = qpik.ServoBatch(robot, COUNT, dt, workers=workers, **settings)
        q = start.copy()
        return lambda: np.copyto(q, servos.step(q, targets).q)

    def of_servos():
        servos = [qpik.Servo(robot, dt) for _ in range(COUNT)]
        q = start.copy()
        return lambda: np.copyto(
            q, [each.step(row, pose).q for each, row, pose in zip(servos, q, targets, strict=True)]
        )

    makers = {
        "`ServoBatch`, one core": lambda: of_batch(1),
        "`ServoBatch`, one core, `costs=[]`": lambda: of_batch(1, costs=[]),
        f"`ServoBatch`, {os.cpu_count()} cores": lambda: of_batch(None),
        "A loop over `Servo`s": of_servos,
        "A loop over mink": lambda: mink_loop(robot, start.copy(), targets, dt),
    }
    steps = {}
    costs = {}
    for label, make in makers.items():
        gc.collect()
        before = resident_megabytes()
        began = time.thread_time()
        steps[label] = make()
        building = time.thread_time() - began
        steps[label]()
        costs[label] = building, resident_megabytes() - before
    # They take turns, so that a change in the machine's speed hits all alike.
    rounds = [
        {label: least_time(step, 2, time.perf_counter) for label, step in steps.items()} for _ in range(ticks)
    ]
    times = {label: min(each[label] for each in rounds) for label in steps}
    print("| 1,024 Pandas | To build, s | MB | µs a robot | ÷ the batch's |\n|---|--:|--:|--:|--:|")
    for label, least in times.items():
        building, megabytes = costs[label]
        ratio = least / next(iter(times.values()))
        print(f"| {label} | {building:.2g} | {megabytes:.0f} | {1e6 * least / COUNT:.3g} | {ratio:.3g} |")


def judge_feet(model, qpos, feet, planted, dt):
    """Return how deep any solid of a foot sinks in mm, and how fast a planted one slides in mm/s."""
    data = mujoco.MjData(model)
    is_solid = np.isin(model.geom_type, [mujoco.mjtGeom.mjGEOM_SPHERE, mujoco.mjtGeom.mjGEOM_BOX])
    soles = [np.flatnonzero((model.geom_bodyid == model.body(foot).id) & is_solid) for foot in feet]
    is_box = model.geom_type[soles] == mujoco.mjtGeom.mjGEOM_BOX
    centres = []
    lowest = math.inf
    for row in qpos:
        data.qpos = row
        mujoco.mj_kinematics(model, data)
        centres.append(data.geom_xpos[soles])
        sizes = model.geom_size[soles]
        below = np.where(is_box, (np.abs(data.geom_xmat[soles][..., 6:]) * sizes).sum(axis=-1), sizes[..., 0])
        lowest = min(lowest, (centres[-1][..., 2] - below).min())
    speeds = np.linalg.norm(np.diff(centres, axis=0)[..., :2], axis=-1) / dt
    return 1e3 * max(-lowest, 0), 1e3 * speeds[planted[1:] & planted[:-1]].mean()


def walk(options):
    example = runpy.run_path(str(EXAMPLES / "13_bvh_onto_a_humanoid.py"))
    robot = example["load"](options.robot)
    model = mujoco.MjModel.from_xml_path(str(options.robot))
    dt, targets, weights, planted = example["prepare"](robot, options.clip)
    start = example["crouching"](robot, targets[0, 0])
    print("| Fit | Sinks, mm | Slides, mm/s | Most rad/s² | µs a frame |\n|---|--:|--:|--:|--:|")
    for label, limit, given in (
        ("No `weights` or `dt`", math.inf, {}),
        ("`weights`", math.inf, {"weights": weights}),
        ("Both, under 100 rad/s², as in the example", 100, {"weights": weights, "dt": dt}),
        ("Both, under 50 rad/s²", 50, {"weights": weights, "dt": dt}),
        ("Both, under 20 rad/s²", 20, {"weights": weights, "dt": dt}),
    ):
        ik = example["solver"](robot.with_limits(acceleration=dict.fromkeys(robot.joint_names[7:], limit)))
        fit = functools.partial(ik.fit_path, targets, start, **given)
        qpos = robot.to_qpos(fit().q)
        sinks, slides = judge_feet(model, qpos, example["FEET"], planted, dt)
        most = np.abs(np.diff(qpos[:, 7:], 2, axis=0)).max() / dt**2
        print(
            f"| {label} | {sinks:.1f} | {slides:.1f} | {most:.0f} | {1e6 * least_time(fit) / len(qpos):.0f} |"
        )


def main():
    sections = {"chunks": chunks, "batch": batch, "walk": walk}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; the default is all")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--clip", type=Path, default=EXAMPLES / "data" / "walk.bvh")
    parser.add_argument("--robot", type=Path, default=EXAMPLES / "data" / "humanoid.xml")
    options = parser.parse_args()
    for name in options.sections or sections:
        sections[name](options)
        print()


if __name__ == "__main__":
    main()
