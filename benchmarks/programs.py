"""Plan a track, a pallet and a cup's way round a wall, judged by Pinocchio.

    python benchmarks/programs.py [--seed 2026]

Times are CPU times, and the least of five.
"""

import argparse
import contextlib
import io
import runpy
import sys
import time
from pathlib import Path

import numpy as np
import pinocchio as pin

import qpik

ROOT = Path(__file__).parents[1]
DT = 0.002
HALF, RADIUS = 0.1, 0.08  # Of the track: half of each straight, and the radius of each end.
READY = np.radians([0, -90, 90, -90, -90, 0])
TABLE = """<robot name="table"><link name="stand"/><link name="part"/><joint name="turn" type="revolute">
  <parent link="stand"/><child link="part"/><axis xyz="0 0 1"/>
  <limit lower="-9" upper="9" effort="99" velocity="1"/>
</joint></robot>"""


class Judge:
    """A bundled arm, as Pinocchio reads its file."""

    def __init__(self, name):
        self.model = pin.buildModelFromUrdf(str(ROOT / "qpik" / "formats" / "robots" / f"{name}.urdf"))
        self.data = self.model.createData()
        self.tip = self.model.getFrameId(qpik.load(name).tip)

    def poses(self, rows):
        poses = []
        for q in rows:
            pin.framesForwardKinematics(self.model, self.data, q[: self.model.nq])
            poses.append(self.data.oMf[self.tip].homogeneous)
        return np.array(poses)


def timed(function, *arguments):
    """Return a function's result, and its time in ms."""
    times = []
    for _ in range(5):
        began = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - began)
    assert result, result.reason
    return result, 1e3 * min(times)


def sample(trajectory, start=0.0, end=None):
    return trajectory.at(np.arange(start, trajectory.duration + DT if end is None else end, DT))[0]


def down(x, y, z, yaw=0.0):
    return qpik.pose([x, y, z], rpy=[np.pi, 0, yaw])


def track(centre, speed):
    x, y, z = centre
    program = qpik.MotionProgram().move_to(down(x - HALF, y - RADIUS, z))
    for side in (1, -1):
        program.line_to(down(x + side * HALF, y - side * RADIUS, z), speed=speed)
        via = down(x + side * (HALF + RADIUS), y, z)
        program.arc_to(via, down(x + side * HALF, y + side * RADIUS, z), speed=speed)
    return program


def measure_tracks():
    print("| Track | m/s | Off its path, mm | Speed between the ramps | Slowdowns | ms to plan |")
    print("| --- | ---: | ---: | ---: | ---: | ---: |")
    ur5e, panda = (qpik.load(name).with_limits(acceleration=15, jerk=1000) for name in ("ur5e", "panda"))
    ur5e = ur5e.with_home(READY)
    stand = qpik.pose([0.5, 0, 0])
    cell = ur5e.with_attached(
        qpik.load(TABLE).with_limits(acceleration=5, jerk=200), parent=ur5e.base, pose=stand
    )
    for title, robot, tasks, centre in (
        ("UR5e", ur5e, None, (0.5, 0, 0.2)),
        ("UR5e, free spin", ur5e, [qpik.PositionTask(), qpik.AxisTask()], (0.5, 0, 0.2)),
        ("UR5e and a turntable", cell, qpik.PoseTask(relative_to="part"), (0.05, 0, 0.2)),
        ("Panda", panda, None, (0.5, 0, 0.3)),
    ):
        for speed in (0.25, 2.0):
            trajectory, ms = timed(
                qpik.Planner(robot, tasks=tasks).plan_program, robot.home, track(centre, speed)
            )
            q = sample(trajectory, trajectory.leg_ends[0])
            poses = Judge(robot.name).poses(q)
            if robot is cell:
                poses = np.linalg.solve([stand @ qpik.pose(rpy=[0, 0, turn]) for turn in q[:, -1]], poses)
            x, y, z = (poses[:, :3, 3] - centre).T
            off = np.hypot(np.hypot(x - x.clip(-HALF, HALF), y) - RADIUS, z).max()
            shares = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) / (DT * speed)
            reached = np.flatnonzero(shares > 0.995)
            held = shares[reached[0] : reached[-1]] if len(reached) else None
            kept = (
                f"never reached: {shares.max():.0%}"
                if held is None
                else f"{held.min():.1%} to {held.max():.1%}"
            )
            print(
                f"| {title} | {speed:g} | {1e3 * off:.3f} | {kept} | {len(trajectory.slowdowns)} | {ms:.0f} |"
            )


def measure_pallet():
    with contextlib.redirect_stdout(io.StringIO()):
        names = runpy.run_path(str(ROOT / "examples" / "15_palletising.py"))
    judge = Judge("ur5e")
    off = 0.0
    for trajectory in (each for cycle in names["cycles"] for each in cycle):
        for start, end, foot in ((0.0, trajectory.leg_ends[0], 0), (trajectory.leg_ends[1], None, -1)):
            points = judge.poses(sample(trajectory, start, end))[:, :3] @ [0, 0, 0.1, 1]
            offsets = points - points[foot]
            unblended = offsets[:, 2] < names["LIFT"] - names["BLEND"]
            off = max(off, np.linalg.norm(offsets[unblended, :2], axis=1).max())
    cycle = np.mean([there.duration + back.duration for there, back in names["cycles"]])
    print(
        f"\nPallet: {len(names['stack'])} cartons, {cycle:.2f} s a cycle, {1e3 * off:.3f} mm off the vertical"
    )


def measure_cups(rng, count=20):
    print("\n| Arm | Cone | Greatest tilt | ms to plan and time: median | Most |")
    print("| --- | ---: | ---: | ---: | ---: |")
    wall = qpik.Box(qpik.pose([0.55, 0, 0.2]), [0.45, 0.04, 0.6])
    for name in ("panda", "ur5e"):
        robot = qpik.load(name).with_limits(acceleration=10, jerk=500)
        for degrees in (3, 1):
            constraints = [
                qpik.AvoidCollisions(wall, margin=0.01),
                qpik.KeepAxis([0, 0, -1], within=np.radians(degrees)),
            ]
            ik = qpik.IK(robot, constraints=constraints)
            planner = qpik.Planner(robot, constraints=constraints)
            tilts, times = [], []
            for _ in range(count):
                start, goal = (
                    down(
                        rng.uniform(0.4, 0.6),
                        side * rng.uniform(0.3, 0.4),
                        rng.uniform(0.15, 0.3),
                        rng.uniform(-1, 1),
                    )
                    for side in (-1, 1)
                )
                q0 = ik.solve(start, READY if name == "ur5e" else robot.home).q
                trajectory, ms = timed(planner.plan_program, q0, qpik.MotionProgram().move_to(goal))
                tilts.append(np.arccos(-Judge(name).poses(sample(trajectory))[:, 2, 2].clip(-1, 1)).max())
                times.append(ms)
            tilt = np.degrees(max(tilts))
            print(f"| {name} | {degrees}° | {tilt:.3f}° | {np.median(times):.0f} | {max(times):.0f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    seed = parser.parse_args().seed
    del sys.argv[1:]  # The example reads them too.
    measure_tracks()
    measure_pallet()
    measure_cups(np.random.default_rng(seed))
