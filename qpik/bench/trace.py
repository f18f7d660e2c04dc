"""A simulated move with what is measured along it, as columns and as a figure."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpik.compiled import Array
from qpik.model.robot import Robot
from qpik.qp.term import traits_of
from qpik.servo.controller import Servo, terms_of
from qpik.simulation.results import Motion
from qpik.spatial.poses import pose
from qpik.terms.constraints.avoid_collisions import AvoidCollisions
from qpik.text import printable

# A log axis needs a floor. This is far below any tolerance.
_SMALLEST_ERROR = 1e-12
_MOST_LABELS = 16
# The attributes that place an obstacle.
_PLACES = ("center", "start", "end", "point", "pose")


@dataclass(frozen=True)
class Trace:
    """A motion, and its measures at each sample. One that does not apply is None."""

    robot: Robot
    motion: Motion
    manipulability: Array | None
    clearance: Array | None

    def columns(self) -> tuple[list[str], list[Array]]:
        """Return the names and the columns of the motion's table."""
        motion, joints = self.motion, self.robot.joint_names
        measures = {
            "position_error": motion.position_error,
            "rotation_error": motion.rotation_error,
            "manipulability": self.manipulability,
            "clearance": self.clearance,
        }
        present = {name: column for name, column in measures.items() if column is not None}
        names = ["t", *joints, *(f"{joint}_velocity" for joint in joints), *present]
        return names, [motion.t, *motion.q.T, *motion.qd.T, *present.values()]

    def draw(self, figure: Any) -> None:
        """Plot errors, joints against their limits, manipulability and clearance on a matplotlib figure."""
        robot, motion = self.robot, self.motion
        measures = {"manipulability": self.manipulability, "clearance [m]": self.clearance}
        present = {label: series for label, series in measures.items() if series is not None}
        figure.set_size_inches(9, 2.1 * (3 + len(present)))
        errors, positions, speeds, *others = panels = figure.subplots(3 + len(present), sharex=True)
        errors.set_title(printable(f"{robot.name}: {motion.status} after {motion.t[-1]:.2f} s"))
        panels[-1].set_xlabel("time [s]")

        for label, error in (
            ("position [m]", motion.position_error),
            ("rotation [rad]", motion.rotation_error),
        ):
            if error.any():
                errors.semilogy(motion.t, np.maximum(error, _SMALLEST_ERROR), label=label)
        errors.set_ylabel("error")
        if errors.lines:
            errors.legend(loc="upper right")

        # An unbounded joint is drawn over one turn or 2π m, and an unlimited speed against its own peak.
        bounded = np.isfinite(robot.lower) & np.isfinite(robot.upper)
        lower, upper = np.where(bounded, robot.lower, -np.pi), np.where(bounded, robot.upper, np.pi)
        limited = np.isfinite(robot.velocity_limit)
        fastest = np.where(limited, robot.velocity_limit, np.abs(motion.qd).max(axis=0))
        shares = _share(2 * motion.q - lower - upper, upper - lower), _share(motion.qd, fastest)
        for axes, share, real, label in zip(
            (positions, speeds), shares, (bounded, limited), ("position", "velocity"), strict=True
        ):
            for index in range(robot.dof):
                axes.plot(motion.t, share[:, index], "-" if real[index] else ":", color=f"C{index}")
            for end in (-100, 100):
                axes.axhline(end, color="black", linestyle="--", linewidth=0.8)
            axes.set_ylabel(f"joint {label}\n[% of limit]" + ("" if real.all() else "\ndotted: no limit"))
        if robot.dof <= _MOST_LABELS:
            names = [f" {printable(name)[:30]}" for name in robot.joint_names]  # A leading _ would hide one.
            figure.legend(positions.lines[: robot.dof], names, loc="outside right center")

        for axes, (label, series) in zip(others, present.items(), strict=True):
            axes.plot(motion.t, series)
            axes.axhline(0, color="black", linewidth=0.8)
            axes.set_ylabel(label)


def _share(values: Array, whole: Array) -> Array:
    return np.asarray(100 * values / np.where(whole > 0, whole, np.inf))


def trace_of(servo: Servo, motion: Motion) -> Trace:
    """Measure a motion that `servo` made."""
    return Trace(servo.robot, motion, _manipulability(servo, motion.q), _clearance(servo, motion))


def _manipulability(servo: Servo, path: Array) -> Array | None:
    """√det(J Jᵀ) over the axes that the first task on a frame controls."""
    robot = servo.robot
    tasks = (traits_of(task, robot) for task in terms_of(servo).tasks)
    steered = [(each.frame, each.axes) for each in tasks if each.frame is not None]
    if not steered:
        return None
    frame, rows = robot.frame_names[steered[0][0]], list(steered[0][1])
    jacobians = (robot.jacobian(q, frame)[rows] for q in path)
    return np.sqrt([max(np.linalg.det(jacobian @ jacobian.T), 0.0) for jacobian in jacobians])


def _clearance(servo: Servo, motion: Motion) -> Array | None:
    """The least distance of any pair that is checked, with each obstacle where its velocity has taken it."""
    least = np.full(len(motion.t), np.inf)
    for constraint in terms_of(servo).constraints:
        if not isinstance(constraint, AvoidCollisions):
            continue
        twin = copy.deepcopy(constraint)  # The caller's obstacles must stay where they are.
        places = [
            (obstacle, key, getattr(obstacle, key))
            for obstacle in twin.obstacles
            for key in _PLACES
            if obstacle.velocity.any() and hasattr(obstacle, key)
        ]
        for index, (time, q) in enumerate(zip(motion.t, motion.q, strict=True)):
            for obstacle, key, start in places:
                shift = time * obstacle.velocity
                setattr(obstacle, key, pose(shift) @ start if key == "pose" else start + shift)
            least[index] = min(least[index], twin.clearance(servo.robot, q).distance)
    return least if np.isfinite(least).any() else None
