"""`Schedule`: a program's motions and waits, one after another, as one trajectory."""

import numpy as np

from qpik.compiled import Array
from qpik.model.robot import Robot
from qpik.planning.programs.joint_path import JointPath
from qpik.planning.programs.program import Leg
from qpik.trajectory.curve import Curve, append_cubic, contents_of, new_curve
from qpik.trajectory.joint_trajectory import JointTrajectory, program_trajectory
from qpik.trajectory.slowdown import Slowdown


class Schedule:
    def __init__(self, robot: Robot, start: Array, legs: tuple[Leg, ...]) -> None:
        self._robot = robot
        self._legs = legs
        self._q = start
        self._next_leg = 0
        self._time = 0.0
        self._spans = 0
        self._ends = np.zeros(len(legs))
        self._parts = [contents_of(new_curve(robot, 0))]
        self.slowdowns: list[Slowdown] = []

    def add(self, path: JointPath, curve: Curve) -> float:
        """Add the waits before a path, and then its motion. Return when that begins."""
        self._wait_until(int(path.legs[0]))
        begins = self._time
        piece_ends = begins + np.append(curve.starts[1:], curve.duration)
        np.maximum.at(self._ends, path.legs[curve.span_of], piece_ends)
        self._append(curve)
        self._next_leg = int(path.legs[-1]) + 1
        self._q = path.ends[1].clip(self._robot.lower, self._robot.upper)
        return begins

    def finish(self) -> JointTrajectory:
        self._wait_until(len(self._legs))
        contents = self._parts[0] | {"duration": self._time, "end": self._q}
        for name in ("coefficients", "starts", "laws", "span_of"):
            contents[name] = np.concatenate([part[name] for part in self._parts])
        # A leg that goes nowhere ends with the one before it.
        return program_trajectory(contents, self._robot, np.maximum.accumulate(self._ends), self.slowdowns)

    def _wait_until(self, leg: int) -> None:
        still = np.zeros(self._robot.dof)
        for index in range(self._next_leg, leg):
            if duration := self._legs[index].duration:
                curve = new_curve(self._robot, 1)
                append_cubic(curve, duration, self._q, still, still, still)
                self._append(curve)
                self._ends[index] = self._time

    def _append(self, curve: Curve) -> None:
        part = contents_of(curve)
        part["starts"] += self._time
        part["span_of"] += self._spans
        self._parts.append(part)
        self._time += curve.duration
        self._spans += curve.spans
