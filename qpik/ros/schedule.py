"""When to tick: as soon as a joint state comes, and by the clock where states are slower or missing."""

import math

# In periods: a tick may come this much before or after its slot, and no two are closer than this.
_PLAY = 0.5
# In periods: the clock takes over this long after the last joint state.
_LATE = 1.5
# In periods. Slots are a little short, so that they never fall behind a driver whose clock is quicker.
_SLOT = 0.99
# In periods: more than the rounding of a time that counts from 1970, so that a tick on time is due.
_ROUNDING = 0.01


class Schedule:
    """Gives one tick to each period, whatever the rate of the joint states."""

    def __init__(self, period: float) -> None:
        self._period = period
        self.last_tick = self._last_state = self._next_slot = -math.inf

    def wait(self, now: float, has_state: bool) -> float:
        """Return the time until the next tick, in s. It is 0 if one is due."""
        period = self._period
        if now < self.last_tick:
            return 0.0
        if has_state:
            due = self._next_slot - _PLAY * period
        else:
            due = max(self._next_slot, self._last_state + _LATE * period)
        left = max(due, self.last_tick + _PLAY * period) - now
        return left if left > _ROUNDING * period else 0.0

    def tick(self, now: float, has_state: bool) -> float:
        """Note a tick, and return the time since the one before. The first counts as one period."""
        period = self._period
        if now < self.last_tick:  # The clock went backward.
            self.last_tick = self._last_state = self._next_slot = -math.inf
        elapsed = now - self.last_tick if self.last_tick > -math.inf else period
        self.last_tick = now
        self._next_slot = max(self._next_slot, now - _PLAY * period) + _SLOT * period
        if has_state:
            self._last_state = now
        return elapsed
