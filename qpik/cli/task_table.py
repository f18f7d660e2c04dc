"""`qpik ik --tasks`: a config of tasks, and the columns of a table that hold a target for each."""

from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import instance
from qpik.errors import InputError, unknown_name
from qpik.formats.config import read_config
from qpik.formats.tables.named_poses import NamedPoseColumns, read_named_targets
from qpik.formats.tables.reader import Block, TableReader
from qpik.model.robot import Robot
from qpik.qp.term import Task
from qpik.scenario.terms import TERM_KEYS, read_terms
from qpik.terms.tasks.joint_task import JointTask
from qpik.terms.tasks.look_at_task import LookAtTask
from qpik.terms.tasks.pose_task import PoseTask


class TaskTable:
    """The config's terms, and the name under which the table holds each task's pose."""

    def __init__(self, path: Path, robot: Robot) -> None:
        config = read_config(path)
        config.allow(TERM_KEYS)
        tables = config.tables("tasks")
        if not tables:
            raise InputError(
                f'{path} has no tasks. Add one: [[tasks]], then type = "PoseTask" and its frame.'
            )
        config.values["tasks"] = [table.without("name").values for table in tables]
        self.terms, self._robot = read_terms(config, robot), robot
        self._names: list[str | None] = []
        oriented: dict[str, bool] = {}
        for table, task in zip(tables, self.terms["tasks"], strict=True):
            name = None
            if not isinstance(task, JointTask):
                frame = table.values.get("frame")
                if isinstance(frame, str) and frame not in robot.frame_names:  # Or the table gets the blame.
                    with table.blame():
                        raise unknown_name("frame", frame, robot.frame_names)
                name = table.get("name", lambda value, key: instance(value, str, key), frame)
                if not isinstance(name, str) or not name.strip():
                    with table.blame():
                        raise InputError("Give the task a name or a frame, to find its columns by.")
                oriented[name] = oriented.get(name, False) or _needs_orientation(task)
            self._names.append(name)
        if not oriented:
            raise InputError(f"{path} has no task that takes a pose from the table. Add one.")
        self.schema = NamedPoseColumns(oriented)

    def targets(self, table: TableReader, block: Block) -> Any:
        """Return a block's targets, as `IK` takes them."""
        named, columns = read_named_targets(table, block), []
        for name, task in zip(self._names, self.terms["tasks"], strict=True):
            if name is None:  # A JointTask draws toward home.
                home = self._robot.home[[self._robot.joint_names.index(joint) for joint in task.joints]]
                column = np.tile(home, (len(block.rows), 1))
            elif (column := named[name]).ndim == 2 and isinstance(task, PoseTask):
                column = np.tile(np.eye(4), (len(block.rows), 1, 1))
                column[:, :3, 3] = named[name]
            columns.append(column)
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def _needs_orientation(task: Task) -> bool:
    along_target = isinstance(task, PoseTask) and task.along == "target"
    return along_target or ("rad" in task.units and not isinstance(task, LookAtTask))
