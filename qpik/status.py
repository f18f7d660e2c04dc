"""How a servo step or an IK query ended."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a servo step or an IK query. Each member equals its lower-case name."""

    MOVING = "moving"
    """Servo: the command follows the target or the twist."""
    ARRIVED = "arrived"
    """Servo: every task is within tolerance."""
    SOLVED = "solved"
    """IK: every task is within tolerance, and every constraint holds."""
    OUT_OF_REACH = "out_of_reach"
    """IK: the target is farther away than the links can stretch."""
    NOT_FOUND = "not_found"
    """IK: every search ended short of the target."""
    TIMEOUT = "timeout"
    """IK: the time budget ran out."""
    INFEASIBLE = "infeasible"
    """No motion meets all hard constraints. Servo brakes."""
    SOLVER_FAILED = "solver_failed"
    """The backend gave no usable answer. Servo brakes."""


# Compiled code passes a status as its index here.
STATUSES = tuple(Status)
MOVING = STATUSES.index(Status.MOVING)
ARRIVED = STATUSES.index(Status.ARRIVED)
SOLVED = STATUSES.index(Status.SOLVED)
OUT_OF_REACH = STATUSES.index(Status.OUT_OF_REACH)
NOT_FOUND = STATUSES.index(Status.NOT_FOUND)
TIMEOUT = STATUSES.index(Status.TIMEOUT)
INFEASIBLE = STATUSES.index(Status.INFEASIBLE)
SOLVER_FAILED = STATUSES.index(Status.SOLVER_FAILED)
BAD_INPUT = -1
