"""What the IK experiments share: methods read from a config, and the planar arm of Das et al."""

import numpy as np

from qpik.checks import instance, positive_entries
from qpik.classic.ik_method import IKMethod
from qpik.classic.ik_names import METHODS
from qpik.errors import InputError
from qpik.formats.config import Table
from qpik.model.description import Description, Joint
from qpik.model.robot import Robot
from qpik.spatial.poses import pose


def read_method(table: Table) -> tuple[str, str | IKMethod]:
    """Return the `label` of a table, and its `method` built from the other keys."""
    name = table.choice("method", ["qp", *METHODS])
    label = table.get("label", lambda value, key: instance(value, str, key), name)
    if name == "qp":
        table.allow(["label", "method"])
        return label, name
    return label, table.without("label", "method").build(METHODS[name])


def method_tables(config: Table) -> list[Table]:
    """Return the config's `methods`, of which there must be some."""
    if not (tables := config.tables("methods")):
        raise InputError("There is nothing to compare. Add a [[methods]] table.")
    return tables


def read_planar_arm(config: Table) -> Robot:
    """Build the arm whose `links` the config gives in m. It lies along x at home, and has no limits."""
    lengths = config.get("links", positive_entries)
    if np.ndim(lengths) != 1 or not 2 <= len(lengths) <= 100:
        raise InputError(f"links must be a list of 2 to 100 lengths; got {config.values['links']!r}.")
    frames = tuple(f"link{index}" for index in range(len(lengths) + 2))
    joints = tuple(
        Joint(
            f"joint{n + 1}",
            "revolute" if n < len(lengths) else "fixed",
            frames[n],
            frames[n + 1],
            pose([x, 0, 0]),
        )
        for n, x in enumerate([0.0, *lengths])
    )
    return Robot(Description("planar arm", frames, joints))
