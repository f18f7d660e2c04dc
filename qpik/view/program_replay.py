"""Showing a planned program, with the path of each tool."""

import bisect
import math

import numpy as np

from qpik.checks import instance
from qpik.errors import InputError
from qpik.planning.planner import Planner, constraints_of, tools_of
from qpik.terms.constraints.avoid_collisions import AvoidCollisions
from qpik.trajectory.joint_trajectory import JointTrajectory
from qpik.view.recording import Recording, show
from qpik.view.session import Trace

# In s: the time between samples, unless that would give more than the second number of them.
_PERIOD = 0.01
_MOST_SAMPLES = 100_000


class ProgramReplay(Recording):
    def __init__(self, planner: Planner, trajectory: JointTrajectory) -> None:
        robot = planner.robot
        period = _PERIOD * math.ceil(max(trajectory.duration / (_PERIOD * _MOST_SAMPLES), 1))
        times = period * np.arange(math.ceil(trajectory.duration / period) + 2)
        q = trajectory.at(times)[0]
        avoiders = [each for each in constraints_of(planner) if isinstance(each, AvoidCollisions)]
        super().__init__(
            robot, q, period, {obstacle: None for each in avoiders for obstacle in each.obstacles}
        )
        self._trajectory = trajectory
        slowed = np.zeros(len(times) - 1, bool)
        for slowdown in trajectory.slowdowns:
            slowed[round(slowdown.start / period) : round(slowdown.end / period)] = True
        tools = tools_of(planner)
        references = [robot.base if each < 0 else robot.frame_names[each] for _, each in tools.frames]
        points = tools.poses_at(q)[..., :3, 3].swapaxes(0, 1) if references else np.zeros(0)
        self.traces = [Trace(*pair, slowed) for pair in zip(references, points, strict=True)]

    def readings(self) -> dict[str, str]:
        ends = self._trajectory.leg_ends
        readings = super().readings()
        if ends:
            readings["Leg"] = str(min(bisect.bisect(ends, self.time), len(ends) - 1))
        if self.traces:
            row = min(round(self.time / self.period), len(self.traces[0].slowed) - 1)
            step = max(math.dist(*each.points[row : row + 2]) for each in self.traces)
            readings["Tool speed"] = f"{step / self.period:.3f} m/s"
        for slowdown in self._trajectory.slowdowns:
            if slowdown.start <= self.time < slowdown.end:
                readings["Slowed by"] = f"the {slowdown.limit} limit of {slowdown.joint or 'the robot'}"
        return readings


def replay_program(planner: Planner, trajectory: JointTrajectory, *, port: int = 8080) -> None:
    """Show a planner's trajectory in the browser, with the tools' paths and the obstacles."""
    if not instance(trajectory, JointTrajectory, "trajectory"):
        raise InputError(f"A failed trajectory has no motion to show. {trajectory.reason}")
    show(ProgramReplay(instance(planner, Planner, "planner"), trajectory), port)
