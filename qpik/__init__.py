"""QP-based constrained motion control and inverse kinematics for robots.

The names here are the public API. The modules behind them may change.
"""

from qpik.backends.choice import Backend
from qpik.errors import InputError, MissingExtraError, QpikError, QpikWarning
from qpik.formats.load import load
from qpik.ik.solver import IK, IKResult
from qpik.model.robot import Robot
from qpik.qp.python_terms import Bounds, Quadratic, Rows, State
from qpik.qp.term import Constraint, Cost, Slack, Task
from qpik.servo.controller import Servo
from qpik.simulation.results import Motion, Step
from qpik.spatial.poses import pose
from qpik.status import Status
from qpik.terms.joint_centering import JointCentering
from qpik.terms.joint_damper import JointDamper
from qpik.terms.manipulability import Manipulability
from qpik.terms.pose_task import PoseTask
from qpik.terms.posture import Posture
from qpik.terms.velocity_norm import VelocityNorm

__version__ = "0.1.0"

__all__ = [
    "IK",
    "Backend",
    "Bounds",
    "Constraint",
    "Cost",
    "IKResult",
    "InputError",
    "JointCentering",
    "JointDamper",
    "Manipulability",
    "MissingExtraError",
    "Motion",
    "PoseTask",
    "Posture",
    "QpikError",
    "QpikWarning",
    "Quadratic",
    "Robot",
    "Rows",
    "Servo",
    "Slack",
    "State",
    "Status",
    "Step",
    "Task",
    "VelocityNorm",
    "load",
    "pose",
]
