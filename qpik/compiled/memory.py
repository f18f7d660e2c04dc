"""State that lasts from one step to the next, and the one way to reset, save and load it."""

import copy
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qpik.compiled.hooks import Hook, Hooks, link, reachable
from qpik.compiled.structs import Indices, Struct

Saved = dict[str, dict[str, Any]]
"""The fields of each memory. Pickles hold these names, so a rename needs a migration."""


class Memory(Struct):
    """What a term or a stage remembers: numbers, and arrays of floats or integers.

    Hold one in a field of your hook's struct. It is then reset, copied and pickled with the rest.
    """


def memories_in(root: Struct) -> dict[str, Memory]:
    """Return every `Memory` that `root` leads to, by the names that they are saved under."""
    return _by_name(each for each in reachable(root) if isinstance(each, Memory))


def _by_name(parts: Iterable[Any]) -> dict[str, Any]:
    seen: Counter[str] = Counter()
    named = {}
    for part in parts:
        name = type(part).__name__.lstrip("_")
        named[f"{name} {seen[name]}"] = part
        seen[name] += 1
    return named


@dataclass(frozen=True)
class _First:
    """The state as it began. It never changes, so copies of a workspace share it."""

    saved: Saved


class Memories:
    """Every `Memory` that `root` leads to, and `records`: dataclasses for state that only Python uses."""

    def __init__(self, root: Struct, *records: Any) -> None:
        self._parts: dict[str, Any] = memories_in(root) | _by_name(records)
        self._first = _First(self.save())

    def save(self) -> Saved:
        """Return a copy of all the state."""
        return {
            key: {name: _copy_of(getattr(part, name)) for name in _names(part)}
            for key, part in self._parts.items()
        }

    def load(self, saved: Saved) -> None:
        """Take up where `save` left off. What `saved` lacks gets its first value, so `load({})` resets."""
        for key, part in self._parts.items():
            for name, initial in self._first.saved[key].items():
                value = saved.get(key, {}).get(name, initial)
                if isinstance(part, Memory) and isinstance(initial, np.ndarray):
                    getattr(part, name)[...] = value
                else:
                    setattr(part, name, _copy_of(value))


def link_resets(root: Struct) -> Hooks:
    """Return hooks that do for a kernel what `Memories.load({})` does for Python."""
    spans = []
    for memory in (each for each in reachable(root) if isinstance(each, Memory)):
        arrays = [each for each in vars(memory).values() if isinstance(each, np.ndarray)]
        spans += [np.asarray(vars(memory)["_words"]), *(each.reshape(-1).view(np.int64) for each in arrays)]
    return link([Hook(_reset, _Span(live=each, initial=each.copy())) for each in spans])


class _Span(Struct):
    live: Indices
    initial: Indices


def _reset(span: _Span) -> None:
    for word in range(len(span.live)):
        span.live[word] = span.initial[word]


def _copy_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy()
    return value if isinstance(value, int | float) else copy.deepcopy(value)


def _names(part: Any) -> list[str]:
    return list(part._type.fields if isinstance(part, Memory) else vars(part))
