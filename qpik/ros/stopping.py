"""The course of one stop: braking, then rest, then silence."""

import math

from qpik.compiled import Array
from qpik.ros.commands import Braking, Command

# In s: the command to rest is repeated this long, since a controller may lose one, and the arm must settle.
_REST_TIME = 0.3
# A stop is overdue after twice the time of an even one, and this many s for the limit on jerk.
_ALLOWANCE = 1.0


class Stopping:
    """Sees that a stop ends.

    `Servo.stop` leads a joint that is outside its limits back in, and so never comes to rest if the arm is
    blocked. Once it is overdue, its velocity is faded out along a half cosine.
    """

    def __init__(self, braking: Braking) -> None:
        self._braking = braking
        self._time = self._rested = self._fade_time = 0.0
        self._overdue_at: float | None = None

    @property
    def fading(self) -> bool:
        """Whether what is sent is no longer what the servo remembers."""
        return self._fade_time > 0

    @property
    def ended(self) -> bool:
        return self._rested >= _REST_TIME

    def velocity(self, command: Command, elapsed: float) -> Array:
        """Return the velocity to send for one of the stop's commands, `elapsed` s after the last."""
        velocity = command.velocity
        self._time += elapsed
        if self._overdue_at is None:
            self._overdue_at = self._ample_time(command)
        if (overdue := self._time - self._overdue_at) > 0 and velocity.any():
            self._fade_time = self._fade_time or self._ample_time(command)
            velocity = velocity * (1 + math.cos(math.pi * min(overdue / self._fade_time, 1.0))) / 2
        self._rested = 0.0 if velocity.any() else self._rested + elapsed
        return velocity

    def _ample_time(self, command: Command) -> float:
        return 2 * self._braking.after(command)[0] + _ALLOWANCE
