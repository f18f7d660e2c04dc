"""How a servo step, an IK query or a plan ended."""

from enum import StrEnum


class Status(StrEnum):
    """The outcome of a servo step, an IK query or a plan. Each member equals its lower-case name."""

    MOVING = "moving"
    """Servo: the command follows the target or the twist."""
    ARRIVED = "arrived"
    """Servo: every task is within tolerance."""
    STALLED = "stalled"
    """Servo: no motion gets nearer to the target, so the robot rests."""
    RECOVERING = "recovering"
    """Servo: after a stall, the robot is on its way round to a configuration that meets the target."""
    STOPPED = "stopped"
    """Servo: `stop` has brought the robot to rest."""
    SOLVED = "solved"
    """IK: every task is within tolerance, and every constraint holds. Planner: there is a way."""
    OUT_OF_REACH = "out_of_reach"
    """IK: the target is farther away than the links can stretch."""
    NOT_FOUND = "not_found"
    """IK: every search ended short of the target. Planner: no way was found within `max_edges`."""
    TIMEOUT = "timeout"
    """IK and Planner: the time budget ran out."""
    AT_LIMIT = "at_limit"
    """IK path: a joint limit or a constraint stops the path from going on."""
    JUMP = "jump"
    """IK path: going on would move a joint by more than `max_move`."""
    INFEASIBLE = "infeasible"
    """No motion meets all hard constraints. Servo brakes."""
    SOLVER_FAILED = "solver_failed"
    """The backend gave no usable answer. Servo brakes."""
    BAD_FEEDBACK = "bad_feedback"
    """Servo: a joint reads far outside its limits, so the robot brakes. `explain` names the joint."""
    INVALID_START = "invalid_start"
    """Planner: the start is in contact, outside the joint limits, or breaks another constraint."""
    INVALID_GOAL = "invalid_goal"
    """Planner: the goal breaks a constraint, or IK finds no joints for the target that meet them all."""
    BLOCKED = "blocked"
    """Servo: something is in the way. `explain` says what: it holds the arm back, or bars its trajectory."""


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
STALLED = STATUSES.index(Status.STALLED)
RECOVERING = STATUSES.index(Status.RECOVERING)
STOPPED = STATUSES.index(Status.STOPPED)
AT_LIMIT = STATUSES.index(Status.AT_LIMIT)
JUMP = STATUSES.index(Status.JUMP)
BAD_FEEDBACK = STATUSES.index(Status.BAD_FEEDBACK)
INVALID_GOAL = STATUSES.index(Status.INVALID_GOAL)
BLOCKED = STATUSES.index(Status.BLOCKED)
BAD_INPUT = -1
