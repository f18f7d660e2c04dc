"""The arm's position, gathered by name from joint state messages."""

import math
from collections.abc import Sequence

import numpy as np

from qpik.compiled import Array
from qpik.errors import listing

CLOCK_ADVICE = "If they do come in time, synchronise the clocks, or check use_sim_time."
# In rad or m: no joint reads this much, so it is as unusable as a NaN.
_LARGEST_READING = 1e9


def sample_time(now: float, stamp: float) -> float:
    """Return when a message was true. A stamp of 0 is unset, and one from the future counts as now."""
    return min(stamp, now) if stamp else now


class JointStates:
    """Keeps each joint's latest position and its age. Joints that are not the robot's are passed over."""

    def __init__(self, names: Sequence[str], timeout: float) -> None:
        self._names, self._timeout = tuple(names), timeout
        self._places = {name: place for place, name in enumerate(names)}
        self._positions = [0.0] * len(names)
        self._times = [-math.inf] * len(names)
        self._unread: set[int] = set()
        self._invalid: set[int] = set()

    @property
    def started(self) -> bool:
        """Whether every joint has had a position."""
        return min(self._times) > -math.inf

    @property
    def renewed(self) -> bool:
        """Whether every joint has a position that has not been read yet."""
        return len(self._unread) == len(self._names)

    def receive(self, now: float, names: Sequence[str], positions: Sequence[float], stamp: float) -> bool:
        """Take one message. Return False if it gives one of the robot's joints a NaN."""
        if len(positions) != len(names):  # It may hold only velocities or efforts.
            return True
        time, valid = sample_time(now, stamp), True
        for name, position in zip(names, positions, strict=True):
            if (place := self._places.get(name)) is None:
                continue
            if abs(position) < _LARGEST_READING:
                self._positions[place], self._times[place] = position, time
                self._invalid.discard(place)
                if now - time <= self._timeout:
                    self._unread.add(place)
            else:
                self._invalid.add(place)
                valid = False
        return valid

    def read(self, expected: Array) -> Array:
        """Return the new positions, and `expected` for each joint that has sent none since the last read."""
        q = np.array(expected)
        for place in self._unread:
            q[place] = self._positions[place]
        self._unread.clear()
        return q

    def expire(self, now: float) -> None:
        """Count all that has come so far as stale."""
        self._times = [min(time, now - 2 * self._timeout) for time in self._times]
        self._unread.clear()

    def fault(self, now: float) -> str:
        """Say why the positions cannot be used, or return ""."""
        if self._invalid:
            names = listing(self._names[place] for place in sorted(self._invalid))
            return f"The joint states give NaN or an infinite position for {names}. Check the driver."
        if (age := now - min(self._times)) <= self._timeout:
            return ""
        oldest = -math.inf if age == math.inf else now - self._timeout
        names = listing(name for name, time in zip(self._names, self._times, strict=True) if time <= oldest)
        if age == math.inf:
            return f"No position has come for {names}. Check the joint_states topic and the joints' names."
        return f"The joint states of {names} are stale: over {self._timeout:g} s old. {CLOCK_ADVICE}"
