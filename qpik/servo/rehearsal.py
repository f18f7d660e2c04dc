"""`Servo.run`: a whole call, simulated on an ideal robot."""

import copy
import math
from typing import Any, Protocol

import numpy as np

from qpik.compiled import Array
from qpik.servo.binding import Binding
from qpik.simulation.loop import simulate
from qpik.simulation.results import Motion, Step
from qpik.spatial.trajectory import Trajectory
from qpik.trajectory.joint_trajectory import JointTrajectory

# In m, with a rad counted as a tenth. A tool that falls this far behind a `Trajectory` cannot keep up.
_BEHIND = 5e-4
# It is then run this many times as slowly, again and again, while that leaves this fraction of the lag.
_SLOWER = 1.25
_HELPS = 0.95


class Controller(Protocol):
    _binding: Binding

    def step(self, q: Any, target: Any, *, twist: Any = None) -> Step: ...
    def move(self, q: Any, goal: Any) -> Step: ...
    def follow(self, q: Any, trajectory: JointTrajectory) -> Step: ...
    def reset(self, qd: Any = None) -> None: ...


def rehearse(servo: Controller, q0: Array, qd0: Any, target: Any, timeout: float, *, move: bool) -> Motion:
    """Simulate on a copy. A `Trajectory` that is too quick for the limits is slowed until it is not."""
    twin = copy.copy(servo)
    binding = twin._binding
    timed = isinstance(target, JointTrajectory)
    targets = [] if move or timed else binding.formulation.per_task(target, "target")
    duration = max((each.duration for each in targets if isinstance(each, Trajectory)), default=0.0)
    dt = binding.settings.dt
    request = binding.loop.request
    still = [np.zeros(len(task.units)) for task in binding.settings.terms.tasks]
    # A motion can be joined to the next only once its velocity, and perhaps its acceleration, is 0.
    window = binding.assembly.window
    resting_ticks = binding.assembly.smooths + bool(np.isfinite(window.jerk).any())

    def run(slowness: float) -> Motion:
        def control(time: float, q: Array) -> Step:
            request.time = time
            if timed:
                step = twin.follow(q, target)
            elif move:
                step = twin.move(q, target)
            elif time >= duration * slowness:
                poses = [each.at(duration)[0] if isinstance(each, Trajectory) else each for each in targets]
                step = twin.step(q, poses if len(poses) > 1 else poses[0])
            else:
                poses = [
                    each.at(time / slowness)[0] if isinstance(each, Trajectory) else each for each in targets
                ]
                # The twist at mid-tick is, to second order, the mean over the tick.
                twists = [
                    each.at((time + dt / 2) / slowness)[1] / slowness
                    if isinstance(each, Trajectory)
                    else rest
                    for each, rest in zip(targets, still, strict=True)
                ]
                several = len(poses) > 1
                step = twin.step(q, poses if several else poses[0], twist=twists if several else twists[0])
            request.finishing |= step.arrived and time >= duration * slowness and resting_ticks > 0
            return step

        twin.reset(qd0)
        request.finishing = False
        longest = duration * slowness + timeout + (target.duration if timed else 0.0)
        return simulate(control, q0, dt, longest, duration * slowness, resting_ticks)

    slowness = 1.0
    best = motion = run(slowness)
    least = math.inf
    while duration and _BEHIND < (lag := _lag(motion)) < _HELPS * least:
        best = motion
        least = lag
        slowness *= _SLOWER
        motion = run(slowness)
    return motion if duration and _lag(motion) <= _BEHIND else best


def _lag(motion: Motion) -> float:
    """Return how far the error rises above the least that it has been. It need not start at 0."""
    errors = np.hypot(motion.position_error, motion.rotation_error / 10)
    return float((errors - np.minimum.accumulate(errors)).max())
