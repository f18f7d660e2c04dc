"""What the copies in vector lanes save: IK's second search loop, and the two other forms of kinematics."""

import timeit

import numpy as np

import qpik
from qpik.collision.continuous.batch import new_batch
from qpik.collision.continuous.motion import _new_sweep
from qpik.collision.continuous.travel import Sweep, move_bodies
from qpik.compiled import LANES, compile_kernel, link
from qpik.model.access import frame_index
from qpik.model.kinematics import Kinematics, place_bodies
from qpik.model.queries import _write_poses


def least(call):
    call()
    return min(timeit.repeat(call, number=1, repeat=9))


def place_singly(kinematics: Kinematics, count: int) -> None:
    for _ in range(count * LANES):
        place_bodies(kinematics)


def place_in_lanes(sweep: Sweep, count: int) -> None:
    for _ in range(count):
        move_bodies(sweep)


def ratios(robot):
    q = np.random.default_rng(0).uniform(robot.lower, robot.upper, (5000, robot.dof))
    targets, fast, general = robot.fk(q), qpik.IK(robot), qpik.IK(robot)
    workspace = general._workspaces.take()
    workspace.lockstep, workspace.search.in_lanes = None, link([])
    general._workspaces.give_back(workspace)
    kinematics, frame = robot._queries.take().placed_at(q[0]), frame_index(robot, None)
    avoid = qpik.AvoidCollisions()
    avoid.clearance(robot, robot.home)
    sweep = _new_sweep(avoid._scene, avoid._scene.robot_scenes[robot], robot, new_batch(robot.dof))
    pairs = {
        "IK, one query": [lambda ik=ik: [ik.solve(each) for each in targets] for ik in (general, fast)],
        "IK, a batch": [lambda ik=ik: ik.solve_batch(targets, workers=1) for ik in (general, fast)],
        "fk, a batch": [
            lambda: compile_kernel(_write_poses)(kinematics, frame, q.copy(), np.zeros_like(targets)),
            lambda: robot.fk(q),
        ],
        "Bodies for a motion check": [
            lambda: compile_kernel(place_singly)(kinematics, 2000),
            lambda: compile_kernel(place_in_lanes)(sweep, 2000),
        ],
    }
    return {name: least(plain) / least(in_lanes) for name, (plain, in_lanes) in pairs.items()}


if __name__ == "__main__":
    for name in ("panda", "ur5"):
        for job, ratio in ratios(qpik.load(name)).items():
            print(f"{name:6} {job:26} {ratio:4.1f} times as fast in lanes")
