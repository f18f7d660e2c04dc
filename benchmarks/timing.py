"""`Planner.retime` beside COPP, toppra and Ruckig. It needs copp-py, toppra, ruckig and pin."""

import argparse
import time
import tracemalloc
from pathlib import Path

import copp_py
import numpy as np
import pinocchio as pin
import ruckig
import toppra
from scipy.interpolate import make_interp_spline
from scipy.spatial import KDTree

import qpik
from qpik.text import table

S = np.linspace(0, 1, 1001)
TOLERANCE = 1e-3
TICK = 1e-3
ARMS = {
    "Panda": qpik.load("panda").with_limits(acceleration=[15, 7.5, 10, 12.5, 15, 20, 20]),
    "UR5": qpik.load("ur5").with_limits(acceleration=8),
}
KILOGRAMS, TORQUE_SHARE = 5.0, 0.8


def least_time(call, repeats):
    """Return what a call returns, and the least CPU time that it takes."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return result, min(times)


def random_points(robot, rng, count):
    reach = np.minimum((robot.upper - robot.lower) / 4, 1.0)
    return (robot.lower + robot.upper) / 2 + rng.uniform(-reach, reach, (count, robot.dof))


def random_spline(robot, rng):
    points = random_points(robot, rng, rng.integers(4, 9))
    return make_interp_spline(np.linspace(0, 1, len(points)), points, bc_type="natural")


def duration_by_copp(robot, spline):
    """Its reachability analysis, and after that one linear program if jerk is limited."""
    problem = copp_py.Robot(robot.dof, capacity=len(S))
    problem.append_s(S)
    problem.set_q(spline(S), spline(S, 1), spline(S, 2), 0, dddq=spline(S, 3))
    has_jerk = np.isfinite(robot.jerk_limit).any()
    for kind in ("velocity", "acceleration", "jerk")[: 2 + has_jerk]:
        limit = np.array(getattr(robot, f"{kind}_limit"))
        getattr(problem, f"add_{kind}_limits")(limit, -limit, start_idx_s=0, length=len(S))
    solver = copp_py.solver.topp2_ra
    task = solver.Problem(problem.constraints, idx_s_interval=(0, len(S) - 1), a_boundary=(0.0, 0.0))
    profile = solver.solve(task, solver.Options())
    if has_jerk:
        solver = copp_py.solver.topp3_lp
        return copp_py.interpolation.s_to_t_topp3(
            S, solver.solve(solver.Problem(problem.constraints, profile))
        )[0]
    return copp_py.interpolation.s_to_t_topp2(S, profile, 0.0)[0]


class LoadedUR5:
    """The bundled UR5 with a payload, in both libraries."""

    def __init__(self):
        bare = qpik.load("ur5")
        self.robot = bare.with_payload(KILOGRAMS)
        self.model = pin.buildModelFromUrdf(str(Path(qpik.__file__).parent / "formats/robots/ur5.urdf"))
        tip = self.model.frames[self.model.getFrameId(bare.tip, pin.FrameType.BODY)]
        self.model.appendBodyToJoint(
            tip.parentJoint, pin.Inertia(KILOGRAMS, np.zeros(3), np.zeros((3, 3))), tip.placement
        )
        self.data = self.model.createData()
        self.effort = TORQUE_SHARE * self.model.effortLimit

    def torque(self, q, qd, qdd):
        return np.array(pin.rnea(self.model, self.data, q, qd, qdd))

    def duration_by_toppra(self, robot, spline):
        bounds = np.column_stack([-self.effort, self.effort])
        constraints = [
            toppra.constraint.JointVelocityConstraint(np.array(robot.velocity_limit)),
            toppra.constraint.JointTorqueConstraint(self.torque, bounds, np.zeros(robot.dof)),
        ]
        path = toppra.SplineInterpolator(S, spline(S))
        return toppra.algorithm.TOPPRA(constraints, path, gridpoints=S).compute_trajectory().duration


def duration_by_ruckig(robot, start, end):
    way = abs(end - start)
    given, result = ruckig.InputParameter(1), ruckig.Trajectory(1)
    given.target_position = [1.0]
    for kind in ("velocity", "acceleration", "jerk"):
        setattr(given, f"max_{kind}", [min((getattr(robot, f"{kind}_limit") / way).min(), 1e9)])
    ruckig.Ruckig(1).calculate(given, result)
    return result.duration


def judge(robot, trajectory, waypoints, loaded):
    """Return the greatest share of any limit and of the tolerance, from the positions at each tick alone."""
    q = trajectory.at(np.arange(-3 * TICK, trajectory.duration + 4 * TICK, TICK))[0]
    qd, qdd, jerk = (np.diff(q, order, axis=0) / TICK**order for order in (1, 2, 3))
    shares = [qd / robot.velocity_limit, qdd / robot.acceleration_limit, jerk / robot.jerk_limit]
    if loaded:
        shares.append(list(map(loaded.torque, q[1:-1], (qd[1:] + qd[:-1]) / 2, qdd)) / loaded.effort)
    # Points on the lines are so close together that the nearest stands for the lines themselves.
    lines = np.linspace(waypoints[:-1], waypoints[1:], 200).reshape(-1, robot.dof)
    return max(abs(each).max() for each in shares), KDTree(lines).query(q)[0].max() / TOLERANCE


def compare(robot, peer, rng, count, loaded=None):
    planner = qpik.Planner(robot, constraints=[qpik.TorqueLimit(TORQUE_SHARE)] if loaded else [])
    rows = []
    for _ in range(count):
        spline = random_spline(robot, rng)
        waypoints = spline(S)
        trajectory, ours = least_time(lambda: planner.retime(waypoints, tolerance=TOLERANCE), 3)  # noqa: B023
        repeats = 1 if np.isfinite(robot.jerk_limit).any() else 3
        duration, theirs = least_time(lambda: peer(robot, spline), repeats)  # noqa: B023
        rows.append(
            [
                *judge(robot, trajectory, waypoints, loaded),
                trajectory.duration / duration,
                ours,
                theirs / ours,
            ]
        )
    limit, tolerance, duration = np.max(rows, axis=0)[:3]
    seconds, ratio = np.median(rows, axis=0)[3:]
    return [f"{limit:.4f}", f"{tolerance:.2f}", f"{duration:.3f}", f"{1e3 * seconds:.1f}", f"{ratio:.3g}"]


def print_curves(rng, count):
    rows = [
        [
            "Robot and limits",
            "Peer",
            "Limit used",
            "Tolerance used",
            "Duration / peer's",
            "ms",
            "Times as fast",
        ]
    ]
    for name, arm in ARMS.items():
        for jerk in (np.inf, 5000, 100):
            label = f"{name}, " + (f"{jerk} rad/s³" if jerk < np.inf else "no jerk limit")
            rows.append([label, "COPP", *compare(arm.with_limits(jerk=jerk), duration_by_copp, rng, count)])
    loaded = LoadedUR5()
    rows.append(
        [
            f"UR5, torque with {KILOGRAMS:g} kg",
            "toppra",
            *compare(loaded.robot, loaded.duration_by_toppra, rng, count, loaded),
        ]
    )
    print(table(rows))


def print_lines(rng, count):
    rows = [["Straight lines: duration / Ruckig's", "2 waypoints", "60", "5,000", "5,000 with noise"]]
    for jerk in (np.inf, 5000, 100):
        robot = ARMS["Panda"].with_limits(jerk=jerk)
        planner, ratios = qpik.Planner(robot), []
        for size in np.geomspace(0.01, 1, count):
            start, far = random_points(robot, rng, 2)
            end = start + size * (far - start)
            paths = [np.linspace(start, end, points) for points in (2, 60, 5000, 5000)]
            paths[-1][1:-1] += rng.uniform(-1, 1, (4998, robot.dof)) * TOLERANCE / np.sqrt(robot.dof)
            ratios.append(
                [planner.retime(path).duration / duration_by_ruckig(robot, start, end) for path in paths]
            )
        rows.append([f"jerk {jerk:g}", *(f"{worst:.4f}" for worst in np.max(ratios, axis=0))])
    print(table(rows))


def print_growth(rng):
    def finer(robot, count):
        return random_spline(robot, np.random.default_rng(1))(np.linspace(0, 1, count))

    def longer(robot, count):
        points = random_points(robot, rng, count // 200)
        return make_interp_spline(np.linspace(0, 1, len(points)), points, bc_type="natural")(
            np.linspace(0, 1, count)
        )

    def corners(robot, count):
        return random_points(robot, rng, count // 100)

    rows = [["Ten times the waypoints", "Times the time", "Times the memory"]]
    for jerk in (np.inf, 100):
        robot = ARMS["Panda"].with_limits(jerk=jerk)
        for kind in (finer, longer, corners):
            costs = []
            for path in (kind(robot, 5000), kind(robot, 50_000)):
                planner = qpik.Planner(robot)
                tracemalloc.start()
                planner.retime(path)
                peak = tracemalloc.get_traced_memory()[1]
                tracemalloc.stop()
                costs.append([least_time(lambda: planner.retime(path), 5)[1], peak])  # noqa: B023
            rows.append(
                [
                    f"{kind.__name__}, jerk {jerk:g}",
                    *(f"{ratio:.1f}" for ratio in np.divide(costs[1], costs[0])),
                ]
            )
    print(table(rows))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--paths", type=int, default=10, help="for each row")
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    print_curves(rng, arguments.paths)
    print()
    print_lines(rng, arguments.paths)
    print()
    print_growth(rng)


if __name__ == "__main__":
    main()
