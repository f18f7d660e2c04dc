"""The `robot` key of a config."""

import os

from qpik.formats.config import Table
from qpik.formats.load import BUNDLED, load
from qpik.model.robot import Robot


def read_robot(config: Table) -> Robot:
    """Load the config's `robot`: a name or a path, or a table of `load`'s arguments.

    A relative path starts from the config's folder.
    """
    value = config.get("robot", lambda value, _: value)
    table = (
        config.table("robot") if isinstance(value, dict) else Table({"source": value}, config.path, "robot")
    )
    source = table.values.get("source")
    if isinstance(source, str) and source not in BUNDLED and not source.lstrip().startswith("<"):
        beside = config.path.parent / os.path.expanduser(source)
        if beside.suffix or "/" in source or os.path.isfile(beside):
            table.values["source"] = beside
    if isinstance(limits := table.values.get("limits"), str):
        table.values["limits"] = config.path.parent / os.path.expanduser(limits)
    if isinstance(packages := table.values.get("packages"), dict):
        table.values["packages"] = {
            name: config.path.parent / os.path.expanduser(folder) if isinstance(folder, str) else folder
            for name, folder in packages.items()
        }
    return table.build(load)
