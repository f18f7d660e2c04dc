"""Reading MoveIt's joint_limits.yaml, whose figures take the place of the robot file's."""

import contextlib
import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from qpik.checks import LARGEST
from qpik.errors import InputError, listing
from qpik.formats.files import read_text
from qpik.formats.flaws import NO_RANGE, NO_SPEED, Flaws
from qpik.model.description import Description, Joint

# Each rate, and the field of `Joint` that holds it. A robot has one limit for speeding up and for braking.
_RATES = {"velocity": "velocity_limit", "acceleration": "acceleration_limit", "jerk": "jerk_limit"}
_KEYS = {
    *(key for kind in (*_RATES, "deceleration", "position") for key in (f"has_{kind}_limits", f"max_{kind}")),
    *("min_position", "has_effort_limits", "max_effort", "angle_wraparound"),
}
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
# ROS 2 nests parameters under a node's name, `ros__parameters` and `robot_description_planning`.
_DEEPEST = 4

_STRANGERS = "the limits file names {}, which the robot has no hinge or slider for; ignored"
_UNKNOWN = "qpik does not know {} in the limits file, and ignores it"
_LIFTED = "the limits file switches off {}, which the robot's file has. Remove that line to keep it"
_UNSWITCHED = "the limits file's {} is ignored, as in MoveIt, since it lacks the line has_…_limits: true"
_NO_EFFORT = "the limits file has no readable max_effort for {}, so the robot file's effort limit stands"
_RANGE_DISPUTED = (
    "the limits file's range for {} is applied, as in MoveIt, but ros2_control ignores a range without "
    "has_position_limits: true. Set that, or remove min_position and max_position"
)


def apply_limits_file(description: Description, source: object, flaws: Flaws) -> Description:
    """Return the description with the limits of the file `source`."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"limits must be the path of a joint_limits.yaml; got {source!r:.60}.")
    document = _Document(Path(os.path.expanduser(source)))
    entries = document.joint_entries()
    joints = {joint.name: joint for joint in description.joints}
    moving = [name for name, joint in joints.items() if joint.kind in ("revolute", "prismatic")]
    if entries.keys().isdisjoint(moving):
        raise InputError(
            f"{document.path} is for another robot: it names the joints {listing(entries, 3)}, and this "
            f"one has {listing(moving, 3)}."
        )
    for name, node in entries.items():
        if name not in moving:
            flaws.of_file[_STRANGERS].append(name)
            continue
        keys = document.mapping(node)
        flaws.of_file[_UNKNOWN] += [key for key in keys if key not in {*_KEYS, *flaws.of_file[_UNKNOWN]}]
        joint = _with_range(joints[name], keys, document, flaws)
        joint = _with_rates(joint, keys, document, flaws)
        joint = joints[name] = _with_effort(joint, keys, document, flaws)
        for flaw, limit in ((NO_SPEED, joint.velocity_limit), (NO_RANGE, joint.upper - joint.lower)):
            if limit < math.inf and name in flaws.of_joints[flaw]:
                flaws.of_joints[flaw].remove(name)
    return replace(description, joints=tuple(joints.values()))


def _with_range(joint: Joint, keys: dict[str, Any], document: "_Document", flaws: Flaws) -> Joint:
    """MoveIt applies a range whatever has_position_limits says. ros2_control needs that to be true."""
    lower = document.number(keys["min_position"]) if "min_position" in keys else joint.lower
    upper = document.number(keys["max_position"]) if "max_position" in keys else joint.upper
    switch = document.flag(keys.get("has_position_limits"))
    if switch is False and lower >= upper:  # Generators write two zeros for a joint that has no range.
        return joint
    if lower > upper or lower == math.inf or upper == -math.inf:
        node = keys.get("min_position") or keys["max_position"]
        raise document.error(node, f"{joint.name!r} would run from {lower:g} to {upper:g}: no range.")
    is_changed = (lower, upper) != (joint.lower, joint.upper)
    is_wider = lower < joint.lower or upper > joint.upper
    if (switch is False and is_changed) or (switch is None and is_wider):
        flaws.of_file[_RANGE_DISPUTED].append(joint.name)
    return replace(joint, lower=lower, upper=upper)


def _with_rates(joint: Joint, keys: dict[str, Any], document: "_Document", flaws: Flaws) -> Joint:
    """A rate counts only if its has_…_limits is true, in MoveIt and in ros2_control."""
    limits: dict[str, Any] = {field: getattr(joint, field) for field in _RATES.values()}
    for kind, field in (_RATES | {"deceleration": "acceleration_limit"}).items():
        switch = keys.get(f"has_{kind}_limits")
        node = keys.get(f"max_{kind}")
        braking = kind not in _RATES
        if switch is None:
            if node is not None and 0 < abs(document.number(node)) < limits[field]:
                flaws.of_file[_UNSWITCHED].append(f"max_{kind} of {joint.name}")
        elif not document.flag(switch):
            if not braking and limits[field] < math.inf:
                flaws.of_file[_LIFTED].append(f"the {kind} limit of {joint.name}")
                limits[field] = math.inf
        elif node is not None:
            limit = abs(document.number(node)) if braking else document.number(node)  # Pilz's is negative.
            if limit <= 0:
                raise document.error(
                    node, f"max_{kind} of {joint.name!r} must be above 0. Or set has_{kind}_limits: false."
                )
            limits[field] = min(limit, limits[field]) if braking else limit
        elif limits[field] == math.inf:
            raise document.error(switch, f"{joint.name!r} has {kind} limits, but no max_{kind}. Add it.")
    return replace(joint, **limits)


def _with_effort(joint: Joint, keys: dict[str, Any], document: "_Document", flaws: Flaws) -> Joint:
    """MoveIt does not read effort, so files hold placeholders for it. Only a real figure counts."""
    try:
        if (
            document.flag(keys.get("has_effort_limits"))
            and (effort := document.number(keys["max_effort"])) > 0
        ):
            return replace(joint, effort_limit=effort)
    except (InputError, KeyError):
        flaws.of_file[_NO_EFFORT].append(joint.name)
    return joint


class _Document:
    """A YAML file as nodes. They know their lines, no tag in them runs code, and no alias multiplies."""

    def __init__(self, path: Path) -> None:
        import yaml

        self.path, self._mappings = path, dict[int, dict[str, Any]]()
        try:
            self._root = yaml.compose(read_text(path), yaml.SafeLoader)
        except (yaml.YAMLError, RecursionError) as error:
            raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split()):.300}") from None

    def error(self, node: Any, message: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {message}")

    def joint_entries(self) -> dict[str, Any]:
        level = [] if self._root is None else [self._root]
        for _ in range(_DEEPEST + 1):
            tables = [self.mapping(node) for node in dict.fromkeys(level) if node.id == "mapping"]
            found = [table["joint_limits"] for table in tables if "joint_limits" in table]
            if len(found) > 1:
                raise self.error(found[1], "this is a second `joint_limits`. Keep one.")
            if found:
                return self.mapping(found[0])
            level = [node for table in tables for node in table.values()]
        raise InputError(
            f"{self.path} has no `joint_limits:`. Give the joint_limits.yaml of a MoveIt config."
        )

    def mapping(self, node: Any) -> dict[str, Any]:
        if id(node) in self._mappings:
            return self._mappings[id(node)]
        if node.id != "mapping" or any(key.id != "scalar" for key, _ in node.value):
            raise self.error(node, "there should be lines of `name: value` here. Check the indentation.")
        entries = self._mappings[id(node)] = {}
        own = set()
        for key, value in node.value:
            if key.value == "<<":  # YAML's merge, which a mapping's own keys override.
                for merged in value.value if value.id == "sequence" else [value]:
                    entries |= self.mapping(merged) | entries
            elif key.value in own:
                raise self.error(key, f"{key.value!r} is given twice. Keep one.")
            else:
                own.add(key.value)
                entries[key.value] = value
        return entries

    def flag(self, node: Any) -> bool | None:
        if node is None:
            return None
        if node.id != "scalar" or node.value.lower() not in _FLAGS:
            raise self.error(node, "this must be true or false.")
        return _FLAGS[node.value.lower()]

    def number(self, node: Any) -> float:
        if node.id == "scalar" and (node.tag in ("!degrees", "!radians") or node.tag.startswith("tag:yaml")):
            with contextlib.suppress(ValueError):
                value = float(node.value.lower().replace(".inf", "inf"))
                if not math.isnan(value):
                    value = math.radians(value) if node.tag == "!degrees" else value
                    return value if abs(value) < LARGEST else math.copysign(math.inf, value)
        raise self.error(node, "this must be a number, with a point for decimals, or !degrees and a number.")
