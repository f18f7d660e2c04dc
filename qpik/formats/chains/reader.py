"""A serial arm in a TOML file, as a Denavit-Hartenberg table or an elementary transform sequence."""

import functools
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import as_array, as_shape, instance, positive
from qpik.compiled import Array
from qpik.errors import InputError, QpikWarning
from qpik.formats.chains.builders import describe_ets, from_dh
from qpik.formats.config import Table, read_config
from qpik.formats.flaws import NO_SPEED, Flaws, check_joint_count
from qpik.formats.units import ANGLES, LENGTHS
from qpik.model.access import description_of
from qpik.model.description import Description
from qpik.model.robot import Robot
from qpik.spatial.poses import invert, pose

_KEYS = ("name", "convention", "length_unit", "angle_unit", "joints", "base", "tool")
_JOINT_KEYS = ("name", "lower", "upper", "velocity", "acceleration", "jerk", "effort", "home")
_ANGLE_HINT = '{} has a DH angle of more than a full turn. For degrees, set angle_unit = "deg"'


def read_chain_file(path: Path) -> tuple[Description, Flaws]:
    config, flaws = read_config(path), Flaws()
    convention = config.choice("convention", ("standard_dh", "modified_dh", "ets"))
    config.allow([*_KEYS, "sequence"] if convention == "ets" else _KEYS)
    name = config.get("name", _as_text, path.stem)
    length = LENGTHS[config.choice("length_unit", LENGTHS, "m")]
    angle = ANGLES[config.choice("angle_unit", ANGLES, "rad")]
    rows = config.tables("joints")
    check_joint_count(len(rows), str(path))
    with config.blame():
        if convention == "ets":
            robot = Robot(describe_ets(config.get("sequence", _as_text), name, length, angle))
            if rows and len(rows) != robot.dof:
                raise InputError(f"The sequence has {robot.dof} joints, but `joints` has {len(rows)}.")
            for row, joint in zip(rows, robot.joint_names, strict=False):
                row.allow(_JOINT_KEYS)
                row.choice("name", [joint], joint)
        else:
            robot = _read_dh(config, name, convention == "modified_dh", length, angle, flaws)
        if rows:
            robot = _with_limits(robot, rows, np.where(robot.prismatic, length, angle))
        if "tool" in config:
            robot = robot.with_tool(_read_pose(config.table("tool"), length, angle, flaws))
        if "base" in config:
            robot = robot.with_base(_read_pose(config.table("base"), length, angle, flaws), name="world")
    flaws.of_joints[NO_SPEED] += np.array(robot.joint_names)[np.isinf(robot.velocity_limit)].tolist()
    return _rooted_at_base(robot), flaws


def _read_dh(config: Table, name: str, modified: bool, length: float, angle: float, flaws: Flaws) -> Robot:
    if not (rows := config.tables("joints")):
        raise InputError("There are no joints. Add a [[joints]] table for each row.")
    units = {"a": length, "alpha": angle, "d": length, "theta": angle}
    names, sliders = [], []
    for number, row in enumerate(rows, 1):
        row.allow([*_JOINT_KEYS, "type", *units])
        names.append(row.get("name", _as_text, f"joint{number}"))
        if row.choice("type", ("revolute", "prismatic"), "revolute") == "prismatic":
            sliders.append(names[-1])
    columns = {key: [row.get(key, _as_number, 0.0) * unit for row in rows] for key, unit in units.items()}
    for joint, *angles in zip(names, columns["alpha"], columns["theta"], strict=True):
        if max(map(abs, angles)) > 7:
            flaws.of_file[_ANGLE_HINT].append(joint)
    return from_dh(**columns, modified=modified, prismatic=sliders, joint_names=names, name=name)


def _with_limits(robot: Robot, rows: list[Table], units: Array) -> Robot:
    speed = functools.partial(positive, infinite=True)
    robot = robot.with_limits(
        lower=units * [row.get("lower", _as_limit, -math.inf) for row in rows],
        upper=units * [row.get("upper", _as_limit, math.inf) for row in rows],
        velocity=units * [row.get("velocity", speed, math.inf) for row in rows],
        acceleration=units * [row.get("acceleration", speed, math.inf) for row in rows],
        jerk=units * [row.get("jerk", speed, math.inf) for row in rows],
        effort=[row.get("effort", speed, math.inf) for row in rows],  # In N·m or N, whatever the units.
    )
    joints = zip(robot.joint_names, rows, units, strict=True)
    home = {joint: unit * row.get("home", _as_number) for joint, row, unit in joints if "home" in row}
    try:
        return robot.with_home(home)
    except InputError as error:
        raise InputError(str(error).replace("q puts", "home puts", 1)) from None


def _read_pose(table: Table, length: float, angle: float, flaws: Flaws) -> Array:
    for key, unit in (("position", length), ("rpy", angle)):
        if key in table:
            table.values[key] = unit * table.get(key, lambda value, name: as_array(value, (3,), name))
    with warnings.catch_warnings():
        if flaws.of_file[_ANGLE_HINT]:  # That has named the unit already.
            warnings.simplefilter("ignore", QpikWarning)
        return table.build(pose)


def _rooted_at_base(robot: Robot) -> Description:
    """`with_base` hangs the new base from the old. Turn that joint round, so that the root is the default."""
    description = description_of(robot)
    if robot.base == description.root:
        return description
    *joints, mount = description.joints
    mount = replace(mount, parent=mount.child, child=mount.parent, origin=invert(mount.origin))
    return replace(description, joints=(mount, *joints))


def _as_text(value: Any, name: str) -> str:
    return instance(value, str, name)


def _as_number(value: Any, name: str) -> float:
    return float(as_array(value, (), name))


def _as_limit(value: Any, name: str) -> float:
    limit = float(as_shape(value, (), name))
    return limit if math.isinf(limit) else _as_number(limit, name)
