"""Workspaces for objects that threads share."""

from collections.abc import Callable
from typing import Generic, TypeVar

Workspace = TypeVar("Workspace")


class Pool(Generic[Workspace]):
    """Lends each caller a workspace of its own, and makes more only when calls overlap.

    A workspace that is not given back, as after an error, is simply made again.
    """

    def __init__(self, make: Callable[[], Workspace]) -> None:
        self._make = make
        self._idle: list[Workspace] = []
        self.give_back = self._idle.append

    def take(self) -> Workspace:
        try:
            return self._idle.pop()
        except IndexError:
            return self._make()
