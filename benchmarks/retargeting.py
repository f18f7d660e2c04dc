"""Fit a humanoid to clips of a taller performer with qpik and with mink, and judge both in MuJoCo.

The robot and the motion are those of examples/07_humanoid_follows_a_clip.py. Cost and jump are beside mink at
20 iterations a frame, and speed is beside mink at 3. It needs `mink`.
"""

import argparse
import runpy
import time
import warnings
from pathlib import Path

import mink
import mujoco
import numpy as np
from scipy.spatial.transform import Rotation

import qpik

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "07_humanoid_follows_a_clip.py"))
COSTS = EXAMPLE["COSTS"]
MODEL = mujoco.MjModel.from_xml_string(EXAMPLE["humanoid"]())


def judge(path, clip):
    """Return a qpos path's mean cost, and the largest move of a hinge between two frames."""
    data, costs = mujoco.MjData(MODEL), np.array(list(COSTS.values()))
    bodies, total = [MODEL.body(name).id for name in COSTS], 0.0
    for qpos, poses in zip(path, clip, strict=True):
        data.qpos = qpos
        mujoco.mj_kinematics(MODEL, data)
        turns = Rotation.from_matrix(poses[:, :3, :3] @ data.xmat[bodies].reshape(-1, 3, 3).swapaxes(1, 2))
        errors = np.column_stack(
            [np.linalg.norm(poses[:, :3, 3] - data.xpos[bodies], axis=1), turns.magnitude()]
        )
        total += np.sum((costs * errors) ** 2)
    return total / len(path), np.abs(np.diff(path[:, 7:], axis=0)).max()


def follow_with_mink(clip, start, iterations):
    configuration, limits = mink.Configuration(MODEL, start), [mink.ConfigurationLimit(MODEL)]
    tasks = [mink.FrameTask(name, "body", *costs, lm_damping=1) for name, costs in COSTS.items()]
    path = np.zeros((len(clip), MODEL.nq))
    for row, poses in zip(path, clip, strict=True):
        for task, pose in zip(tasks, poses, strict=True):
            task.set_target(mink.SE3.from_matrix(pose))
        for _ in range(iterations):
            velocity = mink.solve_ik(configuration, tasks, 1.0, "daqp", damping=0.5, limits=limits)
            configuration.integrate_inplace(velocity, 1.0)
        row[:] = configuration.q
    return path


def seconds(function, *arguments):
    """Return the least processor time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        function(*arguments)
        times.append(time.process_time() - began)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clips", type=int, default=6)
    count = parser.parse_args().clips
    warnings.simplefilter("ignore", qpik.QpikWarning)  # A fit has no use for limits on velocity.
    robot = qpik.load(MODEL)
    tasks = [qpik.PoseTask(name, position_cost=m, orientation_cost=rad) for name, (m, rad) in COSTS.items()]
    ik = qpik.IK(robot, tasks=tasks)
    print(
        "| Performer's size | Cost / mink's | Largest jump / mink's | qpik, µs a frame | mink, µs a frame |"
    )
    print("|---|---|---|---|---|")
    for seed, size in enumerate(np.linspace(0.85, 1.2, count)):
        clip = EXAMPLE["perform"](qpik.load(EXAMPLE["humanoid"](size)), seed)
        start = follow_with_mink(clip[:1], MODEL.qpos0, 100)[0]  # Both begin at the first frame.
        q0 = robot.from_qpos(start)
        ours = judge(robot.to_qpos(ik.fit_path(clip, q0).q), clip)
        cost, jump = np.divide(ours, judge(follow_with_mink(clip, start, 20), clip))
        times = np.array([seconds(ik.fit_path, clip, q0), seconds(follow_with_mink, clip, start, 3)]) / len(
            clip
        )
        print(f"| {size:.2f} | {cost:.3f} | {jump:.2f} | {1e6 * times[0]:.0f} | {1e6 * times[1]:,.0f} |")


if __name__ == "__main__":
    main()
