"""Bringing a mobile base to a far target in one step of IK."""

from qpik.compiled import Hook
from qpik.model.robot import Robot
from qpik.qp.context import Context
from qpik.qp.problem import Problem, limit
from qpik.qp.term import Constraint, Setup
from qpik.qp.traits import Precedence, Traits
from qpik.spatial.vectors import add, norm
from qpik.terms.mobile.mobile_task import MobileTask, joint_gap, locate_goal, new_mobile_task


class BaseLeap(Constraint):
    """While a target is far beyond the arm, slide the base by the whole gap, as far as its bounds allow.

    IK damps a step by the squared error, which would make the base crawl to a target that is 30 m away.
    """

    def __init__(self, task: int, chassis: str) -> None:
        self.task, self.chassis = task, chassis

    def _traits(self, robot: Robot) -> Traits:
        return Traits(periodic=True, precedence=Precedence.DAMPER)

    def _bind(self, setup: Setup) -> Hook:
        return Hook(_leap, new_mobile_task(setup, self.task, self.chassis))


def _leap(mobile: MobileTask, context: Context, problem: Problem) -> None:
    offset, way = locate_goal(mobile, context, problem)
    # The slack of an arm's length allows for turning the base, and keeps clear of every answer.
    if norm(add(offset, way)) > mobile.radius + mobile.length:
        for slider in mobile.sliders:
            gap = joint_gap(problem, mobile.rows, slider)
            limit(problem, slider, gap, gap)
