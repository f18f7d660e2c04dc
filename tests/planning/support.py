"""Judges of a trajectory that use only its positions, and random problems for them."""

import numpy as np
import ruckig
from scipy.interpolate import CubicSpline

import qpik
from tests.support import random_arm, random_q, random_tree

ORDERS = {1: "velocity", 2: "acceleration", 3: "jerk"}


def positions(trajectory, dt):
    assert trajectory, trajectory.reason
    return trajectory.at(np.arange(-3, trajectory.duration / dt + 4) * dt)[0]


def shares_used(robot, trajectory, *, torque=None, tool=None, ticks=4000):
    """The greatest share of each limit, by differences, less what rounding could add to them."""
    dt = max(trajectory.duration, 1e-3) / ticks
    q = positions(trajectory, dt)
    rounding = 1e-13 * max(abs(q).max(), 1)
    used = {
        name: (
            (abs(np.diff(q, order, axis=0)) - rounding) / dt**order / getattr(robot, f"{name}_limit")
        ).max()
        for order, name in ORDERS.items()
    }
    used["position"] = 1 + np.maximum(robot.lower - q, q - robot.upper).max() * 1e5
    q, qd, qdd = trajectory.at(np.arange(ticks + 1) * dt)
    if np.isfinite(robot.envelope_deceleration).all():
        gap = np.where(qd > 0, robot.upper - q, q - robot.lower).clip(1e-30)
        allowed = np.sqrt(2 * robot.envelope_deceleration * gap) - robot.envelope_offset
        used["envelope"] = (abs(qd) / allowed.clip(1e-9)).max()
    if torque is not None:
        used["torque"] = (abs(robot.inverse_dynamics(q, qd, qdd)) / (torque * robot.effort_limit)).max()
    if tool is not None:
        twists = np.reshape(
            [robot.jacobian(a, tool.frame) @ b for a, b in zip(q, qd, strict=True)], (-1, 2, 3)
        )
        used["tool"] = (np.linalg.norm(twists, axis=2) / [tool.linear, tool.angular]).max()
    return used


def distance_from_lines(points, waypoints):
    """The distance of the farthest point from the lines through the waypoints."""
    start, step = waypoints[:-1], np.diff(waypoints, axis=0)
    offset = points[:, None] - start
    along = ((offset * step).sum(axis=2) / (step**2).sum(axis=1).clip(1e-40)).clip(0, 1)
    return np.linalg.norm(offset - along[..., None] * step, axis=2).min(axis=1).max()


def time_by_ruckig(robot, start, end):
    """The least time along the straight line."""
    way = abs(end - start).clip(1e-12)
    given, trajectory = ruckig.InputParameter(1), ruckig.Trajectory(1)
    given.target_position = [1.0]
    for name in ORDERS.values():
        setattr(given, f"max_{name}", [min((getattr(robot, f"{name}_limit") / way).min(), 1e9)])
    assert ruckig.Ruckig(1).calculate(given, trajectory) == ruckig.Result.Working
    return trajectory.duration


def random_problem(seed):
    """Return a robot, waypoints, a tolerance, and the limits on torque and tool speed, which may be None."""
    rng = np.random.default_rng(seed)
    kind = rng.choice(["arm", "tree", "bundled"])
    torque = None
    if kind == "bundled":
        robot = qpik.load(rng.choice(["panda", "fr3", "ur5", "iiwa14"])).with_payload(rng.uniform(0, 2))
        torque = rng.choice([None, rng.uniform(0.9, 1)])
    else:
        robot = qpik.load(random_arm(rng, rng.integers(1, 10)) if kind == "arm" else random_tree(rng))
    for name, low, high in (("acceleration", 0, 2), ("jerk", 0.5, 4)):
        if kind != "bundled" or rng.random() < 0.5:
            limits = 10 ** rng.uniform(low, high) * rng.uniform(0.3, 1, robot.dof)
            robot = robot.with_limits(
                **{name: np.where(rng.random(robot.dof) < rng.choice([0, 0, 0.5, 1]), np.inf, limits)}
            )
    tool = None
    if rng.random() < 0.3:
        tool = qpik.ToolSpeedLimit(
            linear=rng.uniform(0.1, 1), angular=rng.uniform(0.5, 3), frame=robot.frame_names[-1]
        )

    share = 0.9 if np.isfinite(robot.envelope_deceleration).any() else 1.3
    waypoints = random_q(robot, rng, rng.integers(2, 7), share)
    waypoints = waypoints[0] + 10 ** min(rng.uniform(-3, 2), 0) * (waypoints - waypoints[0])
    tolerance = 10 ** rng.uniform(-5, -1)
    if rng.random() < 0.5:
        waypoints = CubicSpline(np.linspace(0, 1, len(waypoints)), waypoints)(
            np.sort(rng.random(rng.integers(5, 200)))
        )
        waypoints += rng.choice([0, 0.1, 1]) * tolerance * rng.uniform(-1, 1, waypoints.shape)
    if rng.random() < 0.3:
        waypoints = np.concatenate([waypoints, waypoints[::-1][:3]])
    inset = (share < 1) * 0.05
    return robot, waypoints.clip(robot.lower + inset, robot.upper - inset), tolerance, torque, tool


def retime_problem(robot, waypoints, tolerance, torque, tool):
    constraints = [each for each in (torque and qpik.TorqueLimit(torque), tool) if each]
    return qpik.Planner(robot, constraints=constraints).retime(waypoints, tolerance=tolerance)
