"""A servo scenario: a robot, a controller, a start and a target, read from a config."""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qpik.checks import as_array, flag, positive
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import Table, read_config
from qpik.formats.robot_table import read_robot
from qpik.model.robot import Robot
from qpik.qp.term import Task, traits_of
from qpik.scenario.terms import (
    TERM_KEYS,
    read_optional,
    read_servo,
)
from qpik.servo.controller import Servo, terms_of
from qpik.servo.request import read_joints
from qpik.simulation.results import Motion
from qpik.spatial.poses import pose
from qpik.spatial.trajectory import Trajectory
from qpik.terms.tasks.joint_task import JointTask

SCENARIO_KEYS = (
    "robot",
    "mobile_base",
    "start",
    "start_velocity",
    "target",
    "move",
    "timeout",
    "servo",
    *TERM_KEYS,
)


@dataclass(frozen=True)
class Scenario:
    """One move to simulate."""

    servo: Servo
    start: Array
    target: Any
    timeout: float
    start_velocity: Array | None = None
    move: bool = False  # It calls `Servo.move`, and not `step`.
    joints: Array | None = None  # The goal of a move, where that is no target. `target` then only shows it.

    def run(self) -> Motion:
        goal = self.target if self.joints is None else self.joints
        return self.servo.run(self.start, goal, self.timeout, qd0=self.start_velocity, move=self.move)


def read_scenario(path: Path) -> Scenario:
    """Read a scenario config."""
    config = read_config(path)
    config.allow(SCENARIO_KEYS)
    robot = read_robot(config)
    if "mobile_base" in config:
        base = config.table("mobile_base")
        read_optional(base, "mount", pose)
        robot = base.build(robot.with_mobile_base)
    start = config.get("start", lambda value, name: as_array(value, (robot.dof,), name), robot.home)
    timeout = config.get("timeout", positive, 15.0)
    velocity = config.get("start_velocity", lambda value, name: as_array(value, (robot.dof,), name), None)
    servo = read_servo(config, robot)
    tables = config.tables("target")
    tasks = terms_of(servo).tasks
    joints = None
    if len(tables) == 1 and "joints" in tables[0]:
        tables[0].allow(["joints"])
        joints = tables[0].get("joints", lambda value, _: _read_joints(value, robot))
        frames = [robot.frame_names[traits_of(task, robot).frame or 0] for task in tasks]
        targets: list[Array | Trajectory] = [robot.fk(joints, frame) for frame in frames]
    elif len(tables) != len(tasks):
        raise InputError(
            f"{path} has {len(tables)} [target] tables for {len(tasks)} task(s). Give each task one."
        )
    else:
        targets = [_read_target(table, task, robot, start) for table, task in zip(tables, tasks, strict=True)]
    move = config.get("move", flag, joints is not None)
    with config.blame("move"):
        if move and any(isinstance(each, Trajectory) for each in targets):
            raise InputError("A move chooses its own path and timing. Give [target] a plain pose.")
        if not move and joints is not None:
            raise InputError("Only a move goes to joints. Remove move = false, or give [target] a pose.")
    with config.blame("start_velocity"):
        servo.reset(velocity)
    target = targets if len(tasks) > 1 else targets[0]
    return Scenario(servo, start, target, timeout, velocity, move, joints)


def _read_joints(value: Any, robot: Robot) -> Array:
    joints = np.zeros(robot.dof)
    if not read_joints(value, robot, joints):
        raise InputError(f"joints must be {robot.dof} numbers, or a table of them by name; got {value!r}.")
    return joints


def _read_target(table: Table, task: Task, robot: Robot, start: Array) -> Array | Trajectory:
    """Read a pose or, if the table says how to get there, a trajectory from where the task's frame starts."""
    if isinstance(task, JointTask):
        table.allow(["q"])
        return table.get("q", lambda value, name: as_array(value, (len(task.joints),), name))
    timing = ("times", "linear_speed", "angular_speed")
    table.allow([*inspect.signature(pose).parameters, "via", *timing])
    goal = table.without("via", *timing).build(pose)
    if not any(key in table for key in ("via", *timing)):
        return goal
    with table.blame():
        if not (traits := traits_of(task, robot)).is_twist or traits.frame is None:
            raise InputError(f"A {task.name} like this one cannot follow a path. Give it a plain pose.")
    poses = [
        robot.fk(start, robot.frame_names[traits.frame]),
        *(each.build(pose) for each in table.tables("via")),
        goal,
    ]
    return table.without(*(key for key in table.values if key not in timing)).build(Trajectory, poses=poses)
