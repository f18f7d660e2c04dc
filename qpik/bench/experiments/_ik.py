"""Reading an IK method from a config."""

from typing import Any

from qpik.checks import instance
from qpik.classic.ik_method import IKMethod
from qpik.classic.ik_names import METHODS
from qpik.formats.config import Table


def read_method(table: Table, **given: Any) -> tuple[str, str | IKMethod]:
    """Return the `label` of a table, and its `method` built from the other keys and from `given`."""
    name = table.choice("method", ["qp", *METHODS])
    label = table.get("label", lambda value, key: instance(value, str, key), name)
    if name == "qp":
        table.allow(["label", "method"])
        return label, name
    return label, table.without("label", "method").build(METHODS[name], **given)
