"""A motion program, with its cell and its start, read from a config."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qpik.checks import as_array, instance, instances
from qpik.compiled import Array
from qpik.errors import InputError, unknown_name
from qpik.formats.config import Table, read_config
from qpik.formats.files import open_bytes
from qpik.formats.robot_table import read_robot
from qpik.formats.tables.header import Hints
from qpik.formats.tables.reader import TableReader
from qpik.formats.tables.tool_paths import ToolPathColumns, read_tool_path
from qpik.model.robot import Robot
from qpik.planning.planner import Planner
from qpik.planning.programs.program import MotionProgram
from qpik.planning.reading import as_joints
from qpik.scenario.terms import read_optional, read_terms
from qpik.spatial.poses import pose
from qpik.trajectory.joint_trajectory import JointTrajectory

_ROBOT_KEYS = ("robot", "limits", "tool", "payload", "attached")
PROGRAM_KEYS = (*_ROBOT_KEYS, "start", "tasks", "constraints", "planner", "legs")

_LEGS = ("move_to", "line_to", "arc_to", "through", "wait")
_DECIMALS = {"point": ".", "comma": ","}


@dataclass(frozen=True)
class Job:
    """A program, and all that it takes to plan it."""

    planner: Planner
    start: Array
    program: MotionProgram
    inputs: tuple[Path, ...] = ()  # The tables that it was read from.

    def plan(self) -> JointTrajectory:
        return self.planner.plan_program(self.start, self.program)


def read_job(path: Path) -> Job:
    """Read a program's config."""
    config = read_config(path)
    if not config.tables("legs"):
        raise InputError(f'{path} has no legs. Add a [[legs]] table for each, such as type = "line_to".')
    config.allow(PROGRAM_KEYS)
    robot = _read_cell(config)
    terms = read_terms(config, robot)
    planner = config.table("planner").build(
        Planner, robot=robot, tasks=terms["tasks"], constraints=terms["constraints"]
    )
    start = config.get("start", lambda value, name: _read_joints(value, name, robot), robot.home)
    program = MotionProgram()
    inputs: list[Path] = []
    for leg in config.tables("legs"):
        kind = leg.choice("type", _LEGS)
        for key in ("via", "target"):
            if key in leg:
                leg.values[key] = _read_target(leg, key, robot if kind == "move_to" else None)
        if "targets" in leg:
            leg.values["targets"] = _read_targets(leg, inputs)
        add = _with_target_as_goal(program) if kind == "move_to" else getattr(program, kind)
        leg.without("type").build(add)
    return Job(planner, start, program, tuple(inputs))


def _with_target_as_goal(program: MotionProgram) -> Any:
    """In a config, every leg calls its end `target`."""
    return lambda target, speed=None, blend=0.0: program.move_to(target, speed=speed, blend=blend)


def _read_cell(config: Table) -> Robot:
    """Read a robot with its limits, its tool, its payload and what is attached to it, in that order."""
    robot = read_robot(config)
    if "limits" in config:
        robot = config.table("limits").build(robot.with_limits)
    if "tool" in config:
        tool = config.table("tool")
        tool.allow([*inspect.signature(pose).parameters, "name", "parent"])
        offset = tool.without("name", "parent").build(pose)
        robot = tool.without(*inspect.signature(pose).parameters).build(robot.with_tool, offset=offset)
    if "payload" in config:
        robot = config.table("payload").build(robot.with_payload)
    for part in config.tables("attached"):
        part.allow([*_ROBOT_KEYS, "parent", "pose", "prefix"])
        read_optional(part, "pose", pose)
        robot = part.without(*_ROBOT_KEYS).build(robot.with_attached, other=_read_cell(part))
    return robot


def _read_joints(value: Any, name: str, robot: Robot) -> Array:
    if (joints := as_joints(value, robot)) is None:
        raise InputError(f"{name} must be {robot.dof} numbers, or a table of them by name; got {value!r}.")
    return joints


def _read_target(leg: Table, key: str, robot: Robot | None) -> Any:
    """Read a pose, a point, or one for each task. With a robot, it may be joints too."""
    value = leg.values[key]
    if isinstance(value, list) and not any(isinstance(each, dict) for each in value):
        with leg.blame(key):
            raise InputError("Give a table, such as { position = [x, y, z] } or { joints = [...] }.")
    tables = leg.tables(key)
    if robot is not None and len(tables) == 1 and "joints" in tables[0]:
        tables[0].allow(["joints"])
        return tables[0].get("joints", lambda value, name: _read_joints(value, name, robot))
    # In a list, even of one, a point cannot be taken for the joints of a robot that has three.
    return [_read_pose(each) for each in tables]


def _read_pose(table: Table) -> Array | None:
    """A position alone keeps the orientation, and an empty table stays put."""
    if not table.values:
        return None
    table.allow(inspect.signature(pose).parameters)
    position = table.get("position", lambda value, name: as_array(value, (3,), name))
    return position if len(table.values) == 1 else table.build(pose)


def _read_targets(leg: Table, inputs: list[Path]) -> Any:
    """Read a curve's poses: a list of them, the name of a table, or that with how to read it."""
    value = leg.values["targets"]
    if isinstance(value, list):
        return [_read_pose(each) for each in leg.tables("targets")]
    source = (
        Table({"file": value}, leg.path, f"{leg.name}.targets")
        if isinstance(value, str)
        else leg.table("targets")
    )

    def read(
        file: str,
        columns: list[str] | None = None,
        length_unit: str | None = None,
        angle_unit: str | None = None,
        decimal: str | None = None,
    ) -> Array:
        if decimal is not None and instance(decimal, str, "decimal") not in _DECIMALS:
            raise unknown_name("decimal", decimal, _DECIMALS)
        names = None if columns is None else instances(columns, str, "columns")
        units = (
            None if each is None else instance(each, str, "A unit") for each in (length_unit, angle_unit)
        )
        hints = Hints(names, next(units), next(units), _DECIMALS.get(decimal or ""))
        inputs.append(path := leg.path.parent / Path(instance(file, str, "file")).expanduser())
        with open_bytes(path) as stream:
            table = TableReader(stream, str(path), ToolPathColumns(), hints)
            return read_tool_path(table, table.blocks())

    return source.build(read)
