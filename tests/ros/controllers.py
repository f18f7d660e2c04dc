"""Stand-ins for ros2_control's controllers, with their default parameters, and with no ROS.

They keep the rules of `update`, `sample` and `validate_trajectory_msg` in ros2_controllers, as of Jazzy.
"""

import numpy as np


class ForwardController:
    """Writes the last array that came, on every cycle, however old it is."""

    def __init__(self):
        self.command = None

    def receive(self, values):
        self.command = np.array(values)


class TrajectoryController:
    """A new message replaces the last, and its time starts in the next cycle.

    Before its first point, the way leads from the measured state. Past its last point, that point holds.
    """

    def __init__(self, period):
        self._period = period
        self._points = None
        self._start = None

    def receive(self, points):
        """Take (time, positions, velocities) for each point. Where the controller would refuse, fail."""
        points = [(time, np.array(q), np.array(qd)) for time, q, qd, *_ in points]
        assert np.abs(points[-1][2]).max() <= np.finfo(np.float32).eps
        assert (np.diff([round(each[0] * 1e9) for each in points]) > 0).all()
        self._points = points
        self._start = None

    def update(self, q, qd):
        """Return the desired state now, which a PID follows, and that in one cycle, which is written."""
        if self._points is None:
            return None
        if self._start is None:
            self._start = (0.0, np.array(q), np.array(qd))
            self._time = 0.0
        else:
            self._time += self._period
        return self._sample(self._time), self._sample(self._time + self._period)

    def _sample(self, time):
        before = self._start
        for after in self._points:
            if time < after[0] - 1e-12:
                return _cubic(before, after, time)
            before = after
        return before[1:]


def _cubic(before, after, time):
    span = after[0] - before[0]
    t = time - before[0]
    slope = (after[1] - before[1]) / span
    square = (3 * slope - 2 * before[2] - after[2]) / span
    cube = (before[2] + after[2] - 2 * slope) / span**2
    return before[1] + t * (before[2] + t * (square + t * cube)), before[2] + t * (2 * square + 3 * t * cube)
