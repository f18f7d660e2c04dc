"""Reading TOML configs, with errors that name the file, the key and what is allowed."""

import contextlib
import inspect
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

from qpik.errors import InputError, unknown_name
from qpik.formats.files import read_text

VERSION = 1
REQUIRED: Any = object()

Built = TypeVar("Built")


class Table:
    """One table of a config. `name` is its dotted path, which is empty at the top."""

    def __init__(self, values: Mapping[str, Any], path: Path, name: str = "") -> None:
        self.values, self.path, self.name = dict(values), path, name

    def __contains__(self, key: str) -> bool:
        return key in self.values

    @contextlib.contextmanager
    def blame(self, key: str = "") -> Iterator[None]:
        """Put the file and the key in front of any input error raised inside."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.path}"):
                raise
            place = self._dotted(key)
            raise InputError(f"{self.path}{f', in {place}' if place else ''}: {error}") from None

    def allow(self, keys: Collection[str]) -> None:
        """Refuse every other key."""
        with self.blame():
            for key in self.values:
                if key not in keys:
                    raise unknown_name("key", key, keys)

    def get(self, key: str, check: Callable[[Any, str], Built], default: Any = REQUIRED) -> Built:
        """Return `check(value, key)`, or `default` as it is if the key is absent."""
        with self.blame():
            if key in self.values:
                return check(self.values[key], key)
            if default is REQUIRED:
                raise InputError(f"The key {key!r} is missing. Add it.")
        absent: Built = default
        return absent

    def choice(self, key: str, allowed: Collection[str], default: Any = REQUIRED) -> str:
        """Return a value that must be one of some names."""

        def check(value: Any, name: str) -> str:
            if not isinstance(value, str) or value not in allowed:
                raise unknown_name(name, value, allowed)
            return value

        return self.get(key, check, default)

    def table(self, key: str, *, required: bool = False) -> "Table":
        """Return a table within this one. An absent one is empty."""
        return Table(self.get(key, _as_table, REQUIRED if required else {}), self.path, self._dotted(key))

    def tables(self, key: str) -> list["Table"]:
        """Return an array of tables. An absent one is empty, and a lone table is an array of one."""
        value = self.values.get(key, [])
        if not isinstance(value, list):
            return [self.table(key)]
        with self.blame():
            entries = [_as_table(entry, f"Each of {key}") for entry in value]
        return [
            Table(entry, self.path, f"{self._dotted(key)}[{index}]") for index, entry in enumerate(entries)
        ]

    def without(self, *keys: str) -> "Table":
        """Return this table less some keys."""
        return Table(
            {key: value for key, value in self.values.items() if key not in keys}, self.path, self.name
        )

    def build(self, make: Callable[..., Built], **given: Any) -> Built:
        """Call `make` with this table's keys as arguments, and with `given`, which the table may not set."""
        parameters = {
            name: each for name, each in inspect.signature(make).parameters.items() if name not in given
        }
        self.allow(parameters)
        for name, parameter in parameters.items():
            if parameter.default is parameter.empty:
                self.get(name, lambda value, _: value)
        with self.blame():
            return make(**self.values, **given)

    def _dotted(self, key: str) -> str:
        return ".".join(part for part in (self.name, key) if part)


def _as_table(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table, such as {{ key = value }}; got {value!r}.")
    return value


def read_config(path: Path) -> Table:
    """Read a config, and check and remove its `version`. A file with none is version 1."""
    text = read_text(path)
    try:
        config = Table(tomllib.loads(text), path)
    except (ValueError, RecursionError) as error:  # An integer of 5,000 digits is a plain ValueError.
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    version = config.values.get("version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: version must be a whole number, as in version = 1; got {version!r}.")
    if version > VERSION:
        raise InputError(f"{path} has version = {version!r}; this qpik reads up to {VERSION}. Upgrade qpik.")
    return config.without("version")
