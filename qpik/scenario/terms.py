"""The terms and the controller that a config names."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qpik.collision.geometry.obstacles import Box, Capsule, Cylinder, HalfSpace, Obstacle, PointCloud, Sphere
from qpik.formats.config import Table
from qpik.formats.mesh_obstacle import Mesh
from qpik.model.robot import Robot
from qpik.qp.term import Slack
from qpik.servo.controller import Servo
from qpik.spatial.poses import pose
from qpik.terms.constraints.acceleration_limit import AccelerationLimit
from qpik.terms.constraints.avoid_collisions import AvoidCollisions
from qpik.terms.constraints.jerk_limit import JerkLimit
from qpik.terms.constraints.joint_damper import JointDamper
from qpik.terms.constraints.keep_axis import KeepAxis
from qpik.terms.constraints.keep_inside import KeepInside
from qpik.terms.constraints.linear_constraint import LinearConstraint
from qpik.terms.constraints.lock_joints import LockJoints
from qpik.terms.constraints.position_limits import PositionLimits
from qpik.terms.constraints.tool_speed_limit import ToolSpeedLimit
from qpik.terms.constraints.torque_limit import TorqueLimit
from qpik.terms.costs.joint_centering import JointCentering
from qpik.terms.costs.manipulability import Manipulability
from qpik.terms.costs.posture import Posture
from qpik.terms.costs.velocity_norm import VelocityNorm
from qpik.terms.tasks.axis_task import AxisTask
from qpik.terms.tasks.com_task import ComTask
from qpik.terms.tasks.joint_task import JointTask
from qpik.terms.tasks.look_at_task import LookAtTask
from qpik.terms.tasks.pose_task import PoseTask
from qpik.terms.tasks.position_task import PositionTask

# The terms that a config may name, by the key of their list.
_TERMS: dict[str, tuple[type, ...]] = {
    "tasks": (AxisTask, ComTask, JointTask, LookAtTask, PoseTask, PositionTask),
    "costs": (JointCentering, Manipulability, Posture, VelocityNorm),
    "constraints": (
        AccelerationLimit,
        AvoidCollisions,
        JerkLimit,
        ToolSpeedLimit,
        TorqueLimit,
        JointDamper,
        KeepAxis,
        KeepInside,
        LinearConstraint,
        LockJoints,
        PositionLimits,
    ),
}


TERM_KEYS = tuple(_TERMS)


def read_terms(config: Table, robot: Robot) -> dict[str, Any]:
    """Build a table's `tasks`, `costs` and `constraints`. An absent list is None."""
    return {
        key: [_read_term(each, key, robot) for each in config.tables(key)] if key in config else None
        for key in _TERMS
    }


def read_servo(config: Table, robot: Robot) -> Servo:
    """Build the controller from a table's `servo`, `tasks`, `costs` and `constraints`."""
    terms = read_terms(config, robot)
    options = config.table("servo")
    read_optional(options, "damper", JointDamper)
    return options.build(Servo, robot=robot, **terms)


def _read_term(table: Table, group: str, robot: Robot) -> Any:
    kinds = {kind.__name__: kind for kind in _TERMS[group]}
    read_optional(table, "slack", Slack)
    if "region" in table:
        table.values["region"] = _read_solid(table.table("region"), (Box, HalfSpace))
    if "obstacles" in table:
        solids = (Box, Capsule, Cylinder, HalfSpace, Mesh, PointCloud, Sphere)
        table.values["obstacles"] = [_read_solid(each, solids) for each in table.tables("obstacles")]
    if "shapes" in table:
        links = table.table("shapes")
        table.values["shapes"] = {
            link: [_read_solid(each, (Box, Capsule, Cylinder, Mesh, Sphere)) for each in links.tables(link)]
            for link in links.values
        }
    if isinstance(table.values.get("srdf"), str):
        table.values["srdf"] = table.path.parent / Path(table.values["srdf"]).expanduser()
    kind = kinds[table.choice("type", kinds)]
    return table.without("type").build(kind, **({"robot": robot} if kind is JointTask else {}))


def _read_solid(table: Table, allowed: tuple[type[Obstacle], ...]) -> Obstacle:
    kinds = {kind.__name__: kind for kind in allowed}
    read_optional(table, "pose", pose)
    if isinstance(table.values.get("source"), str):
        table.values["source"] = table.path.parent / Path(table.values["source"]).expanduser()
    return table.without("type").build(kinds[table.choice("type", kinds)])


def read_optional(table: Table, key: str, kind: Callable[..., Any]) -> None:
    """Build a value from its own table, in place. TOML has no None, so false stands for it."""
    if key in table:
        table.values[key] = None if table.values[key] is False else table.table(key).build(kind)
