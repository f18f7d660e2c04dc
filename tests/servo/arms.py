"""Arms that answer late, and a judge of commands that shares no code with qpik."""

import collections
import math

import numpy as np


class Arm:
    """It follows velocities or set points after a delay and a first-order lag, and reads them roughly."""

    def __init__(
        self, q, dt, *, positions=False, delay=0.0, lag=0.0, noise=0.0, encoder=0.0, sag=0.0, seed=0
    ):
        self.q, self.dt, self.positions, self.sag = np.array(q, float), dt, positions, sag
        self.noise, self.encoder, self.rng = noise, encoder, np.random.default_rng(seed)
        self.goal = self.q + sag
        self.in_flight = collections.deque([self.goal] * round(delay / dt))
        self.kept = lag / (lag + dt)  # Its mean delay is then exactly `lag`.
        self.blocked = False

    def read(self):
        q = self.q + self.noise * self.rng.normal(size=len(self.q)) if self.noise else self.q
        return self.encoder * np.round(q / self.encoder) if self.encoder else q

    def send(self, step):
        self.goal = step.set_point if self.positions else self.goal + step.qd * self.dt
        self.in_flight.append(self.goal)
        goal = self.in_flight.popleft() - self.sag
        if not self.blocked:
            self.q = goal + self.kept * (self.q - goal)
        return step

    def drive(self, command, seconds):
        """Return the steps, and the true positions after each."""
        steps, path = [], []
        for _ in range(round(seconds / self.dt)):
            steps.append(self.send(command(self.read())))
            path.append(self.q)
        return steps, np.array(path)


def broken_limits(robot, q, qd, periods):
    """Name the limits that commands `qd`, given at the positions `q`, `periods` s after the last, break."""
    q, qd = np.asarray(q), np.asarray(qd)
    periods = np.broadcast_to(periods, len(qd))[:, None]
    acceleration = np.diff(qd, axis=0, prepend=0) / periods
    jerk = np.diff(acceleration, axis=0, prepend=0) / periods
    gap = np.maximum(np.where(qd > 0, robot.upper - q, q - robot.lower), 1e-300)
    envelope = np.maximum(np.sqrt(2 * robot.envelope_deceleration * gap) - robot.envelope_offset, 0)
    holds = {
        "finite": np.isfinite(qd),
        "position": (robot.lower - 1e-12 <= q) & (q <= robot.upper + 1e-12),
        "velocity": np.abs(qd) <= robot.velocity_limit + 1e-9,
        "envelope": np.abs(qd) <= envelope + 1e-9,
        "acceleration": np.abs(acceleration) <= robot.acceleration_limit * (1 + 1e-6),
        "jerk": np.abs(jerk) <= robot.jerk_limit * (1 + 1e-5),
    }
    return [f"{name} at {np.argwhere(~good)[0]}" for name, good in holds.items() if not good.all()]


def broken_by_set_points(robot, start, steps, periods):
    points = np.array([start, *(step.set_point for step in steps)])
    velocities = np.diff(points, axis=0) / np.broadcast_to(periods, len(steps))[:, None]
    return broken_limits(robot, points[:-1], velocities, periods)


def mixed_commands(servo, rng, goals, phases, longest):
    """Yield a function of (q, dt) for each tick of a run that switches between all modes at random."""
    robot = servo.robot
    for goal in goals[:phases]:
        target, twist = robot.fk(goal), rng.normal(size=6) * 10 ** rng.uniform(-1, 0.5)
        joints = np.clip(goal, robot.lower, robot.upper)
        calls = [
            lambda q, dt, target=target: servo.step(q, target, dt=dt),
            lambda q, dt, target=target, twist=twist: servo.step(q, target, twist=twist / 5, dt=dt),
            lambda q, dt, twist=twist: servo.jog(q, twist, dt=dt),
            lambda q, dt, joints=joints: servo.move(q, joints, dt=dt),
            lambda q, dt, target=target: servo.move(q, target, dt=dt),
            lambda q, dt: servo.stop(q, dt=dt),
        ]
        yield from [calls[rng.integers(len(calls))]] * math.ceil(longest * rng.random() ** 2)
