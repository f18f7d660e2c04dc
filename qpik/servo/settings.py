"""A servo's options, once they are checked."""

from typing import NamedTuple

from qpik.model.robot import Robot
from qpik.qp.formulation import Terms
from qpik.qp.task_stack import Gains
from qpik.qp.term import Constraint


class Settings(NamedTuple):
    """As `Servo` describes them. Pickles hold these by position, so a new one goes last, with a default."""

    robot: Robot
    dt: float
    terms: Terms
    constraints: tuple[Constraint, ...]  # Those of `terms` that the caller gave.
    gains: Gains
    keep_path: bool
    recover: bool
    position_tolerance: float
    rotation_tolerance: float
    latency: float = 0.0
    max_following_error: float | None = None
