"""A servo scenario: a robot, a controller, a start and a target, read from a config."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qpik.checks import as_array, positive
from qpik.compiled import Array
from qpik.errors import InputError
from qpik.formats.config import Table, read_config, read_robot
from qpik.model.robot import Robot
from qpik.qp.term import Slack
from qpik.servo.controller import Servo
from qpik.simulation.results import Motion
from qpik.spatial.poses import pose
from qpik.terms.joint_damper import JointDamper
from qpik.terms.manipulability import Manipulability
from qpik.terms.pose_task import PoseTask
from qpik.terms.velocity_norm import VelocityNorm

# The terms that a config may name, by the key of their list.
_TERMS: dict[str, tuple[type, ...]] = {
    "tasks": (PoseTask,),
    "costs": (Manipulability, VelocityNorm),
    "constraints": (JointDamper,),
}


@dataclass(frozen=True)
class Scenario:
    """One move to simulate."""

    servo: Servo
    start: Array
    target: Any
    timeout: float

    def run(self) -> Motion:
        return self.servo.run(self.start, self.target, self.timeout)


def read_scenario(path: Path) -> Scenario:
    """Read a scenario config."""
    config = read_config(path)
    config.allow(["robot", "start", "target", "timeout", "servo", *_TERMS])
    robot = read_robot(config)
    start = config.get("start", lambda value, name: as_array(value, (robot.dof,), name), robot.home)
    timeout = config.get("timeout", positive, 15.0)
    targets = [table.build(pose) for table in config.tables("target")]
    if len(targets) != (tasks := len(config.tables("tasks")) or 1):
        raise InputError(
            f"{path} has {len(targets)} [target] tables for {tasks} task(s). Give each task one."
        )
    return Scenario(read_servo(config, robot), start, targets if tasks > 1 else targets[0], timeout)


def read_servo(config: Table, robot: Robot) -> Servo:
    """Build the controller from a table's `servo`, `tasks`, `costs` and `constraints`."""
    terms = {
        key: [_read_term(each, key) for each in config.tables(key)] if key in config else None
        for key in _TERMS
    }
    options = config.table("servo")
    _read_optional(options, "damper", JointDamper)
    return options.build(Servo, robot=robot, **terms)


def _read_term(table: Table, group: str) -> Any:
    kinds = {kind.__name__: kind for kind in _TERMS[group]}
    _read_optional(table, "slack", Slack)
    return table.without("type").build(kinds[table.choice("type", kinds)])


def _read_optional(table: Table, key: str, kind: type) -> None:
    """Build a value from its own table, in place. TOML has no None, so false stands for it."""
    if key in table:
        table.values[key] = None if table.values[key] is False else table.table(key).build(kind)
