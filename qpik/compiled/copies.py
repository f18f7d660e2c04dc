"""Copying a workspace, which takes a tenth as long as building it.

All its structs and arrays are laid out in one block of memory. A copy is a copy of that block, with each
pointer moved, and new Python objects over it. What cannot change is shared: that includes every array that
is read-only.
"""

import dataclasses
import enum
import functools
import types
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from qpik.compiled.structs import Struct, address, data_address

Workspace = TypeVar("Workspace")

# In bytes. An array keeps its place within a cache line, for the sake of vector instructions.
_LINE = 64
_CONSTANTS = (int, float, str, type, slice, enum.Enum, np.generic, types.NoneType, types.BuiltinFunctionType)


class NotCopyableError(Exception):
    """The workspace holds something, such as a closure, that would go on working on the original."""


class Original(Generic[Workspace]):
    """A workspace as it is now, to make copies of. Each of its objects has a place in one table.

    Args:
        workspace: Its hooks must all have been compiled.
        given: Objects that it was built from. A copy is given others, in their places.
        shared: Classes whose instances need no copy.
    """

    def __init__(self, workspace: Workspace, given: Sequence[object], shared: tuple[type, ...]) -> None:
        self._shared: tuple[Any, ...] = (*_CONSTANTS, *shared)
        self._table: list[Any] = list(given)
        self._places = {id(each): place for place, each in enumerate(given)}
        self._block = _Block()
        # How to make what is not shared: each list has a place in the table, and what it takes.
        self._slices: dict[str, list[tuple[int, slice]]] = {kind: [] for kind in ("i", "f", "words", "reals")}
        self._arrays: list[tuple[int, tuple[int, ...], Any, int, tuple[int, ...]]] = []
        self._addresses: list[tuple[int, int]] = []
        self._instances: list[tuple[int, type]] = []
        self._containers: list[tuple[int, Callable[[Iterable[Any]], Any], list[int]]] = []
        self._attributes: list[tuple[int, list[str], list[int]]] = []

        self._struct_places: dict[int, int] = {}  # By each struct's present address: the place of its copy's.
        self._made = set(range(len(given)))
        self._root = self._visit(workspace)
        for place, _ in self._instances:  # The list grows meanwhile.
            self._visit_fields(place)
        self._words, self._pointers = self._block.lay_out()
        used = np.flatnonzero(self._words)
        identities = zip(used.tolist(), map(self._places.get, self._words[used].tolist()), strict=True)
        self._identities = [(word, place) for word, place in identities if place in self._made]
        for place in self._made:
            self._table[place] = None
        del self._block, self._places

    def copy(self, given: Sequence[object]) -> Workspace:
        room = np.empty(len(self._words) + _LINE // 8, np.int64)
        words = room[-data_address(room) % _LINE // 8 :][: len(self._words)]
        doubles = words.view(np.float64)
        start = data_address(words)
        words[:] = self._words
        words[self._pointers] += start

        table = self._table.copy()
        table[: len(given)] = given
        fetch = table.__getitem__
        for source, slices in zip(
            (words, doubles, words.data, doubles.data), self._slices.values(), strict=True
        ):
            for place, part in slices:
                table[place] = source[part]  # type: ignore[index]
        for place, shape, dtype, offset, strides in self._arrays:
            table[place] = np.ndarray(shape, dtype, words, offset, strides)
        for place, offset in self._addresses:
            table[place] = start + offset
        for place, kind in self._instances:
            table[place] = object.__new__(kind)
        for place, make, items in self._containers:
            table[place] = make(map(fetch, items))
        for place, names, values in self._attributes:
            table[place].__dict__.update(zip(names, map(fetch, values)))  # noqa: B905 - The check is slow.
        for word, place in self._identities:  # A kernel may hold the `id` of an object.
            words[word] = id(table[place])
        workspace: Workspace = table[self._root]
        return workspace

    def _visit(self, value: Any) -> int:
        """Return an object's place. All that a container holds comes before it."""
        if (place := self._places.get(id(value))) is not None:
            return place
        place = self._places[id(value)] = len(self._table)
        self._table.append(value)
        kind = type(value)
        if kind is np.ndarray:
            if not value.flags.writeable:
                return place
            offset = self._block.offset_of(value)
            if value.strides == (8,) and value.itemsize == 8 and value.dtype.kind in "if":
                self._slices[value.dtype.kind].append((place, slice(offset // 8, offset // 8 + len(value))))
            else:
                self._arrays.append((place, value.shape, value.dtype, offset, value.strides))
        elif kind is memoryview:
            first = self._block.offset_of(value.obj) // 8
            self._slices["reals" if value.format == "d" else "words"].append(
                (place, slice(first, first + len(value)))
            )
        elif isinstance(value, Struct):
            self._instances.append((place, kind))
            self._struct_places[address(value)] = self._new_address(vars(value)["_words"].obj)
        elif isinstance(value, self._shared) or _is_constant(value):
            return place
        elif isinstance(value, tuple | list | dict | types.MethodType):
            make, items = self._take_apart(value)
            if isinstance(value, tuple) and self._made.isdisjoint(items):
                return place
            self._containers.append((place, make, items))
        elif kind.__module__.startswith("qpik.") and hasattr(value, "__dict__"):
            self._instances.append((place, kind))
        else:
            raise NotCopyableError(kind.__name__)
        self._made.add(place)
        return place

    def _new_address(self, slots: Any) -> int:
        place = len(self._table)
        self._table.append(None)
        self._addresses.append((place, self._block.offset_of(slots)))
        return place

    def _take_apart(self, value: Any) -> tuple[Callable[[Iterable[Any]], Any], list[int]]:
        if isinstance(value, types.MethodType):
            owner = value.__self__  # That of `bind_kernel` is a struct's address.
            place = self._struct_places[owner] if isinstance(owner, int) else self._visit(owner)
            return _as_method, [self._visit(value.__func__), place]
        if isinstance(value, dict):
            return functools.partial(_as_dictionary, list(value)), list(map(self._visit, value.values()))
        make = type(value) if type(value) in (tuple, list) else functools.partial(tuple.__new__, type(value))
        return make, list(map(self._visit, value))

    def _visit_fields(self, place: int) -> None:
        fields = vars(self._table[place])
        values = [
            self._struct_places[value] if name == "_address" else self._visit(value)
            for name, value in fields.items()
        ]
        self._attributes.append((place, list(fields), values))


class _Block:
    """The memory of a workspace's arrays and structs, one after another."""

    def __init__(self) -> None:
        self._owners: dict[int, tuple[NDArray[Any], int, int]] = {}  # Each with its address and its offset.
        self._size = 0

    def offset_of(self, array: Any) -> int:
        """Find room for all the memory that an array is a view of, and return where the array will be."""
        owner = array
        while isinstance(base := getattr(owner.base, "obj", owner.base), np.ndarray):  # Through memoryviews.
            owner = base
        if id(owner) not in self._owners:
            start = data_address(owner)
            offset = self._size + (0 if owner is array else (start - self._size) % _LINE)
            self._owners[id(owner)] = owner, start, offset
            self._size = offset + -(-owner.nbytes // 8) * 8
        _, start, offset = self._owners[id(owner)]
        return offset if owner is array else offset + data_address(array) - start

    def lay_out(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the block's words, with offsets in place of pointers into it, and where those are.

        No count is as large as an address, and a double with those bits would be too small to arise.
        """
        block = bytearray(self._size)
        for owner, _, offset in self._owners.values():
            block[offset : offset + owner.nbytes] = owner.tobytes("A")
        words = np.frombuffer(block, np.int64)
        starts, sizes, offsets = np.transpose(
            sorted((start, owner.nbytes, offset) for owner, start, offset in self._owners.values())
        )
        owners = np.searchsorted(starts, words, side="right") - 1
        pointers = np.flatnonzero((owners >= 0) & (words - starts[owners] < sizes[owners]))
        words[pointers] += (offsets - starts)[owners[pointers]]
        return words, pointers


def _is_constant(value: Any) -> bool:
    if isinstance(value, types.FunctionType):
        return not value.__closure__
    return dataclasses.is_dataclass(value) and bool(value.__dataclass_params__.frozen)  # type: ignore[union-attr]


def _as_method(parts: Iterable[Any]) -> Any:
    return types.MethodType(*parts)


def _as_dictionary(keys: list[Any], values: Iterable[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))
