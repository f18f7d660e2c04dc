"""The states of many owners that take turns in one workspace. Each state is a row of words.

To give an owner its turn, the workspace's arrays are pointed into its row, and its numbers are copied in.
Afterwards the numbers are copied out. An array that several structs share is copied as numbers are.

A kernel takes a struct's arrays to stay put while it runs. So the one that swaps states must leave all work
on them to a hook.
"""

import ctypes
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpik.compiled.hooks import reachable
from qpik.compiled.kernels import inline
from qpik.compiled.objects import read_word, write_word
from qpik.compiled.structs import IndexMatrix, Indices, Struct, data_address, fields_of

Parts = Mapping[str, tuple[Struct, Iterable[str]]]
"""By a name for each: a struct, and those of its fields that are state. They hold numbers or arrays."""


class Swap(Struct):
    """Where one workspace keeps what is in a row."""

    rows: IndexMatrix
    first_row: int  # Its address.
    copied: Indices  # The address of each of a row's first words.
    pointers: Indices  # The addresses of the pointers to arrays...
    offsets: Indices  # ...and where in a row those arrays are, in bytes.


class _Field(NamedTuple):
    part: str
    name: str
    first: NDArray[Any]  # Its value in a new state.
    address: int  # Of its words if it is copied, and otherwise of the pointer to them.
    is_copied: bool

    @property
    def words(self) -> int:
        return -(-self.first.nbytes // 8)


class States:
    """`count` states, each as `parts` of the workspace `root` are now."""

    def __init__(self, root: Struct, parts: Parts, count: int) -> None:
        self._columns = _find_fields(root, parts)
        self._starts = np.cumsum([0, *(each.words for each in self._columns)]).tolist()
        self._first = np.zeros((1, self._starts[-1]), np.int64)
        first_values = self._views(self._first)
        for each in self._columns:
            first_values[each.part][each.name][0] = each.first
        # Memory that is never written takes no room, and most of a new state is zeros.
        self._rows = np.zeros((count, self._starts[-1]), np.int64)
        filled = np.flatnonzero(self._first)
        self._rows[:, filled] = self._first[:, filled]
        self.values = self._views(self._rows)
        """For each part and field: a view of its value in every state, (count, …)."""

    def new_swap(self, root: Struct, parts: Parts) -> Swap:
        """Let a workspace that was built as the first was take these states. Only kernels may then use it."""
        fields = list(zip(_find_fields(root, parts), self._starts, strict=False))
        copied = [
            each.address + 8 * word for each, _ in fields if each.is_copied for word in range(each.words)
        ]
        return Swap(
            rows=self._rows,
            first_row=data_address(self._rows),
            copied=np.array(copied, np.int64),
            pointers=np.array([each.address for each, _ in fields if not each.is_copied], np.int64),
            offsets=np.array([8 * start for each, start in fields if not each.is_copied], np.int64),
        )

    def reset(self, owners: Indices) -> None:
        self._rows[owners] = self._first

    def _views(self, rows: NDArray[np.int64]) -> dict[str, dict[str, NDArray[Any]]]:
        views: dict[str, dict[str, NDArray[Any]]] = {}
        for each, start in zip(self._columns, self._starts, strict=False):
            flat = rows[:, start : start + each.words].view(each.first.dtype)[:, : each.first.size]
            views.setdefault(each.part, {})[each.name] = flat.reshape(len(rows), *each.first.shape)
        return views


def _find_fields(root: Struct, parts: Parts) -> list[_Field]:
    """Return the fields in the order of a row: those that are copied, and then arrays from small to large."""
    arrays = [
        each for struct in reachable(root) for each in vars(struct).values() if isinstance(each, np.ndarray)
    ]
    starts = np.array([data_address(each) for each in arrays])
    ends = starts + [each.nbytes for each in arrays]

    def is_shared(array: NDArray[Any]) -> bool:
        start = data_address(array)
        return bool(np.count_nonzero(np.maximum(starts, start) < np.minimum(ends, start + array.nbytes)) > 1)

    fields = []
    for part, (struct, names) in parts.items():
        slots = fields_of(struct)
        for name in names:
            value = getattr(struct, name)
            if not isinstance(value, np.ndarray):
                word = np.array(ctypes.c_int64.from_address(slots[name]).value, np.int64)
                number = word.view(np.float64) if isinstance(value, float) else word
                fields.append(_Field(part, name, number, slots[name], True))
            elif is_shared(value):
                fields.append(_Field(part, name, value, data_address(value), True))
            else:
                fields.append(_Field(part, name, value, slots[name], False))
    return sorted(fields, key=lambda each: (not each.is_copied, each.words))


@inline
def swap_in(swap: Swap, owner: int) -> None:
    row = swap.rows[owner]
    start = swap.first_row + 8 * owner * len(row)
    for index, address in enumerate(swap.copied):
        write_word(address, row[index])
    for index, address in enumerate(swap.pointers):
        write_word(address, start + swap.offsets[index])


@inline
def swap_out(swap: Swap, owner: int) -> None:
    row = swap.rows[owner]
    for index, address in enumerate(swap.copied):
        row[index] = read_word(address)
