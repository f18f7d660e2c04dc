"""Keeping a control of the page and a value of the session equal."""

import math
import time
from collections.abc import Callable
from typing import Any

# In s: by now a message has reached the page, and a user has stopped typing.
_SETTLING = 1.5


class Mirror:
    """One control. `make` adds it to the page with the options that it is given, inside `folder`."""

    _control: Any
    _shown: Any

    def __init__(
        self,
        folder: Any,
        make: Callable[..., Any],
        read: Callable[[], Any],
        write: Callable[[Any], None],
        later: Callable[[Callable[[], None]], None],
    ) -> None:
        self._folder = folder
        self._make = make
        self._read = read
        self._write = write
        self._later = later
        self._sent_at = -math.inf
        self._renew_at = math.inf
        self._add()

    def draw(self) -> None:
        if self._renew_at <= time.monotonic():
            self._renew_at = math.inf
            order = self._control.order
            self._control.remove()
            self._add(order=order)
        # Only a change in the session is sent, so that typing is not overwritten.
        elif (value := self._read()) != self._shown:
            self._control.value = self._shown = value
            self._sent_at = time.monotonic()

    def renew(self, delay: float = 0.0) -> None:
        """Replace the control, if it is one to type in. The page may show what viser does not know of."""
        if isinstance(self._shown, float | tuple):
            self._renew_at = time.monotonic() + delay

    def _add(self, **options: Any) -> None:
        self._shown = self._read()
        with self._folder:
            self._control = control = self._make(initial_value=self._shown, **options)

        # viser calls a coroutine at once and in order, and other functions from a pool of threads.
        async def changed(event: Any) -> None:
            if event.client_id is not None:  # Otherwise `draw` made the change.
                value = control.value
                self._later(lambda: self._apply(value))

        control.on_update(changed)

    def _apply(self, value: Any) -> None:
        # A value that is sent on every frame, as a playing time is, may cross the user's own.
        has_crossed = time.monotonic() - self._sent_at < _SETTLING
        self._write(value)
        self._shown = self._read()
        if has_crossed or self._renew_at < math.inf:
            self.renew(_SETTLING)
