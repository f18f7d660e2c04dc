"""A lagging arm that stands in for hardware."""

import math

import numpy as np

from qpik.compiled import Array
from qpik.ros.commands import Command

# In s: the time constant with which it follows a command, which is about that of a collaborative arm.
LAG = 0.03


class StandIn:
    """Follows velocities or positions through a first-order lag."""

    def __init__(self, start: Array, kind: str) -> None:
        self.q, self.velocity = np.array(start), np.zeros(len(start))
        self.command = Command(self.q, self.velocity)
        self.time = -math.inf
        self._takes_velocity = kind == "velocity"

    def advance(self, now: float) -> None:
        """Follow the last command until `now`."""
        elapsed, self.time = now - self.time, now
        if not 0 < elapsed < math.inf:
            return
        closed = -math.expm1(-elapsed / LAG)
        if self._takes_velocity:
            gap = self.command.velocity - self.velocity
            self.q = self.q + self.command.velocity * elapsed - gap * closed * LAG
            self.velocity = self.velocity + gap * closed
        else:
            self.q = self.q + (self.command.position - self.q) * closed
            self.velocity = (self.command.position - self.q) / LAG
