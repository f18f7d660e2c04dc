"""Judging a trajectory as a controller would: by its positions at each tick, and their differences."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qpik.collision.continuous.batch import HALF, Batch, measure_depths, run_checks
from qpik.compiled import ALL_LANES, LANES, Array, Hooks, Matrix, compile_kernel
from qpik.model.access import base_columns, description_of, joint_units
from qpik.model.robot import Robot
from qpik.planning.conditions import TOLERANCE
from qpik.planning.path_checks import PathChecks
from qpik.planning.rate_limits import RateLimits
from qpik.trajectory.joint_trajectory import JointTrajectory, count_ticks

# Differences only stand for derivatives, so a limit counts as broken past this share of it.
_BROKEN = 1.001
# The ticks that are judged at a time, and those before them that a third difference needs.
_BLOCK = 16_384
_LEAD = 3
# A differential drive may slip sideways at this share of its speed limit.
_SLIP = 0.02


@dataclass(frozen=True, slots=True)
class TrajectoryCheck:
    """Whether a robot can run a trajectory, and if not, the first thing to go wrong. It is true if it can.

    Attributes:
        success: Whether every limit and constraint holds.
        reason: Without success, a sentence that says what is broken, and when.
        limit: Which: "position", "velocity", "envelope", "acceleration", "jerk", "torque", "tool speed",
            "base speed", or "constraint" for an obstacle's margin or any other constraint. Otherwise "".
        joint: The joint at fault, if there is one.
        time: When it is first broken, in s.
        shares: For each kind of limit on a rate that there is, the greatest share of it that is used.
    """

    success: bool
    reason: str
    limit: str
    joint: str | None
    time: float | None
    shares: dict[str, float]

    def __bool__(self) -> bool:
        return self.success


class Usage(NamedTuple):
    """How much of one kind of limit is used at each of some ticks."""

    limit: str
    names: Sequence[str]  # Of the joints, or of whatever else has such a limit.
    shares: Array  # (tick, name), with the sign of the rate.


def usage_at(robot: Robot, limits: RateLimits, q: Array, dt: float) -> list[Usage]:
    """Return the shares at each of (N, dof) positions after the third, by differences from those before."""
    names = robot.joint_names
    qd, qdd, jerk = (np.diff(q, order, axis=0)[_LEAD - order :] / dt**order for order in (1, 2, 3))
    before = q[_LEAD - 1 : -1]
    joints = {
        "velocity": (qd, robot.velocity_limit),
        "acceleration": (qdd, limits.acceleration),
        "jerk": (jerk, limits.jerk),
    }
    if np.isfinite(limits.torque).any():
        joints["torque"] = robot.inverse_dynamics(before, qd - qdd * dt / 2, qdd), limits.torque
    usage = [
        Usage(kind, names, rate / limit) for kind, (rate, limit) in joints.items() if limit.min() < math.inf
    ]
    if (enveloped := np.isfinite(robot.envelope_deceleration)).any():
        gap = np.maximum(np.where(qd > 0, robot.upper - before, before - robot.lower), TOLERANCE**2)
        allowed = np.sqrt(2 * robot.envelope_deceleration * gap) - robot.envelope_offset
        usage.append(Usage("envelope", names, enveloped * qd / np.maximum(allowed, TOLERANCE)))
    if limits.tool_speeds:
        usage.append(_tool_usage(robot, limits, q[_LEAD - 1 :], dt))
    base = description_of(robot).mobile_base
    if base is not None and base.kind != "floating":
        x, y, yaw = base_columns(robot)
        local = (qd[:, x] + 1j * qd[:, y]) * np.exp(-1j * (before[:, yaw] + qd[:, yaw] * dt / 2))
        speed = robot.velocity_limit[[x, y]].min() * np.array(
            [1, _SLIP if base.kind == "differential" else 1]
        )
        sides = ["the base's forward speed", "the base's sideways speed"]
        usage.append(Usage("base speed", sides, np.column_stack([local.real, local.imag]) / speed))
    return usage


def _tool_usage(robot: Robot, limits: RateLimits, q: Array, dt: float) -> Usage:
    names = []
    shares = []
    for frame, linear, angular in limits.tool_speeds:
        name = robot.frame_names[frame]
        steps = np.diff(robot.fk(q, name), axis=0)
        # Two rotations an angle θ apart differ by √8 sin(θ / 2) in the Frobenius norm.
        turns = 2 * np.arcsin(np.minimum(np.linalg.norm(steps[:, :3, :3], axis=(1, 2)) / math.sqrt(8), 1))
        for kind, step, limit in (
            ("linear", np.linalg.norm(steps[:, :3, 3], axis=1), linear),
            ("angular", turns, angular),
        ):
            if limit < math.inf:
                names.append(f"the {kind} speed of {name!r}")
                shares.append(step / (dt * limit))
    return Usage("tool speed", names, np.reshape(shares, (len(names), len(q) - 1)).T)


def ticks_of(trajectory: JointTrajectory, dt: float) -> Iterator[tuple[Array, Array]]:
    """Yield blocks of times from 0 until it is at rest, with the positions from three ticks earlier on."""
    count = count_ticks(trajectory, dt) + _LEAD + 1
    for first in range(0, count, _BLOCK):
        times = np.arange(first - _LEAD, min(first + _BLOCK, count), dtype=np.float64) * dt
        yield times[_LEAD:], trajectory.at(times)[0]


class _Fault(NamedTuple):
    time: float
    limit: str
    joint: str | None
    cause: str


def check_trajectory(
    trajectory: JointTrajectory,
    dt: float,
    robot: Robot,
    limits: RateLimits,
    locked: list[int],
    checks: PathChecks,
) -> TrajectoryCheck:
    if not trajectory:
        return TrajectoryCheck(False, f"The trajectory has failed. {trajectory.reason}", "", None, None, {})
    start = trajectory.at(0.0)[0]
    faults: list[_Fault] = []
    peaks: dict[str, float] = {}
    if fault := checks.fault_at_end(start, is_start=True):
        faults.append(_Fault(0.0, "constraint", None, fault))
    for times, q in ticks_of(trajectory, dt):
        usages = usage_at(robot, limits, q, dt)
        for usage in usages:
            peaks[usage.limit] = float(np.abs(usage.shares).max(initial=peaks.get(usage.limit, 0.0)))
        if not faults:
            faults += _misplaced(robot, locked, start, times, q[_LEAD:])
            faults += _obstructed(checks, start, times, q[_LEAD:])
            faults += (each for usage in usages for each in _overused(robot, usage, times))
    if not faults:
        return TrajectoryCheck(True, "", "", None, None, peaks)
    first = min(faults, key=lambda fault: fault.time)
    return TrajectoryCheck(
        False, f"At {first.time:.6g} s, {first.cause}.", first.limit, first.joint, first.time, peaks
    )


def _overused(robot: Robot, usage: Usage, times: Array) -> Iterator[_Fault]:
    shares = np.abs(usage.shares)
    for tick in np.flatnonzero((shares > _BROKEN).any(axis=1))[:1]:
        column = shares[tick].argmax()
        name = usage.names[column]
        joint = name if name in robot.joint_names else None
        subject = name if joint is None else f"joint {name!r}"
        kind = "" if joint is None else f"{usage.limit} "
        peak = f"{100 * shares[:, column].max():,.1f}%"
        yield _Fault(
            float(times[tick]),
            usage.limit,
            joint,
            f"{subject} passes its {kind}limit, and reaches {peak} of it",
        )


def _misplaced(robot: Robot, locked: list[int], start: Array, times: Array, q: Array) -> Iterator[_Fault]:
    for tick, joint in np.argwhere(np.maximum(robot.lower - q, q - robot.upper) > TOLERANCE)[:1]:
        name = robot.joint_names[joint]
        span = f"{robot.lower[joint]:g} to {robot.upper[joint]:g} {joint_units(robot)[joint]}"
        yield _Fault(float(times[tick]), "position", name, f"joint {name!r} is outside {span}")
    for tick, column in np.argwhere(np.abs(q - start)[:, locked] > TOLERANCE)[:1]:
        name = robot.joint_names[locked[column]]
        yield _Fault(float(times[tick]), "constraint", name, f"joint {name!r} moves, but it is locked")


def _obstructed(checks: PathChecks, start: Array, times: Array, q: Array) -> Iterator[_Fault]:
    if len(checks.hooks.addresses):
        tick = compile_kernel(_first_blocked)(checks.batch, checks.hooks, np.vstack([start, q])) - 1
        if tick < len(q):
            yield _Fault(
                float(times[tick]), "constraint", None, checks.name_fault(q[tick]) or "a constraint is broken"
            )


def _first_blocked(batch: Batch, checks: Hooks, q: Matrix) -> int:
    """Return the first row that breaks a constraint by more than row 0 does, or else the number of rows."""
    for first in range(0, len(q), LANES):
        for lane in range(LANES):
            batch.stretches[0, HALF, lane] = 0.0
            for joint in range(q.shape[1]):
                batch.q[0, joint, lane] = q[min(first + lane, len(q) - 1), joint]
        if first == 0:
            measure_depths(batch, checks, 1, True)
        batch.allow_depths = True
        run_checks(batch, checks, ALL_LANES)
        for lane in range(LANES):
            if batch.blocked >> lane & 1:
                return min(first + lane, len(q) - 1)
    return len(q)
