"""QP-based constrained motion control and inverse kinematics for robots.

The names here are the public API. The modules behind them may change.
"""

from qpik import before_numba as before_numba  # It must be first.
from qpik import classic
from qpik.backends.choice import Backend
from qpik.collision.covers.link_shapes import LinkShapes
from qpik.collision.geometry.obstacles import Box, Capsule, Cylinder, HalfSpace, Obstacle, PointCloud, Sphere
from qpik.collision.proximity.clearance import Clearance
from qpik.errors import InputError, MissingExtraError, QpikError, QpikWarning
from qpik.formats.chains.builders import from_dh, from_ets
from qpik.formats.load import load
from qpik.formats.mesh_obstacle import Mesh
from qpik.formats.scenery import scenery
from qpik.formats.shapes import link_shapes
from qpik.ik.results import Cut, FitPath, FitResult, IKPath, IKResult, IKResults
from qpik.ik.solver import IK
from qpik.model.robot import Robot
from qpik.moved import answer_to_former_names
from qpik.planning.plan import Plan
from qpik.planning.planner import Planner
from qpik.planning.programs.program import MotionProgram
from qpik.planning.trajectory_check import TrajectoryCheck
from qpik.qp.python_terms import Bounds, Quadratic, Rows
from qpik.qp.state import State
from qpik.qp.term import Constraint, Cost, Slack, Task
from qpik.servo.batch.controller import ServoBatch
from qpik.servo.batch.steps import Steps
from qpik.servo.controller import Servo
from qpik.servo.explanation import Explanation
from qpik.servo.feedback.latency import measure_latency
from qpik.simulation.results import Motion, Step
from qpik.spatial.poses import pose
from qpik.spatial.trajectory import Trajectory
from qpik.status import Status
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
from qpik.trajectory.joint_trajectory import JointTrajectory
from qpik.trajectory.slowdown import Slowdown
from qpik.trajectory.streams.chunk_stream import ChunkStream
from qpik.trajectory.streams.target_stream import TargetStream

answer_to_former_names()

__version__ = "0.1.0"

__all__ = [
    "IK",
    "AccelerationLimit",
    "AvoidCollisions",
    "AxisTask",
    "Backend",
    "Bounds",
    "Box",
    "Capsule",
    "ChunkStream",
    "Clearance",
    "ComTask",
    "Constraint",
    "Cost",
    "Cut",
    "Cylinder",
    "Explanation",
    "FitPath",
    "FitResult",
    "HalfSpace",
    "IKPath",
    "IKResult",
    "IKResults",
    "InputError",
    "JerkLimit",
    "JointCentering",
    "JointDamper",
    "JointTask",
    "JointTrajectory",
    "KeepAxis",
    "KeepInside",
    "LinearConstraint",
    "LinkShapes",
    "LockJoints",
    "LookAtTask",
    "Manipulability",
    "Mesh",
    "MissingExtraError",
    "Motion",
    "MotionProgram",
    "Obstacle",
    "Plan",
    "Planner",
    "PointCloud",
    "PoseTask",
    "PositionLimits",
    "PositionTask",
    "Posture",
    "QpikError",
    "QpikWarning",
    "Quadratic",
    "Robot",
    "Rows",
    "Servo",
    "ServoBatch",
    "Slack",
    "Slowdown",
    "Sphere",
    "State",
    "Status",
    "Step",
    "Steps",
    "TargetStream",
    "Task",
    "ToolSpeedLimit",
    "TorqueLimit",
    "Trajectory",
    "TrajectoryCheck",
    "VelocityNorm",
    "classic",
    "from_dh",
    "from_ets",
    "link_shapes",
    "load",
    "measure_latency",
    "pose",
    "scenery",
]
