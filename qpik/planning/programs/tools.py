"""`Tools`: the frames that a planner's tasks steer, and a leg's targets as their poses.

Tasks that steer one frame from one reference, as a position and an axis do, are one tool. Poses of all the
tools together have the shape (…, tool, 4, 4).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpik.compiled import Array
from qpik.errors import InputError
from qpik.model.robot import Robot
from qpik.planning.programs.turns import shortest_turn
from qpik.qp.targets import as_direction
from qpik.qp.term import Task, traits_of
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.terms.tasks.position_task import PositionTask


def takes_poses(task: Task) -> bool:
    """Tell whether a pose of its frame is a target for a task."""
    return isinstance(task, PoseTask | PositionTask | AxisTask)


class Tools:
    def __init__(self, robot: Robot, tasks: Sequence[Task]) -> None:
        self._robot = robot
        self._tasks = tasks
        traits = [traits_of(task, robot) for task in tasks]
        pairs = [(each.frame, each.reference) for each in traits if each.frame is not None]
        self.frames = list(dict.fromkeys(pairs))  # Each with its reference, or -1 for the base.
        self.tool_of_task = [self.frames.index(pair) for pair in pairs]

    def poses_at(self, q: Array) -> Array:
        """Return the tools' poses at one configuration, or at many."""
        robot = self._robot
        poses = []
        for frame, reference in self.frames:
            pose = robot.fk(q, robot.frame_names[frame])
            if reference >= 0:
                pose[...] = np.linalg.solve(robot.fk(q, robot.frame_names[reference]), pose)
            poses.append(pose)
        return np.stack(poses, axis=-3)

    def as_target(self, poses: Array) -> Any:
        """Return one set of poses as IK takes it."""
        targets = [poses[tool] for tool in self.tool_of_task]
        return targets if len(targets) > 1 else targets[0]

    def read(self, target: Any, before: Array, name: str) -> Array:
        """Return the poses that a target stands for. What it leaves unsaid stays as it was `before`."""
        poses = before.copy()
        is_single = isinstance(target, np.ndarray) and (target.ndim < 2 or target.shape == (4, 4))
        entries = [target] if is_single else target
        if len(entries) == len(self._tasks):
            for task, tool, entry in zip(self._tasks, self.tool_of_task, entries, strict=True):
                _write(poses[tool], entry, task, name)
        elif len(entries) == len(self.frames):
            for tool, entry in enumerate(entries):
                _write(poses[tool], entry, None, name)
        elif len(self._tasks) == 1:
            shape = f"shape {target.shape}" if isinstance(target, np.ndarray) else f"{len(target)} entries"
            raise InputError(f"{name} must be a (4, 4) pose or a (3,) point; got {shape}.")
        else:
            raise InputError(
                f"{name} must have one entry for each of the {len(self._tasks)} tasks; got {len(entries)}. "
                "An entry of None stays put."
            )
        return poses

    def read_many(self, targets: Any, before: Array, name: str) -> Array:
        """Like `read`, for N targets in a row."""
        if isinstance(targets, np.ndarray) and targets.shape[1:] == (4, 4) and len(self.frames) == 1:
            return targets[:, None]
        poses = [before]
        for index, target in enumerate(targets):
            if target is None:
                raise InputError(f"{name}[{index}] is None. Give a pose.")
            poses.append(self.read(target, poses[-1], f"{name}[{index}]"))
        return np.array(poses[1:])

    def with_spin_of(self, poses: Array, others: Array) -> Array:
        """Return `poses`, with any spin that the tasks leave free made that of `others`."""
        poses = poses.copy()
        for tool in range(len(self.frames)):
            if (axis := self._free_axis(tool)) is not None:
                rotation = others[tool, :3, :3]
                poses[tool, :3, :3] = shortest_turn(rotation @ axis, poses[tool, :3, :3] @ axis) @ rotation
        return poses

    def _free_axis(self, tool: int) -> Array | None:
        """Return the axis of a tool that its tasks leave it free to spin about, if there is just one."""
        tasks = [task for task, own in zip(self._tasks, self.tool_of_task, strict=True) if own == tool]
        turning = [task for task in tasks if "rad" in task.units]
        if len(turning) != 1:
            return None
        if isinstance(turning[0], AxisTask):
            return turning[0].axis
        free = {3, 4, 5} - set(traits_of(turning[0], self._robot).target_axes)
        return np.eye(3)[free.pop() - 3] if len(free) == 1 else None


def _write(pose: Array, entry: Any, task: Task | None, name: str) -> None:
    """Change a tool's pose by one task's entry."""
    if entry is None:
        return
    shape = entry.shape if isinstance(entry, np.ndarray) else (len(entry), ...)
    if shape == (4, 4):
        columns = 3 if isinstance(task, PositionTask) else slice(3 if isinstance(task, AxisTask) else 4)
        pose[:, columns] = entry[:, columns]
    elif shape == (3,) and isinstance(task, AxisTask):
        pose[:3, :3] = shortest_turn(pose[:3, :3] @ task.axis, as_direction(entry, name)) @ pose[:3, :3]
    elif shape == (3,):
        pose[:3, 3] = entry
    else:
        raise InputError(
            f"{name} must be a (4, 4) pose or a (3,) point; got shape {shape}. Only move_to takes joints."
        )
